"""The median and the mean of escape times, some of them cut short."""

import math

import numpy as np
from numpy.typing import ArrayLike

Interval = tuple[float | None, float | None]


def _outside(runs: int) -> int:
    """Count the k with P(X ≤ k) ≤ 0.025, where X counts the heads in `runs` tosses of a coin."""
    # P(X = k) up to a factor, within twelve standard deviations of the mean.
    first = max(0, runs // 2 - 6 * math.isqrt(runs) - 6)
    k = np.arange(first, runs - first)
    below = np.cumsum(np.cumprod(np.append(1, (runs - k) / (k + 1))))
    return first + int(np.searchsorted(below, 0.025 * below[-1], "right"))


def _orders(times: ArrayLike, escaped: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Sort the times twice: as if stopped runs were about to escape, and as if they never would."""
    return np.sort(np.asarray(times, float)), np.sort(np.where(escaped, times, np.inf))


def median_bounds(times: ArrayLike, escaped: ArrayLike) -> tuple[float, float]:
    """Return the bounds on the median that these runs would have if none had been stopped."""
    least, most = (
        float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
        for ordered in _orders(times, escaped)
    )
    return least, most


def censored_median(times: ArrayLike, escaped: ArrayLike) -> tuple[float | None, Interval]:
    """Return the median and its distribution-free 95 % interval, with None for what is unknown.

    A run that did not escape would have done so at some time after its own, or never. The median
    is known if that makes no difference, and the interval holds whichever it is.
    """
    soonest, latest = _orders(times, escaped)
    if not len(soonest):
        return None, (None, None)
    least, most = median_bounds(times, escaped)
    median = most if least == most < math.inf else None
    outside = _outside(len(soonest))
    if not outside or math.isinf(latest[outside - 1]):
        return median, (None, None)
    low, high = float(soonest[outside - 1]), float(latest[-outside])
    return median, (low, high if high < math.inf else None)


def mean_of_all(times: ArrayLike, escaped: ArrayLike) -> tuple[float | None, float | None]:
    """Return the mean and its standard error if every run escaped. One run gives no error."""
    sample = np.asarray(times, float)
    if not len(sample) or not np.all(escaped):
        return None, None
    # Sums and squares of counts near 1e307 would overflow. A power of two costs no digit.
    scale = 2.0 ** math.frexp(sample.max())[1]
    sample = sample / scale
    error = float(sample.std(ddof=1) / math.sqrt(len(sample)) * scale) if len(sample) > 1 else None
    return float(sample.mean() * scale), error
