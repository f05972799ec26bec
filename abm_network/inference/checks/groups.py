"""Whether groups differ in ways that the model lacks, and that could pass for meetings."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.choice import EngineName, make_engine
from abm_network.errors import GRAVE, USUAL, listing, without_notices
from abm_network.game import Game
from abm_network.inference.observed import two_waves
from abm_network.inference.posterior import Posterior, draw_replicates
from abm_network.model.parameters import RATE
from abm_network.model.resolved import resolved
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.period import Period
from abm_network.periods.replicates import Replicates
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

_RUNS = 100
_Z = 3.5  # in sds of the simulations. It is high because every fit makes several comparisons.


class _Counts(NamedTuple):
    """Of one period. The first row is observed, the rest are simulated, and columns are groups."""

    changes: Array
    links: Array
    make_up: dict[str, Array]  # by parameter of meetings, each group's mean of its feature


def _counted(data: Population, end: Array) -> Array:
    known = (data.links >= 0).all(axis=0)
    return data.layout.sum_by_group(np.array([end != data.links[0], end > 0]) & known)


def _simulated(shared: tuple[Replicates, Period], row: int) -> Array:
    replicates, period = shared
    draw = replicates.draw(period, row, stream(replicates.seed, "groups", period.wave, row))
    return _counted(period.data, period.play(draw).networks[-1])


def _counts(replicates: Replicates, meetings: list[str], work: Work, wave: int) -> _Counts:
    game = replicates.meeting_game
    data, chances = two_waves(replicates.data, game, wave)
    engine = make_engine(data, game, replicates.engine)
    shared = replicates, Period(engine, replicates.horizon, chances, wave, censored=True)
    rows = [_counted(data, data.links[1]), *work.workers.map(_simulated, shared, range(_RUNS))]
    pairs = np.maximum(data.layout.pair_counts, 1)
    make_up = {
        name: data.layout.sum_by_group(resolved(game).multiplied[name][1].values(data)) / pairs
        for name in meetings
    }
    changes, links = np.array(rows).transpose(1, 0, 2)
    return _Counts(changes, links, make_up)


def _residuals(counts: Array) -> Array:
    """In sds, less what all groups of a run share, which is the doubt about the parameters."""
    gaps = counts - counts.mean(axis=0)
    residuals = gaps / np.maximum(gaps.std(axis=0), 0.5)
    return np.asarray(residuals - residuals.mean(axis=1, keepdims=True))


def _surprise(values: Array) -> float:
    """How far the first lies above the rest, in their sds."""
    return float((values[0] - values[1:].mean()) / (values[1:].std() + 1e-9))


def _goes_with(periods: list[_Counts], count: str) -> list[str]:
    """The parameters of meetings whose features go with the groups' residuals in a count."""
    residuals = np.hstack([_residuals(getattr(period, count)) for period in periods])
    related = []
    for name in periods[0].make_up:
        make_up = np.concatenate([period.make_up[name] for period in periods])
        is_varied = np.ptp(make_up) > 1e-9 * np.abs(make_up).max()
        if is_varied and abs(_surprise(residuals @ (make_up - make_up.mean()))) > _Z:
            related.append(name)
    return related


def group_doubts(
    data: Population,
    game: Game,
    posterior: Posterior,
    free: list[str],
    engine: EngineName,
    work: Work,
) -> Iterator[tuple[str, int]]:
    """Notices with their weights. `free` are the parameters that were estimated."""
    if len(data.waves) < 2 or len(data.groups) < 2 or resolved(game).plays_strangers:
        return
    meetings = [name for name in game.meeting_parameters if name in free]
    if not (meetings or resolved(game).choice.weighs_one_link):
        return
    keys = SimulateKeys(replicates=_RUNS, engine=engine)
    with without_notices():  # The draws alone, so that each run draws its groups' values afresh.
        replicates = draw_replicates(data, game, posterior.draws, keys, work.seed, "groups")
        count = functools.partial(_counts, replicates, meetings, work)
        periods = [count(wave) for wave in range(len(data.waves) - 1)]
    squares = sum((_residuals(period.changes) ** 2).sum(axis=1) for period in periods)
    confounded = _goes_with(periods, "changes")
    has_own_rates = resolved(game).choice.shares_clock and RATE not in game.varying
    if not has_own_rates and (confounded or _surprise(np.sqrt(squares)) > _Z):
        misled = [name for name in game.matcher.parameters if name in free]
        if posterior.method != "moments" and (confounded or RATE not in game.varying):
            misled += meetings
        if misled or RATE not in game.varying:
            yield _about_rates(game, posterior.method, misled), GRAVE if misled else USUAL
    if confounded := _goes_with(periods, "links"):
        yield _about_links(confounded), USUAL


def _about_rates(game: Game, method: str, misled: list[str]) -> str:
    remedies = []
    if RATE not in game.varying:
        poisson = 'rounds = "poisson" and ' if game.rounds != "poisson" else ""
        remedies.append(f'Set {poisson}vary = ["{RATE}"] under [model], to give each its own rate.')
    if method != "moments" and set(misled) & set(game.meeting_parameters):
        remedies.append('Use method = "moments", which compares pairs within each group only.')
    harm = (
        f"`{method}` can take that for an effect on meetings, so {listing(misled)} cannot be "
        "trusted."
        if misled
        else "Simulated groups will be more alike than yours."
    )
    return f"Groups change at different rates. {harm} {' '.join(remedies)}".strip()


def _about_links(confounded: list[str]) -> str:
    return (
        "Groups with a different make-up end with more links, or fewer, than the model expects. "
        f"That can bias {listing(confounded)} and the preference for the same feature. Add the "
        'make-up to `direct`, as share(x, level), or set vary = ["direct.const"] under [model].'
    )
