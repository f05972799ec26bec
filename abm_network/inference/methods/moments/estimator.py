"""`moments`: the quick first answer from two waves or more."""

import math
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Annotated, ClassVar

import numpy as np
import pydantic

from abm_network.compiler.games import has_scores, problem_with_terms
from abm_network.data.population import Population
from abm_network.engines.on_mesa import MesaEngine
from abm_network.errors import GRAVE, InputError, WrongMethod, listing, notify
from abm_network.game import Game
from abm_network.inference.checks.behaviour import require_changes
from abm_network.inference.checks.estimates import TOLERANCE
from abm_network.inference.checks.identification import require_friends_meetings_identified
from abm_network.inference.estimator import Estimator
from abm_network.inference.methods.moments.equations import Equations
from abm_network.inference.methods.moments.first_guess import first_guess
from abm_network.inference.methods.moments.own_rates import at_own_rates
from abm_network.inference.methods.moments.own_rules import SubclassEquations
from abm_network.inference.methods.moments.search import solve
from abm_network.inference.methods.moments.solution import Solution
from abm_network.inference.methods.moments.uncertainty import posterior_around
from abm_network.inference.methods.moments.unseen import idle_rates, one_way_trends
from abm_network.inference.methods.moments.variables import needs_own_statistics
from abm_network.inference.observed import ObservedPeriod
from abm_network.inference.posterior import Posterior
from abm_network.inference.priors import Prior
from abm_network.model import needs
from abm_network.model.parameters import is_rate
from abm_network.model.resolved import resolved
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work

# With memory, how often pairs meet cannot be told from how much they remember, so it is set.
_LOG_RATE_WITH_MEMORY = math.log(2)
_SPREAD_WITH_MEMORY = 0.4  # the scale of the prior of an sd between groups
_LOOSE = 5.0  # a standard error this large, in log odds, leaves a parameter unknown


def require_statistics(game: Game, data: Population, names: Collection[str]) -> None:
    if problem := problem_with_terms(game):
        raise WrongMethod(f"`moments` needs terms that compile. {problem}")
    wanted = [name for name in needs_own_statistics(game) if name in names]
    supplied = MesaEngine(data, game).statistic_names() if wanted else set()
    if lacking := [name for name in wanted if name not in supplied]:
        raise WrongMethod(
            f"`moments` needs a statistic for {listing(lacking)}. Return one from the class's "
            "`own_statistics`, hold the parameter `fixed`, or change the method."
        )


def equations_for(game: Game, periods: list[ObservedPeriod], prior: Prior) -> Equations:
    return (Equations if has_scores(game) else SubclassEquations)(game, periods, prior)


def usual_simulations(equations: Equations) -> int:
    if equations.has_scores and not resolved(equations.game).choice.weighs_one_link:
        return max(1000, 20 * equations.count)  # as RSiena has, and enough for the overall ratio
    return int(np.clip(4000 / equations.classes, equations.least_simulations, 2000))


class MomentsEstimator(Estimator):
    method: ClassVar[str] = "moments"
    supports: ClassVar[frozenset[str]] = (
        needs.MEETING_GAME
        | needs.OWN_RULES
        | {"choice", "vary", "undirected", needs.STRANGERS, needs.TRAITS}
    )

    simulations: Annotated[int, pydantic.Field(ge=20, le=100_000)] | None = None

    def lay_out(self, data: Population, game: Game) -> Equations:
        periods, prior = self.periods_and_prior(data, game)
        for name, (effect, feature) in resolved(game).multiplied.items():
            if feature.trait and effect.name != "direct":
                raise InputError(f"`moments` fits a trait only in `direct`. Remove {name}.")
        require_statistics(game, periods[0].data, list(compress(prior.names, prior.free)))
        require_changes(data, game, prior)

        equations = equations_for(game, periods, prior)
        if resolved(game).choice.shares_clock:
            equations.prior = prior.changed(idle_rates(equations))
        return equations

    def usual_laws(
        self, names: Sequence[str], game: Game, data: Population
    ) -> dict[str, tuple[float, float]]:
        """No prior applies unless it was asked for, or the structure or the statistics need one."""
        laws: dict[str, tuple[float, float]] = {}
        if "prior_sd" not in self.model_fields_set:
            laws = {name: (0.0, np.inf) for name in names if name not in game.spread_names}
        for behaviour in resolved(game).behaviours:
            if behaviour.high - behaviour.low == 1:  # the quadratic's statistic is then constant
                laws[behaviour.quadratic] = 0.0, 0.0
        laws |= dict.fromkeys(one_way_trends(game, data), (0.0, 0.0))
        if resolved(game).remembers_links and resolved(game).choice.weighs_one_link:
            laws |= {name: (_LOG_RATE_WITH_MEMORY, 0.0) for name in names if is_rate(name)}
            laws |= dict.fromkeys(game.spread_names, (0.0, _SPREAD_WITH_MEMORY))
        return laws | super().usual_laws(names, game, data)

    def last_stage(self, problem: Equations) -> int:
        """Its number of simulations."""
        return self.simulations or usual_simulations(problem)

    def first_guess(self, problem: Equations) -> Array:
        return first_guess(problem)

    def fit(self, problem: Equations, work: Work) -> Posterior:
        return self.solved(problem, work)[1]

    def solved(self, problem: Equations, work: Work) -> tuple[Solution, Posterior]:
        simulations, prior = self.last_stage(problem), problem.prior
        unaided = list(compress(prior.names, np.isinf(prior.sds)))
        require_friends_meetings_identified(problem.game, unaided)
        start = self.first_guess(problem)
        solution = solve(problem, start, simulations, TOLERANCE, work, stages.MOMENTS)
        solution = at_own_rates(solution, simulations, work)
        posterior = posterior_around(solution, self.chains * self.draws, work.seed)
        errors = posterior.summary()["sd"].to_numpy()[: problem.count] * problem.sizes
        if len(loose := solution.names[errors[solution.free] > _LOOSE]):
            notify(
                f"`moments` cannot identify {listing(loose)}: very different values fit equally "
                f"well. {problem.remedy}"
            )
        if len(held_back := solution.names[solution.at_an_end]):
            notify(
                f"The data would put {listing(held_back)} beyond the range of its class, "
                "so its estimate lies near the end of that range. Read its interval as a bound."
            )
        if len(off := solution.names[np.abs(solution.ratios) >= TOLERANCE]):
            notify(
                f"`moments` has not converged for {listing(off, 6)}: a statistic is "
                f"{solution.worst_ratio:.2f} sds from the observed one, and the aim is "
                f"below {TOLERANCE}. Do not use these estimates. Set simulations = "
                f"{4 * simulations} under [estimate], or simplify the model.",
                GRAVE,
            )
        elif solution.overall_ratio >= problem.most_overall_ratio:
            notify(
                f"`moments` has not converged: its overall ratio is {solution.overall_ratio:.2f}, "
                f"and the aim is below {problem.most_overall_ratio}. Do not use these estimates. "
                f"Set simulations = {4 * simulations} under [estimate], or simplify the model.",
                GRAVE,
            )
        return solution, posterior
