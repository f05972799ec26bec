"""The shapes in which survey tools export a form: further header rows, and ticks."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import is_blank
from abm_network.data.labels import by_distinct, label_key, spaceless_key
from abm_network.runtime.arrays import Array

_TICKS = "1 x y yes true on checked selected ticked ✓ ✔ ja oui sí si sì sim tak да はい 是 예"
_NO_TICKS = "0 - n no false off unchecked unselected nein non não nee nej nie нет いいえ 否 아니요"
TICKED, UNTICKED = set(_TICKS.split()), {*_NO_TICKS.split(), "not selected"}
_CODE = re.compile(r"\{.*\}")
_NUMBER_OR_TIME = re.compile(r"[-+]?\d[-\d\s.,:/]*(?:\D{0,12}\d{0,4})?")
# A question and then one of its options, as in "Q [a]", "Q (choice=a)", "Q - a" or "Q/a".
_WITH_OPTION = [
    re.compile(r"(.*?)\s*\[(.+)\]"),
    re.compile(r"(.*?)\s*\(\w+\s*=\s*(.+)\)"),
    re.compile(r"(.*)(?: - | \u2013 |: |/|___)(.+)"),
    re.compile(r"(.*?)\s*\((.+)\)"),
    re.compile(r"(.*\?) (.+)"),
]
_FEWEST_ANSWERS = 3  # below a row, to tell that it is unlike them


def question_and_option(heading: str) -> tuple[str, str]:
    """A heading with no such parts is taken for an option of no question."""
    parts = next(filter(None, (pattern.fullmatch(heading) for pattern in _WITH_OPTION)), None)
    return (parts[1].strip(), parts[2].strip()) if parts else ("", heading)


def joined_header(cells: Array, prefers_words: bool) -> tuple[list[str], int]:
    """One heading for each column, and the number of rows that the header takes up.

    Where a row of codes stands above a row of questions, `prefers_words` takes the questions.
    """
    header = list(cells[0])
    for place in range(1, min(3, len(cells))):
        codes = list(filter(_CODE.fullmatch, cells[place]))
        if 2 * len(codes) > np.count_nonzero(cells[place]):
            return list(cells[place - 1]) if prefers_words else header, place + 1
    if len(cells) < 2 + _FEWEST_ANSWERS:
        return header, 1
    if _names_parts(cells):
        return _with_parts(header, cells[1]), 2
    if _spells_out(cells):
        return list(cells[1]) if prefers_words else header, 2
    return header, 1


def _names_parts(cells: Array) -> bool:
    """Whether the second row tells apart the columns that share one heading."""
    unheaded = cells[0, 1:] == ""
    has_gap = cells[0, 0] and not cells[1, 0] and all(cells[2:, 0])  # where answers have their id
    return bool(unheaded.any() and (cells[1, 1:][unheaded] != "").all() and has_gap)


def _with_parts(header: list[str], parts: Array) -> list[str]:
    joined, question = [], ""
    for heading, following, part in zip(header, [*header[1:], "end"], parts, strict=True):
        question = heading or question
        if not part or (heading and following):
            joined.append(question)
        else:
            joined.append(f"{question} {part}" if part.isdecimal() else f"{question} [{part}]")
    return joined


def _spells_out(cells: Array) -> bool:
    """Whether the second row is all words, also above columns of nothing but numbers or times."""
    words, below = cells[1], cells[2:200]
    if (
        is_blank(words).any()
        or any(map(_NUMBER_OR_TIME.fullmatch, words))
        or (below == words).any()
    ):
        return False
    are_numbers = by_distinct(below, lambda cell: bool(_NUMBER_OR_TIME.fullmatch(cell)), bool)
    numeric = (are_numbers | (below == "")).all(axis=0) & are_numbers.any(axis=0)
    are_codes = by_distinct(words, spaceless_key) == by_distinct(cells[0], spaceless_key)
    are_phrases = np.array([" " in word for word in words])
    return bool(numeric.any() and (are_codes.any() or (numeric & are_phrases).sum() > 1))


def ticks_in(cells: Array, options: Sequence[str], ticks: Collection[str] = ()) -> Array | None:
    """For a column for each option: 0 if it was not chosen, and else its rank, which may be 1.

    None if the cells are neither ticks nor ranks. If `ticks` are given, only those count.
    """
    keys = by_distinct(cells, label_key)
    if ticks and (chosen := np.isin(keys, list(map(label_key, ticks)))).any():
        return chosen.astype(int)
    ticked = np.isin(keys, list(TICKED)) | (keys == by_distinct(options, label_key))
    empty = is_blank(cells) | np.isin(keys, list(UNTICKED))
    if (ticked | empty).all():
        return (ticked & ~empty).astype(int)
    ranks = (
        pd.DataFrame(np.where(empty, "0", keys)).apply(pd.to_numeric, errors="coerce").to_numpy()
    )
    counts, ordered = (ranks != 0).sum(axis=1, keepdims=True), -np.sort(-ranks, axis=1)
    # Each row must count down from its number of choices, and one of all options says nothing.
    is_ranking = (ordered == (counts - np.arange(len(options))).clip(0)).all()
    return ranks.astype(int) if is_ranking and counts.max() < len(options) - 1 else None
