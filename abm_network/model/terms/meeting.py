"""The built-in terms of the meeting weight."""

from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network
from abm_network.model.terms.base import MeetingTerm
from abm_network.runtime.arrays import Array


class Anyone(MeetingTerm):
    """A bias that holds whether or not the pair is linked."""

    reads = Reads.NOTHING

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j]


class Linked(MeetingTerm):
    reads = Reads.OWN

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> float:
        return net.links[i, j] * x[i, j]


class Unlinked(MeetingTerm):
    reads = Reads.OWN

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> float:
        return (1 - net.links[i, j]) * x[i, j]


class UnlinkedBothWays(MeetingTerm):
    """For a setting: whoever is named from another class gets to know who named them."""

    reads = Reads.OWN | Reads.REVERSE

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> float:
        return (1 - net.links[i, j]) * (1 - net.links[j, i]) * x[i, j]


def _common_friends(if_unlinked: int, if_linked: int) -> type[MeetingTerm]:
    class CommonFriends(MeetingTerm):
        """The number of agents to whom both i and j link."""

        reads = Reads.FROM_I | Reads.FROM_J

        @staticmethod
        def bias(net: Network, x: Array, i: int, j: int) -> float:
            counts = if_linked if net.links[i, j] else if_unlinked
            return x[i, j] * net.common_friends(i, j) * counts

    name = f"CommonFriends{if_unlinked}{if_linked}"
    CommonFriends.__name__ = CommonFriends.__qualname__ = name
    return CommonFriends


CommonFriends11, CommonFriends01 = _common_friends(1, 1), _common_friends(0, 1)


CommonFriends10 = _common_friends(1, 0)


MEETING_TERMS: dict[tuple[str, ...], type[MeetingTerm]] = {
    (): Anyone,
    ("linked",): Linked,
    ("unlinked",): Unlinked,
    ("common_friends",): CommonFriends11,
    ("common_friends", "linked"): CommonFriends01,
    ("common_friends", "unlinked"): CommonFriends10,
}
