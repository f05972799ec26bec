"""The tables that an import makes from the matches."""

import pandas as pd

from abm_network.runtime.arrays import Array
from abm_network.schools.forms.matching import FRIENDS, NOBODY, SURE, WHO, Matching
from abm_network.schools.forms.pupil_list import ID, NAME
from abm_network.schools.forms.record import Pair

SETTLED = "settled by the school"
MATCH_COLUMNS = ["row", "column", "typed", ID, NAME, "status", "candidates", "typed by"]


def match_table(matching: Matching, pupils: pd.DataFrame, setting: str | None) -> pd.DataFrame:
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
    return pd.DataFrame(rows, columns=[*MATCH_COLUMNS, "key"])


def named_pairs(
    matching: Matching, ids: Array, kind: str, limit: int | None
) -> tuple[list[Pair], int]:
    """From each pupil to those whom they named, and the number of names beyond the limit."""
    pairs, beyond = [], 0
    for row, pupil in sorted(matching.rows.items(), key=lambda item: item[1]):
        named = dict.fromkeys(match.pupil for match in matching.named[row] if match.kind == kind)
        others = [other for other in named if other not in (NOBODY, pupil)]
        pairs += [(ids[pupil], ids[other]) for other in others[:limit]]
        beyond += len(others) - len(others[:limit])
    return pairs, beyond


def open_matches(matching: Matching, ids: Array) -> pd.DataFrame:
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
