"""`exchange`: Mele's estimator of preferences from one wave."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from abm_network.data.censoring import certain_links, named_elsewhere
from abm_network.data.population import Population
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.design import kernel_arguments
from abm_network.errors import blaming, notify
from abm_network.game import Game
from abm_network.inference.chains import run_chains, sample_chains
from abm_network.inference.estimator import Estimator, require_one_wave_model
from abm_network.inference.logistic import pseudo_likelihood
from abm_network.inference.methods.exchange.pool import GREATEST_LEVERAGE, RUNS, Pool, known_share
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.inference.priors import Prior
from abm_network.inference.standard_units import StandardUnits
from abm_network.kernels.native.memory import generator_addresses
from abm_network.kernels.stationary import exchange as kernel
from abm_network.kernels.stationary.metropolis import Proposal, impute_links
from abm_network.model import needs
from abm_network.model.parameters import parameter_named
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.limits import Steps
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import StreamKey, Work, stream

_FIRST_SWEEPS, _MOST_DOUBLINGS = 3.0, 4
_LONGEST_CORRECTION, _NEAR = 10.0, 3.0  # posterior standard deviations
_MOST_CORRECTIONS = 8
_PROBES, _PROBE_PIECES = 60, 4
_TOLERATED_MEMORY, _WARNED_MEMORY = 0.2, 0.3
_POOLED_MEMORY, _BURN_IN = 0.5, 3
_BATCH, _WALK_SHARE, _TARGET_ACCEPTANCE = 10, 0.1, 0.25


@dataclasses.dataclass
class ExchangeProblem:
    engine: CompiledEngine
    prior: Prior
    settings: "ExchangeEstimator"

    def steps(self, sweeps: float) -> Array:
        pairs = self.engine.data.layout.pair_counts
        steps = np.full(len(pairs), self.settings.steps or sweeps * np.maximum(pairs, 25))
        return steps.astype(np.int64)[:, None]

    def auxiliary_runs(
        self, free: Array, cells: Array, sweeps: float, rng: np.random.Generator, changes: Array
    ) -> Iterator[Array]:
        """The networks after runs in a row. `changes` gets each run's change in the statistics."""
        theta, steps = self.prior.complete(free), self.steps(sweeps)
        moves = {"tie_no_tie": self.settings.proposal != "toggle", "invert": self.settings.invert}
        for row in changes:
            cells = self.engine.sample(theta, cells, steps, rng, **moves, difference=row)[0]
            yield cells

    def pool(self, state: State, rng: np.random.Generator) -> Pool:
        centre, unused = state["centre"], np.empty((_BURN_IN + RUNS, 0))
        runs = self.auxiliary_runs(centre, state["cells"], float(state["sweeps"]), rng, unused)
        return Pool(self.engine, self.prior, centre, itertools.islice(runs, _BURN_IN, None))

    def observed(self, state: State) -> kernel.Observed:
        data = self.engine.data
        missing = np.flatnonzero(certain_links(data)[0] < 0)
        elsewhere = named_elsewhere(data)[0, data.layout.sender[missing]]
        limit, steps = data.nomination_limit or 0, self.steps(float(state["sweeps"]))
        return kernel.Observed(state["cells"], missing, elsewhere, limit, steps)


class ExchangeEstimator(Estimator):
    method: ClassVar[str] = "exchange"
    supports: ClassVar[frozenset[str]] = needs.MEETING_GAME

    wave: str | None = None
    warmup: Steps = 600
    thin: Steps = 3
    ess: Steps | None = None
    steps: pydantic.PositiveInt | None = None
    proposal: Literal["tie-no-tie", "toggle"] = "tie-no-tie"
    invert: bool = True
    starts: list[dict[str, float]] = []

    def chosen_wave(self, data: Population) -> Population:
        with blaming("wave"):
            return data.at_waves(0 if self.wave is None else data.wave_index(self.wave))

    def in_units(self, units: StandardUnits) -> Self:
        names = units.game.parameter_names
        starts = [{parameter_named(k, names): v for k, v in start.items()} for start in self.starts]
        return self.model_copy(update={"starts": list(map(units.standard_values, starts))})

    def lay_out(self, data: Population, game: Game) -> ExchangeProblem:
        wave, prior = self.chosen_wave(data), self.prior(game.parameter_names, game, data)
        require_one_wave_model(self.method, wave, game, prior)
        limits.require_within(self.steps or 0, limits.ROUNDS, "steps", "Take fewer.")
        for start in self.starts:
            for name in start:
                parameter_named(name, prior.names)
        if len(data.waves) > 1 and self.wave is None:
            notify(
                f"`exchange` uses wave {data.waves[0]} only. Choose another with `wave`, or use "
                "`path` for all."
            )
        return ExchangeProblem(CompiledEngine(wave, game), prior, self)

    def fit(self, problem: ExchangeProblem, work: Work) -> Posterior:
        prior = problem.prior
        links, rng = problem.engine.data.links[0], stream(work.seed, "pseudo-likelihood")
        centre, scale = pseudo_likelihood([(problem.engine, links)], prior, rng)
        common = {"centre": centre, "scale": scale, "cells": (links > 0).astype(np.int8)}
        common |= {"sweeps": np.array(_FIRST_SWEEPS), "walking": np.array(True)}
        common |= {"size": np.array(1 / math.sqrt(len(centre)))}
        states = [
            {**common, "theta": self._start(prior, centre, scale, chain, work.seed)}
            for chain in range(self.chains)
        ]
        segment = int(np.clip(2e7 // problem.steps(_FIRST_SWEEPS).sum(), _BATCH, 1000))
        half = math.ceil(self.warmup / 2)
        states, trace = run_chains(work, stages.WARM_UP, problem, _warm_up, states, half, segment)
        approach = trace["theta"]
        centre = np.median(approach[:, half // 2 :][..., prior.free], axis=(0, 1))
        posterior = self._from_warm(problem, work, states, centre, segment)
        if self.starts:
            by_name = {
                name: (("chain", "draw"), approach[..., k]) for k, name in enumerate(prior.names)
            }
            posterior.groups["warmup_posterior"] = xr.Dataset(by_name)
        return posterior

    def _from_warm(
        self, problem: ExchangeProblem, work: Work, states: list[State], centre: Array, segment: int
    ) -> Posterior:
        prior, half = problem.prior, math.ceil(self.warmup / 2)
        tuned, memory = self._tune(problem, work, centre, states)
        tuned |= {"walking": np.array(False), "size": np.array(0.7)}
        states = [state | tuned for state in states]
        states, _ = run_chains(
            work, stages.PROPOSAL_TUNING, problem, _warm_up, states, half, segment
        )
        sweeps = float(tuned["sweeps"])
        steps = int(problem.steps(sweeps).max())
        if memory < _POOLED_MEMORY and _may_pool(problem, work, states[0]):
            return self._pooled(problem, work, states, steps, memory)
        trace = sample_chains(
            work, problem, _sample, states, self.draws, max(segment // self.thin, 1), self.ess
        )
        draws = trace.pop("theta")

        mean = draws.mean(axis=(0, 1))[prior.free]
        memory = _memory(_probe(problem, work, stages.AUXILIARY_CHECK, mean, sweeps, states))
        if memory > _WARNED_MEMORY:
            notify(
                f"After {steps:,} steps the auxiliary networks still resemble where they began "
                f"(correlation {memory:.2f}), which widens the posterior. Set steps = "
                f"{4 * steps} or more."
            )
        table = summarise_draws(draws, chains=True)
        return prior.posterior(draws, table, trace, steps=steps, auxiliary_correlation=memory)

    def _pooled(
        self, problem: ExchangeProblem, work: Work, states: list[State], steps: int, memory: float
    ) -> Posterior:
        segment = math.ceil(RUNS / self.thin)
        # A pool's error is shared by all its draws, too thinly for autocorrelation to show it.
        pool_error = segment / RUNS * (1 + memory) / (1 - memory)

        def summarise(draws: Array) -> pd.DataFrame:
            table = summarise_draws(draws, chains=True)
            sizes = ["ess", "ess_tail"]
            table[sizes] = 1 / (1 / table[sizes] + pool_error / draws[..., 0].size)
            return table

        stage = stages.POOLED_SAMPLING
        trace = sample_chains(
            work, problem, _sample_pooled, states, self.draws, segment, self.ess, stage, summarise
        )
        draws = trace.pop("theta")
        about = {"steps": steps, "auxiliary_correlation": memory, "pooled_runs": RUNS}
        return problem.prior.posterior(draws, summarise(draws), trace, **about)

    def _start(self, prior: Prior, centre: Array, scale: Array, chain: int, seed: int) -> Array:
        jitter = 2 * scale @ stream(seed, "start", chain).standard_normal(len(centre))
        theta = prior.complete(centre + jitter)
        for name, value in (self.starts[chain % len(self.starts)] if self.starts else {}).items():
            theta[prior.names.index(parameter_named(name, prior.names))] = value
        return theta[prior.free]

    def _tune(
        self, problem: ExchangeProblem, work: Work, centre: Array, states: list[State]
    ) -> tuple[State, float]:
        """Lengthen the auxiliary run until it forgets its start. Find the mode and its scale."""
        doublings = corrections = 0
        while True:
            sweeps = _FIRST_SWEEPS * 2**doublings
            stage = stages.AUXILIARY_TUNING.of(doublings + corrections + 1)
            walks = _probe(problem, work, stage, centre, sweeps, states)
            forgets = self.steps or _memory(walks) < _TOLERATED_MEMORY
            if not forgets and doublings < _MOST_DOUBLINGS:
                doublings += 1
                continue
            centre, distance = _newton_step(problem.prior, centre, walks)
            corrections += 1
            if distance < _NEAR or corrections == _MOST_CORRECTIONS:
                break
        # Half the variance of a run's change is the information that such runs can see.
        prior = problem.prior
        jumps = np.diff(walks, axis=1).reshape(-1, walks.shape[2]) * prior.sd
        precision = jumps.T @ jumps / (2 * len(jumps)) + np.eye(len(centre))
        known = known_share(problem.engine.data)
        scale = 1.1 / known * prior.sd[:, None] * np.linalg.inv(np.linalg.cholesky(precision)).T
        return {"centre": centre, "scale": scale, "sweeps": np.array(sweeps)}, _memory(walks)


def _newton_step(prior: Prior, centre: Array, walks: Array) -> tuple[Array, float]:
    """A point nearer the mode, and how far off the mode seemed, in posterior sds."""
    # The walks are measured from the observed statistics, so their mean gives the slope.
    offsets = walks.reshape(-1, len(centre)) * prior.sd
    slope = (prior.mean - centre) / prior.sd - offsets.mean(axis=0)
    step = np.linalg.solve(np.cov(offsets.T) + np.eye(len(centre)), slope)
    distance = math.sqrt(step @ slope)
    return centre + prior.sd * step / max(1, distance / _LONGEST_CORRECTION), distance


def _walk_on(problem: ExchangeProblem, item: tuple[Array, float, Array, StreamKey]) -> Array:
    (free, sweeps, cells, key), totals = item, np.zeros((_PROBES, len(problem.prior.names)))
    for _ in problem.auxiliary_runs(free, cells, sweeps, stream(*key), totals):
        pass
    return totals.cumsum(axis=0)[:, problem.prior.free]


def _probe(
    problem: ExchangeProblem,
    work: Work,
    stage: Stage,
    free: Array,
    sweeps: float,
    states: list[State],
) -> Array:
    """(walk, run, parameter): the statistics after each of many auxiliary runs in a row.

    Each walk starts from one chain's imputation of the missing links.
    """
    starts = itertools.islice(itertools.cycle(state["cells"] for state in states), _PROBE_PIECES)
    items = [(free, sweeps, cells, (work.seed, stage.key, k)) for k, cells in enumerate(starts)]

    def walk(state: State, step: int) -> State:
        return {"walks": np.array(list(work.workers.map(_walk_on, problem, items)))}

    return work.iterate(stage, 1, walk, {})["walks"]


def _memory(walks: Array) -> float:
    """The greatest correlation of a statistic across one auxiliary run."""
    variances = walks.var(axis=1, ddof=1).mean(axis=0)
    moving = variances > 1e-12 * variances.max()
    jumps = (np.diff(walks, axis=1) ** 2).mean(axis=(0, 1))
    return float((1 - jumps[moving] / (2 * variances[moving])).max(initial=0.0))


def _iterate(
    problem: ExchangeProblem, state: State, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Advance `state` in place. Returns the draws, and which moves were accepted."""
    engine, prior, settings = problem.engine, problem.prior, problem.settings
    layout, size, dimensions = engine.data.layout, float(state["size"]), len(state["theta"])
    walking = state["walking"] | (rng.random(count) < _WALK_SHARE)
    # Most moves are drawn towards the fitted normal. A few random-walk ones guard its tails.
    sizes = np.where(walking & ~state["walking"], 1.5 / math.sqrt(dimensions), size)
    scale = np.zeros((len(prior.names), dimensions))
    scale[prior.free] = state["scale"]
    moves = kernel.Moves(
        prior.complete(state["centre"]),
        scale,
        np.where(walking, 1.0, math.sqrt(max(1 - size**2, 0))),
        sizes[:, None] * rng.standard_normal((count, dimensions)),
        prior.means,
        np.where(prior.free, 1 / np.where(prior.free, prior.sds, 1) ** 2, 0.0),
    )
    draws, accepted = np.empty((count, len(prior.names))), np.empty(count, bool)
    kernel.exchange_steps(
        *kernel_arguments(engine.game, engine.design, "gain", "statistics"),
        Proposal(settings.proposal != "toggle", settings.invert),
        engine.new_ties(),
        problem.observed(state),
        moves,
        generator_addresses(rng),
        np.linalg.solve(state["scale"], state["theta"] - state["centre"]),
        prior.complete(state["theta"]).copy(),
        np.empty((3, len(prior.names))),
        np.empty((1, layout.cells), np.int8),
        draws,
        accepted,
    )
    state["theta"] = draws[-1, prior.free]
    return draws, accepted


def _warm_up(
    problem: ExchangeProblem, state: State, first: int, count: int, rng: np.random.Generator
) -> tuple[State, State]:
    parts = []
    for done in range(0, count, _BATCH):
        draws, accepted = _iterate(problem, state, min(_BATCH, count - done), rng)
        gain = 1.5 if state["walking"] else 1.5 / math.sqrt(1 + (first + done) / _BATCH)
        size = state["size"] * math.exp(gain * (accepted.mean() - _TARGET_ACCEPTANCE))
        state["size"] = np.clip(size, 0.02, 1000 if state["walking"] else 1)
        parts.append(draws)
    return state, {"theta": np.vstack(parts)}


def _sample(
    problem: ExchangeProblem, state: State, first: int, count: int, rng: np.random.Generator
) -> tuple[State, State]:
    thin = problem.settings.thin
    draws, accepted = _iterate(problem, state, count * thin, rng)
    rates = accepted.reshape(-1, thin).mean(axis=1)
    return state, {"theta": draws[thin - 1 :: thin], "acceptance_rate": rates}


def _may_pool(problem: ExchangeProblem, work: Work, state: State) -> bool:
    too_few = problem.engine.data.layout.groups * GREATEST_LEVERAGE < len(state["centre"])
    if too_few or work.steps_done(stages.SAMPLING):  # or resumed without pools
        return False

    def trial(_: State, step: int) -> State:
        pool = problem.pool(state, stream(work.seed, "trial pool"))
        return {"reaches": np.array(pool.reaches(state["cells"]))}

    return bool(work.iterate(stages.POOL_TRIAL, 1, trial, {})["reaches"])


def _sample_pooled(
    problem: ExchangeProblem, state: State, first: int, count: int, rng: np.random.Generator
) -> tuple[State, State]:
    pool, observed = problem.pool(state, rng), problem.observed(state)
    cells, unknown = observed.cells, (observed.missing, observed.elsewhere, observed.limit)
    if not pool.reaches(cells):
        return _sample(problem, state, first, count, rng)
    draws, accepted = np.empty((count, len(problem.prior.names))), np.empty(count)
    with problem.engine.session(["gain"]) as (arguments, _):
        for k in range(count):
            theta = problem.prior.complete(state["theta"])
            impute_links(*arguments, theta, *unknown, generator_addresses(rng), cells)
            state["theta"], accepted[k] = pool.step(state["theta"], cells, rng)
            draws[k] = problem.prior.complete(state["theta"])
    return state, {"theta": draws, "acceptance_rate": accepted}
