"""Reasons to doubt a fit, in sentences: before it is made, and after."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from scipy import linalg

from abm_network.data.population import Population
from abm_network.engines.design import build_design
from abm_network.engines.statistics import sample_cells, statistics_of
from abm_network.errors import listing
from abm_network.game import Game
from abm_network.inference.checks.identification import unexcluded
from abm_network.inference.posterior import Posterior
from abm_network.measures.linear import demeaned, dependencies
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import fixed_cells
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SienaEffect
from abm_network.model.terms.checks import compile_problem
from abm_network.model.terms.saturating import FIRST_TERMS, ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.model.utility import recipe_of
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

WORST_R_HAT, LEAST_ESS = 1.05, 100
_LITTLE_NARROWER, _INSEPARABLE, _FAR_FROM_PRIOR = 0.8, 0.9, 3.0
TOLERANCE = 0.1  # for `moments`: of a statistic's gap, in sds
OVERALL_TOLERANCE = 0.25  # and of the worst sum of them, under actor-oriented choice
_SAMPLED_PAIRS = 30_000
# These overlap by design, and nobody reads one of them alone.
_STRUCTURE = {
    f"{name}.const" for name in ("direct", "mutual", *PANEL_TERMS, *ONE_WAVE_TERMS, *FIRST_TERMS)
}


def _sampled_statistics(data: Population, game: Game) -> tuple[Array, Array]:
    """Statistics of some pairs, and a label for the network that each is from."""
    rng, rows, labels = stream(0, "collinearity"), [], []
    for wave in range(max(len(data.waves) - 1, 1)):
        period = data.at_waves(*range(wave, min(wave + 2, len(data.waves))))
        cells = sample_cells(
            period.layout.off_diagonal & ~fixed_cells(game, period), _SAMPLED_PAIRS, rng
        )
        groups = period.layout.cell_group[cells] + 2 * wave * len(data.groups)
        if any(compile_problem(effect.term) for effect in game.effects):
            return _features_alone(period, game, cells), groups
        # A random network too, since an empty first wave says nothing against a term.
        noise = (
            rng.random(period.layout.cells) < 4 / (period.layout.sizes.max() + 4)
        ) & period.layout.off_diagonal
        rows += list(
            statistics_of(
                game, build_design(game, period), np.array([period.links[0], noise]), cells
            )
        )
        labels += [groups, groups + len(data.groups)]
    return np.vstack(rows), np.concatenate(labels)


def _features_alone(data: Population, game: Game, cells: Array) -> Array:
    """For terms that do not compile: features, with each term's on random multipliers."""
    rng, rows = stream(0, "multipliers"), np.zeros((len(cells), len(game.term_parameters)))
    for effect in game.effects:
        multiplier = rng.random(len(cells)) if effect.term.reads else 1.0
        for feature, name in zip(effect.features, effect.parameters, strict=True):
            rows[:, game.term_parameters.index(name)] += multiplier * feature.values(data)[cells]
    return rows


def _kept_apart_by_priors(game: Game) -> list[str]:
    parts = resolved(game)
    names = [name for name, (_, feature) in parts.multiplied.items() if feature.is_individual]
    if not parts.plays_strangers:
        return names
    # The user cannot remove a term that the structure brought.
    listed = {"direct", *recipe_of(game.utility).given, *(e.name for e in game.meeting_effects)}
    brought = [name for name, (effect, _) in parts.multiplied.items() if effect.name not in listed]
    return [*names, *brought, "direct.log_size"]


def doubts_before(data: Population, game: Game, fixed: Collection[str]) -> Iterator[str]:
    rows, networks = _sampled_statistics(data, game)
    split = len(game.meeting_parameters)
    # Their priors keep these apart, and a sample of one period would not show them at all.
    fixed = [*fixed, *_kept_apart_by_priors(game)]
    centred = demeaned(rows[:, :split], networks) if split else rows[:, :0]
    centred = centred * (linalg.norm(centred, axis=0) > 1e-9 * linalg.norm(rows[:, :split], axis=0))
    for names, columns in (
        (game.term_parameters[:split], centred),
        (game.term_parameters[split:], rows[:, split:]),
    ):
        free = [k for k, name in enumerate(names) if name not in fixed]
        for tangle in dependencies(columns[:, free]) if free and len(rows) else ():
            tangled = [names[free[k]] for k in tangle]
            if len(tangled) > 1:
                yield (
                    f"{listing(tangled)} are collinear, so only the prior tells them "
                    "apart. Remove one."
                )
            else:
                yield (
                    f"{tangled[0]} is constant within every group, so the data say nothing "
                    "about it. Remove it."
                )
    meetings = set(game.meeting_parameters) - {*fixed, resolved(game).opportunity}
    if meetings and resolved(game).remembers_links:
        yield (
            "In a model with memory, meeting often is easily mistaken for forgetting fast. To tell "
            'meetings from preferences, use structure = "standard".'
        )
    if game.links_only:
        yield (
            f"Where links only {game.links_only}, the data show how fast they do. They cannot "
            "tell meeting often from wanting it: not `log_rate` from `direct.const`, nor a "
            "feature of meetings from the same one in preferences. So there is no split. Hold "
            "one of each pair `fixed` to read the other."
        )
    yield from unexcluded(game, fixed)


def _free_rows(posterior: Posterior) -> pd.DataFrame:
    table = posterior.summary(extended=True)
    return table[table["prior_sd"] > 0] if "prior_sd" in table else table[table["sd"] > 0]


def unsettled_chains(posterior: Posterior) -> str | None:
    free = _free_rows(posterior)
    ess = free.filter(["ess", "ess_tail"]).min(axis=1)  # older files lack the second
    unsettled = free[~((free["r_hat"] < WORST_R_HAT) & (ess >= LEAST_ESS))]
    if posterior.method not in ("path", "exchange") or unsettled.empty:
        return None
    return (
        f"The chains have not converged for {listing(unsettled.index, 6)} (greatest R-hat "
        f"{free['r_hat'].max():.2f}, least ESS {ess.min():.0f}; the aim is below "
        f"{WORST_R_HAT} and above {LEAST_ESS}). Do not use these estimates. Set ess = 400 "
        "and a longer `warmup` under [estimate], or simplify the model."
    )


def has_converged(posterior: Posterior) -> bool:
    is_off = posterior.attrs.get("greatest_t_ratio", 0) >= TOLERANCE
    is_off |= posterior.attrs.get("overall_ratio", 0) >= OVERALL_TOLERANCE
    return not (is_off or (posterior.summary()["r_hat"] > WORST_R_HAT).any())


def doubts_after(posterior: Posterior, game: AnyGame) -> Iterator[str]:
    free = _free_rows(posterior)
    if "prior_sd" in free:
        if len(vague := free.index[free["sd"] > _LITTLE_NARROWER * free["prior_sd"]]):
            yield (
                f"The posterior of {listing(vague)} is little narrower than the prior: the "
                "estimate mostly repeats the prior. If you gave that prior and the feature's "
                "values are tiny, widen it or rescale the feature."
            )
        if len(
            far := free.index[
                (free["mean"] - free["prior_mean"]).abs() > _FAR_FROM_PRIOR * free["prior_sd"]
            ]
        ):
            yield f"The prior is holding back {listing(far)}. Widen it under [estimate.priors]."
    correlations, by_design = posterior.draws[free.index].corr(), set(_STRUCTURE)
    for name, (effect, feature) in resolved(game).multiplied.items():
        is_siena_structure = isinstance(effect, SienaEffect) and feature.is_even and not effect.form
        if is_siena_structure or (feature.is_individual and len(feature.factors) == 1):
            by_design.add(name)
    pairs = [
        f"{a} and {b} ({correlations[a][b]:+.2f})"
        for a, b in itertools.combinations(free.index, 2)
        if abs(correlations[a][b]) > _INSEPARABLE and not {a, b} <= by_design
    ]
    if pairs:
        yield f"The data can hardly tell apart {listing(pairs, 6)}. Read each pair together."
