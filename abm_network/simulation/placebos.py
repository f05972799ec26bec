"""The shuffle that a regrouping is read against: any regrouping cuts links."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from abm_network.data.contents import background, with_background
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.setting import Classes
from abm_network.data.succession import Succession
from abm_network.errors import blaming
from abm_network.policies.base import Chain, Policy, Scenario, steps_of
from abm_network.policies.regrouping import Mix, Shuffle, Track
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream


@dataclasses.dataclass(frozen=True)
class _AtRandom(Policy):
    """As many go from each group to each other as under `policy`, but who goes is drawn."""

    policy: Policy

    def covariates(self) -> Sequence[str]:
        return self.policy.covariates()

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        after, data = self.policy.apply(scenario, rng), scenario.data
        classes, labels = _new_classes(data, after.data)
        assert labels is not None
        order = np.lexsort((rng.random(len(labels)), classes.numbers))
        shuffled = labels[order][np.argsort(np.argsort(classes.numbers, kind="stable"))]
        dealt = classes.rewritten(shuffled).replace(pairs=after.data.pairs)
        return after.replace(data=with_background(dealt, setting=background(data).setting))


def _new_classes(before: Population, after: Population) -> tuple[Classes, Array | None]:
    """The classes `before`, and each of their agents' new one: None if some have come or gone."""
    places = Succession.by_policy(before, after).places
    if not np.array_equal(np.sort(places), np.arange(len(before.agents))):
        return Classes(before), None
    if (after.agents["group"].to_numpy() != before.agents["group"].to_numpy()[places]).any():
        # A policy of the user's own may change the groups, even where there is a setting.
        before, after = with_background(before, setting=None), with_background(after, setting=None)
    return Classes(before), Classes(after).labels[np.argsort(places)]


def moved(before: Population, after: Population) -> Array:
    """Marks the agents `before` who end in another class."""
    places, marks = Succession.by_policy(before, after).places, np.zeros(len(before.agents), bool)
    differs = Classes(after).labels != Classes(before).labels[places]
    differs |= after.agents["group"].to_numpy() != before.agents["group"].to_numpy()[places]
    marks[places[differs & (places >= 0)]] = True
    return marks


def _keeps_everyone(before: Population, after: Population) -> bool:
    return _new_classes(before, after)[1] is not None


def _placebo(policy: Policy, scenario: Scenario) -> tuple[Policy, Scenario]:
    """With the scenario that the policy leads to. One that needs no placebo is its own."""
    after = Chain([policy]).apply(scenario, stream(0, "placebo"))
    if type(policy) is Chain:
        return _of_chain(policy, scenario, after), after
    if isinstance(policy, Track | Mix):
        return Shuffle(within=policy.within), after
    if isinstance(policy, Shuffle) or after.data is scenario.data:
        return policy, after
    moves = _keeps_everyone(scenario.data, after.data) and moved(scenario.data, after.data).any()
    return _AtRandom(policy) if moves else policy, after


def _of_chain(chain: Chain, start: Scenario, end: Scenario) -> Policy:
    """Several moves are one regrouping, whose shuffle moves as many as end up elsewhere."""
    steps, moving, scenario = [], 0, start
    for step in chain.steps:
        placebo, after = _placebo(step, scenario)
        steps.append(placebo)
        moving += bool(moved(scenario.data, after.data).any())
        scenario = after
    if steps == chain.steps:
        return chain
    has_moves = any(isinstance(step, _AtRandom) for step in steps_of(steps))
    if moving > 1 and has_moves and _keeps_everyone(start.data, end.data):
        return _AtRandom(chain) if moved(start.data, end.data).any() else chain
    return Chain(steps)


def _identity(policy: Policy) -> object:
    if type(policy) is Chain and not policy.begins and policy.ends is None:
        steps = [_identity(step) for step in policy.steps]
        return steps[0] if len(steps) == 1 else steps
    return set(map(name_key, policy.within)) if type(policy) is Shuffle else policy


def with_placebos(
    policies: Mapping[str, Policy], wanted: Sequence[str], start: Scenario
) -> tuple[dict[str, Policy], dict[str, str]]:
    """All policies, with any shuffles that the `wanted` ones lack, and which is whose."""
    every, placebos = dict(policies), {}
    for name in wanted:
        with blaming(f"policy '{name}'"):
            placebo = _placebo(policies[name], start)[0]
        if placebo is policies[name]:
            continue
        known = next((n for n in every if _identity(every[n]) == _identity(placebo)), None)
        if known is None:
            names = (f"shuffle for {name}{'+' * k}" for k in range(len(every) + 1))
            plain = ["shuffle"] if isinstance(placebo, Shuffle) else []
            known = next(candidate for candidate in (*plain, *names) if candidate not in every)
            every[known] = placebo
        placebos[name] = known
    return every, placebos
