"""What the library is written on."""

import collections
import types
from typing import Any

import numpy as np

from abm_network.compiler.support import service  # noqa: F401  (it imports all of `native`)
from abm_network.compiler.support.values import NATIVE

native: Any = types.SimpleNamespace(**NATIVE)  # the functions of `support`, less their context
SEQUENCES = list, tuple, collections.deque, np.ndarray


def raw(function: str, *numbers: Any) -> Any:
    """A function of floats, by its name in numba. The translator writes the call itself."""
