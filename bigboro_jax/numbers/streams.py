"""SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), for NumPy and JAX arrays alike.

A stream is a counter and an odd increment. Each run has an increment of its own, so two runs
draw from different sequences, and not from parts of one sequence that could overlap.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)


def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def uniform(counter: Any) -> Any:
    """Return the double in [0, 1) that belongs to a counter."""
    # The 52 bits become the fraction of a double in [1, 2), as AVX2 cannot convert integers.
    return (mix(counter) >> np.uint64(12) | _ONE).view(np.float64) - 1


def key_of(counter: Any) -> Any:
    """Return the pair (counter, increment), along a new last axis."""
    xp = counter.__array_namespace__()
    increment = mix(counter + GOLDEN) | np.uint64(1)
    # The generator is weak for increments with few changes between adjacent bits.
    weak = xp.bitwise_count(increment ^ (increment >> np.uint64(1))) < 24
    increment = xp.where(weak, increment ^ np.uint64(0xAAAAAAAAAAAAAAAA), increment)
    return xp.stack([counter, increment], axis=-1)


def keys(seed: int, runs: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return the keys of these runs, with one row for each run."""
    base = mix(np.array([seed], np.uint64) + GOLDEN)
    return key_of(mix(base + GOLDEN * np.array(runs, np.uint64)))


def draws(key: np.ndarray) -> Iterator[float]:
    """Yield the numbers that the kernels draw from this key, in their order."""
    counter, increment = key[:1], key[1:]
    while True:
        block = counter + increment * np.arange(1, 257, dtype=np.uint64)
        yield from uniform(block).tolist()
        counter = block[-1:]
