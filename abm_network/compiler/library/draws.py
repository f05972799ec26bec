"""The methods of the model's `rng` and `random`. Each uses up the same numbers as the original."""

import math
from typing import Any

import numpy as np

from abm_network.compiler.library.primitives import SEQUENCES, native
from abm_network.compiler.support import values as tags


def _sized(one: Any, size: Any, a: Any, b: Any) -> Any:
    return one(a, b) if size is None else np.array([one(a, b) for _ in range(size)])


def _uniform(low: Any, high: Any) -> Any:
    assert low <= high
    return float(low) + (float(high) - float(low)) * native.uniform(tags.RNG)


def _normal(loc: Any, scale: Any) -> Any:
    assert scale >= 0
    return float(loc) + float(scale) * native.standard_normal()


def _integer(low: Any, high: Any) -> Any:
    assert int(low) < int(high)
    return native.as_numpy(int(low) + native.below(tags.RNG, int(high) - int(low)))


def rng_random(size: Any = None) -> Any:
    return native.uniform(tags.RNG) if size is None else _sized(_uniform, size, 0, 1)


def rng_uniform(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    return _sized(_uniform, size, low, high)


def rng_normal(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _sized(_normal, size, loc, scale)


def rng_standard_normal(size: Any = None) -> Any:
    return _sized(_normal, size, 0, 1)


def rng_integers(low: Any, high: Any = None, size: Any = None) -> Any:
    return _sized(_integer, size, 0 if high is None else low, low if high is None else high)


def rng_exponential(scale: Any = 1.0) -> Any:
    assert scale >= 0
    return float(scale) * native.standard_exponential()


def rng_poisson(lam: Any = 1.0) -> Any:
    assert 0 <= lam < 1e9
    return native.poisson(lam)


def rng_logistic(loc: Any = 0.0, scale: Any = 1.0) -> Any:
    assert scale >= 0
    share = native.uniform(tags.RNG)
    return float(loc) + float(scale) * math.log(share / (1 - share))


def _by_weight(weights: Any, share: Any) -> Any:
    """The first place at which the running sum passes this share of the total."""
    total, passed = sum(weights), 0.0
    assert 0 < total < math.inf and min(weights) >= 0
    for place, weight in enumerate(weights):
        passed += weight
        if passed > share * total:
            return place
    return len(weights) - 1


def rng_choice(a: Any, *, p: Any = None) -> Any:
    count = len(a) if isinstance(a, SEQUENCES) else native.whole(a)
    if p is None:
        place = int(_integer(0, count))
    else:
        assert len(p) == count and abs(sum(p) - 1) < 1e-9
        place = _by_weight(p, native.uniform(tags.RNG))
    if not isinstance(a, SEQUENCES):
        return place
    assert not isinstance(a[place], SEQUENCES) and all(native.is_like(x, a[0]) for x in a)
    return native.as_array(a)[place] if native.is_like(a[0], 0) else a[place]


def _shuffle(box: Any, source: int) -> None:
    """Each generator draws bits until they give a place, but from opposite ends of its word."""
    for last in range(len(box) - 1, 0, -1):
        if source == tags.RANDOM:
            other = _below(last + 1)
        else:
            other, limit = last + 1, _power_above(last)
            while other > last:
                other = native.below(tags.RNG, 4294967296) % limit
        box[last], box[other] = box[other], box[last]


def rng_shuffle(x: Any) -> None:
    _shuffle(x, tags.RNG)


# The model's `random`


def _power_above(number: Any) -> Any:
    power = 1
    while power <= number:
        power *= 2
    return power


def _below(limit: Any) -> Any:
    assert 0 < limit < 2147483648
    drawn, step = limit, 4294967296 // _power_above(limit)
    while drawn >= limit:
        drawn = native.below(tags.RANDOM, 4294967296) // step
    return drawn


def random_random() -> Any:
    return native.uniform(tags.RANDOM)


def random_uniform(a: Any, b: Any) -> Any:
    return a + (b - a) * native.uniform(tags.RANDOM)


def random_expovariate(lambd: Any) -> Any:
    return -math.log(1.0 - native.uniform(tags.RANDOM)) / lambd


def random_randrange(start: Any, stop: Any = None) -> Any:
    if stop is None:
        return _below(native.whole(start))
    return native.whole(start) + _below(native.whole(stop) - native.whole(start))


def random_randint(a: Any, b: Any) -> Any:
    return random_randrange(a, b + 1)


def random_choice(seq: Any) -> Any:
    return seq[_below(len(seq))]


def random_choices(population: Any, weights: Any = None, *, k: Any = 1) -> Any:
    if weights is None:
        return [population[int(random_random() * len(population))] for _ in range(k)]
    assert len(weights) == len(population)
    return [population[_by_weight(weights, random_random())] for _ in range(k)]


def random_sample(population: Any, k: Any) -> Any:
    """Python draws from a shrinking pool if the population is small, and else draws again."""
    count, chosen = len(population), []
    assert isinstance(population, (list, tuple)) and 0 <= k <= count
    if count <= 21 + (4 ** math.ceil(math.log(3 * k, 4)) if k > 5 else 0):
        pool = list(population)
        for left in range(count, count - k, -1):
            place = _below(left)
            chosen.append(pool[place])
            pool[place] = pool[left - 1]
        return chosen
    while len(chosen) < native.whole(k):
        place = _below(count)
        if place not in chosen:
            chosen.append(place)
    return [population[place] for place in chosen]


def random_shuffle(x: Any) -> None:
    _shuffle(x, tags.RANDOM)
