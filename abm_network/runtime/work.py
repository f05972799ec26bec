"""Running pieces of work: in parallel, with progress, and resumably.

Each piece takes its random stream from its own index, so no number depends on who ran it.
"""

import collections
import dataclasses
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from abm_network.errors import InputError
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import Checkpoint, State
from abm_network.runtime.stages import Stage

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
Piece = Callable[[Shared, Item], Result]
StreamKey = tuple[int, str, int]  # a seed, a purpose and an index


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    key = (zlib.crc32(purpose.encode()), *index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


class Workers:
    """Threads on this machine. Kernels release the GIL, so they use every core."""

    def __init__(self, jobs: int | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs: give 1 or more, not {jobs}.")
        self.count = jobs or count_cores()
        self._pool = ThreadPoolExecutor(self.count)

    def submit(
        self, function: Piece[Shared, Item, Result], shared: Shared, item: Item
    ) -> Future[Result]:
        return self._pool.submit(function, shared, item)

    def result_of(self, future: Future[Result]) -> Result:
        return future.result()

    def map(
        self, function: Piece[Shared, Item, Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """``function(shared, item)`` in order, with few enough in flight to keep memory flat."""
        waiting: collections.deque[Future[Result]] = collections.deque()
        for item in items:
            waiting.append(self.submit(function, shared, item))
            if len(waiting) > 4 * self.count:
                yield self.result_of(waiting.popleft())
        while waiting:
            yield self.result_of(waiting.popleft())

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


@dataclasses.dataclass
class Work:
    """What every estimator and simulation is handed."""

    seed: int
    workers: Workers
    checkpoint: Checkpoint = dataclasses.field(default_factory=Checkpoint)
    report: Callable[[str, int, int], None] = lambda stage, done, total: None
    task: Stage = stages.ALONE  # tells the stages of a second task from those of the first
    processes: Callable[[], Workers] | None = None  # if there are several cores to use
    are_jobs_given: bool = False

    def expect_python(self, in_python: object, *, is_long: bool = False) -> None:
        """Threads gain nothing for work in Python, so from now on it goes to processes.

        These take seconds to start, so they are for long work, or for those who asked for jobs.
        """
        if in_python and self.processes and (is_long or self.are_jobs_given):
            self.workers.close()
            self.workers, self.processes = self.processes(), None

    def steps_done(self, stage: Stage) -> int:
        """How many steps of a stage the checkpoint holds."""
        return self.checkpoint.recall(self.task.of(stage).key)[0]

    def iterate(
        self,
        stage: Stage,
        steps: int,
        advance: Callable[[State, int], State],
        state: State,
        is_done: Callable[[State], object] = lambda state: False,
    ) -> State:
        """Apply `advance` for each step until it `is_done`, from where the checkpoint left off."""
        stage = self.task.of(stage)
        done, saved = self.checkpoint.recall(stage.key)
        state = saved if done else state
        for step in range(done, steps):
            if is_done(state):
                break
            self.report(str(stage), step, steps)
            state = advance(state, step)
            self.checkpoint.keep(stage.key, step + 1, state)
        self.report(str(stage), steps, steps)
        return state

    def fold(
        self,
        stage: Stage,
        count: int,
        function: Piece[Shared, int, Result],
        shared: Shared,
        absorb: Callable[[State, int, Result], State],
        state: State,
    ) -> State:
        """Run independent pieces 0 to count - 1, and absorb their results in order."""
        results = self.workers.map(function, shared, range(self.steps_done(stage), count))
        return self.iterate(stage, count, lambda state, k: absorb(state, k, next(results)), state)

    def collect(
        self, stage: Stage, count: int, function: Piece[Shared, int, Array], shared: Shared
    ) -> list[Array]:
        """The arrays that independent pieces return."""
        parts = self.fold(
            stage, count, function, shared, lambda state, k, part: {**state, str(k): part}, {}
        )
        return [parts[str(k)] for k in range(count)]

    def gather(
        self, stage: Stage, count: int, function: Piece[Shared, int, Array], shared: Shared
    ) -> Array:
        """Those arrays, joined along their first axis."""
        return np.concatenate(self.collect(stage, count, function, shared))
