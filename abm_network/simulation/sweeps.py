"""A policy at every combination of some values. Each such point runs as a policy of its own."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from abm_network.errors import InputError, blaming
from abm_network.policies.base import Chain, Policy
from abm_network.policies.behaviour import SetParameters

_MOST_POINTS = 2500

Value = float | str | bool
Point = dict[str, Value]
# By title and then by policy, the point. Where one key is swept, its value stands for the point.
Sweeps = dict[str, dict[str, Any]]


class Sweep:
    """Every combination of some values, to stand among the `policies` of `simulate`.

    `Results.grid` then has a dimension for each swept name, and `plot_sweep` draws it.

    Parameters
    ----------
    parameters
        By the name of a parameter, the values to try.
    policy
        A policy to apply at every point. With `keys`, it is a class or function that makes one.
    keys
        By the name of one of its arguments, the values to try.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("random", size=10)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=50)
    >>> sweep = an.Sweep({"direct.const": [-1, 0, 1]})
    >>> results = an.simulate(data, game, {"direct.const": 0}, policies={"taste": sweep})
    >>> results.grid()["density"].dims
    ('direct.const', 'replicate', 'round')
    """

    def __init__(
        self,
        parameters: Mapping[str, Iterable[float]] | None = None,
        *,
        policy: Policy | Callable[..., Policy] | None = None,
        keys: Mapping[str, Iterable[Value]] | None = None,
    ) -> None:
        self._parameters, self._keys = _listed(parameters or {}), _listed(keys or {})
        self._policy = policy
        if not (self._parameters or self._keys):
            raise InputError('A Sweep needs values, as in Sweep({"direct.const": [-2, -1]}).')
        if both := self._parameters.keys() & self._keys.keys():
            raise InputError(f"'{both.pop()}' is among both the `parameters` and the `keys`.")
        if bool(self._keys) != callable(policy):
            raise InputError(
                "Give `keys` together with a class or function that makes the policy, as in "
                'policy=Shuffle, keys={"within": ["school", "grade"]}.'
            )

    @property
    def values(self) -> dict[str, list[Value]]:
        """By name, what is tried."""
        return self._parameters | self._keys

    def at(self, point: Mapping[str, Any]) -> Policy:
        """The policy at one combination.

        Parameters
        ----------
        point
            A value for each swept name.

        Returns
        -------
        Policy
        """
        steps: list[Policy] = []
        if self._parameters:
            steps.append(SetParameters(values={name: point[name] for name in self._parameters}))
        if callable(self._policy):
            steps.append(self._policy(**{name: point[name] for name in self._keys}))
        elif self._policy is not None:
            steps.append(self._policy)
        return steps[0] if len(steps) == 1 else Chain(steps)


def _listed(swept: object) -> dict[str, list[Value]]:
    complaint = "sweep: give a setting and a list of values, as in sweep = { count = [0, 5, 10] }."
    if not isinstance(swept, Mapping):
        raise InputError(complaint)
    listed = {}
    for key, given in swept.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(complaint)
        values = [value.item() if isinstance(value, np.generic) else value for value in given]
        are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
        if not values or not (are_numbers or set(map(type, values)) in ({str}, {bool})):
            raise InputError(f"{complaint} Those of '{key}' must be all numbers, or all text.")
        if len(set(map(value_text, values))) < len(values):
            raise InputError(f"sweep: '{key}' has a value twice, to six digits. List each once.")
        listed[key] = values
    return listed


def value_text(value: Value) -> str:
    return str(value) if isinstance(value, str | bool) else f"{value:g}"


def point_text(point: Mapping[Any, Value]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in point.items())


def named_points(name: str, swept: object) -> dict[str, Point]:
    """By the name of the policy that each point becomes. Without a sweep there is one, empty."""
    listed = _listed(swept)
    if math.prod(map(len, listed.values())) > _MOST_POINTS:
        raise InputError(f"sweep: more than {_MOST_POINTS} points. List fewer.")
    points = [dict(zip(listed, row, strict=True)) for row in itertools.product(*listed.values())]
    return {f"{name} ({point_text(point)})" if point else name: point for point in points}


def as_stored(name: str, points: Mapping[str, Point]) -> Sweeps:
    keys = list(next(iter(points.values())))
    stored = {policy: at[keys[0]] if len(keys) == 1 else at for policy, at in points.items()}
    return {f"{name}: {', '.join(keys)}": stored} if keys else {}


def expanded(given: Mapping[str, Policy | Sweep]) -> tuple[dict[str, Policy], Sweeps]:
    """With a policy for each point of each sweep."""
    policies: dict[str, Policy] = {}
    sweeps: Sweeps = {}
    for name, policy in given.items():
        with blaming(f"policy '{name}'"):
            if isinstance(policy, Sweep):
                points = named_points(name, policy.values)
                made = {point_name: policy.at(point) for point_name, point in points.items()}
                sweeps |= as_stored(name, points)
            else:
                made = {name: policy}
            if made.keys() & policies.keys():
                raise InputError("a point of a sweep has this name. Give it another.")
        policies |= made
    return policies, sweeps
