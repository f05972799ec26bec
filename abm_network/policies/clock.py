"""When a policy is in force. It is applied once for each time at which that changes."""

import dataclasses
from typing import Any

from abm_network.errors import InputError
from abm_network.periods.horizon import Horizon

BEGINS, ENDS = "begins", "ends"


@dataclasses.dataclass
class Clock:
    """The `time`, in periods, for which a policy is being applied."""

    horizon: Horizon | None = None  # None outside a simulation
    time: float = 0.0
    changes: dict[float, set[str]] = dataclasses.field(default_factory=dict)  # by their times
    later: list[Any] = dataclasses.field(default_factory=list)  # the Scenario from each of those

    def note(self, begins: float, ends: float | None) -> None:
        """Learn of a step that is in force for part of the time."""
        if self.horizon is None:
            return
        if self.horizon.goal != "rounds" or self.horizon.kind == "equilibrium":
            raise InputError(
                "`begins` and `ends` are times within a period, and a run to the long-run state "
                "has none. Remove them, or play a number of rounds."
            )
        length = self.horizon.length
        if (latest := max(begins, ends or 0)) > length or begins == length:
            raise InputError(
                f"`begins` and `ends` count periods from the start, so 0.5 is halfway through the "
                f"first. Play stops at {length:g}, which leaves no time for {latest:g}. Lower it, "
                "or raise `periods` under [simulate]."
            )
        for time, what in ((begins, BEGINS), (ends, ENDS)):
            if time and time < length:
                self.changes.setdefault(time, set()).add(what)


def require_window(begins: object, ends: object) -> None:
    def is_time(value: object) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool) and value >= 0

    if not is_time(begins) or not (ends is None or is_time(ends)):
        raise InputError("`begins` and `ends` are shares of the period, such as 0.5.")
    if ends is not None and ends <= begins:  # type: ignore[operator]
        raise InputError(f"it ends at {ends} and begins at {begins}. Let it end after it begins.")
