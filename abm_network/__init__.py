"""Agent-based models of how friendships form: preferences or meetings?

The names in ``__all__`` are the public interface. All else may change.
"""

import importlib.metadata

import lazy_loader

from abm_network.runtime import sections as _sections

# The schools' wing is joined to the framework here, so that it serves programs and commands alike.
_sections.add_section("plan", "abm_network.schools.section:PlanSection")

# Names load on first use, so that the command line starts without numba or Mesa.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return importlib.metadata.version("abm-network") if name == "__version__" else _load(name)
