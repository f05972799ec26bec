"""A cheap stand-in for the simulation, learnt from the plans simulated so far.

Logistic regressions give each pair's chance of a link, and each agent's of being alone, from who
shares their group. A ridge regression gives the objective from such links and agents. So it serves
any measure, and where it is wrong it costs only a poor proposal.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from abm_network.data.labels import name_key
from abm_network.errors import InputError
from abm_network.forecasting.loneliness import alone_in
from abm_network.game import Game
from abm_network.inference.logistic import logistic_mode
from abm_network.inference.priors import Prior
from abm_network.kernels.annealing import Sketch
from abm_network.measures.structure import lonely_links
from abm_network.model.features import Feature, distinct_features
from abm_network.model.remembered import PAST
from abm_network.model.traits import TRAITS
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.schools.lists.school import School
from abm_network.schools.lists.trials import Played

_PAIRS, _AGENTS, _RUNS = 4000, 400, 12  # what is kept of each plan's simulations
_COVERED = {*PAST, *TRAITS} - {"sender_standing", "receiver_standing"}
_FEW_LEVELS, _NEGLIGIBLE = 6, 0.01


def _logistic(rows: Array, shares: Array) -> Array:
    scales = np.sqrt((rows**2).mean(axis=0))
    rows, count = rows / np.where(scales > 0, scales, 1), rows.shape[1]
    prior = Prior(("",) * count, np.zeros(count), np.full(count, 3.0))
    outcomes, weights = np.repeat([1, 0], len(rows)), np.append(shares, 1 - shares) * _RUNS
    mode = logistic_mode(np.vstack([rows, rows]), outcomes, weights, prior)[0]
    return mode / np.where(scales > 0, scales, 1)


def _ridge(rows: Array, values: Array) -> Array:
    """With the penalty that generalised cross-validation prefers."""
    scales = np.where(np.ptp(rows, axis=0) > 1e-6, rows.std(axis=0), np.inf)
    left, sizes, right = np.linalg.svd((rows - rows.mean(axis=0)) / scales, full_matrices=False)
    values = values - values.mean()
    loads = left.T @ values

    def error(penalty: float) -> float:
        kept = sizes**2 / (sizes**2 + penalty)
        freedom = max(len(values) - 1 - kept.sum(), 0.1)
        return float(((values - left @ (kept * loads)) ** 2).sum() / freedom**2)

    penalty = min(np.logspace(-4, 4, 17), key=error)
    return np.asarray(right.T @ (loads * sizes / (sizes**2 + penalty)) / scales)


def _tells_pairs_apart(feature: Feature) -> bool:
    """Of the past, the sketch has its own columns for all but the agents' standing."""
    return not feature.is_even and not feature.uses(*_COVERED)


def require_room(sizes: Iterable[int], game: Game, covariates: list[str]) -> None:
    """`sizes` are those of the cells."""
    limits.require_pairs(
        sizes,
        8 + 2 * len(game.features) + 10 * len(covariates),
        limits.STORED_VALUES,
        "Pairs who could share a group, times features",
        "Plan fewer agents at once, or divide them with `within`. `lists` has no such limit.",
    )


class Sketcher:
    """`covariates` are those of the objective."""

    def __init__(self, school: School, game: Game, covariates: list[str]) -> None:
        self.layout = layout = school.layout
        data, i, j = school.pool.after, layout.sender, layout.receiver
        old, back, paths = school.pool.history().T[:3]
        met = school.pool.were_classmates
        self.has_setting = bool(school.setting)
        distinct = distinct_features(game.features).values()
        liking = [
            feature.values(data)
            for feature in distinct
            if _tells_pairs_apart(feature)
            and not any(map(school.is_class, feature.covariates if school.setting else ()))
        ]
        columns = [~met, met, old, back, old * back, paths, *liking]
        columns += [values * met for values in liking]
        aims, subgroups = [np.ones(layout.cells), old], [np.ones(layout.agents)]
        attributes = game.settable.difference(data.covariates)
        traits = [
            x for x in covariates if x not in attributes and name_key(x) != name_key(school.setting)
        ]
        for name in dict.fromkeys(map(data.covariate_name, traits)):
            codes, levels = pd.factorize(values := data.covariate(name), sort=True)
            aims.append(codes[i] == codes[j])
            for level in range(len(levels) if len(levels) <= _FEW_LEVELS else 0):
                subgroups.append(has := codes == level)
                aims += [has[i], has[j], has[i] & has[j]]
            if len(levels) > 2 and values.dtype.kind in "fi":
                aims += [np.abs(values[i] - values[j]), values[i], values[j]]
        pairs = layout.off_diagonal[:, None]
        self.features = np.column_stack(columns) * pairs
        self.aims = np.column_stack([*aims, *liking]) * pairs
        self.subgroups = np.array(subgroups, float)

    def _own_sums(self, plan: Array) -> Array:
        """(agent, column): sums over their classmates, as senders and receivers, and the rest."""
        together = plan[self.layout.sender] == plan[self.layout.receiver]
        return np.hstack([self._sums_over(together), self._regardless])

    def _sums_over(self, pairs: Array) -> Array:
        layout, cells = self.layout, np.flatnonzero(pairs)
        sides = layout.sender[cells], layout.receiver[cells]
        return np.column_stack(
            [
                np.bincount(side, column, layout.agents)
                for side in sides
                for column in self.features[cells].T
            ]
        )

    @cached_property
    def _regardless(self) -> Array:
        """What no plan changes. With a setting, friends in other classes still count."""
        everyone = [self._sums_over(self.layout.off_diagonal)] if self.has_setting else []
        return np.column_stack([*everyone, np.ones(self.layout.agents)])

    def observe(self, plan: Array, played: Played, rng: np.random.Generator) -> State:
        """With a setting, all is counted twice: inside the classes, and beyond them."""
        layout, order, networks = played.data.layout, played.order, played.ends.networks
        senders, receivers = order[layout.sender], order[layout.receiver]
        in_cell = self.layout.agent_group[senders] == self.layout.agent_group[receivers]
        together = plan[senders] == plan[receivers]
        cells = self.layout.cell(senders, np.where(in_cell, receivers, senders))
        pairs = rng.permutation(np.flatnonzero(layout.off_diagonal & together))[:_PAIRS]
        agents, aims = rng.permutation(layout.agents)[:_AGENTS], self.aims[cells]
        runs = np.flatnonzero(np.isfinite(played.loss))[:_RUNS]
        sides, seen = [together], [networks * together]
        if self.has_setting:
            apart = rng.permutation(np.flatnonzero(in_cell & ~together))[:_PAIRS]
            pairs, sides, seen = np.append(pairs, apart), [together, ~together], [*seen, networks]
        returned = lonely_links(layout, networks, "unreturned")
        alone = np.hstack([alone_in(layout, links) for links in seen])
        counts = [np.tile(aims[together].sum(axis=0), (len(runs), 1))]
        for side in sides:
            counts += [
                (networks[runs] * side) @ aims,
                (returned[runs] * side).sum(axis=1, keepdims=True),
            ]
        by_subgroup = alone[runs] @ self.subgroups[:, order].T
        return {
            "cells": np.where(together[pairs], cells[pairs], ~cells[pairs]),  # negative if apart
            "linked": np.column_stack(
                [drawn[:, pairs].mean(axis=0) for drawn in (networks, returned)]
            ),
            "sums": self._own_sums(plan)[order[agents]],
            "alone": alone[:, :, agents].mean(axis=0).T,
            "counts": np.hstack(
                [*counts, by_subgroup.reshape(len(runs), np.prod(by_subgroup.shape[1:]))]
            ),
            "loss": played.loss[runs],
        }

    def fit(self, seen: State) -> tuple[Sketch, Array]:
        """With the coefficients from which `at` works out the agents' odds."""
        if not len(seen["loss"]):
            raise InputError("the objective is undefined under every plan tried. Choose another.")
        layout, width = self.layout, self.aims.shape[1]
        slopes = _ridge(seen["counts"], seen["loss"])
        shares = np.abs(slopes) * seen["counts"].std(axis=0) / (seen["loss"].std() or 1)
        slopes, sides = slopes * (shares > _NEGLIGIBLE), 1 + self.has_setting
        together, by_side, lonely = np.split(slopes, [width, width + sides * (width + 1)])
        pairs = self.aims @ together
        for apart, of_side in enumerate(by_side.reshape(sides, -1)):
            rows = np.flatnonzero((seen["cells"] < 0) == apart)
            rows = rows[:: 1 + len(rows) // 40_000]
            cells = ~seen["cells"][rows] if apart else seen["cells"][rows]
            for k, costs in enumerate([self.aims @ of_side[:-1], of_side[-1:]]):
                if costs.any():  # a pair that is put together gives up its chance of a link apart
                    fitted = _logistic(self.features[cells], seen["linked"][rows, k])
                    pairs += (
                        (-1) ** apart
                        * costs
                        * special.expit(self.features @ fitted)
                        * layout.off_diagonal
                    )
        costs = lonely.reshape(-1, len(self.subgroups)) @ self.subgroups
        kinds = np.flatnonzero(costs.any(axis=1))
        odds = np.empty((len(kinds), seen["sums"].shape[1]))
        pulls = np.empty((len(kinds), layout.cells))
        for k, kind in enumerate(kinds):
            odds[k] = _logistic(seen["sums"], seen["alone"][:, kind])
            out, back = odds[k, : 2 * self.features.shape[1]].reshape(2, -1)
            pulls[k] = self.features @ out + (self.features @ back)[layout.reverse]
        starts = layout.cell(np.arange(layout.agents), np.zeros(layout.agents, np.int64))
        return Sketch(starts, pairs + pairs[layout.reverse], pulls, costs[kinds], odds[:0]), odds

    def at(self, fitted: tuple[Sketch, Array], plan: Array) -> Sketch:
        return fitted[0]._replace(odds=np.ascontiguousarray(fitted[1] @ self._own_sums(plan).T))
