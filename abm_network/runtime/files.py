"""Writing files whole or not at all."""

import contextlib
import contextvars
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
import pandas as pd

from abm_network.errors import InputError, notify

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


_STAGE = ".writing-"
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
def writing_to(place: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Get leave to write there" if type(error) is PermissionError else "Free some space"
        raise InputError(
            f"Could not write to {place}: {error.strerror or error}. Earlier files there are "
            f"untouched. {remedy}, or choose another place."
        ) from None


@contextlib.contextmanager
def only_run_in(folder: Path) -> Iterator[None]:
    """Refuse a second run there, and clear away what a killed one was writing."""
    lock = filelock.FileLock(folder / ".running", blocking=False)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another --out."
            ) from None
        except NotImplementedError:
            notify(f"{folder} is on a drive without locks. Start no second run there.")
    try:
        for left in folder.glob(f"{_STAGE}*"):
            shutil.rmtree(left, ignore_errors=True)
        yield
    finally:
        with contextlib.suppress(OSError):  # some systems keep a file that is open
            Path(lock.lock_file).unlink()
        lock.release()


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files then move into `folder`: all of them, or none."""
    # A temporary folder is private, and its files would keep that on Windows.
    scratch = folder / f"{_STAGE}{uuid.uuid4().hex[:12]}"
    with writing_to(folder):
        try:
            (stage := scratch / "new").mkdir(parents=True)
            yield stage
            staged_files = sorted(filter(Path.is_file, stage.rglob("*")))
            written = {path: folder / path.relative_to(stage) for path in staged_files}
            require_no_input(written.values())
            for path, target in written.items():
                if target.is_dir():
                    raise IsADirectoryError(f"{path.name} is a folder")
                with path.open("rb+") as file:
                    os.fsync(file.fileno())  # a full disk may only show here
            _move_all(written, scratch)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_all(targets: dict[Path, Path], scratch: Path) -> None:
    """If one cannot be replaced, those before it are put back."""
    copies = {target: scratch / str(number) for number, target in enumerate(targets.values())}
    for target in filter(Path.exists, list(copies)[:-1]):
        shutil.copy2(target, copies[target])
    try:
        try:
            _move(targets)
        except KeyboardInterrupt:  # half of the files would be an earlier run's
            _move(targets)
            raise
    except OSError as error:
        for target in (target for path, target in targets.items() if not path.exists()):
            copies[target].replace(target) if copies[target].exists() else target.unlink()
        refused = next(target for path, target in targets.items() if path.exists())
        if isinstance(error, PermissionError) and refused.exists():
            raise InputError(
                f"Could not replace {refused}. If it is open in a spreadsheet or another program, "
                "close it, and run the command again. No file has been changed."
            ) from None
        raise


def _move(targets: dict[Path, Path]) -> None:
    for path in filter(Path.exists, targets):
        targets[path].parent.mkdir(parents=True, exist_ok=True)
        path.replace(targets[path])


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


def read_own_csv(path: Path, texts: int) -> pd.DataFrame:
    """What `csv_bytes` wrote. Its first so many columns are text, whatever they look like."""

    def restored(cell: str) -> str:
        return cell[1:] if _defused(cell[1:]) == cell else cell

    try:
        table = pd.read_csv(path, converters=dict.fromkeys(range(texts), restored))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}. Run the study again.") from None
    if table.empty or len(table.select_dtypes("number").columns) != table.shape[1] - texts:
        raise InputError(f"{path} is no longer as the run wrote it. Run the study again.")
    return table.rename(columns=restored)


def csv_bytes(table: pd.DataFrame, decimal: str = ".") -> bytes:
    """Marked as UTF-8 if that matters, or Excel and a survey's own `encoding` would garble it."""
    text = csv_text(table, decimal)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
