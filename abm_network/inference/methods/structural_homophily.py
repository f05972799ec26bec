"""`structural-homophily`: Boucher's estimator of the weights in the distance."""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse, special

from abm_network.boucher.game import BoucherGame
from abm_network.compiler.games import why_mesa
from abm_network.data.population import Population
from abm_network.errors import InputError, counted, listing, notify
from abm_network.inference.curvature import covariance_at_maximum, mode_and_scale
from abm_network.inference.estimator import Estimator
from abm_network.inference.posterior import Posterior, summarise_normal
from abm_network.measures.linear import dependencies
from abm_network.model import needs
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

_FEW_GROUPS = 10


@dataclasses.dataclass
class Contrasts:
    """For each unlinked pair (i, j) and each friend k of either, the contrast s_ij - s_ik."""

    names: tuple[str, ...]
    contrasts: Array
    sides: "sparse.csr_array"  # sums contrasts into i's side of each pair, then into j's
    groups: Array  # of each pair

    def by_pair(self, gamma: Array) -> tuple[Array, Array]:
        """log(A_i + A_j - A_i A_j) for each pair, and its gradient."""
        z = self.contrasts @ gamma
        log_cdf = special.log_ndtr(z)
        hazard = np.exp(-(z**2) / 2 - log_cdf) / math.sqrt(2 * math.pi)
        log_a = (self.sides @ log_cdf).reshape(2, -1)
        slopes = (self.sides @ (hazard[:, None] * self.contrasts)).reshape(2, len(self.groups), -1)
        with np.errstate(divide="ignore"):
            log_alone = log_a + np.log(-np.expm1(log_a[::-1]))  # A_i (1 - A_j), and the reverse
        values = np.logaddexp(log_a[1], log_alone[0])
        return values, (np.exp(log_alone - values)[..., None] * slopes).sum(axis=0)

    def __call__(self, gamma: Array) -> tuple[float, Array]:
        values, gradients = self.by_pair(gamma)
        return float(values.sum()), gradients.sum(axis=0)


class StructuralHomophilyEstimator(Estimator):
    method: ClassVar[str] = "structural-homophily"
    supports: ClassVar[frozenset[str]] = frozenset({needs.DISTANCES})
    gives_ratios: ClassVar[bool] = True

    def lay_out(self, data: Population, game: BoucherGame) -> Contrasts:
        if self.priors or self.fixed or why_mesa(game):
            raise InputError(
                "`structural-homophily` takes no `priors`, `fixed` or agents of your own."
            )
        if len(game.features) < 2:
            raise InputError(
                "Only ratios of weights are identified, so `distance` needs two features or more."
            )
        if len(data.waves) > 1:
            notify(f"`structural-homophily` uses wave {data.waves[0]} only.")
        data = data.at_waves(0)
        layout, links, table = data.layout, data.links[0], game.feature_table(data)
        friends = np.flatnonzero(links > 0)
        degrees = np.bincount(layout.sender[friends], minlength=layout.agents)
        social = (degrees[layout.sender] > 0) & (degrees[layout.receiver] > 0)
        pairs = np.flatnonzero((links == 0) & social & (layout.sender < layout.receiver))
        if not len(pairs):
            raise InputError(
                "The data cannot identify the weights: there is no unlinked pair in "
                "which both have "
                f'a friend. Nominations were made undirected with undirected = "{game.undirected}".'
            )
        owners = np.concatenate([layout.sender[pairs], layout.receiver[pairs]])
        ends = np.cumsum(degrees[owners])
        values, remedy = ends[-1] * table.shape[1], "Use smaller groups."
        limits.require_within(values, limits.FEATURE_CELLS, "Contrasts of pairs", remedy)
        side = np.repeat(np.arange(len(owners)), degrees[owners])
        friend = friends[np.cumsum(degrees)[owners][side] - (ends[side] - np.arange(len(side)))]
        contrasts = table[np.tile(pairs, 2)[side]] - table[friend]
        if tangled := dependencies(contrasts):
            names = listing(game.parameter_names[k] for k in tangled[0])
            raise InputError(
                f"The data cannot identify {names}: constant or collinear between friends and "
                "others. Remove one."
            )
        sides = sparse.csr_array((np.ones(len(side)), np.arange(len(side)), np.append(0, ends)))
        return Contrasts(game.parameter_names, contrasts, sides, layout.cell_group[pairs])

    def fit(self, problem: Contrasts, work: Work) -> Posterior:
        sizes = np.sqrt((problem.contrasts**2).mean(axis=0))
        gamma, _ = mode_and_scale(problem, np.zeros(len(sizes)), np.diag(1 / sizes))
        # Contrasts that decide are those near zero, so flatness is judged relative to the estimate.
        units = sizes / max(np.abs(gamma * sizes).max() / 10, 1)
        if problem(gamma)[0] > -1e-3:
            raise InputError(
                "The data cannot identify the weights: a whole range of them explains every link "
                "perfectly. Add groups."
            )
        plain = covariance_at_maximum(problem, gamma, units, np.array(problem.names))
        scores = pd.DataFrame(problem.by_pair(gamma)[1]).groupby(problem.groups).sum().to_numpy()
        groups, ratios = len(scores), gamma / gamma[0]
        sandwich = plain * np.nan
        if groups > len(gamma):
            sandwich = plain @ scores.T @ scores @ plain * groups / (groups - 1)
        jacobian = np.eye(len(gamma)) / gamma[0]
        jacobian[:, 0] -= ratios / gamma[0]
        errors = [
            np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)) for covariance in (plain, sandwich)
        ]
        chosen = sandwich if groups >= _FEW_GROUPS and groups > len(gamma) else plain
        if chosen is plain:
            notify(
                f"With {counted(groups, 'group')} the sandwich errors cannot be trusted, so `sd` "
                "is the delta-method error. It treats pairs as independent, and is too small."
            )
        if gamma[0] < 2 * math.sqrt(chosen[0, 0]):
            notify(
                f"The weight of {problem.names[0]} is not clearly above zero, so ratios to it mean "
                "little and their signs may be reversed. List a feature that matters first."
            )
        covariance, count = jacobian @ chosen @ jacobian.T, self.chains * self.draws
        draws = np.ones((1, count, len(gamma)))
        draws[0, :, 1:] = stream(work.seed, "normal draws").multivariate_normal(
            ratios[1:], covariance[1:, 1:], count
        )
        table = summarise_normal(ratios, np.sqrt(np.diag(covariance)), bayesian=False)
        table = table.assign(se_delta=errors[0], se_sandwich=errors[1])
        lp = np.full((1, count), problem(gamma)[0])
        return Posterior.build(
            problem.names, draws, table, {"objective": lp}, pairs=len(problem.groups)
        )
