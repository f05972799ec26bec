"""Pieces of work on a Dask cluster."""

import contextlib
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, TypeAlias, cast

from abm_network.errors import InputError, notify, optional_module
from abm_network.runtime.processes import pickled, run_on_worker, users_modules
from abm_network.runtime.work import Item, Piece, Result, Shared, Workers

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | str"  # a Dask client, or its scheduler's address
_PATIENCE = 20  # seconds


class ClusterWorkers(Workers):
    """`client` is a Dask client, or a scheduler's address."""

    def __init__(self, client: Cluster) -> None:
        distributed = optional_module("distributed", extra="dask", purpose="Running on a cluster")
        self._own_client = isinstance(client, str)
        try:
            self.client = (
                distributed.Client(client, set_as_default=False, timeout=10)
                if isinstance(client, str)
                else client
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {client}: {error}. See docs/clusters.md."
            ) from None
        self.count = max(sum(self.client.nthreads().values()), 1)
        self._modules = users_modules()
        self._sent: tuple[object, str, object] | None = None

    def submit(
        self, function: Piece[Shared, Item, Result], shared: Shared, item: Item
    ) -> Future[Result]:
        with warnings.catch_warnings():
            if self._sent is None or self._sent[0] is not shared:
                # As a task, not scattered: the scheduler can then restore it if workers die.
                warnings.filterwarnings("ignore", "Sending large graph")
                token = uuid.uuid4().hex
                content = pickled(shared, self._modules)
                self._sent = (
                    shared,
                    token,
                    self.client.submit(bytes, content, key=f"shared-{token}"),
                )
            task = pickled((function, item), self._modules)
        sent = self.client.submit(run_on_worker, *self._sent[1:], task, pure=False)
        return cast(Future[Result], sent)

    def result_of(self, future: Future[Result]) -> Result:
        """Dask itself would wait for a worker for ever."""
        idle = 0
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.done():
                    return future.result()
            is_growing = bool(getattr(self.client.cluster, "plan", ()))  # its workers are queued
            idle = 0 if self.client.nthreads() else idle + 1
            if idle == _PATIENCE and not is_growing:
                raise InputError(
                    f"The Dask cluster has had no workers for {_PATIENCE} seconds. Start some, as "
                    "docs/clusters.md shows. A run with an output folder goes on with --resume."
                )
            if idle == _PATIENCE:
                notify("The Dask cluster has no workers yet. The run waits for them.")

    def map(
        self, function: Piece[Shared, Item, Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            yield from super().map(function, shared, items)
        except Exception as error:
            lost = isinstance(error, FutureCancelledError) or self.client.status != "running"
            if not (lost or isinstance(error, KilledWorker)):
                raise
            cause = (
                "The Dask scheduler was lost"
                if lost
                else "Dask's workers keep dying, perhaps of too little memory"
            )
            raise InputError(
                f"{cause}. A run with an output folder goes on with --resume, on any cluster or "
                "none."
            ) from None

    def close(self) -> None:
        self._sent = None
        if self._own_client:
            with contextlib.suppress(OSError):  # its scheduler may be gone
                self.client.close(timeout=5)
