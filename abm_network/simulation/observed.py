"""The survey's own values of the measures, to set beside the simulated ones."""

from collections.abc import Sequence

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.choice import make_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.simulation.results import BASE, OBSERVED
from abm_network.simulation.runs import PolicyRuns

_TURNOVER = ("links_made", "links_lost")


def observed_values(
    runs: PolicyRuns, measures: Sequence[Measure]
) -> dict[str, dict[str, float | None]]:
    """By a label for the wave: the last one's, and those of the wave at which simulation ends."""
    data, last = runs.replicates.data, len(runs.replicates.data.waves) - 1
    simulated = data.class_names(runs.wave)
    classes = {simulated[group] for group in runs.scenario(BASE).data.groups}

    def narrowed(*waves: int) -> Population | None:
        """These waves, with the classes that are simulated, whatever they are called by then."""
        part, names = data.at_waves(*waves), data.class_names(waves[0])
        kept = part.agents["group"].map(names).isin(classes).to_numpy()
        return (
            part if not runs.replicates.keys.groups else part.select(kept) if kept.any() else None
        )

    if not any(part and part.links.any() for part in map(narrowed, range(last + 1))):
        return {}  # only agents were given
    labels = {last: OBSERVED}
    if last > 1 and not runs.wave:
        labels[1] = f"{OBSERVED} (wave {data.waves[1]})"
    if data.nomination_limit:
        notify(
            "`observed` counts the friends named, and the policies count all friends. The check of "
            "fit compares like with like."
        )
    by_wave: dict[str, dict[str, float | None]] = {label: {} for label in labels.values()}
    for wave, label in labels.items():
        end = narrowed(wave)
        for item in measures:
            part = end if item.name not in _TURNOVER else None if runs.wave else narrowed(0, wave)
            by_wave[label][item.name] = _value(runs, item, part) if part else None
    return by_wave


def _value(runs: PolicyRuns, item: Measure, data: Population) -> float | None:
    """At the last wave of `data`."""
    networks, game = np.ascontiguousarray(data.links[-1:]), runs.replicates.game
    trajectory, mean = Trajectory(networks), runs.values.mean().to_dict()
    valued = item.name.startswith(("welfare", "potential")) and (networks >= 0).all()
    try:
        if valued and isinstance(game, Game):
            trajectory = make_engine(data, game, runs.replicates.engine).describe(mean, networks)
        value = float(BoundMeasures([item], data, networks[0])(trajectory)[0, 0])
    except InputError as error:  # such as a covariate that is missing at that wave only
        if not any(name in item.name for name in game.settable.difference(data.covariates)):
            notify(f"The observed value of {item.name} is left blank. {error}")
        return None
    return value if value == value else None
