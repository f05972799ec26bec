"""A live app on Mesa's SolaraViz. It needs the ``live`` extra."""

import math
import weakref
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import BoucherModel
from abm_network.data.population import Population
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import optional_module
from abm_network.measures.catalogue import Catalogue
from abm_network.model.any_game import AnyGame
from abm_network.model.group_model import GroupModel
from abm_network.model.parameters import match_parameters
from abm_network.viz.drawing import frame
from abm_network.viz.pages import render
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import MISSING, colouring, label_of
from abm_network.viz.viewer.page import require_viewable
from abm_network.viz.viewer.recording import Recording


def _extra(name: str) -> ModuleType:
    return optional_module(name, extra="live", purpose="The live app")


_CHART_POINTS = 400
_FRAMES: weakref.WeakKeyDictionary[GroupModel, dict[str, object]] = weakref.WeakKeyDictionary()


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
    _extra("mesa.visualization.utils").update_counter.get()
    data, links = model.data, model.links
    if model not in _FRAMES:
        start = model.survey.at_waves(0).matrix() > 0
        _FRAMES[model] = frame(list(data.agents["id"]), place_agents(start), len(start), "live")
    colour = first_colour(model.survey, model.game)
    values = data.agents[colour].tolist() if colour else ["agent"] * len(links)
    colours, legend = colouring(values + (model.survey.agents[colour].tolist() if colour else []))
    lines = [
        (i, j, "mutual" if links[j, i] else "one-way")
        for i, j in np.argwhere(links).tolist()
        if i < j or not links[j, i]
    ]
    page = render(
        "live-network.html",
        frame=_FRAMES[model],
        fills=[colours.get(label_of(value), MISSING) for value in values],
        lines=lines,
        meeting=model.last_meeting,
        legend=[(f"{colour}: {label}", fill) for label, fill in legend if colour],
    )
    return _extra("solara").HTML(unsafe_innerHTML=page)  # the template has escaped all text


def _measured(model: GroupModel) -> dict[str, float]:
    measures = Catalogue(model.data, model.game).resolve(model.game._usual_measures())
    values = Recording(model, measures).now()
    return {item.name: value for item, value in zip(measures, values, strict=True)}


def _round_component(model: Any) -> object:
    """The last meeting, and the measures now and over time."""
    _extra("mesa.visualization.utils").update_counter.get()
    history = pd.DataFrame(model.history)
    history = history.iloc[
        np.unique(np.linspace(0, len(history) - 1, _CHART_POINTS).round().astype(int))
    ]
    charts = []
    for name, values in history.items():
        known = values.dropna()
        heights = (known - known.min()) / (known.max() - known.min() or 1)
        points = " ".join(
            f"{100 * at / max(model.round, 1):.2f},{95 - 90 * y:.1f}" for at, y in heights.items()
        )
        charts.append((name, values.iloc[-1], known.min(), known.max(), points))
    page = render("live-round.html", model=model, ids=list(model.data.agents["id"]), charts=charts)
    return _extra("solara").HTML(unsafe_innerHTML=page)


def _range(value: float) -> dict[str, float]:
    step = 10.0 ** (math.floor(math.log10(max(abs(value), 0.1))) - 1)
    reach = 50 * step * max(1, math.ceil(abs(value) / (20 * step)))
    centre = round(value / step) * step
    return {"min": centre - reach, "max": centre + reach, "step": step}


def live_app(
    data: Population,
    game: AnyGame,
    parameters: Mapping[str, float],
    *,
    group: object = None,
    seed: int = 0,
    title: str = "abm-network",
) -> Any:
    """A SolaraViz page for one group, with a slider for each parameter. Reset applies them.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``.
    group
        The group's name. By default the first.
    seed
        Used again at each reset.
    title
        Shown at the top.

    Returns
    -------
    A Solara element
    """
    values = {k: float(v) for k, v in match_parameters(parameters, game.parameter_names).items()}
    require_viewable(data.layout.sizes[data.group_index(group)], 0)
    solara, chosen = _extra("solara"), dict(values)

    class Live(model_class(game)):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__(data, game, chosen, group=group, seed=seed)
            self.history = [_measured(self)]

        def step(self) -> None:
            super().step()
            self.history.append(_measured(self))

    def slider(name: str) -> object:
        (shown, show), grid = solara.use_state(chosen[name]), _range(values[name])

        def move(value: float) -> None:
            # A slider rounds to its grid. One that has not been moved keeps the exact value.
            chosen[name] = (
                value if abs(value - values[name]) > 0.501 * grid["step"] else values[name]
            )
            show(chosen[name])

        return solara.SliderFloat(
            f"{name} = {shown:.3g}", value=shown, on_value=move, thumb_label=False, **grid
        )

    def views(model: Any) -> object:
        return solara.Columns(
            [3, 2], children=[network_component(model.value), _round_component(model.value)]
        )

    slider_component, views_component = solara.component(slider), solara.component(views)

    def page() -> None:
        model = solara.use_reactive(solara.use_memo(Live, []))
        with solara.Column():
            # Mesa would put the components under a tab, and give sliders no value.
            _extra("mesa.visualization").SolaraViz(model, components=[], name=title)
            with solara.Sidebar(), solara.Card("Parameters"):
                for name in values:
                    slider_component(name)
            views_component(model)

    return solara.component(page)()


def model_class(game: AnyGame) -> Callable[..., GroupModel]:
    return BoucherModel if isinstance(game, BoucherGame) else (game.model or NetworkModel)
