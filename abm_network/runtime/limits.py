"""Sizes past which the product refuses before it allocates. docs/limits.md lists them."""

from abm_network.errors import InputError

FILE_BYTES = 500_000_000
GROUP_AGENTS = 5_000
LINK_CELLS = 2_000_000_000
FEATURE_CELLS = 1_000_000_000
WAVES = 100
ROUNDS = 1_000_000_000
PATH_EVENTS = 5_000_000
STORED_VALUES = 200_000_000
SETTLING_LENGTH = 100
EXACT_AGENTS = 4
VIEW_AGENTS = 300
VIEW_ROUNDS = 100_000


def require_within(amount: float, limit: int, what: str, remedy: str) -> None:
    if not amount <= limit:
        raise InputError(f"{what}: {amount:,.0f} is past the limit of {limit:,}. {remedy}")
