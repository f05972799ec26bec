"""A form's export as one column for each question, and one row for each answer that counts."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from abm_network.data.formats.forms import UNTICKED, question_and_option, ticks_in
from abm_network.data.labels import label_key, name_key
from abm_network.errors import InputError
from abm_network.schools.forms.names import GOOD_SCORE, Directory
from abm_network.schools.forms.sheets import headed
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.vocabulary import (
    AFTERNOON,
    CLASS,
    FINISHED,
    FRIEND,
    MORNING,
    NOT_FINISHED,
    SHOWN,
)

TIME = re.compile(r"(\d+[-/.] ?\d+[-/.] ?\d+)\D*?(\d?\d)[:.](\d\d)(?:[:.](\d\d))?")
_ZONE = re.compile(r"\b(?:GMT|UTC|[A-Z]{1,3}T)\b|(?<=\d)[TZ]")
_FEWEST_OPTIONS, _NO_QUESTION = 3, "the columns that are named after pupils"


def by_question(
    sheet: pd.DataFrame, directory: Directory, ticks: Collection[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """With the answers of each list of pupils whose cells are neither ticks nor ranks."""
    sheet = sheet.drop(columns=headed(sheet, SHOWN))
    sheet, unclear = _lists_joined(sheet, directory, ticks)
    return _sections_joined(sheet, directory), unclear


def _lists_joined(
    sheet: pd.DataFrame, directory: Directory, ticks: Collection[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """A column for each pupil becomes one column with the names of those who were chosen."""
    parts = {column: question_and_option(column) for column in sheet}
    lists: dict[str, list[str]] = {}
    for column, (question, option) in parts.items():
        if directory.one(option).scores.max() >= GOOD_SCORE:
            lists.setdefault(question, []).append(column)
    _require_whole(sheet, {k: {parts[name][1] for name in v} for k, v in lists.items()}, directory)
    columns, unclear = dict(sheet.items()), {}
    for question, listed in lists.items():
        cells, options = sheet[listed].to_numpy(), [parts[column][1] for column in listed]
        answers = sorted(set(cells.ravel()) - {"", *options})
        if len(listed) < _FEWEST_OPTIONS or (not question and len(answers) > len(sheet) / 2):
            continue
        heading = question or _NO_QUESTION
        if (ranks := ticks_in(cells, options, ticks)) is None:
            usual = pd.Series(cells.ravel()).mode()[0]  # the rest shows that it holds names
            ranks, unclear[heading] = (~np.isin(cells, ["", usual])).astype(int), answers
        rows = [[options[k] for k in np.argsort(row, kind="stable") if row[k]] for row in ranks]
        if heading in sheet:  # some tools also give all the choices in one cell
            listed = [heading, *listed]
        columns = {
            (heading if name == listed[0] else name): column
            for name, column in columns.items()
            if name not in listed[1:]
        }
        columns[heading] = pd.Series(list(map("; ".join, rows)), sheet.index, object)
    return pd.DataFrame(columns), unclear


def _require_whole(sheet: pd.DataFrame, lists: dict[str, set[str]], directory: Directory) -> None:
    """A question's heading stands over its first column only, so moving columns tears it apart."""
    constant = {str(name): set(column) - {""} for name, column in sheet.items()}
    lone = {name: cells for name, cells in constant.items() if len(cells) == 1}
    asked = {name: (lone | lists)[name] for name in headed(lone | lists, FRIEND)}
    for question, options in lists.items():
        if question in asked or not (len(options) > 1 or (question and asked.keys() & lists)):
            continue
        for name in (name for name in asked if not asked[name] & options):
            if directory.one(min(asked[name])).scores.max() >= GOOD_SCORE:
                raise InputError(
                    f"The columns for some pupils stand under '{name}', and for the others under "
                    f"'{question}'. Export the form again, and leave its columns in their order."
                )


def _sections_joined(sheet: pd.DataFrame, directory: Directory) -> pd.DataFrame:
    """A question that is asked again for each class has answers in only one of its columns."""
    columns: dict[str, pd.Series] = {}
    alike: dict[str, list[str]] = {}
    for name, column in sheet.items():
        question = directory.without_class(re.sub(r" \(\d+\)$|^\d+[.)]\d* ", "", str(name)))
        earlier = alike.setdefault(question, [])
        is_filled = column != ""
        free = (first for first in earlier if not (is_filled & (columns[first] != "")).any())
        if (first := next(free, None)) is None:
            earlier.append(str(name))
            columns[str(name)] = column
        else:
            columns[first] = columns[first].mask(is_filled, column)
    return pd.DataFrame(columns)


def unfinished_rows(sheet: pd.DataFrame) -> set[int]:
    """Those that the tool marks as such, by a word, by a share below 100, or by a missing time."""
    rows = set()
    for name in headed(sheet, FINISHED):
        if len(plain(name).split()) > 3 or headed([name], CLASS):
            continue
        cells = sheet[name].map(lambda cell: label_key(cell.rstrip("%")))
        if "100" in set(cells):
            marks = cells != "100"
        elif sheet[name].map(TIME.search).any():
            marks = cells == ""
        else:
            marks = cells.isin(UNTICKED) | cells.map(plain).isin(NOT_FINISHED)
        if marks.mean() <= 0.5:  # or it is a code for something else
            rows |= set(sheet.index[marks])
    return rows


def in_order_of_time(answers: pd.DataFrame) -> list[int]:
    """The rows. Forms write them in order, but a sheet may have been sorted since."""
    for _, column in answers.items():
        stamps = column.map(_as_on_a_day_clock)
        if not stamps.notna().all():
            continue
        with warnings.catch_warnings(action="ignore"):
            readings = [
                pd.to_datetime(
                    stamps,
                    dayfirst=first and not stamps.iloc[0][:4].isdigit(),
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


def _as_on_a_day_clock(cell: str) -> str | None:
    """None unless it is a time stamp whose words are all understood."""
    if not (stamp := TIME.search(cell)):
        return None
    words, hour = re.sub(r"[\W\d_]", "", name_key(_ZONE.sub("", cell))), int(stamp[2])
    if words in MORNING | AFTERNOON:
        hour = hour % 12 + 12 * (words in AFTERNOON)
    elif words:
        return None
    return f"{stamp[1].replace(' ', '')} {hour}:{stamp[3]}:{stamp[4] or '00'}"
