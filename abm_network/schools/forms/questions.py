"""The form's answers: which column is which."""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array
from abm_network.schools.forms.names import GOOD_SCORE, Directory
from abm_network.schools.forms.shapes import TIME
from abm_network.schools.forms.sheets import headed, named_columns
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.vocabulary import (
    AVOID,
    CHOICE,
    FORENAME,
    FRIEND,
    NEGATION,
    NUMBERS,
    ORDINAL,
    SURNAME,
    TOOL_WORDS,
    UNFRIENDLY,
    WHO,
)

_SAMPLE = 80


@dataclasses.dataclass
class Questions:
    """The columns of the answers, by what they hold."""

    who: list[str]
    own_class: str | None
    friends: list[str]
    apart: list[str]
    unused: list[str]  # that seem to hold names too

    def require_clear(self, unclear: Mapping[str, list[str]]) -> None:
        """`unclear` has the answers of each list of pupils that has neither ticks nor ranks."""
        for name in (name for name in (*self.friends, *self.apart) if name in unclear):
            raise InputError(
                f"Under '{name}' each pupil has a column, with the answers "
                f"{_quoted(unclear[name])}. Give --tick for each answer that chooses a pupil."
            )

    def remarks(self) -> list[str]:
        kinds = {
            "who answered": self.who,
            "their class": [self.own_class] if self.own_class else [],
            "their friends": self.friends,
            "whom they would rather not be with": self.apart,
        }
        taken = [f"{kind} from {_quoted(columns)}" for kind, columns in kinds.items() if columns]
        unused = (
            f"Names under {_quoted(self.unused)} were not used. To use them, give --friends or "
            "--apart."
        )
        return [f"The form gave {'; '.join(taken)}.", *([unused] if self.unused else [])]


def _quoted(columns: Sequence[str]) -> str:
    return listing((f"'{name}'" for name in columns), 20)


def _family(column: str) -> str:
    """A question without its number, so that Friend 1 and Friend 2 are one."""
    return " ".join(re.sub(r"\d+\w{0,2}", " ", plain(column)).split())


def find_questions(
    answers: pd.DataFrame,
    directory: Directory,
    who: Sequence[str],
    own_class: str | None,
    friends: Sequence[str],
    apart: Sequence[str],
) -> Questions:
    """The last four are flags. Content shows which columns hold names, and a heading what for."""
    flags = {"--who": who, "--own-class": own_class, "--friends": friends, "--apart": apart}
    who, classes, friends, apart = (
        named_columns(answers, given, flag) for flag, given in flags.items()
    )
    free = [name for name in answers if name not in (*who, *classes, *friends, *apart)]
    classes = classes or [name for name in free if _holds_classes(answers[name], directory)][:1]
    guesses = {name: _guesses(answers[name], directory) for name in free if name not in classes}
    naming = [name for name, guess in guesses.items() if _holds_names(guess)]
    who = who or _who_columns(answers, naming, guesses)
    own = _guesses(answers[who].agg(" ".join, axis=1), directory)
    naming = [name for name in naming if name not in who and not _agree(guesses[name], own)]
    naming = [name for name in naming if not _is_what_was_shown(guesses[name], own)]
    families = Counter(map(_family, answers))
    numbered = [
        name
        for name in guesses
        if families[_family(name)] > 1 and _family(name) in map(_family, naming)
    ]
    rest = [name for name in guesses if name in (*naming, *numbered) and name not in who]
    avoiding = [
        name
        for name in rest
        if headed([name], AVOID) or (headed([name], NEGATION) and not headed([name], FRIEND))
    ]
    rest = [name for name in rest if name not in avoiding]
    likely = [name for name in rest if _asks_for_friends(name)]
    is_unheaded = any(re.fullmatch(r"column \d+", name) for name in rest)  # they may be its rest
    if not friends and (is_unheaded or not likely or not _are_one_question(likely)):
        raise InputError(
            "It is not clear which columns of the form hold the friends. Name each with --friends, "
            "and any for pupils to avoid with --apart. "
            + (
                f"These hold names: {_quoted(rest)}."
                if rest
                else f"It has {_quoted(list(answers))}."
            )
        )
    likely.sort(key=lambda name: [int(number) for number in re.findall(r"\d+", name)])
    friends, apart = friends or likely, apart or avoiding
    unused = [name for name in naming if name not in (*friends, *apart)]
    return Questions(list(who), classes[0] if classes else None, list(friends), list(apart), unused)


def _asks_for_friends(column: str) -> bool:
    """Names alone never say so: a form may as well ask who is unkind, or best at football."""
    heading = TOOL_WORDS.sub(" ", plain(column))
    question = re.split(r"[?.(]", re.sub(r"^\W*\w?\d+\W+", "", column))[0]
    is_bare_choice = CHOICE.search(heading) and not _family(
        ORDINAL.sub("", CHOICE.sub("", heading))
    )
    is_against = headed([question], NEGATION) or headed([column], UNFRIENDLY)
    return bool(is_bare_choice or FRIEND.search(heading)) and not is_against


def _are_one_question(columns: list[str]) -> bool:
    """They are worded alike, or each has a place of its own, as in Best friend and Friend 2."""
    headings = [TOOL_WORDS.sub(" ", plain(column)) for column in columns]
    places = [(*re.findall(r"\d+", heading), *ORDINAL.findall(heading)) for heading in headings]
    wordings = {_family(ORDINAL.sub("", heading)) for heading in headings}
    shortest = min(wordings, key=len).split()
    has_places = all(places) and len(set(places)) == len(places)
    return len(wordings) == 1 or (has_places and all({*shortest} <= {*w.split()} for w in wordings))


def require_list_first(listed: pd.DataFrame, form: pd.DataFrame) -> None:
    asked = list(filter(_asks_for_friends, listed))
    if asked and not any(map(_asks_for_friends, form)) and (len(form) or len(asked) > 1):
        raise InputError(
            f"The first file has the column '{asked[0]}', so it seems to hold the answers. Give "
            "the list of pupils first, and then the answers. If it is the list, add --force."
        )


def _is_what_was_shown(guesses: list[list[int]], own: list[list[int]]) -> bool:
    """A tool may record the names that it offered, and those include the pupil's own."""
    shown = [
        bool(me) and me[0] in row for row, me in zip(guesses, own, strict=True) if len(row) > 2
    ]
    return len(shown) > len(guesses) / 2 and sum(shown) > 0.8 * len(shown)


def _holds_classes(column: pd.Series, directory: Directory) -> bool:
    cells = [cell for cell in column if cell]
    is_short = all(len(cell.split()) < 6 and not TIME.search(cell) for cell in cells)
    marked = sum(directory.class_marks(cell) is not None for cell in cells)
    return (
        is_short
        and marked >= 0.8 * len(cells) > 0.4 * len(column)
        and len(set(cells)) <= len(cells) / 2 + 2
    )


def _guesses(column: pd.Series, directory: Directory) -> list[list[int]]:
    """For the first rows, the likeliest pupil for each name in the cell, or -1."""
    cells = (re.sub(r"\d*@\S+", "", cell)[:200] for cell in column.iloc[:_SAMPLE])
    return [
        [
            int(mention.scores.argmax()) if mention.scores.max() >= GOOD_SCORE else -1
            for mention in directory.mentions(cell)
        ]
        for cell in cells
    ]


def _holds_names(guesses: list[list[int]]) -> bool:
    named = [pupil for row in guesses for pupil in row]
    distinct = set(named) - {-1}
    return bool(distinct) and named.count(-1) <= len(named) / 2 and len(distinct) > len(named) / 20


def _agree(one: list[list[int]], other: list[list[int]]) -> bool:
    """Whether two columns name the same pupils, as a name and an address do."""
    both = [a[:1] == b[:1] for a, b in zip(one, other, strict=True) if a and b]
    return len(both) > len(one) / 2 and sum(both) > len(both) / 2


def _who_columns(
    answers: pd.DataFrame, naming: list[str], guesses: dict[str, list[list[int]]]
) -> list[str]:
    """Nearly every row has one name there, and another one each time."""

    def share_distinct(name: str) -> float:
        return len({row[0] for row in guesses[name] if len(row) == 1} - {-1}) / len(guesses[name])

    asked = [name for name in naming if not _asks_for_friends(name) and not headed([name], AVOID)]
    parts = [headed(asked, kind)[:1] for kind in (FORENAME, SURNAME)]
    if all(parts) and parts[0] != parts[1]:
        return parts[0] + parts[1]
    best = max(map(share_distinct, asked), default=0)
    if best < 0.5:
        raise InputError(
            "No column of the form seems to say who answered, in the names of the list. Check that "
            "the list comes first, or name the column with --who. The form has "
            f"{_quoted(list(answers))}."
        )
    fitting = [name for name in asked if share_distinct(name) >= best - 0.1]
    return [*headed(fitting, WHO), *fitting][:1]


def nomination_limit(friends: Sequence[str], counts: Array) -> int | None:
    """The room for names that the form gave. `counts` are how many each pupil wrote."""
    words = plain(" ".join(friends[:1])).split()
    stated = [
        NUMBERS.get(word) or int(word) for word in words if word in NUMBERS or word.isdecimal()
    ]
    for limit in [len(friends)] if len(friends) > 1 else stated[::-1]:
        if (counts > limit).mean() <= 0.1 and (len(friends) > 1 or limit <= counts.max() + 2):
            return limit
    most = int(counts.max(initial=0))
    return most if most and (counts == most).mean() > 0.25 else None
