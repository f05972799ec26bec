"""The shuffle that a regrouping is read against: any regrouping cuts links."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from abm_network.data.labels import name_key
from abm_network.data.population import Population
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
        groups = _new_groups(data, after.data)
        assert groups is not None
        order = np.lexsort((rng.random(len(groups)), data.layout.agent_group))
        return after.replace(data=data.regroup(groups[order]))


def _new_groups(before: Population, after: Population) -> Array | None:
    """For each agent of `before`. None if some have come or gone."""
    places = Succession.by_policy(before, after).places
    if not np.array_equal(np.sort(places), np.arange(len(before.agents))):
        return None
    return after.agents["group"].to_numpy(object)[np.argsort(places)]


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
    groups = _new_groups(scenario.data, after.data)
    moves = groups is not None and (groups != scenario.data.agents["group"].to_numpy(object)).any()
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
