"""A live app on Mesa's SolaraViz. It needs the ``live`` extra."""

import math
import weakref
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from abm_network.boucher.game import AnyGame, BoucherGame
from abm_network.boucher.model import BoucherModel
from abm_network.data.population import Population
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import optional_module
from abm_network.measures.base import BoundMeasures
from abm_network.measures.catalogue import Catalogue, default_measures
from abm_network.model.group_model import GroupModel
from abm_network.model.parameters import match_parameters
from abm_network.viz.drawing import frame
from abm_network.viz.pages import render
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import MISSING, colouring, label_of
from abm_network.viz.viewer.page import require_viewable


def _extra(name: str) -> ModuleType:
    return optional_module(name, extra="live", purpose="The live app")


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
        _FRAMES[model] = frame(list(data.agents["id"]), place_agents(start), "live")
    colour = first_colour(model.survey, model.game)
    values = data.agents[colour].tolist() if colour else ["agent"] * len(links)
    scheme = colouring(values + (model.survey.agents[colour].tolist() if colour else []))
    lines = [
        (i, j, "mutual" if links[j, i] else "one-way")
        for i, j in np.argwhere(links).tolist()
        if i < j or not links[j, i]
    ]
    page = render(
        "live-network.html",
        frame=_FRAMES[model],
        fills=[scheme.colours.get(label_of(value), MISSING) for value in values],
        lines=lines,
        meeting=model.last_meeting,
        legend=[(f"{colour}: {label}", fill) for label, fill in scheme.legend if colour],
    )
    return _extra("solara").HTML(unsafe_innerHTML=page)  # the template has escaped all text


def _round_component(model: GroupModel) -> object:
    """The last meeting and the current measures."""
    _extra("mesa.visualization.utils").update_counter.get()
    measures = Catalogue(model.data, model.game).resolve(default_measures(model.game))
    parts = {name: values[None] for name, values in model.utility_parts().items()}
    now = Trajectory(model.links.astype(np.int8).reshape(1, -1), value=lambda: parts)
    values = BoundMeasures(measures, model.data)(now)[0]
    page = render(
        "live-round.html",
        model=model,
        ids=list(model.data.agents["id"]),
        measures=[(own.name, value) for own, value in zip(measures, values, strict=True)],
    )
    return _extra("solara").HTML(unsafe_innerHTML=page)


def _slider(name: str, value: float) -> dict[str, Any]:
    step = 10.0 ** (math.floor(math.log10(max(abs(value), 0.1))) - 1)
    reach = 50 * step * max(1, math.ceil(abs(value) / (20 * step)))
    centre = round(value / step) * step
    return {
        "type": "SliderFloat",
        "label": name,
        "value": value,
        "min": centre - reach,
        "max": centre + reach,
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
    sliders = {name: _slider(name, value) for name, value in values.items()}

    class Live(model_class(game)):  # type: ignore[misc]
        def __init__(self, **kwargs: float) -> None:  # SolaraViz looks for this name
            # A slider rounds to its grid. One that has not been moved keeps the exact value.
            moved = {
                k: v
                for k, v in kwargs.items()
                if k in values and abs(v - values[k]) > 0.501 * sliders[k]["step"]
            }
            chosen = values | moved
            super().__init__(data, game, chosen, group=group, seed=seed)

    return _extra("mesa.visualization").SolaraViz(
        Live(),
        components=[network_component, _round_component],
        model_params=sliders,
        name=title,
    )


def model_class(game: AnyGame) -> Callable[..., GroupModel]:
    return BoucherModel if isinstance(game, BoucherGame) else (game.model or NetworkModel)
