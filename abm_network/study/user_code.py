"""Loading the classes that a study file names. This runs the user's code."""

import dataclasses
import hashlib
import importlib
import inspect
import re
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from abm_network.data.formats.files import require_file
from abm_network.errors import InputError, suggest
from abm_network.runtime.files import note_input
from abm_network.study.imports import Modules, forget_if_changed, modules_behind

Built = TypeVar("Built")
_REFERENCE = re.compile(r"(.+\.py|[\w.]+):(\w+)")


def is_reference(text: object) -> bool:
    return isinstance(text, str) and bool(_REFERENCE.fullmatch(text))


@dataclasses.dataclass
class UserCode:
    folder: Path
    sources: dict[Path, bytes] = dataclasses.field(default_factory=dict)
    modules: Modules = dataclasses.field(default_factory=dict)  # named or imported

    def load(self, reference: str, *bases: type) -> Any:
        """The class named by ``file.py:Name`` or ``package.module:Name``."""
        if not (match := _REFERENCE.fullmatch(reference)):
            raise InputError(f"'{reference}' does not name a class. Write \"file.py:ClassName\".")
        place, name = match.groups()
        sys.path.insert(0, str(self.folder))
        try:
            importlib.invalidate_caches()
            if place.endswith(".py"):
                module = self._run_file(self.folder / place)
            else:
                self._depend_on(modules_behind(place))
                module = importlib.import_module(place)
        except InputError:
            raise
        except Exception as error:  # a user's code may raise anything
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename.endswith(place)]
            line = f", line {lines[-1]}" if lines else ""
            raise InputError(f"{place}{line}: {type(error).__name__}: {error}") from None
        finally:
            sys.path.remove(str(self.folder))
        classes = [
            k for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, bases)
        ]
        if name not in classes:
            kinds = " or ".join(base.__name__ for base in bases)
            raise InputError(
                f"{place} has no subclass of {kinds} called '{name}'. {suggest(name, classes)}"
            )
        return getattr(module, name)

    def build(self, reference: str, base: type[Built], options: Mapping[str, object]) -> Built:
        return construct(self.load(reference, base), **options)

    def _depend_on(self, modules: Modules) -> bytes:
        forget_if_changed(modules)
        self.modules |= modules
        for _, file in modules:
            note_input(file)
        return b"".join(modules.values())

    def _run_file(self, path: Path) -> types.ModuleType:
        require_file(path)
        source = self.sources[path] = path.read_bytes()
        content = source + self._depend_on(modules_behind(source=source))
        name = "study_code_" + hashlib.sha256(bytes(path.resolve()) + content).hexdigest()[:12]
        if name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            module.__file__ = str(path.resolve())
            try:
                exec(compile(source, module.__file__, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def construct(kind: Callable[..., Built], *arguments: object, **options: object) -> Built:
    try:
        inspect.signature(kind).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"{kind.__name__} cannot be built from these keys: {error}.") from None
    return kind(*arguments, **options)


def takes(kind: Callable[..., object], key: str) -> bool:
    """Whether a constructor names this argument."""
    return key in inspect.signature(kind).parameters
