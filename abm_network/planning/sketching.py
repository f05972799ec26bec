"""A cheap stand-in for the simulation, learnt from the plans simulated so far.

Logistic regressions give each pair's chance of a link, and each agent's of being alone, from who
shares their group. A ridge regression gives the objective from such links and agents. So it serves
any measure, and where it is wrong it costs only a poor proposal.
"""

import numpy as np
import pandas as pd
from scipy import special

from abm_network.errors import InputError
from abm_network.forecasting.loneliness import alone_in
from abm_network.inference.logistic import logistic_mode
from abm_network.inference.priors import Prior
from abm_network.kernels.annealing import Sketch
from abm_network.measures.structure import lonely_links
from abm_network.model.features import Feature, distinct_features
from abm_network.model.game import Game
from abm_network.model.remembered import PAST, TRAITS
from abm_network.planning.school import School
from abm_network.planning.trials import Played
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State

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


class Sketcher:
    """`covariates` are those of the objective."""

    def __init__(self, school: School, game: Game, covariates: list[str]) -> None:
        self.layout = layout = school.layout
        data, i, j = school.pool.after, layout.sender, layout.receiver
        limits.require_within(
            layout.cells * (8 + 2 * len(game.features) + 10 * len(covariates)),
            limits.STORED_VALUES,
            "Pairs who could share a group, times features",
            "Plan fewer agents at once, or divide them with `within`.",
        )
        old, back, paths = school.pool.history().T[:3]
        met = school.pool.classmates
        distinct = distinct_features(game.features).values()
        liking = [feature.values(data) for feature in distinct if _tells_pairs_apart(feature)]
        columns = [~met, met, old, back, old * back, paths, *liking]
        columns += [values * met for values in liking]
        aims, subgroups = [np.ones(layout.cells), old], [np.ones(layout.agents)]
        attributes = game.settable.difference(data.covariates)
        for name in dict.fromkeys(
            data.covariate_name(x) for x in covariates if x not in attributes
        ):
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
        """(agent, feature): over their classmates, as senders and as receivers, and a constant."""
        layout = self.layout
        cells = np.flatnonzero(plan[layout.sender] == plan[layout.receiver])
        sums = [
            np.bincount(side[cells], values, layout.agents)
            for side in (layout.sender, layout.receiver)
            for values in self.features[cells].T
        ]
        return np.column_stack([*sums, np.ones(layout.agents)])

    def observe(self, plan: Array, played: Played, rng: np.random.Generator) -> State:
        layout, order, links = played.data.layout, played.order, played.ends.networks
        cells = self.layout.cell(order[layout.sender], order[layout.receiver])
        returned = lonely_links(layout, links, "unreturned")
        alone = alone_in(layout, links)
        pairs = rng.permutation(np.flatnonzero(layout.off_diagonal))[:_PAIRS]
        agents, aims = rng.permutation(layout.agents)[:_AGENTS], self.aims[cells]
        runs = np.flatnonzero(np.isfinite(played.loss))[:_RUNS]
        counts = [
            np.tile(aims.sum(axis=0), (len(runs), 1)),
            links[runs] @ aims,
            returned[runs].sum(axis=1, keepdims=True),
            (alone[runs] @ self.subgroups[:, order].T).reshape(len(runs), 3 * len(self.subgroups)),
        ]
        return {
            "cells": cells[pairs],
            "linked": np.column_stack(
                [drawn[:, pairs].mean(axis=0) for drawn in (links, returned)]
            ),
            "sums": self._own_sums(plan)[order[agents]],
            "alone": alone[:, :, agents].mean(axis=0).T,
            "counts": np.hstack(counts),
            "loss": played.loss[runs],
        }

    def fit(self, seen: State) -> tuple[Sketch, Array]:
        """With the coefficients from which `at` works out the agents' odds."""
        if not len(seen["loss"]):
            raise InputError("the objective is undefined under every plan tried. Choose another.")
        layout, width = self.layout, self.aims.shape[1]
        slopes = _ridge(seen["counts"], seen["loss"])
        shares = np.abs(slopes) * seen["counts"].std(axis=0) / (seen["loss"].std() or 1)
        cuts = [width, 2 * width, 2 * width + 1]
        together, linked, returned, lonely = np.split(slopes * (shares > _NEGLIGIBLE), cuts)
        pairs, some = self.aims @ together, slice(None, None, 1 + len(seen["cells"]) // 40_000)
        for k, costs in enumerate([self.aims @ linked, returned]):
            if costs.any():
                fitted = _logistic(self.features[seen["cells"][some]], seen["linked"][some, k])
                pairs += costs * special.expit(self.features @ fitted) * layout.off_diagonal
        costs = lonely.reshape(3, -1) @ self.subgroups
        kinds = np.flatnonzero(costs.any(axis=1))
        odds = np.empty((len(kinds), seen["sums"].shape[1]))
        pulls = np.empty((len(kinds), layout.cells))
        for k, kind in enumerate(kinds):
            odds[k] = _logistic(seen["sums"], seen["alone"][:, kind])
            out, back = odds[k, :-1].reshape(2, -1)
            pulls[k] = self.features @ out + (self.features @ back)[layout.reverse]
        starts = layout.cell(np.arange(layout.agents), np.zeros(layout.agents, np.int64))
        return Sketch(starts, pairs + pairs[layout.reverse], pulls, costs[kinds], odds[:0]), odds

    def at(self, fitted: tuple[Sketch, Array], plan: Array) -> Sketch:
        return fitted[0]._replace(odds=np.ascontiguousarray(fitted[1] @ self._own_sums(plan).T))
