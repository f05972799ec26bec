"""The school's list: which columns hold the names and the class, and the pupils as a table."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import is_blank
from abm_network.data.imputation import NO_WORDS, YES_WORDS, blank_flag
from abm_network.data.labels import label_key, name_key
from abm_network.errors import InputError, counted, listing, notify
from abm_network.schools.forms.names import Directory
from abm_network.schools.forms.sheets import headed, named_columns
from abm_network.schools.forms.spelling import plain, unaccented, words_of
from abm_network.schools.forms.vocabulary import (
    ADULT,
    CLASS,
    FORENAME,
    NOTES,
    OPTION,
    OTHER_NAME,
    SCHOOL_ID,
    SEX,
    SEXES,
    SURNAME,
    YEAR,
    names_feeders,
)

ID, NAME, ANSWERED, PRESENT, WAVE = "id", "name", "answered", "in_survey", "wave"
_RESERVED = {
    ID,
    NAME,
    ANSWERED,
    PRESENT,
    "group",
    WAVE,
    "new_group",
    "pupil",
    "planned",
    "locked",
}
_MOST_LEVELS = 6


@dataclasses.dataclass
class PupilList:
    """`table` is pupils.csv before the answers are known. The other fields name its columns."""

    table: pd.DataFrame
    forename: str | None
    surname: str | None
    other_names: list[str]
    setting: str | None
    sex: str | None
    year: str | None
    school_id: str | None
    traits: list[str]
    remarks: list[str]

    @property
    def roles(self) -> dict[str, str]:
        names = "forename", "surname", "setting", "sex", "year", "school_id"
        return {role: column for role in names if (column := getattr(self, role))}

    def headed_as(self, roles: dict[str, str]) -> "PupilList":
        """With the headings of another wave's list, since all waves share one table."""
        names = {own: roles.get(role, own) for role, own in self.roles.items() if own != ID}
        names = {own: name for own, name in names.items() if name not in self.table}
        renamed: dict[str, Any] = {k: names.get(own, own) for k, own in self.roles.items()}
        traits = [names.get(name, name) for name in self.traits]
        return dataclasses.replace(
            self, table=self.table.rename(columns=names), traits=traits, **renamed
        )

    def directory(self, pupils: pd.DataFrame) -> Directory:
        """For the `table` as the school may have edited it."""
        blank = pd.Series("", pupils.index)
        columns = [
            pupils.get(name or "", blank) for name in (self.forename, self.surname, self.setting)
        ]
        words = pupils[NAME].str.split()
        is_whole = (columns[0] + " " + columns[1]).str.strip() == pupils[NAME]
        forenames = columns[0].where(is_whole, words.str[0])
        surnames = columns[1].where(is_whole, words.str[1:].str.join(" "))
        others = sum((" " + pupils.get(name, blank) for name in self.other_names), blank)
        return Directory(list(forenames), list(surnames), list(others), list(columns[2]))


def read_list(
    sheet: pd.DataFrame,
    answers: pd.DataFrame,
    forename: str | None,
    surname: str | None,
    setting: str | None,
    sex: str | None,
) -> PupilList:
    """The last four are flags. Where a heading is not understood, the `answers` show what it is."""
    typed = [words_of(cell) for cell in answers.to_numpy().ravel()]
    first, last = _name_columns(sheet, typed, forename, surname)
    sheet, remarks = _only_pupils(sheet, [first, last] if last else [first])
    names = sheet[first] + " " + sheet[last] if last else _forename_first(sheet[first], typed)
    rest = [name for name in sheet if name not in (first, last)]
    others = [name for name in headed(rest, OTHER_NAME) if _are_forenames(sheet[name])]
    few = [name for name in rest if sheet[name].nunique() <= max(len(sheet) / 3, 2)]
    few = [name for name in few if name not in others and not _is_free_text(sheet[name])]
    classes = next(
        iter(named_columns(sheet, setting, "--class") or _class_columns(sheet[few], answers)), None
    )
    few = [name for name in few if name != classes]
    sexes = (
        named_columns(sheet, sex, "--sex")
        or headed(few, SEX)
        or [
            name
            for name in few
            if len(levels := set(map(plain, sheet[name])) - {""}) > 1 and levels <= SEXES
        ]
    )
    years = [
        name
        for name in headed(few, YEAR)
        if sheet[name].nunique() > 1
        and classes
        and sheet.groupby(classes)[name].nunique().max() == 1
    ]
    sheet = sheet.copy()
    if classes:
        sheet[classes] = _one_spelling(sheet[classes])
        if all(len(name) == 2 for name in sheet[classes] if name) and "NA" in set(sheet[classes]):
            sheet[classes] = sheet[classes].replace("NA", "class NA")
            remarks.append("Elsewhere NA means a blank, so that class is called 'class NA'.")
        is_new = is_blank(sheet[classes].to_numpy()) | (sheet[classes].map(plain) == "new")
        sheet.loc[is_new, classes] = ""
    traits = [
        name
        for name in few
        if name not in years and 1 < _one_spelling(sheet[name]).nunique() <= _MOST_LEVELS
    ]
    for name in dict.fromkeys([*traits, *sexes[:1]]):
        sheet[name], remark = _without_blanks(_one_spelling(sheet[name]), name in sexes[:1])
        remarks += remark
    numbers = [name for name in headed(rest, SCHOOL_ID) if _tells_apart(sheet[name])]
    own_ids = [name for name in numbers if name_key(name) == ID and all(sheet[name])]
    # A study file gives some headings a meaning of its own.
    renamed = {
        name: f"{name} on the list" for name in sheet if name_key(name) in _RESERVED or not name
    }
    table = sheet.drop(columns=own_ids).rename(columns=renamed)
    table.insert(0, ID, sheet[own_ids[0]] if own_ids else "")
    table.insert(1, NAME, names.str.strip())

    def called(names: Iterable[str | None]) -> list[Any]:
        return [renamed.get(name or "", name) if name else None for name in names]

    parts = (first, last) if last else (None, None)
    taken = f"names from '{first}'" + (f" and '{last}'" if last else "")
    taken += "".join(
        f", {what} from '{name}'"
        for what, name in (("the class", classes), ("sex", [*sexes, None][0]))
        if name
    )
    remarks.insert(0, f"The list has {counted(len(table), 'pupil')}. It gave {taken}.")
    if classes and names_feeders(classes):
        remarks.append(
            f"'{classes}' is where pupils come from, so no new class takes its name from there. "
            "Which classes will there be? Give their number or names as `groups` in study.toml."
        )
    columns = called([*parts, classes, [*sexes, None][0], [*years, None][0]])
    named = dict(zip(("forename", "surname", "setting", "sex", "year"), columns, strict=True))
    return PupilList(
        table.reset_index(drop=True),
        **named,
        school_id=ID if own_ids else called([*numbers, None])[0],
        other_names=called(others),
        traits=called(traits),
        remarks=remarks,
    )


def _are_forenames(column: pd.Series) -> bool:
    """Few pupils may have one, but they differ, as a preferred language would not."""
    filled = column[column != ""]
    is_other = headed([str(column.name)], SURNAME) or headed([str(column.name)], OPTION)
    return not is_other and filled.nunique() > len(filled) / 3


def _is_free_text(column: pd.Series) -> bool:
    filled = column[column != ""]
    is_wordy = len(filled) < len(column) / 2 and filled.str.count(" ").mean() >= 2
    return bool(headed([str(column.name)], NOTES) or is_wordy)


def _tells_apart(column: pd.Series) -> bool:
    filled = column[column != ""]
    return bool(filled.is_unique and len(filled) > len(column) / 2)


def _name_columns(
    sheet: pd.DataFrame, typed: list[list[str]], forename: str | None, surname: str | None
) -> tuple[str, str | None]:
    """Those of the forename and the surname, or the one that has both."""
    wordy = [
        name
        for name in sheet
        if sheet[name]
        .map(lambda cell: plain(cell).replace(" ", "").isalpha() or not cell.isascii())
        .mean()
        > 0.7
        and (sheet[name].nunique() > len(sheet) / 3 or _is_headed_as_name(name))
        and (sheet[name] != "").mean() > 0.5
        and not headed([name], ADULT)
    ]
    wordy.sort(key=lambda name: bool(headed([name], OTHER_NAME)))
    lasts = named_columns(sheet, surname, "--surname") or [
        name for name in headed(wordy, SURNAME) if not headed([name], FORENAME)
    ]
    wordy = [name for name in wordy if name not in lasts]
    leading = Counter(unaccented(words[0]) for words in typed if words)

    def share_typed(name: str) -> float:
        return float(np.mean([any(map(leading.get, plain(cell).split())) for cell in sheet[name]]))

    firsts = (
        named_columns(sheet, forename, "--forename")
        or headed(wordy, FORENAME)
        or sorted(wordy, key=share_typed, reverse=True)
    )
    if not firsts:
        raise InputError(
            "No column of the list seems to hold the pupils' names. Name it with --forename. "
            f"It has {listing(sheet, 30)}."
        )
    first, columns = firsts[0], list(sheet)
    if not lasts and sheet[first].str.contains(" ").mean() < 0.5:  # the surname stands beside it
        lasts = [name for name in wordy if abs(columns.index(name) - columns.index(first)) == 1]
    return first, lasts[0] if lasts else None


def _is_headed_as_name(column: str) -> bool:
    return bool(headed([column], FORENAME) or headed([column], SURNAME))


def _only_pupils(sheet: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Without totals and remarks, which have no name or hardly anything else."""
    filled = (sheet != "").sum(axis=1)
    is_pupil = (sheet[names] != "").any(axis=1) & ((filled > 1) | (filled.median() == 1))
    is_pupil &= (filled > 2) | (filled.median() < 4) | ~sheet[names].sum(axis=1).str.contains(r"\d")
    left_out = (
        "These rows of the list hold no pupil, and were left out: "
        f"{listing(sheet.index[~is_pupil])}."
    )
    if (again := sheet[is_pupil].duplicated()).any():
        notify(
            f"Row {again.idxmax()} of the list is the same as an earlier one. They are taken as "
            "two pupils. If they are one, delete it."
        )
    return sheet[is_pupil], ([left_out] if not is_pupil.all() else [])


def _forename_first(names: pd.Series, typed: list[list[str]]) -> pd.Series:
    """From "Surname, Forename". Without a comma, the forename is the end that children type."""
    if names.str.contains(",").mean() > 0.5:
        return names.map(
            lambda name: " ".join(reversed([part.strip() for part in name.split(",", 1)]))
        )
    alone = Counter(unaccented(words[0]) for words in typed if len(words) == 1)
    ends = [
        sum(alone[words[k]] for words in map(str.split, map(plain, names)) if words)
        for k in (0, -1)
    ]
    if ends[1] <= ends[0]:
        return names
    return names.map(lambda name: " ".join([*name.split()[-1:], *name.split()[:-1]]))


def _class_columns(few: pd.DataFrame, answers: pd.DataFrame) -> list[str]:
    """By the heading, or else because the form's answers repeat its values."""
    cells = set(map(plain, answers.to_numpy().ravel()))
    several = [name for name in few if few[name].nunique() > 1 and not headed([name], SEX)]
    levels = {name: set(map(plain, few[name])) - {""} for name in several}
    repeated = [
        name
        for name in several
        if levels[name] <= cells and not levels[name] <= SEXES | YES_WORDS | NO_WORDS
    ]
    named = [name for name in headed(several, CLASS) if not headed([name], ADULT)]
    groups = [name for name in several if name_key(name) == "group"]
    return sorted(named, key=lambda name: name not in repeated) or repeated or groups


def _one_spelling(column: pd.Series) -> pd.Series:
    keys = column.map(lambda cell: label_key(cell).rstrip(".") or cell)
    return keys.map(column.groupby(keys).agg(lambda forms: forms.mode()[0]))


def _without_blanks(column: pd.Series, is_sex: bool) -> tuple[pd.Series, list[str]]:
    """A blank flag is no. Any other blank is a level of its own, and is never guessed."""
    blank = is_blank(column.to_numpy()) | column.isin(["-", "–"])
    if not blank.any():
        return column, []
    no = None if is_sex else blank_flag(column.mask(blank))
    is_numeric = pd.to_numeric(column[~blank], errors="coerce").notna().all()
    filled = column.mask(blank, "unknown" if no is None else "0" if is_numeric else str(no))
    if no is None and is_numeric:  # or the column would be read as numbers with a slip
        filled = filled.where(blank, "level " + filled)
    return filled, [
        f"Under '{column.name}', {blank.sum()} blanks were read as {filled[blank].iloc[0]}."
    ]
