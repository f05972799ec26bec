"""Sizes past which the product refuses before it allocates. docs/limits.md lists them."""

import math
from collections.abc import Iterable
from typing import Annotated

import pydantic

from abm_network.errors import InputError

FILE_BYTES = 500_000_000
GROUP_AGENTS = 5_000
LINK_CELLS = 2_000_000_000
FEATURE_CELLS = 1_000_000_000
WAVES = 100
ROUNDS = 1_000_000_000
STEPS = 10_000_000
PATH_EVENTS = 5_000_000
STORED_VALUES = 200_000_000
SETTLING_LENGTH = 100
EXACT_AGENTS = 4
VIEW_AGENTS = 300
VIEW_ROUNDS = 100_000


def require_within(amount: float, limit: int, what: str, remedy: str) -> None:
    if not amount <= limit:
        raise InputError(
            f"{what}: {min(amount, 1e30):,.0f} is past the limit of {limit:,}. {remedy}"
        )


def require_pairs(sizes: Iterable[int], each: int, limit: int, what: str, remedy: str) -> None:
    """Whether groups of these sizes can hold `each` values for every pair."""
    fitting = f"With this model, one group of {math.isqrt(limit // max(each, 1)):,} would fit."
    require_within(each * sum(int(n) ** 2 for n in sizes), limit, what, f"{fitting} {remedy}")


def require_storable(amount: float, remedy: str) -> None:
    require_within(amount, STORED_VALUES, "Values to store", remedy)


def require_room(count: int, each: float, key: str, what: str) -> None:
    """Whether `count` times `each` values can be stored. `key` sets the count."""
    fitting = f"At most {int(STORED_VALUES // max(each, 1)):,} would fit. Lower `{key}`."
    require_within(count * each, STORED_VALUES, f"Values to store ({key} x {what})", fitting)


def _within_steps(count: int) -> int:
    require_within(count, STEPS, "its value", "Lower it.")
    return count


# For keys that cost time and no memory.
Steps = Annotated[int, pydantic.Field(gt=0), pydantic.AfterValidator(_within_steps)]
