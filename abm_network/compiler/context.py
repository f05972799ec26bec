"""The memory in which a compiled script runs, for one call of a kernel."""

import contextlib
from collections.abc import Iterator

import numpy as np

from abm_network.compiler import support
from abm_network.compiler.slots import Slots
from abm_network.errors import InputError
from abm_network.kernels.native.group import Design, Rules, Workspace, new_workspace
from abm_network.kernels.native.memory import generator_addresses
from abm_network.runtime.arrays import Array


@contextlib.contextmanager
def script_context(
    design: Design,
    terms: Rules,
    rules: Rules,
    entry: int,
    slots: Slots,
    source: Array,
    constructs: bool,
    rng: np.random.Generator,
    rows: int,
) -> Iterator[tuple[tuple[Design, Rules, Workspace], dict[str, Array]]]:
    """A kernel's first arguments, and the agents' states at `rows` moments once it has run.

    `terms` has the terms' own functions, and `rules` the script's in their place. `source` holds
    the attributes at the start, before any constructor that the script `constructs` with.
    """
    design = design._replace(features=design.features.copy()) if slots.features else design
    work, layout = new_workspace(design, rules), slots.data.layout
    buffer = np.zeros(2 * support.WORDS + len(work.network), np.int32)
    context = buffer[: 2 * support.WORDS].view(np.int64)
    recorded = [name for name in slots.places if name in slots.moving]
    records = np.empty((rows, len(recorded), layout.agents))
    arrays = {
        support.TABLES: work.tables,
        support.COLUMNS: design.columns,
        support.ALL_FEATURES: design.features,
        support.CELL_STARTS: layout.cell_starts,
        support.AGENT_STARTS: layout.agent_starts,
        support.FLAGS: slots.flags,
        support.FACTORS: slots.factors,
        support.SOURCE: source,
        support.RECORDS: records,
        support.STATE: np.empty(len(slots.places) * layout.sizes.max()),
        support.THETA: np.empty(len(slots.usage.parameters)),
        support.SCRATCH: np.empty(len(slots.factors) + design.term_count),
    }
    values = {
        support.ENTRY: entry,
        support.SERVICE: rules.service,
        support.TERMS_GAIN: terms.gain,
        support.TERMS_WEIGHT: terms.log_weight,
        support.TERMS_VALUE: terms.values,
        support.SHOCKS: rules.shocks,
        support.CONSENT: rules.consent,
        support.FRESH: constructs,
        support.MEETING_TERMS: design.meeting_terms,
        support.UTILITY_TERMS: design.term_count - design.meeting_terms,
        support.FEATURE_COUNT: design.feature_count,
        support.AGENTS: layout.agents,
        support.OFFSETS: design.offsets.ctypes.data if len(design.offsets) else 0,
        support.PARAMETERS: len(slots.usage.parameters),
        support.SLOTS: len(slots.places),
        support.RECORDED_SLOTS: len(recorded),
        **{place: array.ctypes.data for place, array in arrays.items()},
    }
    context[list(values)] = list(values.values())
    context[support.RNG_STATE : support.RNG_DOUBLE + 1] = generator_addresses(rng)
    states: dict[str, Array] = {}
    try:
        yield (design, rules, work._replace(network=buffer[2 * support.WORDS :])), states
    finally:
        if fault := context[support.FAULT]:
            raise InputError(slots.usage.faults[fault - 1])
    states.update({name: slots.decoded(records[:, k]) for k, name in enumerate(recorded)})
