"""Markov chains, advanced in segments that can run anywhere and resume anywhere."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from abm_network.errors import GRAVE, notify
from abm_network.inference.posterior import summarise_draws
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State, with_prefix
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Shared, Work, stream

_MOST_FURTHER, _USUAL_DRAWS = 100, 1000

# (problem, state, first iteration, iterations, generator) -> (new state, arrays by iteration)
Advance = Callable[[Shared, State, int, int, np.random.Generator], tuple[State, State]]
_of_chains = functools.partial(summarise_draws, chains=True)


def _run_segment(
    problem: Shared, item: tuple[Advance[Shared], State, int, int, tuple[int, str, int, int]]
) -> tuple[State, State]:
    advance, state, first, count, key = item
    # A copy, because the checkpoint still holds the old state and a cluster may run this twice.
    copied = {name: np.array(value) for name, value in state.items()}
    result: tuple[State, State] = advance(problem, copied, first, count, stream(*key))
    return result


def run_chains(
    work: Work,
    stage: Stage,
    problem: Shared,
    advance: Advance[Shared],
    states: Sequence[State],
    iterations: int,
    segment: int,
) -> tuple[list[State], State]:
    """Each chain's last state, and what was recorded, by (chain, iteration)."""
    firsts = range(0, iterations, segment)

    def step(packed: State, number: int) -> State:
        count = min(segment, iterations - firsts[number])
        items = []
        for chain, start in enumerate(states):
            state, key = (
                with_prefix(packed, f"{chain}.") or start,
                (work.seed, stage.key, chain, number),
            )
            items.append((advance, state, firsts[number], count, key))
        results = list(work.workers.map(_run_segment, problem, items))
        updated: State = {}
        for chain, (reached, _) in enumerate(results):
            updated |= {f"{chain}.{name}": values for name, values in reached.items()}
        for name in results[0][1]:
            updated[f"trace.{number}.{name}"] = np.stack([trace[name] for _, trace in results])
        return packed | updated

    packed = work.iterate(stage, len(firsts), step, {})
    traces = {
        name: np.concatenate([packed[f"trace.{k}.{name}"] for k in range(len(firsts))], axis=1)
        for name in with_prefix(packed, "trace.0.")
    }
    return [with_prefix(packed, f"{chain}.") for chain in range(len(states))], traces


def sample_chains(
    work: Work,
    problem: Shared,
    advance: Advance[Shared],
    states: Sequence[State],
    draws: int,
    segment: int,
    ess: int | None,
    stage: Stage = stages.SAMPLING,
    summarise: Callable[[Array], pd.DataFrame] = _of_chains,
) -> State:
    """What `draws` iterations record, and as many more as give that bulk and tail `ess`."""
    states, trace = run_chains(work, stage, problem, advance, states, draws, segment)
    room = limits.STORED_VALUES * draws // sum(recorded.size for recorded in trace.values())
    done, most = draws, min(_MOST_FURTHER * max(draws, _USUAL_DRAWS), room)
    while ess:
        values = np.dstack([trace[name] for name in ("theta", "sds") if name in trace])
        # A chain that jumps from side to side has a high bulk ESS, whatever its tails.
        bulk, tail = np.nan_to_num(summarise(values)[["ess", "ess_tail"]].min(), nan=1.0)
        least = bulk if bulk < ess else tail
        if least >= ess:
            break
        if done >= most:
            notify(f"After {done:,} draws a chain, the least ESS is {least:.0f}, not {ess}.", GRAVE)
            break
        # An early ESS is rough, so the chains grow by at most a half before the next look.
        more = min(math.ceil(done * np.clip(1.05 * ess / least - 1, 0.1, 0.5)), most - done)
        onward = stages.SAMPLING_ON.of(stage, done := done + more, least)
        states, further = run_chains(work, onward, problem, advance, states, more, segment)
        trace = {name: np.concatenate([trace[name], further[name]], axis=1) for name in trace}
    return trace
