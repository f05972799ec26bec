"""Selection or influence? The split of friends' similarity in a behaviour."""

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.homophily.split import SwitchedOff, shapley_parts
from abm_network.inference.posterior import Parameters, as_fitted, describe, draw_replicates
from abm_network.model.features import quoted
from abm_network.model.parameters import spread_name
from abm_network.model.resolved import resolved
from abm_network.model.terms.behaviour import reads_others
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replicates import Replicates
from abm_network.runtime import stages
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work
from abm_network.simulation.simulate import Simulation

PARTS = "total", "selection", "influence", "remainder"


def run_influence(replicates: Replicates, work: Work) -> pd.DataFrame:
    game, rows = replicates.meeting_game, []
    replicates.keys = replicates.keys.model_copy(update={"snapshots": 1})
    for variable in resolved(game).variables[1:]:
        trait = (variable.name,)
        blind = game.replace(blind_meetings=trait, blind_utility=trait)
        zeros = [k.parameter for k in variable.effects if k.term and reads_others(k.term)]
        zeros += [spread_name(name) for name in game.varying if name in zeros]
        policies = {
            "no selection": SwitchedOff(blind),
            "no influence": SwitchedOff(game, tuple(zeros)),
            "neither": SwitchedOff(blind, tuple(zeros)),
        }
        simulation = Simulation(replicates, policies, [f"moran({quoted(variable.name)})"])
        ends = np.array(simulation.values(work, stages.INFLUENCE.of(variable.name)))[:, :, -1, 0]
        for part, values in zip(PARTS, shapley_parts(*ends), strict=True):
            error = np.nanstd(values) / np.sqrt(len(values))
            rows.append(
                {"covariate": variable.name, "part": part, **describe(values), "mc_error": error}
            )
    return pd.DataFrame(rows)


def influence_sentences(table: pd.DataFrame) -> list[str]:
    sentences = []
    for trait, parts in table.groupby("covariate", sort=False):
        total, selection, influence, rest = (row for _, row in parts.iterrows())
        sentences.append(
            f"After one period, friends are alike in {trait} by a Moran's I of "
            f"{total['mean']:z.2f}, of which {selection['mean']:z.2f} is from choosing friends by "
            f"it, {influence['mean']:z.2f} is from following friends, and {rest['mean']:z.2f} is "
            f"from the start and all else. In any one run, selection adds {selection['q2.5']:z.2f} "
            f"to {selection['q97.5']:z.2f}, and influence adds {influence['q2.5']:z.2f} to "
            f"{influence['q97.5']:z.2f}."
        )
    return sentences


def split_influence(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    replicates: int = 1000,
    periods: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Split friends' similarity in each behaviour into selection, influence and the rest.

    It plays on from the first wave, with links blind to the behaviour, with its effects of friends
    at 0, and with both. Each cause gets the mean of what it adds with the other and without.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`. The game's agents must have a behaviour.
    replicates, periods, seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    DataFrame
        For each ``covariate``, Moran's I at the end: the ``total``, and its parts from
        ``selection``, ``influence`` and the ``remainder``. The quantiles are those of single runs.
    """
    if not (isinstance(game, Game) and resolved(game).traits):
        raise InputError("The model has no behaviour. Give it a subclass of BehaviourAgent.")
    keys = SimulateKeys.checked({"replicates": replicates, "periods": periods})
    data = game.prepare(as_fitted(data, parameters))
    with working(seed, jobs, client, progress) as work:
        return run_influence(draw_replicates(data, game, parameters, keys, seed), work)
