"""The meeting game: one ordered pair meets, and the first decides on the link."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm_network.errors import InputError
from abm_network.kernels import numerics
from abm_network.model.agent import NetworkAgent
from abm_network.model.choices.base import Choice, Move
from abm_network.model.group_model import Meeting
from abm_network.model.matchers import Matcher
from abm_network.model.overrides import overrides
from abm_network.model.variables import Variable


class PairChoice(Choice):
    name = "pair"
    weighs_one_link = True
    shares_clock = follows_rsiena = False
    methods = "link_chance", "choose"

    def rounds_of_each(self, size: Any) -> Any:
        return size - 1

    def play(self, model: Any, variables: Sequence[Variable]) -> None:
        model.meeting_chance, model.link_chances = None, []
        agent, other = _meet(model)
        choosers = model.choosers(agent, other)
        gains: list[dict[str, float]] = [
            model.explain_gain(*pair) if model.explains else {} for pair in choosers
        ]
        by_feature = [model.explain_features(*pair) for pair in choosers] if model.explains else []
        was_linked = agent.links_to(other)
        chance: float | None
        told = [0.0] * len(choosers)  # each chooser's chance, where it is known
        if not (free := model.may_change(agent, other)):
            linked, chance = was_linked, float(was_linked)
        elif model.game.random_links:
            linked, chance = bool(model.rng.random(len(choosers))[0] < 0.5), 0.5
        else:
            choices = [_wants(*pair) for pair in choosers]  # both always decide
            linked = all(choices)
            hidden = any(overrides(chooser, NetworkAgent, "choose") for chooser, _ in choosers)
            chance = None if hidden else math.prod(model.link_chances)
            told = told if hidden else model.link_chances
        model.set_link(agent, other, linked)
        if linked and free and model.link_shocks is not None:
            for (decider, met), each in zip(choosers, told, strict=True):
                model.link_shocks[decider.index, met.index] = numerics.expected_shock(
                    model.game.shock_code, each
                )
        model.round += 1
        model.last_meeting = Meeting(
            model.round,
            agent.index,
            other.index,
            None if overrides(model.matcher, Matcher, "draw") else model.meeting_chance,
            gains[0],
            chance,
            was_linked,
            linked,
            gains[1] if model.undirected else None,
            by_feature,
            free,
        )
        for chooser, met in choosers:
            chooser.after_meeting(met)

    def moves(self, model: Any) -> Iterator[Move]:
        meets = model.matcher.chances(model)
        for agent, other in itertools.permutations(model.members, 2):
            chance = model.chance_of_link(agent, other)
            reversal = 1 - chance if agent.links_to(other) else chance
            yield meets[agent.index, other.index] * reversal, agent, other


def _meet(model: Any) -> tuple[NetworkAgent, NetworkAgent]:
    pair: Any = model.matcher.draw(model)
    places = range(model.net.size)
    if isinstance(pair, tuple | list):
        pair = tuple(side.index if isinstance(side, NetworkAgent) else side for side in pair)
    if np.shape(pair) != (2,) or pair[0] == pair[1] or not all(k in places for k in pair):
        raise InputError(
            f"{type(model.matcher).__name__}.draw returned {pair!r}. It must return two "
            f"different agents, or two different numbers from 0 to {model.net.size - 1}."
        )
    return model.members[int(pair[0])], model.members[int(pair[1])]


def _wants(agent: NetworkAgent, other: NetworkAgent) -> bool:
    choice = agent.choose(other)
    if choice not in (True, False):
        raise InputError(
            f"{type(agent).__name__}.choose must return True or False, not {choice!r}."
        )
    return bool(choice)
