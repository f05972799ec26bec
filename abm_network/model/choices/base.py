"""What a kind of choice answers. Each also has a kernel, which plays the same rounds."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from abm_network.model.agent import NetworkAgent
from abm_network.model.variables import Variable

Move = tuple[float, NetworkAgent, NetworkAgent]  # the chance that a round reverses this link


class Choice:
    name: ClassVar[str]
    # Whether a round weighs one link by itself. A link then has a chance and a shock of its own.
    weighs_one_link: ClassVar[bool]
    # Whether the behaviours are drawn by the network's clock, with a rate for each period and
    # group. If not, they race against its rounds.
    shares_clock: ClassVar[bool]
    # Whether gaps in the survey, and periods that go one way only, are treated as RSiena does.
    follows_rsiena: ClassVar[bool]
    methods: ClassVar[tuple[str, ...]]  # of an agent, that only this kind of choice calls

    def require_sound(self, settings: Any) -> None:
        """Refuse those of a game's settings that would have no meaning."""

    def rounds_of_each(self, size: Any) -> Any:
        """How many rounds an agent has at a rate of 1, in a group of this size."""
        raise NotImplementedError

    def play(self, model: Any, variables: Sequence[Variable]) -> None:
        """One round of a `NetworkModel`, as far as `after_meeting`. It sets `last_meeting`."""
        raise NotImplementedError

    def moves(self, model: Any) -> Iterator[Move]:
        """All that the next round may do, for the exact law."""
        raise NotImplementedError
