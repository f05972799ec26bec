"""The step-through viewer: one HTML file that needs no server and no network."""

import dataclasses
import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm_network.boucher.model import BoucherModel
from abm_network.data.population import Population, setting_name
from abm_network.errors import InputError, counted
from abm_network.kernels.game.variables import SLICES
from abm_network.measures.base import Measure, measure_wave
from abm_network.measures.catalogue import Catalogue, Measures
from abm_network.model.group_model import GroupModel
from abm_network.model.resolved import resolved
from abm_network.periods.stepping import Stretch
from abm_network.runtime import limits
from abm_network.runtime.files import write_file
from abm_network.simulation.results import BASE
from abm_network.viz.drawing import frame, frame_by_class, link_list, short_labels
from abm_network.viz.pages import render
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import label_of
from abm_network.viz.viewer.packing import Packer, short
from abm_network.viz.viewer.recording import Recording

_TURNS = 5
_PALE = "; pale agents gave no full answer"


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


def measures_of(model: GroupModel, measures: Measures | None) -> list[Measure]:
    if measures is None:
        measures = resolved(model.game).usual_measures()
    if not all(isinstance(item, Measure) for item in measures):
        measures = Catalogue(model.described, model.game, model.parameters).resolve(measures)
    return [item for item in measures if isinstance(item, Measure)]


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
        By default the game's own number if that is fixed, and otherwise one for each pair, or
        five turns for each actor.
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
        if model.game.choice == "actor":
            pairs = model.net.size * (SLICES if resolved(model.game).is_timed else _TURNS)
        rounds = usual if isinstance(usual, int) else pairs
    for each in models.values():
        require_viewable(each.net.size, rounds)
    panels = [Panel(name, name, each, rounds, each.survey) for name, each in models.items()]
    return replay(panels, measures_of(model, measures), title)


class Panel(NamedTuple):
    """One network on the page. A `policy` that divides the group has one for each part."""

    name: str
    policy: str
    model: GroupModel
    rounds: int
    survey: Population  # of the group. Its first wave shows which links were not answered.
    settling: Recording | None = None  # what it went through before round 0
    ids: Sequence[str] = ()  # to show, where the agents' own repeat
    later: Iterable[Stretch] = ()  # the periods that follow
    is_aside: bool = False  # whether it is shown only while one of its agents is followed


def _seats(panels: Sequence[Panel]) -> tuple[list[list[int]], list[str]]:
    """Each panel's agents among the seats of the page, and the id of whoever has each seat.

    An id may repeat, so an agent is known by its row too, which a policy keeps.
    """
    tables = [panel.model.data.agents for panel in panels]
    if all(
        table.reset_index(drop=True).equals(tables[0].reset_index(drop=True)) for table in tables
    ):
        tables = [tables[0]] * len(tables)
    seats: dict[object, int] = {}
    seated = [[seats.setdefault(k, len(seats)) for k in table["id"].items()] for table in tables]
    ids: dict[int, str] = {}
    for panel, table, places in zip(panels, tables, seated, strict=True):
        ids |= zip(places, panel.ids or table["id"], strict=True)
    return seated, [ids[seat] for seat in range(len(seats))]


def _frames(panels: Sequence[Panel], recordings: Sequence[Recording]) -> Iterator[dict[str, Any]]:
    """An agent has one label throughout. Without a setting it has one place in the first panels."""
    seated, ids = _seats(panels)
    closeness = np.zeros((len(ids), len(ids)))
    shared = 0  # the first panels' seats come first
    for panel, seats, recording in zip(panels, seated, recordings, strict=True):
        if not panel.is_aside:
            closeness[np.ix_(seats, seats)] += recording.closeness
            shared = max(shared, max(seats) + 1)
    positions, labels = place_agents(closeness[:shared, :shared]), short_labels(ids)
    for number, (panel, seats) in enumerate(zip(panels, seated, strict=True)):
        names, marks = ([texts[seat] for seat in seats] for texts in (ids, labels))
        near = recordings[number].closeness if panel.is_aside else closeness[np.ix_(seats, seats)]
        if setting_name(data := panel.model.data):
            drawn = frame_by_class(data, near, names, str(number), marks)
        elif panel.is_aside:
            drawn = frame(names, place_agents(near), len(names), str(number), marks)
        else:
            drawn = frame(names, positions[seats], shared, str(number), marks)
        yield {"seats": seats, "frame": drawn}


def _recorded(panel: Panel, measures: Sequence[Measure]) -> Recording:
    recording = Recording(panel.model, measures)
    recording.play(panel.rounds)
    for stretch in panel.later:
        require_viewable(len(recording.start), len(recording.rounds) + stretch.rounds)
        recording.go_on_with(stretch)
        recording.play(stretch.rounds)
    return recording


def replay(panels: Sequence[Panel], measures: Sequence[Measure], title: str | None) -> Viewer:
    """Any panels that are aside come last."""
    model, measures = panels[0].model, viewable(measures)
    recordings = [_recorded(panel, measures) for panel in panels]
    first, packer = recordings[0], Packer(recordings)
    shown: list[dict[str, Any]] = []
    for panel, recorded, drawn in zip(panels, recordings, _frames(panels, recordings), strict=True):
        unanswered = panel.survey.at_waves(0).matrix() < 0
        start, silent = (panel.settling or recorded).start, unanswered.any(axis=1)
        shown.append(
            drawn
            | packer.run(recorded, panel.settling, drawn["frame"]["names"])
            | {
                "name": panel.name,
                "policy": panel.policy,
                "group": recorded.data.groups[0],
                "observed": False,
                "isAside": panel.is_aside,
                "remark": (f" among {counted(len(start), 'agent')}" if len(panels) > 1 else "")
                + (_PALE if silent.any() else ""),
                "start": link_list(start),
                "guessed": link_list(start * unanswered),
                "silent": np.flatnonzero(silent).tolist(),
            }
        )
    survey = panels[0].survey.select(panels[0].survey.present[0])
    wave = 0 if isinstance(model, BoucherModel) else 1
    is_surveyed = wave < len(survey.waves) and survey.links[wave].any()
    if is_surveyed and len(survey.agents) == model.net.size:
        observed = _observed(survey, wave, packer.of_agents, measures)
        observed |= {"frame": shown[0]["frame"] | {"key": "observed"}}
        shown.insert(sum(not panel.is_aside for panel in panels), shown[0] | observed)
    run = packer.shared() | {
        "panels": shown,
        "measures": [item.name for item in measures],
        "colour": first_colour(first.data, model.game),
    }
    heading = f"Group {first.data.groups[0]}" + (f" · {title}" if title else "")
    return Viewer(render("viewer.html", run=run, title=heading, synthetic=first.data.synthetic))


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
        "remark": _PALE if len(silent) else "",
        "start": link_list(links),
        "silent": silent.tolist(),
        "covariates": [
            [[(0, label_of(value))] for value in table[name].tolist()] for name in names
        ],
        "values": [[short(value)] for value in values],
        "measuredAt": [0],
        **{key: [] for key in ("rounds", "changes", "utilities", "guessed", "pairValues")},
    }
