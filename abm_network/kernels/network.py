"""The network that terms read: a link matrix and neighbour lists in one buffer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload_attribute,
    overload_method,
    register_model,
)
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from abm_network.kernels.compiling import inlined, routine

Array = NDArray[Any]
_RUN = 4


def new_buffer(size: int) -> Array:
    return np.zeros(3 * size * size + 2 * size + _RUN, np.int32)


class Network:
    """One group's directed network as a term sees it, in Python and when compiled.

    Attributes
    ----------
    size : int
        Agents are numbered from 0 to ``size - 1``.
    links : array
        ``links[i, j]`` is 1 if i links to j.
    out_degree, in_degree : array
        Links sent and received by each agent.
    """

    def __init__(self, links: Array) -> None:
        self.size = len(links)
        self.buffer = new_buffer(self.size)
        load(self, np.ravel(links))

    def _square(self, index: int) -> Array:
        cells = self.size * self.size
        return self.buffer[index * cells : (index + 1) * cells].reshape(self.size, self.size)

    # Views are cut on demand so that a copy or a pickle stays one consistent buffer.
    @property
    def links(self) -> Array:
        return self._square(0)

    @property
    def friend_lists(self) -> Array:
        return self._square(1)

    @property
    def admirer_lists(self) -> Array:
        return self._square(2)

    @property
    def out_degree(self) -> Array:
        return self.buffer[3 * self.size**2 :][: self.size]

    @property
    def in_degree(self) -> Array:
        return self.buffer[3 * self.size**2 + self.size :][: self.size]

    @property
    def address(self) -> int:
        return self.buffer.ctypes.data

    def friends(self, i: int) -> Array:
        """The agents that i links to, in no set order."""
        return self.friend_lists[i, : self.out_degree[i]]

    def admirers(self, i: int) -> Array:
        """The agents that link to i, in no set order."""
        return self.admirer_lists[i, : self.in_degree[i]]

    def sum_over_friends(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over i's friends k. Compiled, it is faster than a loop."""
        return float(values[self.friends(i)].sum())

    def sum_over_admirers(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over the k who link to i."""
        return float(values[self.admirers(i)].sum())


class _NetworkType(types.Type):
    """Two machine words, so that passing a network costs nothing."""


@register_model(_NetworkType)
class _NetworkModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("address", types.int64), ("size", types.int64)])


_NETWORK = _NetworkType("Network")
make_attribute_wrapper(_NetworkType, "address", "address")
make_attribute_wrapper(_NetworkType, "size", "size")


@intrinsic
def _network_at(typing_context: Any, address: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        network = cgutils.create_struct_proxy(_NETWORK)(context, builder)
        network.address, network.size = values
        return network._getvalue()

    return _NETWORK(types.int64, types.int64), generate


@intrinsic
def _array_at(typing_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        item_size = context.get_constant(types.intp, context.get_abi_sizeof(element))
        lengths = cgutils.unpack_tuple(builder, values[1])
        strides = [item_size]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(values[0], element.as_pointer())
        populate_array(array, data, lengths, strides, item_size, meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.UniTuple(types.int64, len(shape)), dtype), generate


network_at: Callable[[Any, Any], Network] = _network_at
array_at: Callable[[Any, tuple[Any, ...], Any], Array] = _array_at

_VIEW_OPTIONS: dict[str, Any] = {
    "strict": False,
    "jit_options": {"forceinline": True, "_nrt": True, "fastmath": False},
}


def _expose_square(name: str, index: int) -> None:
    def square(net: Any) -> Any:
        n = net.size
        return array_at(net.address + 4 * index * n * n, (n, n), np.int32)

    overload_attribute(_NetworkType, name, **_VIEW_OPTIONS)(lambda net: square)


def _expose_side(degree: str, neighbours: str, index: int) -> None:
    def degrees(net: Any) -> Any:
        return array_at(net.address + 4 * net.size * (3 * net.size + index), (net.size,), np.int32)

    def row(net: Any, i: Any) -> Any:
        n = net.size
        count = array_at(net.address + 4 * (n * (3 * n + index) + i), (1,), np.int32)[0]
        return array_at(net.address + 4 * n * (n * (1 + index) + i), (np.int64(count),), np.int32)

    def total(net: Any, i: Any, values: Any) -> Any:
        # Whole runs, masked past the list's end: a loop of its exact length is mispredicted.
        n = net.size
        count = array_at(net.address + 4 * (n * (3 * n + index) + i), (1,), np.int32)[0]
        members = array_at(net.address + 4 * n * (n * (1 + index) + i), (n,), np.int32)
        first, result = 0, 0.0
        while True:
            for lane in range(_RUN):
                inside = first + lane < count
                result += values[np.uint64(members[np.uint64(first + lane)] * inside)] * inside
            first += _RUN
            if first >= count:
                return result

    method = overload_method(_NetworkType, f"sum_over_{neighbours}", **_VIEW_OPTIONS)
    method(lambda net, i, values: total)
    overload_attribute(_NetworkType, degree, **_VIEW_OPTIONS)(lambda net: degrees)
    overload_method(_NetworkType, neighbours, **_VIEW_OPTIONS)(lambda net, i: row)


_expose_square("links", 0)
_expose_square("friend_lists", 1)
_expose_square("admirer_lists", 2)
_expose_side("out_degree", "friends", 0)
_expose_side("in_degree", "admirers", 1)


@inlined
def _remove(lists: Array, degrees: Array, owner: int, member: int) -> None:
    last = degrees[owner] - 1
    place = 0
    while lists[owner, place] != member:
        place += 1
    lists[owner, place] = lists[owner, last]
    degrees[owner] = last


@inlined
def _append(lists: Array, degrees: Array, owner: int, member: int) -> None:
    lists[owner, degrees[owner]] = member
    degrees[owner] += 1


@inlined
def toggle(net: Network, i: int, j: int) -> None:
    if net.links[i, j]:
        net.links[i, j] = 0
        _remove(net.friend_lists, net.out_degree, i, j)
        _remove(net.admirer_lists, net.in_degree, j, i)
    else:
        net.links[i, j] = 1
        _append(net.friend_lists, net.out_degree, i, j)
        _append(net.admirer_lists, net.in_degree, j, i)


@routine
def load(net: Network, cells: Array) -> None:
    """Set the network from a flattened matrix. A missing link (negative) counts as absent."""
    n, links = net.size, net.links
    friends, admirers, sent, received = (
        net.friend_lists,
        net.admirer_lists,
        net.out_degree,
        net.in_degree,
    )
    for i in range(n):
        sent[i] = received[i] = 0
    for i in range(n):
        for j in range(n):
            links[i, j] = cells[i * n + j] > 0
            if cells[i * n + j] > 0:
                _append(friends, sent, i, j)
                _append(admirers, received, j, i)


@routine
def store(net: Network, cells: Array) -> None:
    links = array_at(net.address, (net.size * net.size,), np.int32)
    for cell in range(len(links)):
        cells[cell] = links[cell]
