"""The shuffle that a regrouping is read against: any regrouping cuts links."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.setting import Classes
from abm_network.data.succession import Succession
from abm_network.policies.base import Chain, Policy, Scenario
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
        return after.replace(data=classes.rewritten(shuffled).replace(_setting=data._setting))


def _new_classes(before: Population, after: Population) -> tuple[Classes, Array | None]:
    """The classes `before`, and each of their agents' new one: None if some have come or gone."""
    places = Succession.by_policy(before, after).places
    if not np.array_equal(np.sort(places), np.arange(len(before.agents))):
        return Classes(before), None
    if (after.agents["group"].to_numpy() != before.agents["group"].to_numpy()[places]).any():
        # A policy of the user's own may change the groups, even where there is a setting.
        before, after = before.replace(_setting=None), after.replace(_setting=None)
    return Classes(before), Classes(after).labels[np.argsort(places)]


def _placebo(policy: Policy, scenario: Scenario) -> tuple[Policy, Scenario]:
    """With the scenario that the policy leads to. One that needs no placebo is its own."""
    if type(policy) is Chain:
        steps = []
        for step in policy.steps:
            placebo, scenario = _placebo(step, scenario)
            steps.append(placebo)
        return policy if steps == policy.steps else Chain(steps), scenario
    after = Chain([policy]).apply(scenario, stream(0, "placebo"))
    if isinstance(policy, Track | Mix):
        return Shuffle(within=policy.within), after
    if isinstance(policy, Shuffle) or after.data is scenario.data:
        return policy, after
    classes, labels = _new_classes(scenario.data, after.data)
    moves = labels is not None and (labels != classes.labels).any()
    return _AtRandom(policy) if moves else policy, after


def _identity(policy: Policy) -> object:
    if type(policy) is Chain:
        steps = [_identity(step) for step in policy.steps]
        return steps[0] if len(steps) == 1 else steps
    return set(map(name_key, policy.within)) if type(policy) is Shuffle else policy


def with_placebos(
    policies: Mapping[str, Policy], wanted: Sequence[str], start: Scenario
) -> tuple[dict[str, Policy], dict[str, str]]:
    """All policies, with any shuffles that the `wanted` ones lack, and which is whose."""
    every, placebos = dict(policies), {}
    for name in wanted:
        if (placebo := _placebo(policies[name], start)[0]) is policies[name]:
            continue
        found = next((n for n in every if _identity(every[n]) == _identity(placebo)), None)
        if found is None:
            names = (f"shuffle for {name}{'+' * k}" for k in range(len(every) + 1))
            plain = ["shuffle"] * isinstance(placebo, Shuffle)
            found = next(candidate for candidate in (*plain, *names) if candidate not in every)
            every[found] = placebo
        placebos[name] = found
    return every, placebos
