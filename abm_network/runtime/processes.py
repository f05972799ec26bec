"""Pieces of work in other processes, for code that holds Python's lock."""

import pickle
import site
import sys
import sysconfig
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from types import ModuleType
from typing import cast

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from abm_network.errors import InputError, notify
from abm_network.runtime.work import Item, Piece, Result, Shared, Workers

_opened: dict[str, object] = {}
_opening = threading.Lock()


def run_on_worker(token: str, shared: bytes, task: bytes) -> object:
    with _opening:
        if token not in _opened:
            _opened.clear()
            _opened[token] = pickle.loads(shared)
            threadpool_limits(1)
        opened = _opened[token]
    function, item = pickle.loads(task)
    return function(opened, item)


def is_installed(file: str) -> bool:
    places = (*sysconfig.get_paths().values(), *site.getsitepackages(), site.getusersitepackages())
    return file.startswith(
        tuple(place for place in places if place not in (sys.prefix, sys.base_prefix))
    )


def users_modules() -> list[ModuleType]:
    """Modules that are not installed, and so may be unknown to the workers."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and name == module.__name__
        and name.partition(".")[0] not in ("abm_network", "__main__")
        and not is_installed(file)
    ]


def pickled(value: object, modules: list[ModuleType]) -> bytes:
    """With the code of these modules, which the other process may be unable to import."""
    before = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in before]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class ProcessWorkers(Workers):
    """Work that cannot be pickled stays on this process's threads."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._modules = users_modules()
        self._processes = loky.ProcessPoolExecutor(jobs)
        self._sent: tuple[object, str, bytes | None] | None = None

    def submit(
        self, function: Piece[Shared, Item, Result], shared: Shared, item: Item
    ) -> Future[Result]:
        if self._sent is None or self._sent[0] is not shared:
            try:
                self._sent = shared, uuid.uuid4().hex, pickled(shared, self._modules)
            except (pickle.PicklingError, TypeError) as error:
                notify(
                    "The model cannot be sent to other processes, so it gains nothing from "
                    f"`jobs`: {error}"
                )
                self._sent = shared, "", None
        if self._sent[2] is None:
            return super().submit(function, shared, item)
        task = pickled((function, item), self._modules)
        return cast(Future[Result], self._processes.submit(run_on_worker, *self._sent[1:], task))

    def map(
        self, function: Piece[Shared, Item, Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        try:
            yield from super().map(function, shared, items)
        except BrokenExecutor:
            raise InputError(
                "A worker process died, perhaps of too little memory. A run with an output folder "
                "goes on with --resume. Give it fewer --jobs."
            ) from None

    def close(self) -> None:
        self._processes.shutdown(kill_workers=True)
        super().close()
