"""Which of the user's files a piece of code depends on."""

import ast
import contextlib
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import cache_from_source, resolve_name
from pathlib import Path

from abm_network.runtime.processes import is_installed

Modules = dict[tuple[str, Path], bytes]  # the source of each, by its name and file
_imported: dict[str, tuple[Path, bytes]] = {}


def _imports(source: bytes, package: str) -> list[str]:
    names = []
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # running it will say so
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return names


def _found(name: str) -> list[ModuleSpec]:
    """A module and the packages above it, without running any."""
    specs: list[ModuleSpec] = []
    places, parts = sys.path, name.split(".")
    for depth, part in enumerate(parts, 1):
        if not (spec := PathFinder.find_spec(part, places)):
            break
        places = list(spec.submodule_search_locations or ())
        specs.append(ModuleSpec(".".join(parts[:depth]), None, origin=spec.origin))
    return specs


def modules_behind(name: str | None = None, source: bytes = b"") -> Modules:
    """The module `name`, what it or `source` imports, and so on, leaving out other libraries."""
    modules: Modules = {}
    root, waiting = (name or "").partition(".")[0], [name] if name else _imports(source, "")
    for wanted in waiting:
        for spec in _found(wanted):
            top, file = spec.name.partition(".")[0], spec.origin or ""
            is_users = top != "abm_network" and (top == root or not is_installed(file))
            key = spec.name, Path(file)
            if is_users and file.endswith(".py") and key not in modules:
                modules[key] = Path(file).read_bytes()
                is_package = file.endswith("__init__.py")
                waiting += _imports(modules[key], spec.name if is_package else spec.parent or "")
    return modules


def forget_if_changed(modules: Modules) -> None:
    """Python would go on with an earlier version, or with another study's module of that name."""
    now = {name: (file, source) for (name, file), source in modules.items()}
    if any(_imported.get(name, current) != current for name, current in now.items()):
        for name, (file, _) in now.items():
            sys.modules.pop(name, None)
            with contextlib.suppress(OSError):  # its date is kept only to the second
                Path(cache_from_source(str(file))).unlink()
    _imported.update(now)
