"""Setting up where work runs, and showing its progress."""

import contextlib
import functools
import importlib
import time
from collections.abc import Callable, Iterable, Iterator

import rich.console
import rich.progress
from threadpoolctl import threadpool_limits

from abm_network.errors import InputError, printable
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.cluster import Cluster, ClusterWorkers
from abm_network.runtime.processes import ProcessWorkers
from abm_network.runtime.work import Item, Result, Work, Workers

_FIRST_LINE, _RAREST_LINE = 15.0, 300.0  # seconds between the lines of a log


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


class _Bars:
    """A bar for each stage in a terminal or notebook, and lines with the time left in a log."""

    def __init__(self) -> None:
        self.console = rich.console.Console(stderr=True)
        self.live = self.console.is_terminal or self.console.is_jupyter
        self.progress = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.TaskProgressColumn(),
            rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=self.console,
            disable=not self.live,
        )
        self.tasks: dict[str, rich.progress.TaskID] = {}
        self.began: dict[str, tuple[float, int]] = {}  # a resumed stage begins part of the way
        self.due = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        stage, now = printable(stage), time.monotonic()
        if stage not in self.tasks:
            self.tasks[stage] = self.progress.add_task(stage, total=total)
            self.began[stage], self.due = (now, done), now + _FIRST_LINE
            self._log(f"{stage}...")
        began, before = self.began[stage]
        if now >= self.due and before < done < total:
            left = (now - began) / (done - before) * (total - done)
            self._log(f"{stage}: {done / total:.0%}, about {duration(left)} left.")
            self.due = now + max(_FIRST_LINE, min(now - began, _RAREST_LINE))
        self.progress.update(self.tasks[stage], completed=done)

    def _log(self, line: str) -> None:
        if not self.live:
            self.console.print(line, markup=False, highlight=False, soft_wrap=True)


@contextlib.contextmanager
def working(
    seed: int,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Iterator[Work]:
    """The workers, checkpoint and progress bars of one run, closed at its end."""
    if not (hasattr(seed, "__index__") and 0 <= seed < 2**63):
        raise InputError(f"seed: give a whole number from 0 up, not {seed!r}.")
    # SciPy loads its parts on first use, which two threads must not do at once.
    importlib.import_module("scipy.stats")
    workers = Workers(jobs) if client is None else ClusterWorkers(client)
    work = Work(int(seed), workers, checkpoint or Checkpoint())
    with contextlib.ExitStack() as stack:
        # One BLAS thread: its sums then have one order, whatever the machine and the jobs.
        stack.enter_context(threadpool_limits(1))
        stack.callback(lambda: work.workers.close())
        if client is None and workers.count > 1:
            work.processes = functools.partial(ProcessWorkers, workers.count)
            work.are_jobs_given = jobs is not None
        if progress:
            work.report = bars = _Bars()
            if bars.live:
                stack.enter_context(bars.progress)
        yield work


def _apply(function: Callable[[Item], Result], item: Item) -> Result:
    return function(item)


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    client: "Cluster | None" = None,
) -> list[Result]:
    """``function(item)`` for each item, in order, on threads or on a cluster.

    For calibration runs and the like. Have `function` pass ``jobs=1``, and seed it from its item.

    Parameters
    ----------
    function, items
        What to call, and on what.
    jobs, client
        As for `estimate`.

    Returns
    -------
    list

    Examples
    --------
    >>> parallel_map(abs, [-1, 2])
    [1, 2]
    """
    with working(0, jobs, client) as work:
        return list(work.workers.map(_apply, function, items))
