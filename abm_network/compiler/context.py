"""The memory in which a compiled script runs, for one call of a kernel."""

import contextlib
import ctypes
import dataclasses
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from abm_network.compiler.images import Image, pack
from abm_network.compiler.slots import Slots
from abm_network.compiler.states import RecordedStates
from abm_network.compiler.support import values as words
from abm_network.compiler.support.agents import RECORDED
from abm_network.compiler.support.values import Declined
from abm_network.kernels.native.group import Design, Rules, Workspace, new_workspace
from abm_network.kernels.native.memory import Callback, generator_addresses
from abm_network.model.group_model import GroupModel, seed_of_random
from abm_network.runtime.arrays import Array

Construct = Callable[[int, Array, Array, np.random.Generator], GroupModel]  # group, theta, links
_LEAST_HEAP, _MOST_NUMBERS, _MOST_ROOM = 2**14, 2**27, 4**7


@dataclasses.dataclass(frozen=True)
class Opening:
    """Where the agents of each group come from."""

    source: Image
    construct: Construct | None = None  # if the constructors must run each time
    python_random: random.Random | None = None  # to go on with, in place of a newly seeded one
    agent_tag: int = words.AGENT
    room: int = 1  # times the usual memory
    records_all: bool = True  # or only the containers that are state
    shocks: int = 0  # the address of the links' shocks, if they are followed
    clock: Array | None = None  # for each group, the rounds played before and those in all


@contextlib.contextmanager
def script_context(
    design: Design,
    terms: Rules,
    rules: Rules,
    entry: int,
    slots: Slots,
    opening: Opening,
    rng: np.random.Generator,
    rows: int,
) -> Iterator[tuple[tuple[Design, Rules, Workspace], RecordedStates]]:
    """A kernel's first arguments, and the agents' states at `rows` moments once it has run.

    `terms` has the terms' own functions, and `rules` the script's in their place.
    """
    design = design._replace(features=design.features.copy()) if slots.features else design
    work, layout, usage = new_workspace(design, rules), slots.data.layout, slots.usage
    buffer = np.zeros(2 * words.WORDS + len(work.network), np.int32)
    context, network = buffer[: 2 * words.WORDS].view(np.int64), buffer[2 * words.WORDS :]
    source = opening.source
    if opening.construct:
        source = Image(source.table.copy(), source.stream, np.zeros_like(source.starts))
    heap, cells = np.empty(_heap_size(slots, opening)), len(slots.places) * layout.sizes.max()
    records = _new_records(slots, opening, rows)
    arrays = {
        words.TABLES: work.tables,
        words.COLUMNS: design.columns,
        words.ALL_FEATURES: design.features,
        words.CELL_STARTS: layout.cell_starts,
        words.AGENT_STARTS: layout.agent_starts,
        words.FLAGS: slots.flags,
        words.FACTORS: slots.factors,
        **dict(enumerate([*source, *records], words.SOURCE)),
        words.RECORD_TOP: records.stream,
        words.STATE: np.empty(2 * cells),
        words.THETA: np.empty(len(usage.parameters)),
        words.SCRATCH: np.empty(len(slots.factors) + design.term_count),
        words.HEAP: heap,
        words.SPARE: np.empty(2 * cells + len(heap)),
        words.QUEUE: np.empty(len(heap) // 8),
    }
    values = {
        words.ENTRY: entry,
        words.SERVICE: rules.service,
        words.TERMS_GAIN: terms.gain,
        words.TERMS_WEIGHT: terms.log_weight,
        words.TERMS_VALUE: terms.values,
        words.SHOCKS: rules.shocks,
        words.CONSENT: rules.consent,
        words.MEETING_TERMS: design.meeting_terms,
        words.UTILITY_TERMS: design.term_count - design.meeting_terms,
        words.FEATURE_COUNT: design.feature_count,
        words.AGENTS: layout.agents,
        words.GROUPS: layout.groups,
        words.OFFSETS: design.offsets.ctypes.data if len(design.offsets) else 0,
        words.PARAMETERS: len(usage.parameters),
        words.SLOTS: len(slots.places),
        words.AGENT_TAG: opening.agent_tag,
        words.ALL_SHOCKS: opening.shocks,
        words.CLOCK: 0 if opening.clock is None else opening.clock.ctypes.data,
        words.WEIGHS_STATE: bool(usage.weighed),
        words.RECORD_FLAGS: 0 if opening.records_all else RECORDED,
        words.RECORD_END: records.stream.ctypes.data + records.stream.nbytes,
        words.HEAP_END: heap.ctypes.data + heap.nbytes,
        **{place: array.ctypes.data for place, array in arrays.items()},
    }
    context[list(values)] = list(values.values())
    context[words.RNG : words.RANDOM] = generator_addresses(rng)
    opener = _Opener(slots, opening, source, context, network, arrays[words.THETA], rng)
    try:
        yield (design, rules, work._replace(network=network)), RecordedStates(slots, records)
    except (Declined, FloatingPointError) as error:
        if opener.error:
            raise opener.error from None
        place = list(usage.places)[context[words.LINE]]
        if isinstance(error, FloatingPointError):
            raise Declined(f"In compiled play {error}") from None
        is_placed = error.__suppress_context__  # by the context of `before`, or within it
        raise (error if is_placed else Declined(f"{place} {error}")) from None
    finally:
        opener.close()


def _heap_size(slots: Slots, opening: Opening) -> int:
    source, size = slots.source, slots.data.layout.sizes.max()
    longest = np.diff(source.starts[0], append=len(source.stream)).max()
    return _within_limit(_LEAST_HEAP + 32 * longest + 256 * size, opening.room)


def _new_records(slots: Slots, opening: Opening, rows: int) -> Image:
    layout, source = slots.data.layout, slots.source
    holds = (source.table[0, :, :, 0] >= words.LIST).any(axis=1)
    kept = holds & (opening.records_all | (slots.flags & RECORDED > 0))
    each = 2 * layout.groups + 8 * layout.agents
    each += kept.any() * len(source.stream) + 4 * kept.sum() * layout.cells
    stream = np.empty(_within_limit(rows * each, opening.room))
    table = np.empty((rows, *source.table.shape[1:]))
    return Image(table, stream, np.zeros((rows, layout.groups), np.int64))


def _within_limit(usual: int, room: int) -> int:
    if room > _MOST_ROOM:
        raise Declined("The agents' state takes more memory than compiled code may have")
    return min(int(usual) * room, _MOST_NUMBERS)


class _Opener:
    """What Python must do as each group begins: run its constructors, and seed its `random`."""

    def __init__(
        self,
        slots: Slots,
        opening: Opening,
        source: Image,
        context: Array,
        network: Array,
        theta: Array,
        rng: np.random.Generator,
    ) -> None:
        self.error: BaseException | None = None
        self.slots, self.opening, self.source, self.context = slots, opening, source, context
        self.network, self.theta, self.rng = network, theta, rng
        self._callback = None
        if slots.usage.uses_random:
            self.twister = np.random.MT19937(0)
            addresses = generator_addresses(np.random.Generator(self.twister))
            context[words.RANDOM : words.RANDOM + 4] = addresses
        if opening.construct or slots.usage.uses_random:
            self._callback = Callback(self._open)
            context[words.OPENER] = ctypes.cast(self._callback, ctypes.c_void_p).value

    def close(self) -> None:
        self._callback = None

    def _open(self, group: int) -> int:
        try:
            python_random = self.opening.python_random
            if self.opening.construct:
                python_random = self._construct(group, self.opening.construct).random
            if self.slots.usage.uses_random and python_random:
                *key, place = python_random.getstate()[1]
                state: Any = {"key": np.array(key, np.uint32), "pos": place}
                self.twister.state = {"bit_generator": "MT19937", "state": state}
            elif self.slots.usage.uses_random:  # NumPy's older seeding is Python's own
                np.random.RandomState(self.twister).seed([seed_of_random(self.rng)])
        except BaseException as error:  # it cannot pass through compiled code
            self.error = error
        return self.error is not None

    def _construct(self, group: int, construct: Construct) -> GroupModel:
        layout = self.slots.data.layout
        links = self.network[: layout.sizes[group] ** 2].reshape(layout.sizes[group], -1)
        model = construct(group, self.theta, links, self.rng)
        table, stream = pack(self.slots.of_model(model), self.slots.shared)
        self.source.table[0, :, layout.agents_of(group)], self._stream = (
            table,
            np.array(stream, float),
        )
        self.context[words.SOURCE_STREAM] = self._stream.ctypes.data
        return model
