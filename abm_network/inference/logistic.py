"""Logistic regressions of links: for starting values, missing links and baselines."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import sample_cells, statistics_of
from abm_network.inference.curvature import mode_and_scale
from abm_network.inference.priors import Prior
from abm_network.model.constraints import fixed_cells
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_WEAK_SD = 3.0
_MOST_ROWS = 200_000  # of links, and of other pairs


def sample_pairs(links: Array, wanted: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some of the `wanted` cells whose link is known, and the number that each stands for."""
    kinds = [wanted & (links == linked) for linked in (0, 1)]
    samples = [sample_cells(kind, _MOST_ROWS, rng) for kind in kinds]
    cells = np.sort(np.concatenate(samples))
    weights = [
        kind.sum() / max(len(sample), 1) for kind, sample in zip(kinds, samples, strict=True)
    ]
    return cells, np.array(weights)[links[cells]]


def logistic_mode(rows: Array, linked: Array, weights: Array, prior: Prior) -> tuple[Array, Array]:
    """The posterior mode of the free coefficients, and its scale."""
    rows = rows * (2 * linked[:, None] - 1)

    def target(free: Array) -> tuple[float, Array]:
        gains = rows @ prior.complete(free)
        gradient = (weights * special.expit(-gains) @ rows)[prior.free] + prior.slope(free)
        return float(weights @ special.log_expit(gains) + prior.log_density(free)), gradient

    rough = 1 / np.sqrt((weights @ rows**2)[prior.free] + prior.sd**-2)
    return mode_and_scale(target, np.zeros(len(rough)), np.diag(rough))


def logistic_fit(rows: Array, links: Array, wanted: Array, prior: Prior | None = None) -> Array:
    """Coefficients from the `wanted` cells that are known. The default prior keeps them finite."""
    cells, weights = sample_pairs(links, wanted, stream(0, "logistic"))
    if prior is None:
        sizes = np.sqrt((rows**2).sum(axis=0) / np.maximum((rows != 0).sum(axis=0), 1))
        sds = _WEAK_SD / np.where(sizes > 0, sizes, 1)
        prior = Prior(("",) * len(sds), np.zeros(len(sds)), sds)
    return logistic_mode(rows[cells], links[cells], weights, prior)[0]


def pseudo_likelihood(
    samples: Sequence[tuple[CompiledEngine, Array]], prior: Prior, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`logistic_mode` for each engine's links on their own statistics."""
    parts = []
    for engine, links in samples:
        free = engine.data.layout.off_diagonal & ~fixed_cells(engine.game, engine.data)
        cells, weights = sample_pairs(links, free, rng)
        rows = statistics_of(engine.game, engine.design, links[None], cells)[0]
        rows[:, : engine.design.meeting_parameters] = 0
        parts.append((rows, links[cells], weights))
    rows, linked, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    return logistic_mode(rows, linked, weights, prior)
