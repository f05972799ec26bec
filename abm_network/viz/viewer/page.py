"""The step-through viewer: one HTML file that needs no server and no network."""

import dataclasses
import html
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from abm_network.boucher.model import BoucherModel
from abm_network.data.held import Held
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.measures.base import Measure, measure_wave
from abm_network.measures.catalogue import Catalogue, Measures
from abm_network.model.group_model import GroupModel
from abm_network.policies.results import BASE
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.files import write_file
from abm_network.viz.drawing import frame, link_list
from abm_network.viz.pages import render
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import MISSING, colouring, label_of
from abm_network.viz.viewer.recording import Recording


@dataclasses.dataclass(frozen=True)
class Viewer:
    """What `view` returns. It shows itself in a notebook."""

    html: str = dataclasses.field(repr=False)

    def save(self, path: str | Path) -> None:
        write_file(path, self.html)

    def _repr_html_(self) -> str:
        size = 'style="width: 100%; height: 700px; border: 0"'
        return f'<iframe sandbox="allow-scripts" {size} srcdoc="{html.escape(self.html)}"></iframe>'


def require_viewable(agents: int, rounds: int) -> None:
    remedy = "Choose a smaller group with --group, or keep some agents with data.select in Python."
    limits.require_within(agents, limits.VIEW_AGENTS, "Agents to view", remedy)
    limits.require_within(
        rounds, limits.VIEW_ROUNDS, "Rounds to view", "Show fewer with --rounds, or `rounds`."
    )
    if agents < 2 or rounds < 0:
        raise InputError("A view needs two agents or more, and a number of rounds from 0 up.")


def viewable(measures: Sequence[Measure]) -> list[Measure]:
    return [item for item in measures if item.name != "potential"]


def view(
    model: GroupModel,
    *,
    rounds: int | None = None,
    beside: Mapping[str, GroupModel] | None = None,
    measures: Measures | None = None,
    title: str | None = None,
) -> Viewer:
    """Step a model on from where it is, and return a page that replays it round by round.

    Parameters
    ----------
    model
        A `NetworkModel` or `BoucherModel`, or any subclass. It is left at its last round.
    rounds
        By default the game's own number if that is fixed, and otherwise one for each pair.
    beside
        One more model to show alongside, by name. Give it the same seed to pair the two.
    measures
        What to plot over time.
    title
        Shown beside the group's name.

    Returns
    -------
    Viewer
        It shows itself in a notebook, and ``save(path)`` writes it as one HTML file.
    """
    if len(beside or {}) > 1 or BASE in (beside or {}):
        raise InputError(f"`beside` takes one model, under a name other than '{BASE}'.")
    models = {BASE if beside else "simulated": model, **(beside or {})}
    if rounds is None:
        usual = getattr(model.game, "rounds", None)
        pairs = max(m.net.size * (m.net.size - 1) for m in models.values())
        pairs //= 2 if isinstance(model, BoucherModel) else 1
        rounds = usual if isinstance(usual, int) else pairs
    for each in models.values():
        require_viewable(each.net.size, rounds)
    if measures is None:
        measures = model.game._usual_measures()
    if not all(isinstance(item, Measure) for item in measures):
        measures = Catalogue(model.described, model.game, model.parameters).resolve(measures)
    return replay(
        models, rounds, [item for item in measures if isinstance(item, Measure)], title, {}
    )


def _frames(recordings: Mapping[str, Recording]) -> dict[str, tuple[Array, int]]:
    """One place for each agent in any panel, with the number of places."""
    agents = {
        name: list(recording.data.agents["id"].items()) for name, recording in recordings.items()
    }
    if len({tuple(recording.data.agents["id"]) for recording in recordings.values()}) == 1:
        agents = dict.fromkeys(agents, next(iter(agents.values())))
    seats = {agent: k for k, agent in enumerate(dict.fromkeys(itertools.chain(*agents.values())))}
    places = {name: [seats[agent] for agent in listed] for name, listed in agents.items()}
    closeness = np.zeros((len(seats), len(seats)))
    for name, seated in places.items():
        closeness[np.ix_(seated, seated)] += recordings[name].closeness
    positions = place_agents(closeness)
    return {name: (positions[seated], len(seats)) for name, seated in places.items()}


def replay(
    models: Mapping[str, GroupModel],
    rounds: int,
    measures: Sequence[Measure],
    title: str | None,
    settlings: Mapping[str, Recording],
) -> Viewer:
    """`settlings` are what some of the models went through before round 0."""
    model, measures = next(iter(models.values())), viewable(measures)
    recordings = {name: Recording(each, measures) for name, each in models.items()}
    for recording in recordings.values():
        recording.play(rounds)
    first, frames = next(iter(recordings.values())), _frames(recordings)
    panels: list[dict[str, object]] = []
    for name, recorded in recordings.items():
        drawn = {
            "frame": frame(list(recorded.data.agents["id"]), *frames[name], str(len(panels))),
            "start": link_list(settlings.get(name, recorded).start),
        }
        run = recorded.precede(settlings[name]) if name in settlings else recorded.to_json()
        panels.append({"name": name, "observed": False, "remark": "", **drawn, **run})
    survey = model.survey.select(model.survey.present[0])
    wave = 0 if isinstance(model, BoucherModel) else 1
    is_surveyed = wave < len(survey.waves) and survey.links[wave].any()
    if is_surveyed and len(survey.agents) == model.net.size:
        seats = frame(list(first.data.agents["id"]), *next(iter(frames.values())), "observed")
        observed = _observed(survey, wave, list(first.covariates), measures)
        panels.append({**panels[0], **observed, "frame": seats})
    run = {
        "panels": panels,
        "measures": [item.name for item in measures],
        "covariates": [_scheme(name, list(recordings.values())) for name in first.covariates],
        "colour": first_colour(first.data, model.game),
    }
    heading = f"Group {first.data.groups[0]}" + (f" · {title}" if title else "")
    return Viewer(render("viewer.html", run=run, title=heading, synthetic=first.data.synthetic))


def _scheme(name: str, recordings: Sequence[Recording]) -> dict[str, object]:
    histories = [history for run in recordings for history in run.covariates.get(name, [])]
    values = [value for history in histories for _, value in history]
    if any(isinstance(value, Held) and value.kind not in ("sequence", "one") for value in values):
        totals = {label_of(value): float(value) for value in values}  # of a value for each peer
        shades, legend = colouring(totals.values())
        colours = {label: shades.get(label_of(total), MISSING) for label, total in totals.items()}
    else:  # where there are too many levels, those that last get the colours
        colours, legend = colouring(values + [history[-1][1] for history in histories] * 50)
    gaps = [("missing", MISSING)] * any(label_of(value) not in colours for value in values)
    return {"name": name, "colours": list(colours.items()), "legend": legend + gaps}


def _observed(
    survey: Population, wave: int, names: Sequence[str], measures: Sequence[Measure]
) -> dict[str, object]:
    links, observed = survey.matrix(wave=wave), survey.at_waves(wave)
    silent = np.flatnonzero((links < 0).any(axis=1) | ~survey.present[wave])
    try:
        values = measure_wave(measures, observed)
    except InputError:  # a covariate is missing at that wave
        values = np.full(len(measures), np.nan)
    table = survey.agents.assign(
        **{name: column.iloc[:, wave] for name, column in survey.changing.items()}
    )
    table = table.reindex(columns=names)
    return {
        "name": f"observed wave {survey.waves[wave]}",
        "observed": True,
        "remark": "; pale agents gave no full answer" if len(silent) else "",
        "start": link_list(links),
        "silent": silent.tolist(),
        "covariates": [
            [[(0, label_of(value))] for value in table[name].tolist()] for name in names
        ],
        "values": [[float(value) if np.isfinite(value) else None] for value in values],
        "measuredAt": [0],
        **{key: [] for key in ("meetings", "changes", "utilities")},
    }
