"""Agent-based models of how friendships form: preferences or meetings?

The names in ``__all__`` are the public interface. All else may change.
"""

import importlib.metadata

import lazy_loader

# Names load on first use, so that the command line starts without numba or Mesa.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return importlib.metadata.version("abm-network") if name == "__version__" else _load(name)
