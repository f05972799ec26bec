"""Actor-oriented choice (Snijders 2001): one agent changes one link among all, or none."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm_network.errors import InputError
from abm_network.kernels.game.variables import SLICES
from abm_network.model.agent import NetworkAgent, Options, checked_chances, drawn_from
from abm_network.model.behaviour import behaviours_of, explain_steps, take_step
from abm_network.model.choices.base import Choice, Move
from abm_network.model.group_model import NOBODY, Option, Turn
from abm_network.model.matchers import Matcher, checked_weights
from abm_network.model.overrides import overrides
from abm_network.model.variables import Variable
from abm_network.runtime.arrays import Array

_MOST_EXPLAINED = 4  # of the likeliest options, beside the one taken


class ActorChoice(Choice):
    name = "actor"
    weighs_one_link = False
    shares_clock = follows_rsiena = True
    methods = "change_chances", "choose_change"

    def require_sound(self, settings: Any) -> None:
        if settings.shocks != "logistic":
            raise InputError("An actor chooses by a multinomial logit. Remove `shocks`.")
        for name in ("draw", "chances"):
            if overrides(settings.matcher, Matcher, name):
                raise InputError(
                    f"An actor looks at everyone, so {type(settings.matcher).__name__}.{name} "
                    "would be ignored. Override `pair_weight`, which says whom they consider."
                )

    def rounds_of_each(self, size: Any) -> Any:
        return np.minimum(size - 1, 1)

    def play(self, model: Any, variables: Sequence[Variable]) -> None:
        _note_mean_weight(model)
        if any(variable.rate_effects for variable in variables):
            _play_slice(model, variables)
        else:
            model.last_meeting = _turn(model, rates_in(model, variables))
            model.round += 1
            _after(model, model.last_meeting)

    def moves(self, model: Any) -> Iterator[Move]:
        _note_mean_weight(model)
        for agent in model.members:
            for other, chance in _chances(agent, _options(model, agent)).items():
                yield chance / model.net.size, agent, other


def _note_mean_weight(model: Any) -> None:
    if model.first_mean_weight is None and (n := model.net.size) > 1:
        model.first_mean_weight = checked_weights(model.matcher, model).sum() / (n * (n - 1))


def _options(model: Any, agent: NetworkAgent) -> Options:
    weights = checked_weights(model.matcher, model)[agent.index] / model.first_mean_weight
    return {
        other: weight
        for other, weight in zip(model.members, weights.tolist(), strict=True)
        if weight and model.may_change(agent, other)
    }


def _chances(agent: NetworkAgent, options: Options) -> Options:
    if not agent.model.game.random_links:
        return checked_chances(agent, dict(options))
    total = 1 + sum(options.values())
    return {other: weight / total for other, weight in options.items()}


def _after(model: Any, turn: Turn) -> None:
    if turn.i != turn.j:
        for chooser, met in model.choosers(model.members[turn.i], model.members[turn.j]):
            chooser.after_meeting(met)


def _play_slice(model: Any, variables: Sequence[Variable]) -> None:
    """Where the total rate may move, a round is a slice of time, which mostly holds no turn."""
    left, turn = 1 / (SLICES * model.net.size), None
    while True:
        rates = rates_in(model, variables)
        if (uniform := model.rng.random()) <= math.exp(-rates.sum() * left):
            break
        left += math.log(uniform) / rates.sum()
        _after(model, turn := _turn(model, rates))
    model.round += 1
    model.last_meeting = turn or Turn(model.round, NOBODY, NOBODY, None, {}, None, False, False)


def rates_in(model: Any, variables: Sequence[Variable]) -> Array:
    """(variable, agent): turns in a period. A network that is alone needs no rate, and has 1."""
    traits = [variable.name for variable in variables[1:]]
    logs = np.zeros((len(variables), model.net.size))
    for row, variable in zip(logs, variables, strict=True):
        row += model.parameters.get(variable.rate, 0.0)
        for effect in variable.rate_effects:
            weights = effect.weights(model.data, traits, model.links)
            row += model.parameters[effect.parameter] * weights
    return np.exp(logs)


def _turn(model: Any, rates: Array) -> Turn:
    running = np.cumsum(rates)
    drawn = int(np.searchsorted(running, model.rng.random() * running[-1], side="right"))
    variable, place = divmod(drawn, model.net.size)
    agent, chance = model.members[place], float(rates.flat[drawn] / running[-1])
    return _on_behaviour(agent, variable, chance) if variable else _on_links(agent, chance)


def _on_links(agent: NetworkAgent, acts: float) -> Turn:
    model, options = agent.model, _options(agent.model, agent)
    is_hidden = overrides(agent, NetworkAgent, "choose_change")
    chances = _chances(agent, options) if model.explains or model.game.random_links else {}
    if model.game.random_links:
        other, is_hidden = drawn_from(chances, model.rng.random()), False
    else:
        other = agent.choose_change(dict(options))
    if other is not None and other not in options:
        raise InputError(
            f"{type(agent).__name__}.choose_change must return one of its options, or None."
        )
    was_linked, shown = other is not None and agent.links_to(other), []
    if model.explains:
        likeliest = [] if is_hidden else sorted(chances, key=chances.__getitem__, reverse=True)
        for each in dict.fromkeys([*likeliest[:_MOST_EXPLAINED], *filter(None, [other])]):
            step, chance = -1 if agent.links_to(each) else 1, chances.get(each, 0.0)
            gains = {name: step * gain for name, gain in model.explain_gain(agent, each).items()}
            gains |= {"meetings": math.log(options[each])} if options[each] != 1 else {}
            shown.append(
                Option(each.index, step, None if is_hidden else chance, gains, each is other)
            )
        staying = None if is_hidden else max(1 - sum(chances.values()), 0.0)
        shown.append(Option(agent.index, 0, staying, {}, other is None))
    if other is not None:
        model.set_link(agent, other, not was_linked)
    pair = agent.index, agent.index if other is None else other.index
    linked = other is not None and not was_linked
    return Turn(model.round + 1, *pair, acts, {}, None, was_linked, linked, options=shown)


def _on_behaviour(agent: Any, variable: int, acts: float) -> Turn:
    model, behaviour = agent.model, behaviours_of(type(agent))[variable - 1]
    steps = explain_steps(agent, behaviour) if model.explains else []
    taken = take_step(agent, behaviour)
    shown = [Option(agent.index, *step, step[0] == taken) for step in steps]
    pair = agent.index, agent.index
    return Turn(
        model.round + 1,
        *pair,
        acts,
        {},
        None,
        False,
        False,
        variable=behaviour.trait,
        options=shown,
    )
