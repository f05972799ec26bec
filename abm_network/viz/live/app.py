"""A live app with the controls of Mesa's SolaraViz. It needs the ``live`` extra."""

import math
import weakref
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.population import Population, setting_name
from abm_network.errors import optional_module
from abm_network.measures.catalogue import Measures
from abm_network.model.any_game import AnyGame
from abm_network.model.group_model import GroupModel
from abm_network.model.parameters import is_rate, match_parameters
from abm_network.model.ranges import Range
from abm_network.model.resolved import resolved
from abm_network.viz.drawing import frame, frame_by_class, route
from abm_network.viz.live.model import LiveModel, LiveRun, playing
from abm_network.viz.pages import render
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import MISSING, label_of
from abm_network.viz.viewer.explaining import Narrator
from abm_network.viz.viewer.packing import colour_scheme, is_of_pairs
from abm_network.viz.viewer.page import require_viewable
from abm_network.viz.viewer.recording import History


def _extra(name: str) -> ModuleType:
    return optional_module(name, extra="live", purpose="The live app")


_CHART_POINTS = 400
_CONTROLS = (
    "position: sticky; top: 0; z-index: 2; flex-wrap: wrap; padding-top: 14px; row-gap: 12px"
)
_STYLE = """
.parameter-sliders { flex-wrap: wrap; max-height: 24vh; overflow: hidden auto; font-size: 13px; }
.parameter-slider { flex: 1 1 150px; max-width: 280px; min-width: 0; justify-content: end; }
.parameter-slider .v-label, .parameter-slider .v-messages { display: none; }
.parameter-slider .v-input__slot { margin: 0; }
"""
_FRAMES: weakref.WeakKeyDictionary[GroupModel, dict[str, Any]] = weakref.WeakKeyDictionary()


def network_component(model: GroupModel) -> object:
    """The viewer's drawing, as a component for any SolaraViz page.

    Parameters
    ----------
    model
        A `NetworkModel` or `BoucherModel`.

    Returns
    -------
    A Solara element
    """
    colour, histories = first_colour(model.survey, model.game), []
    if colour:
        ends = model.survey.agents[colour].tolist(), model.data.agents[colour].tolist()
        histories = [[(0, first), (1, now)] for first, now in zip(*ends, strict=False)]
    return _drawing(model, model, colour, histories)


def _frame_of(first: GroupModel) -> dict[str, Any]:
    """Agents keep the places that they had in the `first` period's model."""
    if first not in _FRAMES:
        start, ids = first.survey.at_waves(0).matrix() > 0, list(first.data.agents["id"])
        _FRAMES[first] = (
            frame_by_class(first.data, start, ids, "live")
            if setting_name(first.data)
            else frame(ids, place_agents(start), len(start), "live")
        )
    return _FRAMES[first]


def _drawing(
    model: GroupModel, first: GroupModel, colour: str | None, histories: list[History]
) -> object:
    """`histories` are each agent's values of the `colour`."""
    _extra("mesa.visualization.utils").update_counter.get()
    links, (colours, legend) = model.links, colour_scheme(histories)
    guessed = (model.survey.at_waves(0).matrix() < 0) & (links > 0)
    for changed in set(model.link_changes):
        guessed[changed] = False
    drawn, met = _frame_of(first), model.last_meeting
    lines = [
        (
            i,
            j,
            "mutual" if links[j, i] else "one-way",
            guessed[i, j] or guessed[j, i],
            route(drawn, i, j),
        )
        for i, j in np.argwhere(links).tolist()
        if i < j or not links[j, i]
    ]
    page = render(
        "live-network.html",
        frame=drawn,
        guessed=guessed.any(),
        fills=[colours.get(label_of(history[-1][1]), MISSING) for history in histories],
        lines=lines,
        meeting=met and met.i != met.j and route(drawn, met.i, met.j),
        legend=[(f"{colour}: {label}", fill) for label, fill in legend if colour],
    )
    return _extra("solara").HTML(unsafe_innerHTML=page)  # the template has escaped all text


def _round_component(live: LiveModel) -> object:
    """The last round, and the measures now and over time."""
    model = live.now
    _extra("mesa.visualization.utils").update_counter.get()
    history = pd.DataFrame(live.history)
    history = history.iloc[
        np.unique(np.linspace(0, len(history) - 1, _CHART_POINTS).round().astype(int))
    ]
    charts = []
    for name, values in history.items():
        known = values.dropna()
        heights = (known - known.min()) / (known.max() - known.min() or 1)
        points = " ".join(
            f"{100 * at / max(len(live.history) - 1, 1):.2f},{95 - 90 * y:.1f}"
            for at, y in heights.items()
        )
        charts.append((name, values.iloc[-1], known.min(), known.max(), points))
    narrator, rounds = Narrator(model, _frame_of(live.first)["names"]), live.recording.rounds
    explained = narrator.explain(rounds[-1]) if rounds else []
    page = render("live-round.html", live=live, model=model, explained=explained, charts=charts)
    return _extra("solara").HTML(unsafe_innerHTML=page)


def _range(value: float, ends: Range) -> dict[str, float]:
    step = 10.0 ** (math.floor(math.log10(max(abs(value), 0.1))) - 1)
    reach = 50 * step * max(1, math.ceil(abs(value) / (20 * step)))
    centre = round(value / step) * step
    return {
        "min": max(centre - reach, ends.low),
        "max": min(centre + reach, ends.high),
        "step": step,
    }


def live_app(
    data: Population,
    game: AnyGame,
    parameters: Mapping[str, float],
    *,
    group: object = None,
    seed: int = 0,
    title: str = "abm-network",
    measures: Measures | None = None,
) -> Any:
    """A Solara page for one group, with a slider for each parameter. Reset applies them.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``. With ``log_rate`` too, or fixed rounds, one
        period follows another, and the game's steps are taken between them.
    group
        The group's name. By default the first.
    seed
        Used again at each reset.
    title
        Shown at the top.
    measures
        What to plot over time.

    Returns
    -------
    A Solara element
    """
    plain = {k: v for k, v in parameters.items() if not is_rate(k, resolved(game).rates)}
    values = {k: float(v) for k, v in match_parameters(plain, game.parameter_names).items()}
    name = data.groups[data.group_index(group)]
    require_viewable(data.layout.sizes[data.group_index(group)], 0)
    survey = game.prepare(data).only(name)
    run = LiveRun(playing(data, game, parameters, name, seed), survey, measures, title)
    return live_page(run, game, values)


def live_page(run: LiveRun, game: AnyGame, values: Mapping[str, float]) -> Any:
    """`values` are where the sliders start."""
    solara, chosen = _extra("solara"), dict(values)

    class Live(LiveModel):  # Mesa's controls make it anew with no arguments
        def __init__(self) -> None:
            super().__init__(run, chosen)

    def slider(name: str) -> object:
        shown, show = solara.use_state(chosen[name])
        grid = _range(values[name], resolved(game).ranges.get(name, Range()))

        def move(value: float) -> None:
            # A slider rounds to its grid. One that has not been moved keeps the exact value.
            chosen[name] = (
                value if abs(value - values[name]) > 0.501 * grid["step"] else values[name]
            )
            show(chosen[name])

        # Beside its slider, a long name would leave it no room. So that label is only spoken.
        label = solara.Text(f"{name} = {shown:.3g}", style="overflow-wrap: anywhere")
        bar = solara.SliderFloat(name, value=shown, on_value=move, thumb_label=False, **grid)
        return solara.Column([label, bar], gap="0", classes=["parameter-slider"])

    def views(model: Any, colour: Any) -> object:
        live = model.value
        _extra("mesa.visualization.utils").update_counter.get()
        histories = live.recording.covariates.get(colour.value, [])
        parts = [_drawing(live.now, live.first, colour.value, histories), _round_component(live)]
        return solara.ColumnsResponsive(12, medium=[7, 5], children=parts)

    slider_component, views_component = solara.component(slider), solara.component(views)

    def page() -> None:
        model = solara.use_reactive(solara.use_memo(Live, []))
        pause, rounds, threads = map(solara.use_reactive, (100, 1, False))
        first, held = model.value.first, model.value.recording.covariates
        colours = [name for name, histories in held.items() if not is_of_pairs(histories)]
        colour = solara.use_reactive(first_colour(first.survey, game) or next(iter(colours), None))
        with solara.Column(style="padding: 0 12px", gap="4px"):
            solara.Title(run.title)
            solara.Style(_STYLE)
            # SolaraViz's whole page has these in a drawer, which on a phone covers everything.
            with solara.Row(style=_CONTROLS):
                _extra("mesa.visualization.solara_viz").ModelController(
                    model, play_interval=pause, render_interval=rounds, use_threads=threads
                )
                solara.Select(
                    "Rounds at a time",
                    value=rounds,
                    values=[1, 10, 100],
                    dense=True,
                    style="max-width: 130px",
                )
                if colours:
                    solara.Select(
                        "Colour by",
                        value=colour,
                        values=colours,
                        dense=True,
                        style="max-width: 170px",
                    )
            solara.Text("Move a slider, then press Reset to apply it.", style="font-size: 13px")
            with solara.Row(classes=["parameter-sliders"], gap="0 12px"):
                for name in values:
                    slider_component(name)
            views_component(model, colour)

    return solara.component(page)()
