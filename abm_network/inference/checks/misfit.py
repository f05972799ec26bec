"""When a statistic is not reproduced, and which term would address it."""

import numpy as np
import pandas as pd
import scipy

from abm_network.errors import listing
from abm_network.game import Game
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SIENA, SienaEffect, network_effects
from abm_network.runtime.arrays import Array

POOR_FIT = 0.01
# By the start of a statistic's name: the lists for several waves, and those for one.
_TERMS = {
    ("reciprocity",): (["mutual"], ["mutual"]),
    ("transitivity", "shared partners", "triad", "distance"): (
        ["closure", "mutual_closure"],
        ["shared_partners", "indirect"],
    ),
    ("cycles",): (["sqrt_their_outdegree", "closure"], ["shared_partners", "indirect"]),
    ("outdegree", "isolates"): (["sqrt_outdegree", "outdegree"], ["gw_outdegree", "outdegree"]),
    ("indegree",): (["sqrt_indegree", "indegree"], ["gw_indegree", "indegree"]),
}


# The same for a model in RSiena's effects.
_EFFECTS = {
    ("reciprocity",): ["recip"],
    ("transitivity", "shared partners", "triad", "distance"): ["gwespFF", "gwespFF * recip"],
    ("cycles",): ["cycle3", "outPop"],
    ("isolates",): ["outTrunc"],
    ("outdegree",): ["outActSqrt", "outTrunc", "reciAct"],
    ("indegree",): ["inPopSqrt", "inPop"],
    ("links_made", "links_lost"): ["endow(recip)"],
}


def tail_chance(observed: float, simulated: Array, sides: int) -> tuple[float, bool]:
    """The Monte Carlo p-value, and whether it shows a misfit.

    Few replicates cannot give a small p. So a value beyond them all is judged by Student's t.
    """
    simulated = simulated[~np.isnan(simulated)]
    count, slack = len(simulated), 1e-9 * abs(observed)
    if np.isnan(observed) or not count:
        return np.nan, False
    beyond = (simulated >= observed - slack).sum()
    if sides == 2:
        beyond = min(beyond, (simulated <= observed + slack).sum())
    p = min(sides * (beyond + 1) / (count + 1), 1.0)
    if beyond or count < 2:
        return p, p < POOR_FIT
    error = simulated.std(ddof=1) * np.sqrt(1 + 1 / count) + slack + 1e-300
    return p, min(
        p, sides * scipy.stats.t.sf(abs(observed - simulated.mean()) / error, count - 1)
    ) < POOR_FIT


def _siena_remedy(statistic: str, game: Game) -> str:
    known = [(k.form, k.counts) for k in game.utility_effects if isinstance(k, SienaEffect)]
    for starts, effects in _EFFECTS.items():
        usable = [name for name in effects if not (game.undirected and "reci" in name)]
        lacking = [k for k in network_effects(usable)[0] if (k.form, k.counts) not in known]
        if statistic.startswith(starts) and lacking:
            return f'add "{lacking[0].features[0].text}" to `{SIENA}`'
    if statistic.startswith(("density", "mean(", "homophily(")):
        return 'set test = ["periods"] under [estimate], to see whether the periods differ'
    return "add effects that tell agents apart, such as egoX(x) and altX(x)"


def _remedy(statistic: str, game: Game, panel: bool, several_groups: bool) -> str:
    traits = resolved(game).traits
    if statistic.startswith("moran(") or statistic.removesuffix(" distribution") in traits:
        return "add an effect on the behaviour, or a feature that reads it"
    if f"{SIENA}.density" in game.parameter_names:
        return _siena_remedy(statistic, game)
    present = {effect.name for effect in game.utility_effects}
    for starts, lists in _TERMS.items():
        lacking = [name for name in lists[not panel] if name not in present]
        if statistic.startswith(starts) and lacking:
            return f'add {lacking[0]} = ["const"]'
    if statistic.startswith("mean("):
        return "change the rule by which agents change it"
    if statistic in ("links_made", "links_lost"):
        return 'add "linked" to `meeting`' if game.rounds == "poisson" else 'set rounds = "poisson"'
    feature = (
        statistic.removeprefix("homophily(")[:-1]
        if statistic.startswith("homophily(")
        else "log_size"
    )
    is_idle = feature == "log_size" and not several_groups
    if f"direct.{feature}" not in game.parameter_names and not is_idle:
        return f'add "{feature}" to `direct`'
    if panel and several_groups and not game.varying:
        return 'set vary = ["direct.const"]'
    return "add features that tell agents apart, such as sender(x) and receiver(x)"


def misfit_notice(
    table: pd.DataFrame, game: Game, panel: bool, data_in_doubt: bool, several_groups: bool = True
) -> str | None:
    remedies: dict[str, list[str]] = {}
    for statistic in (poor := table["statistic"][table["misfit"]].unique()):
        remedies.setdefault(_remedy(statistic, game, panel, several_groups), []).append(statistic)
    advice = [
        f"For {listing(names, 3)}, {remedy}." if len(remedies) > 1 else f"To address it, {remedy}."
        for remedy, names in remedies.items()
    ]
    has_usual_terms = game.utility.is_standard or f"{SIENA}.density" in game.parameter_names
    if len(advice) > 1 and not has_usual_terms:
        advice.append('structure = "standard" adds the usual terms at once.')
    if (
        advice and resolved(game).plays_strangers
    ):  # further terms are untried, and cannot be borrowed
        advice = ["Doubt its forecasts of that."]
    if advice and data_in_doubt:  # a further term would only hide the cause
        advice = ["First see to the notices about the data, which may be the cause."]
    return (
        f"The model does not reproduce the observed {listing(poor)}. {' '.join(advice)}"
        if advice
        else None
    )
