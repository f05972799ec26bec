"""A survey's periods as RSiena sees them: who takes part, and which way things may change."""

import numpy as np

from abm_network.data.derived import centred_on, constants_by_group, in_group
from abm_network.data.labels import name_key
from abm_network.data.missing import links_before
from abm_network.data.population import Population, setting_name
from abm_network.runtime.arrays import Array


def _structural_at(data: Population, wave: int, period: Population) -> Array:
    """For the cells of `period`. A pair that is not in one group then is a structural zero."""
    rows = data.rows_at(wave)[data.agents.index.get_indexer(period.agents.index)]
    together, cells = data.layout.cells_for(period.layout, rows)
    structural = period.layout.off_diagonal.copy()
    structural[together] = False if data.fixed is None else data.fixed[wave, cells]
    return structural


def _with_leavers(data: Population, wave: int) -> Population:
    """Whoever leaves after `wave` is there at the next too, in the same setting."""
    leaves = data.present[wave] & (data.rows_at(wave + 1) < 0)
    present, changing = data.present.copy(), dict(data.changing)
    present[wave + 1] |= leaves
    if (name := setting_name(data)) in changing:
        changing[name] = table = changing[name].copy()
        table.iloc[leaves, wave + 1] = table.iloc[leaves, wave]
    return data.replace(present=present, changing=changing)


def siena_period(data: Population, wave: int) -> Population:
    """With all who are there at its start. `fixed` marks the structural values at each end."""
    period = _with_leavers(data, wave).at_waves(wave, wave + 1)
    fixed = np.array([_structural_at(data, end, period) for end in (wave, wave + 1)])
    links, unseen = period.links.copy(), period.links[0] < 0
    links[1] = np.where(fixed[1], links_before(data, wave + 2, period) > 0, links[1])
    links[1] = np.where(fixed[0] & (links >= 0).all(axis=0), links[0], links[1])
    for earlier in reversed(range(wave)):  # a missing link that was last structural stays frozen
        was_structural = _structural_at(data, earlier, period)
        fixed[0] |= unseen & was_structural
        unseen &= ~was_structural & (links_before(data, earlier + 1, period) < 0)
    return period.replace(links=links, fixed=fixed if fixed.any() else None)


def countable(period: Population) -> Array:
    """The pairs whose change counts: they are answered at both ends, and structural at neither."""
    is_free = True if period.fixed is None else ~period.fixed.any(axis=0)
    return np.asarray(period.layout.off_diagonal & (period.links >= 0).all(axis=0) & is_free)


def with_ways(data: Population, variable: str, ways: dict[tuple[str, str], int]) -> Population:
    """`ways` has 1, -1 or 0 for each period's first wave and group in which something changed."""
    if len(always := set(ways.values())) == 1 and 0 not in always:
        return centred_on(data, {way_key(variable): always.pop()})
    keyed = {in_group(way_key(variable, wave), group): way for (wave, group), way in ways.items()}
    return centred_on(data, {key: way for key, way in keyed.items() if way})


def way_key(variable: str, wave: str | None = None) -> str:
    return name_key(f"only way of {variable}" + (f" after {wave}" if wave else ""))


def only_ways(variable: str, data: Population) -> Array:
    """For each group from the first wave: 1 if it may only rise, -1 only fall, or else 0."""
    always = constants_by_group(data, way_key(variable), 0.0)
    return np.where(always, always, constants_by_group(data, way_key(variable, data.waves[0]), 0.0))
