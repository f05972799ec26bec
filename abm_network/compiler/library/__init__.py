"""Library functions and methods, written in the Python that compiles.

They are translated like a user's code, and never run as they stand. A failed `assert` declines the
run. A parameter called `items` takes any iterable, and one called `graph` the model's graph.
"""

from typing import Any

from abm_network.compiler.library import basics, network, numbers

# For each function, its stand-in and that one's first arguments.
FUNCTIONS: dict[Any, tuple[Any, ...]] = basics.FUNCTIONS | numbers.FUNCTIONS | network.FUNCTIONS
METHODS: dict[str, Any] = basics.METHODS | numbers.METHODS
