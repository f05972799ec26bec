"""A check that a user's matcher does what it says."""

from collections.abc import Mapping

import numpy as np
import scipy

from abm_network.data.population import Population
from abm_network.engines.network_model import NetworkModel
from abm_network.game import Game
from abm_network.model.matchers import Matcher
from abm_network.model.overrides import overrides
from abm_network.model.resolved import resolved
from abm_network.model.terms.checks import check_term
from abm_network.model.utility import Utility

_ROUNDS, _DRAWS = 100, 4000


def check_matcher(
    matcher: Matcher, data: Population, parameters: Mapping[str, float] | None = None
) -> list[str]:
    """What is wrong with a matcher, in sentences. An empty list means that nothing was found.

    It is tried on the largest group of `data`: pairs and weights must be valid, a seed must
    give the same meetings twice, and `draw` must follow `weights` if both are your own.

    Parameters
    ----------
    matcher, data
        Your matcher, and agents to try it on.
    parameters
        Values for its parameters. By default 0.5 each.

    Returns
    -------
    list of str
    """
    name = type(matcher).__name__
    game = Game(matcher=matcher, utility=Utility())
    values = resolved(game).typical(0.5) if parameters is None else parameters
    group = data.groups[int(data.layout.sizes.argmax())]
    problems = [problem for effect in matcher.effects for problem in check_term(effect.term)]
    try:
        runs = []
        for _ in range(2):
            model = NetworkModel(data, game, values, group=group, seed=1)
            runs.append([(model.step(), model.last_meeting)[1] for _ in range(_ROUNDS)])  # type: ignore[func-returns-value]
        if runs[0] != runs[1]:
            problems.append(
                f"{name} gives other meetings for the same seed. Draw from model.rng only."
            )
        links = model.links.copy()
        pairs = np.array([model.matcher.draw(model) for _ in range(_DRAWS)])
        if not np.array_equal(links, model.links):
            problems.append(f"{name} changes links. Leave that to the agents.")
        if overrides(matcher, Matcher, "draw") and overrides(matcher, Matcher, "weights"):
            counts = np.zeros(links.shape)
            np.add.at(counts, tuple(pairs.T), 1)
            law = scipy.stats.binom(_DRAWS, model.matcher.chances(model))
            if np.minimum(law.cdf(counts), law.sf(counts - 1)).min() < 1e-6 / counts.size:
                problems.append(f"{name}.draw does not pick pairs in proportion to its weights.")
    except Exception as error:  # a user's code may raise anything
        problems.append(f"{name} failed with {type(error).__name__}: {error}")
    return problems
