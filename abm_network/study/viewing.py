"""From a study to Mesa models of one group, for the viewer and the live app."""

import dataclasses
from collections.abc import Iterator, Mapping

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import BoucherModel
from abm_network.data.contents import MISSING, background
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.errors import InputError, blaming, listing, notify, suggest
from abm_network.inference.posterior import Posterior
from abm_network.measures.base import BuiltIn, constant
from abm_network.measures.catalogue import needs_model
from abm_network.periods.horizon import first_period
from abm_network.periods.period import without_end
from abm_network.periods.stepping import Stretch, stretches
from abm_network.runtime import limits
from abm_network.runtime.execution import working
from abm_network.simulation.results import BASE
from abm_network.simulation.simulate import Simulation
from abm_network.study.study import Study
from abm_network.viz.live.app import live_page
from abm_network.viz.live.model import LiveRun
from abm_network.viz.live.serving import serve
from abm_network.viz.viewer.page import Panel, Viewer, replay, require_viewable, viewable
from abm_network.viz.viewer.recording import Recording

_STATIONARY_SWEEPS, _SETTLING_DRAWS = 4, 100
_MOST_ASIDE = 8  # groups, beyond those to which the viewed group's own agents go


@dataclasses.dataclass(frozen=True)
class GroupInView:
    """One group of a study, at the parameters' means."""

    simulation: Simulation
    group: str
    rounds: int | None  # as asked for. It matters here to Boucher's game alone.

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

    def aside(self, policy: str) -> list[tuple[str, str]]:
        """The further groups, each with its policy, into which agents can be followed.

        First come all those to which this group's agents go, and then those of whom they meet.
        """
        runs = self.simulation.runs
        sides = {name: runs.scenario(name).data for name in (BASE, policy)}
        shown = [(name, part) for name in sides for part in self.parts(name)]
        moves = nx.Graph()
        moves.add_edges_from((shown[0], part) for part in shown[1:])
        places = Succession.by_policy(sides[BASE], sides[policy]).places
        homes = sides[BASE].agents["group"].to_numpy()
        for place, group in zip(places, sides[policy].agents["group"], strict=True):
            if place >= 0:
                moves.add_edge((BASE, homes[place]), (policy, group))
        steps = nx.single_source_shortest_path_length(moves, shown[0])
        reached = [
            (name, group)
            for name, group in steps
            if (name, group) not in shown
            and 1 < sides[name].layout.sizes[sides[name].group_index(group)] <= limits.VIEW_AGENTS
        ]
        return reached[: sum(steps[each] == 1 for each in reached) + _MOST_ASIDE]

    def values(self, policy: str) -> dict[str, float]:
        parameters = self.simulation.runs.scenario(policy).parameters
        return {str(name): float(value) for name, value in parameters.iloc[0].items()}

    def stretches(
        self, policy: str, group: str, values: Mapping[str, float], *, endless: bool = False
    ) -> Iterator[Stretch]:
        """A replicate as `run` would play it at these values. `endless` hides the settling."""
        runs = self.simulation.runs
        scenario = runs.scenario(policy)
        if isinstance(scenario.game, BoucherGame):
            model = BoucherModel(scenario.data, scenario.game, values, group=group, seed=runs.seed)
            return iter([Stretch(model, len(model.queue) if self.rounds is None else self.rounds)])
        period = runs.period(scenario)
        draw = runs.draw(period, values, 0)
        moved = {name: values[name] - usual for name, usual in self.values(policy).items()}
        later = [{k: v + moved.get(k, 0) for k, v in each.items()} for each in draw.later_values]
        draw = draw._replace(later_values=later)  # a slider moves a value at all times
        if endless:
            return stretches(without_end(period), draw, group, runs.seed)
        return stretches(period, draw, group, runs.seed, limits.VIEW_ROUNDS)

    def _recorded(self, settling: Stretch) -> Recording:
        """The settling has coefficients of its own, so its welfare is not the period's."""
        measures = [
            BuiltIn(item.name, lambda data, known: constant(np.nan)) if needs_model(item) else item
            for item in viewable(self.simulation.measures)
        ]
        recording = Recording(settling.model, measures)
        recording.play(settling.rounds)
        return recording

    def panel(self, policy: str, group: str) -> Panel:
        runs, played = self.simulation.runs, self.stretches(policy, group, self.values(policy))
        survey, ids = self.origins(policy, group)
        require_viewable(len(ids), 0)
        first, settled = next(played), None
        if first.is_settling:
            settled, first = self._recorded(first), next(played)
        require_viewable(len(ids), first.rounds)
        label = background(runs.first).wording.policy(policy)
        name = label if len(runs.policies) > 1 else "simulated"
        if group != self.group:
            name += f": {group}"
        return Panel(name, label, first.model, first.rounds, survey, settled, ids, played)

    def origins(self, policy: str, group: str) -> tuple[Population, list[str]]:
        """The group as it was surveyed, and ids that tell its agents apart."""
        runs = self.simulation.runs
        first, later = runs.first, runs.scenario(policy).data.only(group)
        succession, ids = Succession.by_policy(first, later), later.agents["id"].tolist()
        if len(runs.policies) > 1 and first.agents["id"].duplicated().any():
            homes = first.agents["group"].to_numpy()[succession.places]
            ids = [
                f"{home}/{name}" if place >= 0 else name
                for home, name, place in zip(homes, ids, succession.places, strict=True)
            ]
        if policy == BASE and not runs.wave:  # it has the later wave, to compare with
            return first_period(runs.replicates.data).only(group), ids
        links = np.where(succession.carry(first.links[0] < 0), MISSING, later.links[0])
        return later.replace(links=links[None].astype(np.int8)), ids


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
    elif (study.simulate.rounds or study.game.rounds) in ("stationary", "nash"):
        changes["sweeps"] = _STATIONARY_SWEEPS
    with blaming(study.name):
        replicates = study.replicates(
            study.draws(posterior.at_mean() if posterior else None), **changes
        )
        measures = study.focus.leading(study.measures) if study.focus else study.measures
        of_one_group = [item for item in measures if not str(item).startswith("by(")]
        simulation = Simulation(replicates, chosen, of_one_group or ["density"], study.peers)
    with working(study.keys.seed, progress=progress) as work:
        simulation.runs.settle(work)
    if replicates.settling is not None:
        replicates.settling = pd.DataFrame([replicates.settling.mean()])
    return GroupInView(simulation, first.groups[number], rounds)


def view_study(shown: GroupInView, title: str) -> Viewer:
    policies = shown.simulation.runs.policies
    panels = [shown.panel(policy, part) for policy in policies for part in shown.parts(policy)]
    for policy in list(policies)[1:]:
        panels += [shown.panel(*each)._replace(is_aside=True) for each in shown.aside(policy)]
    return replay(panels, shown.simulation.measures, title)


def serve_study(shown: GroupInView, title: str, policy: str | None, port: int) -> None:
    policy = policy or BASE
    group, *others = shown.parts(policy)
    if policy != BASE:
        title += f" · Under the policy {policy}"
        if others:
            title += f" (one of {len(others) + 1} parts, which the command view shows together)"
    values, game = shown.values(policy), shown.simulation.runs.scenario(policy).game
    run = LiveRun(
        lambda chosen: shown.stretches(policy, group, values | dict(chosen), endless=True),
        shown.origins(policy, group)[0],
        shown.simulation.measures,
        title,
    )
    serve(lambda: live_page(run, game, {name: values[name] for name in game.parameter_names}), port)
