"""Carrying an agent's attributes from one period into the next, perhaps in another group."""

import collections
import copy
import dataclasses
import functools
import hashlib
import io
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import mesa
import numpy as np

from abm_network.data.contents import person_labels
from abm_network.data.held import Held, Peer
from abm_network.data.population import Population
from abm_network.errors import InputError

_EXACT_UP_TO = 2**53
_SEQUENCES = list, tuple, collections.deque, np.ndarray
UNSET = object()  # an attribute that an agent lacks
_GONE = object()  # a peer who is no longer in the group


class Place(int):
    """An agent's `index`. Kept in state, it goes on meaning that agent in another group."""

    __slots__ = ()


def is_scalar(value: object) -> bool:
    return isinstance(value, int | float | str | np.number | np.bool_)


def is_container(value: object) -> bool:
    return isinstance(value, (*_SEQUENCES, set, frozenset, dict))


def as_stored(value: Any) -> Any:
    """Columns hold all numbers as floats."""
    return float(value) if isinstance(value, int | np.integer | np.bool_) else value


def peers_of(data: Population) -> list[Peer]:
    """Each agent, with its place in its group."""
    layout = data.layout
    places = np.arange(layout.agents) - layout.agent_starts[layout.agent_group]
    return list(map(Peer, person_labels(data).tolist(), data.agents["id"], places.tolist()))


def hold(value: Any, peers: Sequence[Peer], follows_size: bool | None = False) -> Any:
    """An attribute as a value of a column.

    `follows_size` says whether it has a place for each of the group. None means unknown.
    """
    if value is UNSET:
        return np.nan
    try:
        held = _portable(value, peers)
    except (TypeError, RecursionError) as error:
        return Held("lost", (str(error) if isinstance(error, TypeError) else "itself",))
    if not isinstance(held, Held):
        fits = isinstance(held, str) or (is_scalar(held) and not abs(held) > _EXACT_UP_TO)
        fits = (fits or isinstance(held, float)) and held == held
        return as_stored(held) if fits else Held("one", (held,))
    is_row = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    among = tuple(peer.person for peer in peers) if follows_size is not False else ()
    if not follows_size:
        may_be = among and is_row and len(value) == len(peers) and all(map(is_scalar, held.items))
        return dataclasses.replace(held, among=among) if may_be else held
    if is_row and len(held.items) == len(peers):
        return Held("by peer", tuple(zip(peers, held.items, strict=True)), held.make)
    if held.kind == "mapping" and all(_place(key) in range(len(peers)) for key, _ in held.items):
        return Held("by peer", tuple((peers[_place(key)], item) for key, item in held.items))
    return dataclasses.replace(held, among=among)


def is_lost(held: object) -> bool:
    return isinstance(held, Held) and held.kind == "lost"


def _place(key: Any) -> Any:
    return key.place if isinstance(key, Peer) and key.as_index else key


def _portable(value: Any, peers: Sequence[Peer]) -> Any:
    if isinstance(value, Place):
        return dataclasses.replace(peers[value], as_index=True)
    if isinstance(value, mesa.Agent):
        return peers[value.index]
    if value is None or isinstance(value, Peer) or is_scalar(value):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, dict):
        pairs = ((_portable(key, peers), _portable(item, peers)) for key, item in value.items())
        return Held("mapping", tuple(pairs), _maker(value))
    if not is_container(value):
        raise TypeError(f"a {type(value).__name__}")
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype != object:
        return Held("sequence", tuple(value.tolist()), _maker(value))
    items = [_portable(item, peers) for item in value]
    if isinstance(value, _SEQUENCES):
        return Held("sequence", tuple(items), _maker(value))
    return Held("set", tuple(sorted(items, key=str)), _maker(value))


def _maker(container: Any) -> Any:
    """What builds another such container from its items."""
    if isinstance(container, np.ndarray):
        return functools.partial(np.array, dtype=container.dtype)
    if isinstance(container, collections.defaultdict):
        return functools.partial(type(container), container.default_factory)
    if isinstance(container, collections.deque):
        return functools.partial(type(container), maxlen=container.maxlen)
    return list if isinstance(container, list) else getattr(container, "_make", type(container))


def restore(name: str, held: Any, first: Any, members: Mapping[int, Any]) -> Any:
    """The attribute again. `first` is the constructor's value, and `members` are by person.

    Peers who are no longer there are left out. Where a column is blank, `first` stands.
    """
    if not isinstance(held, Held):
        if isinstance(held, float) and isinstance(first, int | np.integer | np.bool_):
            if held in (0, 1) and isinstance(first, bool | np.bool_):
                return bool(held)
            held = int(held) if held.is_integer() else held
        return first if held is None or held != held else held
    if held.kind == "by peer" and not is_container(first):  # nothing to give to new peers
        peers, items = zip(*held.items, strict=True)
        held = Held("sequence", items, held.make, tuple(peer.person for peer in peers))
    if held.kind == "lost" or held.among not in ((), tuple(members)):
        what = held.items[0] if held.kind == "lost" else "a table of its earlier group"
        raise InputError(
            f"The agents' attribute `{name}` holds {what}, which cannot be carried into this "
            "period. Keep state in numbers, text and agents, or in lists, sets, dicts and arrays "
            "of them. A value for each peer takes one array, or a dict keyed by agent."
        )
    if held.kind != "by peer":
        return first if (value := _rebuilt(held, members)) is _GONE else value
    value = copy.copy(first)
    for peer, item in held.items:
        if peer.person in members and (item := _rebuilt(item, members)) is not _GONE:
            value[members[peer.person].index] = item
    return value


def _rebuilt(held: Any, members: Mapping[int, Any]) -> Any:
    if isinstance(held, Peer):
        if (agent := members.get(held.person)) is None:
            return _GONE
        return agent.index if held.as_index else agent
    if not isinstance(held, Held):
        return held
    if held.kind == "one":
        return _rebuilt(held.items[0], members)
    if held.kind == "mapping":
        pairs = ((_rebuilt(key, members), _rebuilt(item, members)) for key, item in held.items)
        return held.make({k: v for k, v in pairs if k is not _GONE and v is not _GONE})
    items = [_rebuilt(item, members) for item in held.items]
    kept = [item for item in items if item is not _GONE]
    is_record = held.make not in (list, set, frozenset) and not hasattr(held.make, "func")
    return _GONE if is_record and len(kept) < len(items) else held.make(kept)


class _Fingerprinting(pickle.Pickler):
    def persistent_id(self, value: object) -> int | None:
        return id(value) if isinstance(value, mesa.Agent | mesa.Model) else None


def fingerprint_of(value: object) -> object:
    """It changes if the object does."""
    content = io.BytesIO()
    try:
        _Fingerprinting(content).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError):
        return id(value)
    return hashlib.sha256(content.getvalue()).digest()
