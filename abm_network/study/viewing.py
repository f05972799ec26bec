"""From a study to Mesa models of one group, for the viewer and the live app."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.contents import MISSING
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import InputError, blaming, listing, notify, suggest
from abm_network.inference.posterior import Posterior
from abm_network.measures.base import BuiltIn, constant
from abm_network.measures.catalogue import needs_model
from abm_network.model.any_game import AnyGame
from abm_network.periods.horizon import first_period
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.execution import working
from abm_network.simulation.results import BASE
from abm_network.simulation.simulate import Simulation
from abm_network.study.study import Study
from abm_network.viz.live.app import live_app, model_class
from abm_network.viz.live.serving import serve
from abm_network.viz.viewer.page import Panel, Viewer, replay, require_viewable, viewable
from abm_network.viz.viewer.recording import Recording

_STATIONARY_SWEEPS, _SETTLING_DRAWS = 4, 100


@dataclasses.dataclass(frozen=True)
class GroupInView:
    """One group of a study, at the parameters' means."""

    simulation: Simulation
    group: str
    rounds: int

    def parts(self, policy: str) -> list[str]:
        """The group under a policy, or the parts into which that divides it."""
        data = self.simulation.runs.scenario(policy).data
        sizes = dict(zip(data.groups, data.layout.sizes, strict=True))
        parts = [
            name
            for name in sizes
            if name.startswith(f"{self.group}/") and name not in self.simulation.runs.first.groups
        ]
        if self.group in sizes or not parts:
            with blaming(f"Under '{policy}'"):
                return [data.groups[data.group_index(self.group)]]
        if alone := [name for name in parts if sizes[name] == 1]:
            notify(f"Under '{policy}', {listing(alone)} holds one agent, and is not shown.")
        return [name for name in parts if name not in alone] or parts

    def setting(self, policy: str, group: str) -> tuple[Population, AnyGame, Mapping[str, float]]:
        """The data, game and parameters of one of the `parts` under a policy."""
        runs = self.simulation.runs
        scenario = runs.scenario(policy)
        data, names = scenario.data, scenario.game.parameter_names
        values = {name: float(value) for name, value in scenario.parameters.iloc[0].items()}
        if scenario.game.rounds is not None:
            period = runs.period(scenario)
            by_group, start, _ = period.begin(runs.draw(period, values, 0))
            data, values = data.replace(links=start[None]), _of_group(by_group, data, group)
        if policy == BASE and not runs.wave:
            # Keep the later wave to compare with, and the start that policies share
            survey = first_period(runs.replicates.data).only(group)
            data = survey.replace(links=np.vstack([data.only(group).links, survey.links[1:]]))
        return data, scenario.game, {name: values[name] for name in names}

    def settling(self, policy: str, group: str) -> Recording | None:
        """New classmates making their first friends, on Mesa. None if there are none."""
        runs = self.simulation.runs
        scenario = runs.scenario(policy)
        if runs.replicates.settling is None or not (period := runs.period(scenario)).settler:
            return None
        data, settler = scenario.data, period.settler
        draw = runs.draw(period, scenario.parameters.iloc[0].to_dict(), 0)
        values, rounds = settler.draw(draw.values, rng := draw.streams.settling)
        if not 0 < (count := int(rounds[data.group_index(group)])) <= limits.VIEW_ROUNDS:
            return None
        coefficients = _of_group(
            {name: values[name] for name in settler.game.parameter_names}, data, group
        )
        data = settler.engine(data.links[0], draw.values, draw.usual_values).data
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

    def panel(self, policy: str, group: str) -> Panel:
        runs, (data, game, parameters) = self.simulation.runs, self.setting(policy, group)
        rounds = self._rounds_in(part := data.only(group))
        require_viewable(len(part.agents), rounds)
        if settled := self.settling(policy, group):
            data = part.replace(links=settled.model.links.astype(np.int8).reshape(1, -1))
        model = model_class(game)(data, game, parameters, group=group, seed=runs.seed)
        name = policy if len(runs.policies) > 1 else "simulated"
        if group != self.group:
            name += f": {group}"
        unanswered, ids = self.origins(policy, group)
        return Panel(name, policy, model, rounds, unanswered, settled, ids)

    def origins(self, policy: str, group: str) -> tuple[Array, list[str]]:
        """Which pairs the survey left unanswered, and ids that tell its agents apart."""
        runs = self.simulation.runs
        first, later = runs.first, runs.scenario(policy).data.only(group)
        succession, ids = Succession.by_policy(first, later), later.agents["id"].tolist()
        if len(runs.policies) > 1 and first.agents["id"].duplicated().any():
            homes = first.agents["group"].to_numpy()[succession.places]
            ids = [
                f"{home}/{name}" if place >= 0 else name
                for home, name, place in zip(homes, ids, succession.places, strict=True)
            ]
        return succession.carry(first.links[0] < 0).reshape(len(ids), -1), ids

    def _rounds_in(self, part: Population) -> int:
        """Where the period is so long for each pair, a smaller group plays fewer rounds."""
        runs = self.simulation.runs
        if runs.replicates.game.rounds is not None and runs.replicates.horizon.kind in (
            "fixed",
            "drawn",
        ):
            return self.rounds
        whole = runs.first.layout.pair_counts[runs.first.group_index(self.group)]
        return round(self.rounds * int(part.layout.pair_counts[0]) / int(whole))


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
        replicates = study.replicates(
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
    policies = shown.simulation.runs.policies
    panels = [shown.panel(policy, part) for policy in policies for part in shown.parts(policy)]
    return replay(panels, shown.simulation.measures, title)


def serve_study(shown: GroupInView, title: str, policy: str | None, port: int) -> None:
    policy = policy or BASE
    group, *others = shown.parts(policy)
    data, game, parameters = shown.setting(policy, group)
    if policy != BASE:
        title += f" · Under the policy {policy}"
        if others:
            title += f" (one of {len(others) + 1} parts, which the command view shows together)"
    part = data.only(group)
    links = part.links.copy()
    links[0, shown.origins(policy, group)[0].ravel()] = MISSING
    choices: dict[str, Any] = {
        "seed": shown.simulation.runs.seed,
        "measures": shown.simulation.measures,
    }
    serve(
        lambda: live_app(part.replace(links=links), game, parameters, title=title, **choices), port
    )
