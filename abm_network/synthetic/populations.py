"""The bundled synthetic populations, with their later waves played by a known game."""

import numpy as np

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import equilibrium
from abm_network.data.population import Population
from abm_network.errors import InputError, suggest
from abm_network.game import Game
from abm_network.model.matchers import LogLinearMatcher
from abm_network.model.utility import Utility
from abm_network.periods.waves import add_wave
from abm_network.runtime import limits
from abm_network.synthetic import pupils as synthetic

# Chosen so that the second wave has the published density and gender gap.
RECIFE_TRUTH = {
    "meeting.same(gender)": 0.5,
    "meeting.absdiff(roll)": -0.05,
    "direct.const": -2.27,
    "direct.same(gender)": 1.11,
    "direct.absdiff(cognitive)": -2.5,
    "mutual.const": 1.6,
}
RECIFE_GAME = Game(
    matcher=LogLinearMatcher(["same(gender)", "absdiff(roll)"]),
    utility=Utility(direct=["const", "same(gender)", "absdiff(cognitive)"], mutual=["const"]),
    rounds=76,
)
BOUCHER_TRUTH = {"distance.absdiff(x)": 2.0, "distance.absdiff(y)": 6.0}
BOUCHER_GAME = BoucherGame(distance=["absdiff(x)", "absdiff(y)"], capacity="capacity")
DISTRICT_TRUTH = {
    "meeting.same(origin)": 0.3,
    "direct.const": -3.2,
    "direct.same(origin)": 0.7,
    "direct.same(sex)": 0.9,
    "mutual.const": 2.2,
    "log_rate": 0.0,
}
DISTRICT_GAME = Game(
    matcher=LogLinearMatcher(["same(origin)"]),
    utility=Utility(direct=["const", "same(origin)", "same(sex)"], mutual=["const"]),
)
_BOUCHER_SIZE, _DISTRICT_SIZE, _RANDOM_SIZE = 20, 22, 30
_GROUPS = {
    "recife": synthetic.RECIFE_CLASSROOMS,
    "mele": 4,
    "boucher": 150,
    "district": 16,
    "random": 1,
}


def _require_possible(name: str, groups: int, size: int | None, degree: float) -> None:
    if groups < 1 or (groups > _GROUPS[name] and name != "random"):
        most = "or more" if name == "random" else f"to {_GROUPS[name]}"
        raise InputError(f"The synthetic population '{name}' has 1 {most} groups.")
    if size is not None and name == "mele":
        raise InputError("size: the schools of 'mele' have their published sizes. Leave it out.")
    if size is not None and not (isinstance(size, int | np.integer) and size >= 2):
        raise InputError(f"size: give a whole number of agents from 2 up, not {size!r}.")
    remedy = "Lower `size` or `groups`."
    limits.require_within(groups * (size or _RANDOM_SIZE) ** 2, limits.LINK_CELLS, "Pairs", remedy)
    if degree and name != "random":
        raise InputError("`degree` is for the population 'random'. Leave it out.")
    if not 0 <= degree <= (size or _RANDOM_SIZE) - 1:
        raise InputError(f"degree: give a number from 0 to one less than `size`, not {degree}.")


def synthetic_population(
    name: str = "recife",
    *,
    groups: int | None = None,
    size: int | None = None,
    degree: float = 0.0,
    seed: int = 0,
    capacities: tuple[int, ...] = (1, 2),
    trait_sd: float = 10.0,
) -> Population:
    """Invented pupils that match published figures. docs/replications.md describes them.

    Parameters
    ----------
    name
        ``"recife"``, ``"mele"`` or ``"boucher"``. Or ``"district"``, which matches no paper: four
        schools whose classes are segregated by ``origin``. Or ``"random"``, for models of your
        own: one group of 30 agents with no covariates.
    groups
        Keep only the first so many groups. ``"random"`` may have any number.
    size
        The agents in every group, in place of the population's own sizes.
    degree
        For ``"random"``, the mean number of friends. They are mutual, and drawn at random.
    seed
        Another seed gives other pupils, with the same published figures.
    capacities, trait_sd
        For ``"boucher"``, the numbers of places from which each agent's is drawn, and the spread
        of the two traits.

    Returns
    -------
    Population

    Examples
    --------
    >>> len(synthetic_population("recife").agents)
    1589
    """
    if name not in _GROUPS:
        raise InputError(f"There is no synthetic population '{name}'. {suggest(name, _GROUPS)}")
    groups = _GROUPS[name] if groups is None else groups
    _require_possible(name, groups, size, degree)
    if not 0 < trait_sd < np.inf:
        raise InputError(f"trait_sd: give a number above 0, not {trait_sd}.")
    rng = np.random.default_rng(seed)
    if name == "recife":
        data = synthetic.recife_first_wave(rng, np.full(groups, size) if size else None)
        data = add_wave(data, RECIFE_GAME, RECIFE_TRUTH, seed=int(rng.integers(2**32)))
    elif name == "district":
        data = synthetic.district_pupils(rng, size or _DISTRICT_SIZE)
        for log_rate in (1.5, 0.0):  # the first wave grows from no links, and the second from it
            values, seed = DISTRICT_TRUTH | {"log_rate": log_rate}, int(rng.integers(2**32))
            data = add_wave(data.at_waves(-1), DISTRICT_GAME, values, seed=seed)
        data = data.replace(waves=("1", "2"))
    elif name == "mele":
        data = synthetic.mele_schools(rng)
    elif name == "random":
        data = synthetic.random_groups(rng, groups, size or _RANDOM_SIZE, degree)
    else:
        made = groups if size else _GROUPS[name]
        data = synthetic.boucher_groups(rng, made, size or _BOUCHER_SIZE, capacities, trait_sd)
        data = data.with_waves(equilibrium(data, BOUCHER_GAME, BOUCHER_TRUTH, rng).networks)
    return data.select(data.layout.agent_group < groups)
