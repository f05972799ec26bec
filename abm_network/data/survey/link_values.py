"""What the value of a record says about its link."""

import enum
import re

import numpy as np

from abm_network.data.contents import MISSING
from abm_network.data.formats.cells import BLANKS
from abm_network.data.formats.numbers import same_number
from abm_network.data.labels import name_key
from abm_network.data.survey.covariates import TRUTH
from abm_network.data.survey.keys import SIENA_CODES
from abm_network.data.survey.link_records import Records
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array


class Says(enum.IntEnum):
    """What a cell of a survey says about a link."""

    UNKNOWN = MISSING
    NO_LINK = 0
    LINK = 1
    ABSENT = 2
    A_NUMBER = 3
    FIXED_LINK = 4


_MEANINGS = {
    "missing": Says.UNKNOWN,
    "no link": Says.NO_LINK,
    "link": Says.LINK,
    "fixed link": Says.FIXED_LINK,
    "absent": Says.ABSENT,
    "weight": Says.A_NUMBER,
}

_RANKS = re.compile(r"rank|order|choice|priority")


def interpret(reading: Reading, records: Records) -> Array:
    keys, table, values = reading.keys, records.table, records.values
    known = dict.fromkeys(BLANKS, Says.UNKNOWN)
    known |= {word: Says(int(value)) for word, value in TRUTH.items()}
    declared = dict.fromkeys(table.missing_pair_codes(records.column), Says.UNKNOWN)
    declared |= {code: _MEANINGS[meaning] for code, meaning in keys.codes.items()}
    places = table.notation.find_codes(values, [*known, *declared])
    says = np.array([*known.values(), *declared.values(), Says.A_NUMBER], np.int8)[places]
    plain, paired = says == Says.A_NUMBER, records.sources != records.targets
    numbers = table.notation.to_numbers(np.where(plain, values, ""), "the links")

    def shown(chosen: Array) -> str:
        return listing(f"{number:g}" for number in np.unique(numbers[chosen & paired]))

    def refuse(faulty: Array, problem: str) -> None:
        if (faulty := faulty & paired).any():
            at = int(faulty.argmax())
            raise InputError(f"{table.where(records.rows[at])}: '{values[at]}' {problem}")

    refuse(
        plain & np.isnan(numbers),
        'is not a number. Say what it means with `codes`, as in codes = { x = "link" }.',
    )
    described = f"The values besides 0 are {shown(plain & (numbers != 0))}."
    refuse(
        (places < 0) & np.isin(numbers, list(map(float, SIENA_CODES))),
        f'may be a SIENA code. {described} Set codes = "siena" (9 missing, 10 and 11 fixed) if no '
        'other is a code, or give each its meaning, as in codes = { 9 = "missing", 10 = "weight" '
        "}.",
    )
    if (
        records.covered is not None
        and "" not in declared
        and not (table.notation.find_codes(table.cells, ["0", "false", "no"]) >= 0).any()
    ):
        refuse(
            values == "",
            'is blank, in a matrix without zeros. Set codes = { "" = "no link" } or "missing".',
        )
    if keys.threshold is None and keys.max_rank is None:
        refuse(
            plain & ~np.isin(numbers, [0, 1]),
            f"is neither 0 nor 1. {described} Declare any that is a code with `codes`. Then set "
            "`threshold` to the least value that is a link, or for ranks `max_rank` to the last.",
        )
    least, most = 1 if keys.threshold is None else keys.threshold, keys.max_rank or np.inf
    if len(values) and (values == "1").all() and least > 1:
        raise InputError(
            f"{table.name}: no value reaches `threshold`. Name their column with `value`."
        )
    linked = plain & ((numbers >= least) | same_number(numbers, least)) & (numbers <= most)
    says[plain] = linked[plain]
    left = (plain & ~linked & (numbers != 0) & paired).sum()
    where = "past `max_rank`" if keys.max_rank else "below the threshold"
    reading.note("below threshold", left, f"{table.name}: {left} ties are {where}.")
    if (linked & paired & (numbers != 1)).any():
        ranked = not keys.max_rank and _RANKS.search(name_key(records.column))
        reading.note(
            "valued links",
            (linked & paired).sum(),
            f"{table.name}: the values {shown(linked)} were read as links. Declare any that is a "
            "code with `codes`." + (" If 1 is the first rank, use `max_rank`." if ranked else ""),
        )
    return says
