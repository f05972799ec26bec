"""Boucher's game, and one draw of its distances."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from abm_network.boucher.agent import BoucherAgent
from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.kernels.assignment import assign
from abm_network.model.any_game import AnyGame, Resolved
from abm_network.model.features import Feature, parse_features
from abm_network.model.needs import DISTANCES
from abm_network.model.overrides import overridden_member
from abm_network.runtime.arrays import Array


class Economy(NamedTuple):
    """One draw of the distances, and each agent's means, for all groups."""

    layout: Layout
    log_distances: Array  # by cell
    capacity: Array
    worth: Array
    private: Array

    def ranked_pairs(self) -> Array:
        """The cells above the diagonal, nearest first within each group."""
        cells = np.flatnonzero(self.layout.sender < self.layout.receiver)
        return cells[np.lexsort((self.log_distances[cells], self.layout.cell_group[cells]))]

    def equilibrium(self) -> Array:
        layout, cells = self.layout, self.ranked_pairs()
        pairs = np.column_stack([layout.sender[cells], layout.receiver[cells]])
        linked, links = np.empty(len(cells), bool), np.zeros(layout.cells, np.int8)
        assign(
            pairs, self.log_distances[cells], self.worth, self.private, self.capacity.copy(), linked
        )
        links[cells[linked]] = 1
        return np.asarray(links | links[layout.reverse])

    def utility_parts(self, links: Array) -> dict[str, Array]:
        sender = self.layout.sender
        values = np.where(links > 0, self.worth[sender] - self.log_distances, 0.0)
        room = np.bincount(sender, links) < self.capacity
        return {"links": np.bincount(sender, values), "private": np.maximum(self.private, 0) * room}


class _ResolvedBoucher(Resolved):
    needs = frozenset({DISTANCES})

    def __init__(self, features: Sequence[Feature], *, has_worth: bool) -> None:
        self.features, self.has_worth = features, has_worth

    def usual_method(self, waves: int) -> str:
        return "structural-homophily"

    def usual_measures(self) -> list[str]:
        usual = super().usual_measures()
        return [*usual, "welfare"] if self.has_worth else usual

    def welfare_parts(self, with_shocks: bool) -> list[str]:
        if with_shocks:
            raise InputError("in Boucher's game `welfare` has the shocks already.")
        if not self.has_worth:
            raise InputError("links have no value until `worth` is set under [model].")
        return ["links", "private"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class BoucherGame(AnyGame):
    """Links form nearest first, with ``log d_ij = beta . features_ij + e_ij``, e standard normal.

    Parameters
    ----------
    distance
        Symmetric features.
    capacity : int, covariate name or None
        The links that an agent can hold; by default, the number that it has at the first wave.
    worth : number, covariate name or None
        A link's value is ``worth - log d``. By default every link is worth having.
    private : number or covariate name
        The value of the private activity, which takes one place. It needs `worth`.
    undirected : "both" or "either"
        Which nominations in the data make a link.
    agent
        The agents' class.
    """

    distance: Sequence[str]
    capacity: int | str | None = None
    worth: float | str | None = None
    private: float | str = 0.0
    undirected: Literal["both", "either"] = "both"
    agent: type[BoucherAgent] = BoucherAgent

    def __post_init__(self) -> None:
        if not self.features:
            raise InputError('distance: list at least one feature, such as "absdiff(age)".')
        if self.private and self.worth is None:
            raise InputError("`private` is weighed against a link's value, so set `worth` too.")
        if self.undirected not in ("both", "either"):
            raise InputError('undirected: say which nominations make a link, "both" or "either".')
        if not (isinstance(self.agent, type) and issubclass(self.agent, BoucherAgent)):
            raise InputError(f"{self.agent!r} is not a subclass of BoucherAgent.")

    @cached_property
    def features(self) -> list[Feature]:
        return list(parse_features("distance", self.distance))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(f"distance.{feature.text}" for feature in self.features)

    @property
    def covariates(self) -> list[str]:
        means = [
            setting
            for setting in (self.capacity, self.worth, self.private)
            if isinstance(setting, str)
        ]
        return [name for feature in self.features for name in feature.covariates] + means

    @property
    def mesa_reason(self) -> str | None:
        name = overridden_member(self.agent, BoucherAgent)
        return (
            f"{self.agent.__name__} overrides {name}, which cannot be compiled." if name else None
        )

    def prepare(self, data: Population) -> Population:
        """Undirected data. Observed degrees are kept, as capacities that survive a regrouping."""
        for feature in self.features:
            feature.require_levels(data)
        data = data.undirected(self.undirected)
        if self.capacity is not None or _DEGREE in data.covariates:
            return data
        return data.with_covariates({_DEGREE: np.bincount(data.layout.sender, data.links[0] > 0)})

    @cached_property
    def _resolved(self) -> Resolved:
        return _ResolvedBoucher(self.features, has_worth=self.worth is not None)

    def feature_table(self, data: Population) -> Array:
        """(cell, feature)."""
        table = np.column_stack([feature.values(data) for feature in self.features])
        for feature, values in zip(self.features, table.T, strict=True):
            if not np.allclose(values, values[data.layout.reverse]):
                raise InputError(
                    f"distance: '{feature.text}' must be the same for (i, j) and (j, i)."
                )
        return table

    def draw_economy(
        self, data: Population, parameters: Mapping[str, float], rng: np.random.Generator
    ) -> Economy:
        layout = data.layout

        def by_agent(setting: float | str) -> Array:
            if isinstance(setting, str):
                return data.covariate(setting, numeric=True).astype(float)
            return np.full(layout.agents, float(setting))

        noise = np.zeros(layout.cells)
        upper = layout.sender < layout.receiver
        noise[upper] = rng.standard_normal(upper.sum())
        weights = np.array([parameters[name] for name in self.parameter_names], float)
        distances = np.where(upper, self.feature_table(data) @ weights + noise, 0.0)
        distances += distances[layout.reverse]
        capacity = by_agent(_DEGREE if self.capacity is None else self.capacity)
        if (capacity < 0).any() or (capacity % 1).any() or not capacity.any():
            raise InputError("capacity: give whole numbers from 0 up, and some agent at least 1.")
        farthest = np.maximum.reduceat(distances, layout.cell_starts[:-1])[layout.agent_group]
        worth = farthest + 1 if self.worth is None else by_agent(self.worth)
        return Economy(layout, distances, capacity.astype(np.int64), worth, by_agent(self.private))


_DEGREE = "observed degree"
