"""Test that a user's Metropolis proposal is as likely to give −s as s, which balance needs.

A chain whose proposal has a drift samples the wrong distribution, and no run of it can show that.
"""

import warnings
from functools import lru_cache

import cloudpickle
import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.runtime.pool import first_done, worker_pool
from precise import Notice

MOVES = 2**20
THRESHOLD = 7  # standard errors, which chance passes for about one proposal in 1e9
_BINS = 16  # of lengths, and of directions
# Bins must not end where a proposal with few values has one, or rounding would part s from −s.
_TURN, _NUDGE = 0.3117, 1 + 1e-9


def _imbalance(x: np.ndarray, y: np.ndarray) -> float:
    """Return the largest excess of moves over their opposites, in standard errors.

    Opposite moves share a bin. If the proposal is symmetric, their signs there are fair coins.
    """
    if not (moving := np.isfinite(length := np.hypot(x, y)) & (length > 0)).any():
        return 0.0
    length, turns = length[moving], (np.arctan2(y, x)[moving] + _TURN) / np.pi % 2
    edges = np.quantile(length, np.arange(1, _BINS) / _BINS, method="lower") * _NUDGE
    bins = np.searchsorted(edges, length) * _BINS + (turns * _BINS).astype(int) % _BINS
    excess, count = (
        np.bincount(bins, weights, _BINS**2).reshape(_BINS, _BINS)
        for weights in (np.where(turns < 1, 1.0, -1.0), np.ones(len(bins)))
    )
    # A slight drift shows best in wide bins.
    shapes = [(2**a, _BINS >> a, 2**b, _BINS >> b) for a in range(5) for b in range(5)]
    joined = (
        [part.reshape(shape).sum(axis=(1, 3)) for part in (excess, count)] for shape in shapes
    )
    return max(float(np.max(np.abs(a) / np.sqrt(np.maximum(n, 1)))) for a, n in joined)


def _tested(algorithm: Algorithm) -> str | None:
    from bigboro_jax.kernels.dynamics.metropolis import proposed

    x, y = proposed(algorithm, MOVES)
    if (errors := _imbalance(x, y)) < THRESHOLD:
        return None
    mean = (f"{np.nanmean(part) / algorithm.parameters['delta']:.2g}" for part in (x, y))
    return (
        f"the proposal of {algorithm.name} is not symmetric, so its chain does not sample hard "
        f"disks. Some moves outnumber their opposites by {errors:.0f} standard errors, and the "
        f"mean move is ({', '.join(mean)}) δ. Make −s as likely as s."
    )


@lru_cache(maxsize=1024)
def _tested_in_worker(pickled: bytes) -> str | None:
    with worker_pool(1) as pool:
        return first_done([pool.submit(_tested, cloudpickle.loads(pickled))]).result()


def needs_symmetry(algorithm: Algorithm) -> bool:
    return algorithm.rejects and bool(algorithm.functions)


def asymmetry(algorithm: Algorithm, here: bool = False) -> str | None:
    """Describe the fault, if there is one. JAX runs in a worker, or `here` in 64-bit mode."""
    if not needs_symmetry(algorithm):
        return None
    return _tested(algorithm) if here else _tested_in_worker(cloudpickle.dumps(algorithm))


def notice_asymmetry(algorithm: Algorithm, here: bool = False) -> None:
    if fault := asymmetry(algorithm, here):
        warnings.warn(fault, Notice, stacklevel=4)
