"""Writing files whole or not at all."""

import contextlib
import contextvars
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from abm_network.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


_INPUTS: contextvars.ContextVar[set[Path] | None] = contextvars.ContextVar("inputs", default=None)


@contextlib.contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within this, no file that has been read can be written over."""
    token = _INPUTS.set(set())
    try:
        yield
    finally:
        _INPUTS.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _INPUTS.get()) is not None:
        inputs.add(path.absolute())


def is_input(path: Path) -> bool:
    """By the file itself, whatever link or letter case leads to it."""
    return path.exists() and any(
        read.exists() and path.samefile(read) for read in _INPUTS.get() or ()
    )


def require_no_input(paths: Iterable[Path]) -> None:
    for path in filter(is_input, paths):
        raise InputError(
            f"{path} is an input, and an output would replace it. Choose another --out."
        )


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only once all of them are written."""
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        yield stage
        written = sorted(stage.iterdir())
        require_no_input(folder / path.name for path in written)
        for path in written:
            if (folder / path.name).is_dir():
                raise IsADirectoryError(f"{path.name} is a folder")
            with path.open("rb+") as file:
                os.fsync(file.fileno())  # a full disk may only show here
        for path in written:
            path.replace(folder / path.name)
    except OSError as error:
        raise InputError(
            f"Could not write to {folder}: {error.strerror or error}. Earlier files there are "
            "untouched. Free some space, or choose another place."
        ) from None
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)


def write_file(path: str | Path, content: str | bytes) -> None:
    path = Path(path)
    with staged(path.parent) as stage:
        (stage / path.name).write_bytes(content.encode() if isinstance(content, str) else content)


def _defused(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def csv_text(table: pd.DataFrame, decimal: str = ".") -> str:
    """CSV in which no text can run as a spreadsheet formula: such cells get a leading quote."""
    safe = table.copy()
    for name in table.select_dtypes(exclude="number"):
        safe[name] = table[name].map(_defused)
    safe.columns = pd.Index([_defused(name) for name in table.columns])
    return safe.to_csv(index=False, lineterminator="\n", decimal=decimal)
