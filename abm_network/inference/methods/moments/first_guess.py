"""Where the search of `moments` starts."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from abm_network.inference.logistic import pseudo_likelihood
from abm_network.inference.methods.moments.equations import Equations
from abm_network.inference.priors import Prior
from abm_network.kernels.dependence import Reads
from abm_network.model.features import Feature
from abm_network.model.remembered import STRANGERS
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_FAR, _BISECTIONS = 4, 9  # a guess with so many times too many links, or too few, is moved
_LOGIT_PER_PROBIT = 1.7


def prior_guess(equations: Equations) -> Array:
    """The priors' means, but well inside any range."""
    prior, theta = equations.prior, equations.prior.means[: equations.count].copy()
    for name, ends in resolved(equations.game).ranges.items():
        if prior.free[place := prior.names.index(name)]:
            theta[place] = ends.typical(theta[place])
    return theta


def first_guess(equations: Equations) -> Array:
    """The pseudo-likelihood estimate on a period's end, with all else at its prior mean."""
    game, theta = equations.game, prior_guess(equations)
    terms = slice(len(game.term_parameters))
    prior = equations.prior.part(terms)
    # On one network, `kept` would explain every link by itself.
    named = resolved(game).multiplied.items()
    of_own_link = [name for name, (effect, _) in named if effect.term.reads & Reads.OWN]
    free = prior.free & ~np.isin(prior.names, list(set(of_own_link) - set(game.meeting_parameters)))
    if equations.plays_strangers:  # their networks are far from settled, and would mislead it
        free = free & [name.startswith("direct.") for name in prior.names]
    if free.any():
        rough = Prior(prior.names, prior.means, free / equations.sizes[terms])
        mode = pseudo_likelihood(equations.samples(), rough, stream(0, "first guess"))[0]
        mode /= _LOGIT_PER_PROBIT if game.shocks == "normal" else 1
        # An actor weighs a gain both in making a link and in ending it, and so twice in its odds.
        theta[terms] = rough.complete(mode if weighs_one_link(game) else mode / 2)
    if resolved(game).choice.shares_clock:
        theta = _with_rates(equations, theta)
    return within_reach(equations, theta) if equations.plays_strangers else theta


def _with_rates(equations: Equations, theta: Array) -> Array:
    """About half of all turns leave a change that the next survey sees."""
    agents = np.zeros(equations.count)
    for period, _, _ in itertools.chain(*equations.chunks):
        np.add.at(agents, equations.columns(period), period.data.layout.sizes[:, None])
    is_rate = np.arange(equations.count) >= len(equations.game.parameter_names)
    rates = np.flatnonzero(is_rate & equations.prior.free[: equations.count] & (agents > 0))
    theta[rates] = np.log((2 * equations.targets()[rates] + 1) / agents[rates])
    return theta


def places_of_constants(equations: Equations) -> list[int]:
    """Of the constant for everyone and that for strangers, if both are there and free."""
    places = {
        feature.identity: equations.prior.names.index(name)
        for name, (effect, feature) in resolved(equations.game).multiplied.items()
        if effect.name == "direct"
    }
    wanted = (Feature.parse(text).identity for text in ("const", STRANGERS))
    both = [places[identity] for identity in wanted if identity in places]
    return both if len(both) == 2 and equations.prior.free[both].all() else []


def within_reach(
    equations: Equations, theta: Array, far: float = _FAR, opposed: Sequence[int] = ()
) -> Array:
    """Networks that stay empty, or fill up, give no slopes. Bisection moves away from them.

    The parameters at the `opposed` places move against the constant.
    """
    if not (places := places_of_constants(equations)):
        return theta
    everyone, strangers = places

    def old_and_new(statistics: Array) -> Array:
        """The links among those who had met, and among strangers."""
        return np.array([statistics[everyone] - statistics[strangers], statistics[strangers]])

    by_group = [statistics(part.data.links[1:])[0] for part, statistics, _ in equations.chunks[0]]
    seen = old_and_new(np.vstack(by_group).sum(axis=0))
    for step in range(_BISECTIONS):
        gaps = old_and_new(equations.rough_gaps(theta, (0, "reach", step, 0, 0)))
        log_ratios = np.log1p(seen + gaps) - np.log1p(seen)
        if not step and np.abs(log_ratios).max() < math.log(far):
            break
        for_old, for_new = -np.sign(log_ratios) * 2 * 0.6**step
        theta[[everyone, strangers]] += for_old, for_new - for_old
        theta[list(opposed)] -= for_old
    return theta
