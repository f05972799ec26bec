"""The form's answers: which column is which, and which of a pupil's answers is the last."""

import dataclasses
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array
from abm_network.schools.forms.names import Directory
from abm_network.schools.forms.sheets import headed, named_columns
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.vocabulary import AVOID, FORENAME, FRIEND, NEGATION, NUMBERS, SURNAME

_SAMPLE, _GOOD_SCORE = 80, 0.02
_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*\d:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?", re.IGNORECASE)


@dataclasses.dataclass
class Questions:
    """The columns of the answers, by what they hold."""

    who: list[str]
    own_class: str | None
    friends: list[str]
    apart: list[str]
    unused: list[str]  # that seem to hold names too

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
    """The last four are flags. Columns of names are known by their content, in any language."""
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
    likely = (
        [name for name in rest if headed([name], FRIEND)]
        or [name for name in rest if name in numbered]
        or rest
    )
    if not friends and (
        not likely or (len(set(map(_family, likely))) > 1 and not headed(likely, FRIEND))
    ):
        raise InputError(
            "It is not clear which columns of the form hold the friends. Name each with --friends, "
            f"and any for pupils to avoid with --apart. It has {_quoted(list(answers))}."
        )
    likely.sort(key=lambda name: [int(number) for number in re.findall(r"\d+", name)])
    friends, apart = friends or likely, apart or avoiding
    unused = [name for name in naming if name not in (*friends, *apart)]
    return Questions(list(who), classes[0] if classes else None, list(friends), list(apart), unused)


def _holds_classes(column: pd.Series, directory: Directory) -> bool:
    cells = [cell for cell in column if cell]
    is_short = all(len(cell.split()) < 6 and not _TIME.search(cell) for cell in cells)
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
            int(mention.scores.argmax()) if mention.scores.max() >= _GOOD_SCORE else -1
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

    asked = [name for name in naming if not headed([name], FRIEND) and not headed([name], AVOID)]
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
    return [next(name for name in asked if share_distinct(name) >= best - 0.1)]


def in_order_of_time(answers: pd.DataFrame) -> list[int]:
    """The rows. Forms write them in order, but a sheet may have been sorted since."""
    for _, column in answers.items():
        clocks = column.map(_TIME.search)
        if clocks.notna().all():
            texts = clocks.map(lambda match: match[0])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                readings = [
                    pd.to_datetime(
                        texts,
                        dayfirst=first and not texts.iloc[0][:4].isdigit(),
                        format="mixed",
                        errors="coerce",
                    )
                    for first in (True, False)
                ]
            # A form is open for days, and the wrong order of day and month makes that months.
            if valid := [times for times in readings if times.notna().all()]:
                times = min(valid, key=lambda match: match.max() - match.min())
                return list(times.sort_values(kind="stable").index)
    return list(answers.index)


def nomination_limit(friends: Sequence[str], counts: Array) -> int | None:
    """The room for names that the form gave. `counts` are how many each pupil wrote."""
    words = plain(friends[0]).split()
    stated = [
        NUMBERS.get(word) or int(word) for word in words if word in NUMBERS or word.isdecimal()
    ]
    for limit in [len(friends)] if len(friends) > 1 else stated[::-1]:
        if (counts > limit).mean() <= 0.1 and (len(friends) > 1 or limit <= counts.max() + 2):
            return limit
    most = int(counts.max(initial=0))
    return most if most and (counts == most).mean() > 0.25 else None
