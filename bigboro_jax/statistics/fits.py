"""The two scaling laws of the escape time, fitted to censored medians."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bigboro_jax.statistics.estimates import censored_median

RESAMPLES = 400
DECISIVE = 0.975
POOR_FIT = 0.001
_WIDTH_95 = 3.92  # of a normal distribution, in standard deviations


@dataclass(frozen=True)
class Law:
    """A straight line. `error` is one standard deviation of `slope`, from the runs alone."""

    slope: float
    error: float
    intercept: float
    chi_square: float
    poor: bool


@dataclass(frozen=True)
class Scaling:
    """`power`: ln t = intercept + slope ln ε. `logarithmic`: t = intercept + slope ln(1/ε).

    `better` names one of the two, or is None if the data do not decide.
    """

    power: Law
    logarithmic: Law
    better: str | None
    used: tuple[int, ...]


def _resampled_medians(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Bayesian bootstrap (Rubin, Ann. Statist. 9, 130, 1981), one row a resample.

    Run i has the same random stream at every point, so it gets the same weight at every point.
    """
    generator = np.random.default_rng(0)
    orders = [np.argsort(times, kind="stable") for times in samples]
    medians = np.empty((RESAMPLES, len(samples)))
    for row in medians:
        weights = generator.exponential(size=max(map(len, samples)))
        for column, (times, order) in enumerate(zip(samples, orders, strict=True)):
            below = np.cumsum(weights[order])
            row[column] = times[order[np.searchsorted(below, below[-1] / 2)]]
    # Few resampled medians are censored, since a point needs a finite interval to be used.
    return np.minimum(medians, [times[np.isfinite(times)].max() for times in samples])


def _line(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> tuple[Law, np.ndarray]:
    """Fit the first row of `y`. The other rows are resamples; also return their χ²."""
    design = np.stack([np.ones_like(x), x], axis=1) / sigma[:, None]
    scaled = (y / sigma).T
    intercepts, slopes = solution = np.linalg.lstsq(design, scaled)[0]
    chi_square = ((design @ solution - scaled) ** 2).sum(axis=0)
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    poor = len(x) > 2 and bool(chdtrc(len(x) - 2, chi_square[0]) < POOR_FIT)
    error = float(high - low) / _WIDTH_95
    law = Law(float(slopes[0]), error, float(intercepts[0]), float(chi_square[0]), poor)
    return law, chi_square[1:]


def fit_scaling(log_epsilons: Sequence[float], samples: Sequence[np.ndarray]) -> Scaling | None:
    """Fit both laws to one sample of times a point, in run order and infinite where censored.

    Only points whose median has a finite interval are used. None if fewer than two ε remain.
    """
    used, medians, spreads = [], [], []
    for index, times in enumerate(samples):
        median, (low, high) = censored_median(times, np.isfinite(times))
        if median and low and high:
            used.append(index)
            medians.append(median)
            # Times are whole numbers, so a tie does not make a point exact.
            spreads.append(np.log((high + 0.5) / (low - 0.5)) / _WIDTH_95)
    x = np.array(log_epsilons, float)[used]
    if len(set(x)) < 2:
        return None
    y = np.vstack([medians, np.maximum(_resampled_medians([samples[i] for i in used]), 1)])
    power, power_misfit = _line(x, np.log(y), np.array(spreads))
    logarithmic, log_misfit = _line(-x, y, y[0] * spreads)
    # Where both laws pass through every point, neither leads.
    lead = np.round(log_misfit - power_misfit, 6)
    shares = {"power": np.mean(lead > 0), "logarithmic": np.mean(lead < 0)}
    better = next((name for name, share in shares.items() if share >= DECISIVE), None)
    better = better if len(set(x)) > 2 else None
    return Scaling(power, logarithmic, better, tuple(used))
