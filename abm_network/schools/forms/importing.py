"""`import_form`: from a list of pupils and a form's answers to a study that is ready to plan."""

import dataclasses
import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from abm_network.data.formats.files import read_text
from abm_network.errors import InputError, counted, listing, notify
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable
from abm_network.runtime.files import (
    csv_bytes,
    guarding_inputs,
    only_run_in,
    require_no_input,
    staged,
)
from abm_network.schools.forms.edits import AS_IMPORTED, SETTLED, Earlier
from abm_network.schools.forms.matching import (
    APART,
    CHECK,
    FRIENDS,
    NOBODY,
    SURE,
    UNKNOWN,
    WHO,
    Matching,
)
from abm_network.schools.forms.pupil_list import ANSWERED, ID, NAME, PRESENT, read_list
from abm_network.schools.forms.questions import find_questions, nomination_limit
from abm_network.schools.forms.sheets import open_sheet
from abm_network.schools.forms.study_text import study_text

Pairs = list[tuple[str, str]]


@dataclasses.dataclass(frozen=True, repr=False)
class ImportedForm(Printable):
    """What `import_form` returns.

    Parameters
    ----------
    folder
        It holds the study, and can be given to `plan_study`.
    matches
        As ``matches.csv``: each typed name, and the pupil whom it was taken for.
    remarks
        What was taken for what, and what is left to do.
    """

    folder: Path
    matches: pd.DataFrame
    remarks: tuple[str, ...]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        return " ".join(self.remarks), []


def import_form(
    pupils: str | Path,
    answers: str | Path,
    out: str | Path,
    *,
    forename: str | None = None,
    surname: str | None = None,
    setting: str | None = None,
    sex: str | None = None,
    who: Sequence[str] = (),
    own_class: str | None = None,
    friends: Sequence[str] = (),
    apart: Sequence[str] = (),
    limit: int | None = None,
    list_sheet: str | None = None,
    answers_sheet: str | None = None,
) -> ImportedForm:
    """Do what ``abm-network import`` does. Run again, it keeps what you changed in `out`.

    The columns are found by themselves. Name one only where that fails, by any part of its heading.

    Parameters
    ----------
    pupils, answers
        The school's list of pupils, and the export of the form.
    out
        The folder for the study.
    forename, surname, setting, sex
        The list's columns. `setting` is that of the class. If one column has the whole name, give
        it as `forename`.
    who, own_class
        The form's columns for the name of the pupil who answered, and for their class.
    friends, apart
        The form's columns for friends, and for those whom a pupil would rather not be with.
    limit
        The most friends that a pupil could name. 0 means that there was no limit.
    list_sheet, answers_sheet
        The sheet to read, if a workbook has several.

    Returns
    -------
    ImportedForm
    """
    folder = Path(out)
    with guarding_inputs():
        form = open_sheet(answers, answers_sheet, "--answers-sheet")
        listed = read_list(
            open_sheet(pupils, list_sheet, "--list-sheet"), form, forename, surname, setting, sex
        )
        require_no_input(folder / name for name in _FILES)
    earlier = Earlier(folder)
    fresh = _with_ids(listed.table, earlier.base("pupils.csv"), listed.setting)
    everyone, gone = earlier.pupils(fresh)
    directory = listed.directory(everyone)
    questions = find_questions(form, directory, who, own_class, friends, apart)
    traits = everyone[[name for name in (listed.setting, listed.sex) if name]]
    matching = Matching(form, questions, directory, traits, {})
    places = {pupil: place for place, pupil in enumerate(everyone[ID])} | {"": NOBODY}
    if settled := earlier.settled(_match_table(matching, everyone, listed.setting), everyone):
        known = {key: places[chosen] for key, chosen in settled.items() if chosen in places}
        matching = Matching(form, questions, directory, traits, known)
    matches, ids = _match_table(matching, everyone, listed.setting), everyone[ID].to_numpy()
    counts = np.array(
        [sum(match.kind == FRIENDS for match in matching.named[row]) for row in matching.rows]
    )
    if not counts.sum():
        raise InputError("Nobody on the list named a friend. Check the two files, and --friends.")
    limit = nomination_limit(questions.friends, counts) if limit is None else limit or None
    links, beyond = _pairs(matching, ids, FRIENDS, limit)
    made = {"links.csv": links, "apart.csv": _pairs(matching, ids, APART, None)[0]}
    pairs = {
        name: [pair for pair in earlier.pairs(name, table) if not gone & set(pair)]
        for name, table in made.items()
    }
    answered = {ids[pupil] for pupil in matching.rows.values()} | {
        pair[0] for pair in pairs["links.csv"]
    }
    staying = everyone[~everyone[ID].isin(gone)]
    staying = staying.assign(**{ANSWERED: staying[ID].isin(answered).astype(int)})
    staying = _with_newcomers(staying, listed.setting, [*pairs["links.csv"]])
    study = study_text(listed, staying, limit, bool(pairs["apart.csv"]))
    tables = {
        name: pd.DataFrame(listed, columns=["source", "target"]) for name, listed in pairs.items()
    }
    tables |= {
        "pupils.csv": staying,
        "matches.csv": matches.drop(columns="key"),
        "open.csv": _open(matching, ids),
    }
    record = {
        name: pd.DataFrame(table, columns=["source", "target"]) for name, table in made.items()
    }
    record |= {"pupils.csv": fresh, "matches.csv": matches}
    kept = {name: table.to_dict("split", index=False) for name, table in record.items()}
    files = {name: csv_bytes(table) for name, table in tables.items()}
    files[AS_IMPORTED] = json.dumps(
        kept | {"study.toml": study, "settled": list(settled.items())}
    ).encode()
    remarks = [
        *listed.remarks,
        *questions.remarks(),
        *_counted(matching, staying, listed.setting, limit, beyond),
    ]
    own_study = folder / "study.toml"
    if not own_study.exists() or read_text(own_study)[0] == earlier.made.get("study.toml"):
        files["study.toml"] = study.encode()
    elif study != earlier.made.get("study.toml", study):
        files["study-as-imported.toml"] = study.encode()
        notify(
            "You have changed study.toml, so it stays. It may be out of date: compare it with "
            "study-as-imported.toml."
        )
    with only_run_in(folder), staged(folder) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    return ImportedForm(folder, tables["matches.csv"], tuple(remarks))


_FILES = "pupils.csv", "links.csv", "apart.csv", "open.csv", "matches.csv", "study.toml"


def _with_ids(
    table: pd.DataFrame, earlier: pd.DataFrame | None, setting: str | None
) -> pd.DataFrame:
    """A pupil keeps the id of an earlier import, since rules and edits refer to it."""
    if all(table[ID]):
        return table
    ids, used = table[ID].copy(), set() if earlier is None else set(earlier[ID])
    for columns in ([NAME, setting or NAME], [NAME]) if earlier is not None else ():
        if earlier is not None and set(columns) <= set(earlier):
            free = earlier[~earlier[ID].isin(ids)]
            waiting: dict[tuple[str, ...], list[str]] = {}
            for key, known in zip(map(tuple, free[columns].to_numpy()), free[ID], strict=True):
                waiting.setdefault(key, []).append(known)
            for row in ids.index[ids == ""]:
                ids[row] = (waiting.get(tuple(table[columns].loc[row])) or [""]).pop(0)
    unused = (name for number in itertools.count(1) if (name := f"p{number:03}") not in used)
    return table.assign(**{ID: [known or next(unused) for known in ids]})


def _with_newcomers(pupils: pd.DataFrame, setting: str | None, links: Pairs) -> pd.DataFrame:
    """Whoever has no class is new. They are to be placed, and were not there to be chosen."""
    if not setting or all(pupils[setting]):
        return pupils
    is_new = pupils[setting] == ""
    if len(known := pupils[is_new & (pupils[ID].isin(np.ravel(links)) | (pupils[ANSWERED] > 0))]):
        raise InputError(
            f"{known[NAME].iloc[0]} has no {setting}, but took part or was named. Fill it in."
        )
    notify(
        f"{counted(is_new.sum(), 'pupil has', 'pupils have')} no {setting}, and will be placed as "
        "new to the school."
    )
    return pupils.assign(**{PRESENT: (~is_new).astype(int)})


def _match_table(matching: Matching, pupils: pd.DataFrame, setting: str | None) -> pd.DataFrame:
    """As matches.csv, with the doubtful rows first, and with each row's key."""
    ids, names = ([*pupils[column], ""] for column in (ID, NAME))
    full = [*(pupils[NAME] + (" (" + pupils[setting] + ")" if setting else "")), ""]
    rows = [
        {
            "row": int(match.row),
            "column": match.column,
            "typed": match.mention.typed,
            ID: ids[match.pupil],
            NAME: names[match.pupil],
            "status": match.status,
            "candidates": SETTLED
            if match.is_settled
            else "; ".join(f"{ids[k]}: {full[k]}" for k in match.candidates),
            "typed by": "" if match.kind == WHO else full[matching.answerers[match.row].pupil],
            "key": match.key,
        }
        for match in sorted(
            matching.matches,
            key=lambda match: (match.status == SURE, match.kind != WHO, match.status),
        )
    ]
    return pd.DataFrame(rows)


def _pairs(matching: Matching, ids: Array, kind: str, limit: int | None) -> tuple[Pairs, int]:
    """From each pupil to those whom they named, and the number of names beyond the limit."""
    pairs, beyond = [], 0
    for row, pupil in sorted(matching.rows.items(), key=lambda item: item[1]):
        named = dict.fromkeys(match.pupil for match in matching.named[row] if match.kind == kind)
        others = [other for other in named if other not in (NOBODY, pupil)]
        pairs += [(ids[pupil], ids[other]) for other in others[:limit]]
        beyond += len(others) - len(others[:limit])
    return pairs, beyond


def _open(matching: Matching, ids: Array) -> pd.DataFrame:
    """The choices that rest on each open match. One that made no choice has a blank row."""
    rows = []
    for number, match in enumerate(
        (match for match in matching.matches if match.status != SURE), 1
    ):
        resting = matching.named[match.row] if match.kind == WHO else [match]
        source = ids[matching.rows[match.row]] if match.row in matching.rows else ""
        targets = [
            ids[match.pupil] for match in resting if match.kind == FRIENDS and match.pupil != NOBODY
        ]
        rows += [(number, source, target) for target in targets or [""]]
    return pd.DataFrame(rows, columns=["match", "source", "target"])


def _counted(
    matching: Matching, pupils: pd.DataFrame, setting: str | None, limit: int | None, beyond: int
) -> Iterator[str]:
    statuses = Counter(match.status for match in matching.matches)
    replaced = sum(match.pupil != NOBODY for match in matching.answerers.values()) - len(
        matching.rows
    )
    yield (
        f"{counted(pupils[ANSWERED].sum(), 'pupil')} answered, and {(pupils[ANSWERED] == 0).sum()} "
        "did not."
        + (f" Answers that the same pupil's later one replaced: {replaced}." if replaced else "")
    )
    if not setting:
        yield "The list has no column of classes, so all are taken as one. --class names it."
    elif len(
        silent := pupils[pupils[setting] != ""]
        .groupby(setting)[ANSWERED]
        .max()
        .loc[lambda most: most == 0]
    ):
        notify(
            f"Nobody in {listing(silent.index)} answered. If they are not to be placed, take "
            "them off the list."
        )
    if matching.fillers:
        words = listing((f"'{word}'" for word, _ in matching.fillers.most_common()), 8)
        yield f"{matching.fillers.total()} cells named nobody: {words}."
    yield (
        f"The form had room for {limit} friends."
        if limit
        else "The form seems to have had no limit on friends. --limit sets one."
    )
    if beyond:
        notify(
            f"{beyond} names beyond that limit were left out of links.csv. To keep them, raise "
            "--limit."
        )
    yield (
        f"Of {statuses.total()} typed names, {statuses[SURE]} are sure, {statuses[CHECK]} "
        "are first "
        f"guesses to check, and {statuses[UNKNOWN]} fit nobody."
    )
    if statuses.total() > statuses[SURE]:
        yield (
            "Those stand first in matches.csv. In a spreadsheet, write sure as the status of each "
            "guess that is right, and change the id or the name of the others. Then run this "
            "command again."
        )
