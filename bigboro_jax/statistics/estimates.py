"""Estimates with error bars."""

import math

import numpy as np
from numpy.typing import ArrayLike

Interval = tuple[float | None, float | None]


def _outside(runs: int) -> int:
    """How many k have P(X ≤ k) ≤ 0.025, where X counts the heads in `runs` tosses of a coin."""
    # P(X = k) up to a factor, within twelve standard deviations of the mean.
    first = max(0, runs // 2 - 6 * math.isqrt(runs) - 6)
    k = np.arange(first, runs - first)
    below = np.cumsum(np.cumprod(np.append(1, (runs - k) / (k + 1))))
    return first + int(np.searchsorted(below, 0.025 * below[-1], "right"))


def _orders(times: ArrayLike, escaped: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The escape times in order: if stopped runs were about to escape, and if they never would."""
    return np.sort(np.asarray(times, float)), np.sort(np.where(escaped, times, np.inf))


def median_bounds(times: ArrayLike, escaped: ArrayLike) -> tuple[float, float]:
    """The least and the most that the median of these runs would be, had none been stopped."""
    least, most = (
        float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
        for ordered in _orders(times, escaped)
    )
    return least, most


def censored_median(times: ArrayLike, escaped: ArrayLike) -> tuple[float | None, Interval]:
    """The median and its distribution-free 95 % interval, None where it is not known.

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


def mean_error(series: np.ndarray) -> tuple[float, bool]:
    """The error of the mean of correlated rows (runs × blocks), and whether to trust it.

    Autocovariances about the common mean are summed while their pairwise sums stay positive
    (Geyer, Statistical Science 7, 473, 1992). Runs that disagree therefore raise the error.
    """
    runs, blocks = series.shape
    spectrum = np.fft.rfft(series - series.mean(), 2 * blocks)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0)[:blocks] / blocks
    pairs = covariance[: blocks // 2 * 2].reshape(-1, 2).sum(axis=1)
    window = int(np.argmax(np.append(pairs, 0) <= 0))
    variance = max(2 * pairs[:window].sum() - covariance[0], covariance[0])
    # Subtracting the sample's own mean lowers each of the summed covariances.
    variance /= max(1 - (4 * window - 1) / series.size, 0.5)
    independent = series.size * covariance[0] / variance if variance else 0
    return float(np.sqrt(variance / (runs * blocks))), bool(independent >= 30)
