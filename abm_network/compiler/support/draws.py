"""Random numbers from the model's two generators: NumPy's `rng`, and Python's `random`."""

import numpy as np

from abm_network.compiler.support.values import RNG, cold, hot
from abm_network.kernels.compiling import as_int, inlined
from abm_network.kernels.native.memory import generator_at, word


@inlined
def _generator(context: int, source: int) -> np.random.Generator:
    address = context + 8 * source
    return generator_at((word(address, 0), word(address, 1), word(address, 2), word(address, 3)))


@hot
def uniform(context: int, source: int) -> float:
    return _generator(context, source).random()


@cold
def below(context: int, source: int, limit: int) -> int:
    """As `rng.integers(limit)`. A limit of 2^32 gives the generator's next 32 bits."""
    return as_int(_generator(context, source).integers(0, limit))


@cold
def standard_normal(context: int) -> float:
    return _generator(context, as_int(RNG)).standard_normal()


@cold
def standard_exponential(context: int) -> float:
    return _generator(context, as_int(RNG)).standard_exponential()


@cold
def poisson(context: int, mean: float) -> int:
    return _generator(context, as_int(RNG)).poisson(mean)
