"""How long `run` will take, from counts of the work and what each unit was measured to cost.

The costs are in CPU seconds on the machine of ``docs/performance.md``. The benchmark
``expected_times`` sets the result beside real runs.
"""

import numpy as np

from abm_network.compiler.games import compile_script, has_scores, why_mesa
from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.errors import without_notices
from abm_network.game import Game
from abm_network.inference.estimation import Estimation
from abm_network.inference.methods.abc.expectation_propagation import EpAbcEstimator
from abm_network.inference.methods.abc.rejection import AbcEstimator
from abm_network.inference.methods.exchange.estimator import ExchangeEstimator
from abm_network.inference.methods.moments.estimator import MomentsEstimator
from abm_network.inference.methods.path.estimator import PathEstimator
from abm_network.inference.priors import structures_priors
from abm_network.kernels.dependence import ANY
from abm_network.model.parameters import RATE
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.model.terms.base import joint_reads
from abm_network.periods.horizon import Horizon, changed_links
from abm_network.runtime.arrays import Array
from abm_network.study.keys import SPLIT_REPLICATES
from abm_network.study.study import Study

_START_UP, COMPILING = 3.5, 20.0
_CELL, _CELL_FOR_A_PARAMETER, _DISTANCE = 200e-9, 25e-9, 10e-6
_ROUND, _STEP, _PAIR_REACHED = 80e-9, 60e-9, 15e-9
_MESA_ROUND, _MESA_TERM = 30e-6, 16e-6
_PYTHON_CALL = 5e-4  # around each iteration of `path`; a replicate takes several
_TURN, _ROW, _OPTION = 100e-9, 20e-9, 0.7e-9
_USUAL_RATE, _USUAL_TURNS = 1.5, 8.0  # meetings a pair and turns an actor, if the rate is unknown


def _reach(reads: int, sizes: Array) -> Array:
    """For each group, about how many pairs read one link."""
    return sizes**2 if reads & ANY else 2 + (reads >> 2).bit_count() * sizes


def _play(game: Game, layout: Layout, rounds: Array, on_mesa: bool) -> float:
    """One simulation of so many rounds in each group."""
    if on_mesa:
        rounds = rounds if weighs_one_link(game) else rounds * layout.sizes
        return float(rounds.sum() * (_MESA_ROUND + _MESA_TERM * len(game.effects)))
    if not weighs_one_link(game):
        turn = _TURN + len(game.term_parameters) * (_ROW + _OPTION * layout.sizes)
        turns = _USUAL_TURNS * layout.sizes if resolved(game).is_timed else rounds
        return float((turns * turn).sum() * (3 if compile_script(game) else 1))
    # About one round in six changes a link, and then some pairs are weighed again.
    reached = _reach(joint_reads(game.meeting_effects), layout.sizes) / 6
    each = _ROUND * (2 if compile_script(game) else 1) + _PAIR_REACHED * reached
    return float((rounds * each).sum() + layout.cells * _PAIR_REACHED)


def _rounds(game: Game, data: Population) -> Array:
    usual = dict.fromkeys(resolved(game).rates, np.log(_USUAL_RATE))
    usual[RATE] = np.log(_USUAL_RATE if weighs_one_link(game) else _USUAL_TURNS)
    if opportunity := resolved(game).opportunity:
        with without_notices():
            usual[opportunity] = structures_priors(game, data)[opportunity][0]
    return Horizon.of(game, data).expected_rounds(usual, data)


def _path_iteration(game: Game, period: Population, repeats: int) -> float:
    layout, rounds = period.layout, _rounds(game, period)
    answered = layout.sum_by_group(period.links.min(axis=0) >= 0) / layout.sizes**2
    changes = 2 * changed_links(period) / answered.clip(0.2)  # about half are never seen
    reached = changes @ _reach(joint_reads(game.effects), layout.sizes)
    sweep = 2 * _play(game, layout, rounds, False) + 600e-9 * changes.sum() + 40e-9 * reached
    rows = 12e-9 * (layout.cells + reached) * (len(game.term_parameters) + 1)
    return float(repeats * sweep + rows * (2 if game.varying else 1))


def _estimating(estimation: Estimation, game: Game, cores: int) -> float:
    estimator, data = estimation.estimator, estimation.data
    if isinstance(estimator, ExchangeEstimator):
        runs = estimator.chains * (estimator.warmup + estimator.draws * estimator.thin) + 1000
        return float(
            runs * estimation.problem.steps(6).sum() * _STEP / min(cores, estimator.chains)
        )
    periods = [data.at_waves(wave, wave + 1) for wave in range(len(data.waves) - 1)]
    if isinstance(estimator, PathEstimator):
        each = sum(_path_iteration(game, period, estimator.repeats) for period in periods)
        iterations = estimator.chains * (estimator.warmup + estimator.draws)
        return iterations * (_PYTHON_CALL + each / min(cores, estimator.chains))
    on_mesa = bool(why_mesa(game)) or getattr(estimator, "engine", "") == "mesa"
    once = sum(_play(game, period.layout, _rounds(game, period), on_mesa) for period in periods)
    plays_strangers = resolved(game).plays_strangers
    if plays_strangers:  # its pooled runs need fewer, but each has scores and a step in Python
        periods = [data.at_waves(0)] * max(len(data.waves), 2)
        once = sum(_play(game, period.layout, _rounds(game, period), on_mesa) for period in periods)
        once = (once + 2 * _PYTHON_CALL * len(periods) * cores) * 0.8
    if isinstance(estimator, MomentsEstimator):
        # The whole search, in plain runs of its last stage. Nudges and own statistics cost most.
        stages = 20 if not has_scores(game) else 6 if plays_strangers else 2.5
        stages += 0 if weighs_one_link(game) else 1.5
        runs = round(stages * estimator.last_stage(estimation.problem))
    elif isinstance(estimator, AbcEstimator):
        runs = estimator.simulations * (
            estimator.stages if estimator.sampler == "importance" else 1
        )
    elif isinstance(estimator, EpAbcEstimator):
        runs = estimator.simulations * estimator.passes
    else:
        runs = 0
    return runs * once / (1 if on_mesa else cores)


def _replicate(game: Game, layout: Layout, playing: float, cores: int, on_mesa: bool) -> float:
    """One replicate, of which so much is its rounds. The steps in Python have one core."""
    setting_up = layout.cells * (_CELL + _CELL_FOR_A_PARAMETER * len(game.term_parameters))
    return (playing + setting_up) / (1 if on_mesa else cores) + 4 * _PYTHON_CALL


def _simulating(study: Study, game: Game, cores: int) -> float:
    simulation = study.simulation(study.stand_in_draws())
    runs, replicates, seconds = simulation.runs, simulation.replicates, 0.0
    horizon, on_mesa, script = replicates.horizon, replicates.engine == "mesa", compile_script(game)
    snapshots = len(simulation.rounds)
    for name in runs.policies:
        layout = (data := runs.scenario(name).data).layout
        rounds = horizon.expected_rounds(runs.values.mean().to_dict(), data)
        rounds = rounds * (_USUAL_RATE if study.estimation and horizon.kind == "poisson" else 1)
        playing = _play(game, layout, rounds, on_mesa) * (2 if horizon.goal == "stationary" else 1)
        playing += layout.cells * snapshots * len(simulation.measures) * 2e-9
        if study.policies and replicates.settles:
            playing += _play(game, layout, layout.pair_counts, on_mesa)
        each = _replicate(game, layout, playing, cores, on_mesa)
        if script and "__init__" in script.methods:  # their state is read back at each snapshot
            each += 5 * _PYTHON_CALL * snapshots
        seconds += replicates.count * each + runs.batches * 16 * _PYTHON_CALL
    return seconds


def _splitting(study: Study, game: Game, cores: int) -> float:
    if not (study.likenesses and study.simulate.split and (study.simulates or study.estimation)):
        return 0.0
    runs = 1 + sum(2 ** sum(likeness.side_of(game).values()) - 1 for likeness in study.likenesses)
    data, on_mesa = study.data.at_waves(0), bool(why_mesa(game))
    playing = _play(game, data.layout, _rounds(game, data), on_mesa)
    each = (playing / (1 if on_mesa else cores)) + 2 * _PYTHON_CALL
    return runs * min(study.simulate.replicates, SPLIT_REPLICATES) * each


def expected_seconds(study: Study, cores: int) -> float | None:
    """Of `run`, after compilation. None for simulations of Boucher's game, which were not timed."""
    if not isinstance(game := study.game, Game):
        return None if study.simulates else _START_UP + study.data.layout.cells * _DISTANCE
    seconds = _START_UP + _splitting(study, game, cores)
    if estimation := study.estimation:
        data = estimation.data
        rounds = _rounds(
            game
            if len(data.waves) > 1 or not resolved(game).has_long_run
            else game.replace(rounds="stationary"),
            data,
        )
        playing = _play(game, data.layout, rounds, bool(why_mesa(game))) / cores
        checking = max(len(data.waves) - 1, 1) * (playing + 10 * _PYTHON_CALL)
        fitting = _estimating(estimation, game, cores) * (2 if study.keys.fit.backtest else 1)
        seconds += fitting + study.keys.fit.replicates * checking
    return seconds + (_simulating(study, game, cores) if study.simulates else 0)
