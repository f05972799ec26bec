"""One group of a period on Mesa, for those who watch it round by round."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.engines.base import Clock
from abm_network.engines.network_model import NetworkModel, set_clock
from abm_network.engines.trajectory import Trajectory
from abm_network.model.draws import Draw
from abm_network.model.group_model import GroupModel
from abm_network.model.resolved import resolved
from abm_network.model.traits import with_traits
from abm_network.periods.period import Period
from abm_network.periods.segment import Segment
from abm_network.runtime.work import stream


class Stretch(NamedTuple):
    """A model, and how often to step it before asking for the next."""

    model: GroupModel
    rounds: int
    is_settling: bool = False
    is_last: bool = True
    continues: bool = False  # with the period of the stretch before
    change: str = ""  # what a policy does as it starts, in words


def stretches(
    period: Period, draw: Draw, group: str, seed: int, most_settling: int = 0
) -> Iterator[Stretch]:
    """The replicate that `Period.play` would play, with one group left to the caller.

    A settling of more than `most_settling` rounds is played unseen.
    """
    place, number = period.data.group_index(group), 0
    model: NetworkModel | None = None
    for segment in period.segments(draw):
        rounds = int(segment.stops[place, -1])
        if segment.is_settling and not 0 < rounds <= most_settling:
            segment.play()
            continue
        if segment.is_settling:
            model = _model_of(segment, place, segment.rng)
        elif model and segment.continues:
            earlier, model = model, _model_of(segment, place, model.rng)
            if earlier.link_shocks is not None:
                model.follow_shocks()
                assert model.link_shocks is not None
                kept = (earlier.links > 0) & (model.links > 0)
                model.link_shocks[kept] = earlier.link_shocks[kept]
        else:  # runs that are shown side by side then have the same random numbers
            model = _model_of(segment, place, stream(seed, "watched", number) if number else seed)
            number += 1
        set_clock(model, segment.clock or Clock.of(segment.stops[:, -1]), place)
        yield Stretch(
            model, rounds, segment.is_settling, segment.is_last, segment.continues, segment.change
        )
        if not segment.is_last:
            _finish(segment, place, model)


def _model_of(segment: Segment, place: int, seed: int | np.random.Generator) -> NetworkModel:
    data, game = segment.engine.data, segment.engine.game
    if segment.traits is not None:
        data = with_traits(data, segment.traits)
    values = {
        name: float(np.broadcast_to(segment.values[name], len(data.groups))[place])
        for name in resolved(game).played
    }
    links = data.layout.matrix(segment.links, place)
    kind = game.model or NetworkModel
    model: NetworkModel = kind(data, game, values, group=data.groups[place], seed=seed, start=links)
    return model


def _finish(segment: Segment, place: int, model: GroupModel) -> None:
    """Play the other groups, since a step may look at all, and put the model's end among theirs."""
    data = segment.engine.data
    segment.stops = np.where(np.arange(len(data.groups)) == place, 0, segment.stops[:, -1])[:, None]
    segment.play()
    assert segment.end
    networks, watched = segment.end.networks.copy(), model.states()
    networks[0, data.layout.cells_of(place)] = model.links.ravel()
    states = {}
    for name in dict.fromkeys([*segment.end.states, *watched]):
        column = pd.Series(segment.end.state(name, data)[0], dtype=object)
        if name in watched:
            column.iloc[data.layout.agents_of(place)] = pd.Series(watched[name], dtype=object)
        states[name] = column.infer_objects().to_numpy()[None]
    segment.end = Trajectory(networks, states=states)
