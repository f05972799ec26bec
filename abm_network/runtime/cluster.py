"""Pieces of work on a Dask cluster."""

import contextlib
import pickle
import site
import sys
import sysconfig
import threading
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, cast

from threadpoolctl import threadpool_limits

from abm_network.errors import InputError, optional_module
from abm_network.runtime.work import Item, Piece, Result, Shared, Workers

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | str"  # a Dask client, or its scheduler's address

_opened: dict[str, object] = {}
_opening = threading.Lock()


def _run_on_worker(token: str, shared: bytes, task: bytes) -> object:
    with _opening:
        if token not in _opened:
            _opened.clear()
            _opened[token] = pickle.loads(shared)
            threadpool_limits(1)
        own = _opened[token]
    function, item = pickle.loads(task)
    return function(own, item)


def _users_modules() -> list[ModuleType]:
    """Modules that are not installed, and so may be unknown to the workers."""
    installed = (
        *sysconfig.get_paths().values(),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
    installed = tuple(path for path in installed if path not in (sys.prefix, sys.base_prefix))
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(installed)
        and name == module.__name__
        and name.partition(".")[0] not in ("abm_network", "__main__")
    ]


class ClusterWorkers(Workers):
    """`client` is a Dask client, or a scheduler's address."""

    def __init__(self, client: Cluster) -> None:
        distributed = optional_module("distributed", extra="dask", purpose="Running on a cluster")
        self._pickler = optional_module("cloudpickle", extra="dask", purpose="Running on a cluster")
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
        self._modules = _users_modules()
        self._sent: tuple[object, str, object] | None = None

    @contextlib.contextmanager
    def _by_value(self) -> Iterator[None]:
        before = self._pickler.list_registry_pickle_by_value()
        added = [module for module in self._modules if module.__name__ not in before]
        for module in added:
            self._pickler.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in added:
                self._pickler.unregister_pickle_by_value(module)

    def submit(
        self, function: Piece[Shared, Item, Result], shared: Shared, item: Item
    ) -> Future[Result]:
        with self._by_value(), warnings.catch_warnings():
            if self._sent is None or self._sent[0] is not shared:
                # As a task, not scattered: the scheduler can then restore it if workers die.
                warnings.filterwarnings("ignore", "Sending large graph")
                token = uuid.uuid4().hex
                self._sent = (
                    shared,
                    token,
                    self.client.submit(bytes, self._pickler.dumps(shared), key=f"shared-{token}"),
                )
            task = self._pickler.dumps((function, item))
        sent = self.client.submit(_run_on_worker, *self._sent[1:], task, pure=False)
        return cast(Future[Result], sent)

    def close(self) -> None:
        self._sent = None
        if self._own_client:
            self.client.close()
