"""From a study to Mesa models of one group, for the viewer and the live app."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import InputError, blaming, notify, suggest
from abm_network.inference.posterior import Posterior
from abm_network.measures.base import BuiltIn, constant
from abm_network.measures.catalogue import needs_model
from abm_network.model.any_game import AnyGame
from abm_network.model.group_model import GroupModel
from abm_network.policies.results import BASE
from abm_network.policies.simulation import Simulation
from abm_network.runtime import limits
from abm_network.runtime.execution import working
from abm_network.simulation.horizon import first_period
from abm_network.study.study import Study
from abm_network.viz.live.app import live_app, model_class
from abm_network.viz.live.serving import serve
from abm_network.viz.viewer.page import Viewer, replay, require_viewable, viewable
from abm_network.viz.viewer.recording import Recording

_STATIONARY_SWEEPS, _SETTLING_DRAWS = 4, 100


@dataclasses.dataclass(frozen=True)
class GroupInView:
    """One group of a study, at the parameters' means."""

    simulation: Simulation
    group: str
    rounds: int

    def setting(self, policy: str) -> tuple[Population, AnyGame, Mapping[str, float], str]:
        """The data, game, parameters and group under a policy."""
        runs = self.simulation.runs
        scenario = runs.scenario(policy)
        data, names = scenario.data, scenario.game.parameter_names
        group = next(
            (g for g in data.groups if g == self.group or g.startswith(f"{self.group}/")), None
        )
        if group is None:
            raise InputError(
                f"Under '{policy}' there is no group {self.group}. "
                f"{suggest(self.group, data.groups)}"
            )
        values = {name: float(value) for name, value in scenario.parameters.iloc[0].items()}
        if scenario.game.rounds is not None:
            period = runs.period(scenario)
            by_group, start, _ = period.begin(runs.draw(period, values, 0))
            data, values = data.replace(links=start[None]), _of_group(by_group, data, group)
        if policy == BASE and not runs.wave:
            # Keep the later wave to compare with, and the start that policies share
            survey = first_period(runs.replicates.data).only(group)
            data = survey.replace(links=np.vstack([data.only(group).links, survey.links[1:]]))
        return data, scenario.game, {name: values[name] for name in names}, group

    def settling(self, policy: str) -> Recording | None:
        """New classmates making their first friends, on Mesa. None if there are none."""
        runs = self.simulation.runs
        scenario = runs.scenario(policy)
        if runs.replicates.settling is None or not (period := runs.period(scenario)).settler:
            return None
        data, settler, group = scenario.data, period.settler, self.setting(policy)[3]
        draw = runs.draw(period, scenario.parameters.iloc[0].to_dict(), 0)
        values, rounds = settler.draw(draw.values, rng := draw.streams.settling)
        if not 0 < (count := int(rounds[data.group_index(group)])) <= limits.VIEW_ROUNDS:
            return None
        coefficients = _of_group(
            {name: values[name] for name in settler.game.parameter_names}, data, group
        )
        data = data.replace(fixed=settler.engine.design.allowed[None] == 0)
        model = NetworkModel(
            data, settler.game, coefficients, group=group, seed=rng, start=data.matrix(group)
        )
        # The settling has coefficients of its own, so its welfare is not the period's.
        measures = [
            BuiltIn(item.name, lambda data, known: constant(np.nan)) if needs_model(item) else item
            for item in viewable(self.simulation.measures)
        ]
        recording = Recording(model, measures)
        recording.play(count)
        return recording

    def model(self, policy: str, settled: Recording | None = None) -> GroupModel:
        data, game, parameters, group = self.setting(policy)
        if settled:
            data = data.only(group).replace(
                links=settled.model.links.astype(np.int8).reshape(1, -1)
            )
        model: GroupModel = model_class(game)(
            data, game, parameters, group=group, seed=self.simulation.runs.seed
        )
        return model


def _of_group(values: Mapping[str, Any], data: Population, group: str) -> dict[str, float]:
    place = data.group_index(group)
    return {k: float(np.broadcast_to(v, len(data.groups))[place]) for k, v in values.items()}


def group_in_view(
    study: Study,
    group: str | None,
    policy: str | None,
    rounds: int | None,
    posterior: Posterior | None,
    progress: bool,
) -> GroupInView:
    if policy not in (None, BASE, *study.policies):
        raise InputError(
            f"{study.name} has no policy '{policy}'. {suggest(policy, study.policies)}"
        )
    first = study.data.at_waves(-1) if study.simulate.start == "last" else first_period(study.data)
    if group is None and study.simulate.groups:
        group = study.simulate.groups[0]
    number = (
        first.group_index(group) if group is not None else int((first.layout.sizes > 1).argmax())
    )
    require_viewable(first.layout.sizes[number], rounds or 0)
    posterior = posterior or study.posterior
    if (estimation := study.check().estimation) and posterior is None:
        notify(
            "Estimating first. To skip this, give the posterior.nc of an earlier run "
            "with --posterior."
        )
        with working(study.keys.seed, progress=progress) as work:
            posterior = estimation.run(work)
    chosen = {name: item for name, item in study.policies.items() if name == policy}
    changes: dict[str, object] = {"replicates": _SETTLING_DRAWS, "groups": []}
    if rounds is not None and study.game.rounds is not None:
        changes |= {"rounds": rounds, "periods": 1.0, "sweeps": None}
    with blaming(study.name):
        replicates = study._replicates(
            study.draws(posterior.at_mean() if posterior else None), **changes
        )
        simulation = Simulation(replicates, chosen, study.measures, study.peers)
    with working(study.keys.seed, progress=progress) as work:
        simulation.runs.settle(work)
    pairs = int(first.layout.pair_counts[number])
    if replicates.settling is not None:
        replicates.settling = pd.DataFrame([replicates.settling.mean()])
    if rounds is None and study.game.rounds is None:
        rounds = pairs // 2
    elif rounds is None and replicates.horizon.goal == "rounds":
        rounds = round(
            replicates.horizon.expected_rounds(simulation.runs.values.iloc[0], first)[number]
        )
    elif rounds is None:
        rounds = _STATIONARY_SWEEPS * pairs
    return GroupInView(simulation, first.groups[number], rounds)


def view_study(shown: GroupInView, title: str) -> Viewer:
    names = list(shown.simulation.runs.policies)
    for name in names:
        data, _, _, group = shown.setting(name)
        require_viewable(data.layout.sizes[data.group_index(group)], shown.rounds)
    settlings = {name: recording for name in names if (recording := shown.settling(name))}
    models = {
        name if len(names) > 1 else "simulated": shown.model(name, settlings.get(name))
        for name in names
    }
    return replay(models, shown.rounds, shown.simulation.measures, title, settlings)


def serve_study(shown: GroupInView, title: str, policy: str | None, port: int) -> None:
    data, game, parameters, group = shown.setting(policy or BASE)
    seed = shown.simulation.runs.seed
    serve(lambda: live_app(data, game, parameters, group=group, seed=seed, title=title), port)
