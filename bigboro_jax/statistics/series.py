"""Means of correlated series from several runs, and whether their errors can be believed."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

FEWEST_INDEPENDENT = 30
WINDOW_TIMES = 6  # The autocorrelation function is summed over so many autocorrelation times.
# The first tenth of a series may shift its mean by so many errors. Chance shifts it by a third.
_DRIFT = 1.5
# Runs disagree if the variance between them is so many times the expected one, with p < _CHANCE.
_DISAGREEMENT = 2.0
_CHANCE = 1e-4
_OFF_ZERO = 5  # A mean that should vanish may be so many errors from zero.


def _autocovariance(series: np.ndarray) -> np.ndarray:
    """Return the autocovariance without subtracting a mean, averaged over the rows."""
    length = series.shape[1]
    power = (np.abs(np.fft.fft(series, 2 * length)) ** 2).mean(axis=0)
    return np.fft.ifft(power).real[:length] / length


def mean_error(series: np.ndarray) -> tuple[float, bool]:
    """Estimate the error of the mean of correlated runs × blocks, and tell if they suffice.

    Autocovariances about the common mean are summed while their pairwise sums stay positive
    (Geyer, Statistical Science 7, 473, 1992). Runs that disagree therefore raise the error.
    """
    covariance = _autocovariance(series - series.mean())
    pairs = covariance[: len(covariance) // 2 * 2].reshape(-1, 2).sum(axis=1)
    window = int(np.argmax(np.append(pairs, 0) <= 0))
    variance = max(2 * pairs[:window].sum() - covariance[0], covariance[0])
    # Subtracting the sample's own mean lowers each of the summed covariances.
    variance /= max(1 - (4 * window - 1) / series.size, 0.5)
    independent = series.size * covariance[0] / variance if variance else 0
    return float(np.sqrt(variance / series.size)), bool(independent >= FEWEST_INDEPENDENT)


@dataclass(frozen=True)
class Mean:
    value: float
    error: float | None = None
    short: bool = True  # too few independent blocks for that error
    drifts: bool = False
    disagrees: bool = False


def _drifts(series: np.ndarray) -> bool:
    rest = series[:, -(-series.shape[1] // 10) :]
    if rest.size < FEWEST_INDEPENDENT:
        return False
    error, enough = mean_error(rest)
    return enough and bool(abs(series.mean() - rest.mean()) > _DRIFT * error)


def _disagrees(series: np.ndarray) -> bool:
    runs, blocks = series.shape
    if runs < 2 or blocks < FEWEST_INDEPENDENT:
        return False
    means = series.mean(axis=1)
    within = runs * mean_error(series - means[:, None])[0] ** 2
    if means.var(ddof=1) <= _DISAGREEMENT * within:
        return False
    ratio = means.var(ddof=1) / within if within else np.inf
    return bool(fdtrc(runs - 1, runs * FEWEST_INDEPENDENT, ratio) < _CHANCE)


def ratio_of_sums(top: float, bottom: float, tops: np.ndarray, bottoms: np.ndarray) -> Mean:
    """Return `top / bottom`, with an error from what the runs × blocks added to each."""
    if tops.size < 4:
        return Mean(top / bottom)
    # To first order, the relative error of a ratio is that of the difference of the shares.
    residuals = (tops / top - bottoms / bottom) * tops.size
    error, enough = mean_error(residuals)
    return Mean(
        value=top / bottom,
        error=top / bottom * error,
        short=not enough,
        drifts=_drifts(residuals),
        disagrees=_disagrees(residuals),
    )


def integrated_time(series: np.ndarray) -> float | None:
    """Return ½ + Σ ρ(t) of rows whose true mean is zero, or None if they are too short.

    The sum stops once it spans several times its own value (Madras and Sokal, J. Stat. Phys. 50,
    109, 1988). A row that is stuck stays correlated, as its own mean is not taken off.
    """
    length = series.shape[1]
    if length < 2 or not (covariance := _autocovariance(series))[0] > 0:
        return None
    lags = np.arange(length - length // (2 * len(series)))  # Each has length/2 pairs or more.
    times = np.cumsum(covariance[lags] / covariance[0] * length / (length - lags)) - 0.5
    ends = np.flatnonzero(lags >= WINDOW_TIMES * times)
    if not len(ends):
        return None
    time = max(float(times[ends[0]]), 0.5)
    # That sum misses a weak mode that is slower than the series, but the mean then shows it.
    variance = 2 * time * covariance[0] / series.size
    return time if abs(series.mean()) ** 2 < _OFF_ZERO**2 * variance else None


def time_error(time: float, length: float) -> float:
    """Estimate the error of a complex series' `integrated_time`, after Madras and Sokal."""
    return time * math.sqrt(2 * WINDOW_TIMES * time / length)
