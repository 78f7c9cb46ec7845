"""The two scaling laws of the escape time, fitted to censored medians."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, erfcx

from bigboro_jax.statistics.estimates import censored_median, median_bounds

RESAMPLES = 400
DECISIVE = 0.975
POOR_FIT = 0.001
FEWEST_RUNS = 6  # With fewer, a median has no 95 % interval.
CONTRADICTION = 4  # A lower bound may lie so many standard deviations above the law.
_WEIGHTS = 2**20  # So many bootstrap weights are held in memory at once.
_WIDTH_95 = 3.92  # The 95 % interval of a normal distribution, in standard deviations.


@dataclass(frozen=True)
class Law:
    """A fitted straight line.

    Attributes:
        slope: The exponent of a power law, or the steps for each unit of ln(1/ε).
        error: The statistical standard deviation of `slope`.
        intercept: The line's value where ln ε is 0.
        chi_square: The χ² of the fit.
        poor: Whether so large a χ² has a probability below 0.001.
    """

    slope: float
    error: float
    intercept: float
    chi_square: float
    poor: bool


@dataclass(frozen=True)
class Scaling:
    """Both laws, fitted to the median escape times t of one curve.

    Attributes:
        power: The `Law` ln t = intercept + slope ln ε.
        logarithmic: The `Law` t = intercept + slope ln(1/ε).
        better: The name of one of the two, or None if the data do not decide.
    """

    power: Law
    logarithmic: Law
    better: str | None
    used: tuple[int, ...]  # the points whose median is known

    @property
    def both_poor(self) -> bool:
        return self.power.poor and self.logarithmic.poor


def fits_poorly(chi_square: float, freedom: int) -> bool:
    return bool(freedom > 0 and chdtrc(freedom, chi_square) < POOR_FIT)


def _resampled_medians(
    times: Sequence[np.ndarray], escaped: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Resample by the Bayesian bootstrap (Rubin, Ann. Statist. 9, 130, 1981), one row a resample.

    Run i has the same random stream at every point, so it gets the same weight at every point.
    The second array says which medians are only lower bounds.
    """
    generator = np.random.default_rng(0)
    orders = [np.lexsort((~done, run)) for run, done in zip(times, escaped, strict=True)]
    # From the first stopped run on, the order is unknown.
    sure = [np.argmin(np.append(done[o], False)) for done, o in zip(escaped, orders, strict=True)]
    ranks = np.empty((RESAMPLES, len(times)), int)
    most = max(map(len, times))
    for rows in np.array_split(ranks, min(RESAMPLES, 1 + RESAMPLES * most // _WEIGHTS)):
        weights = generator.exponential(size=(len(rows), most))
        for column, order in enumerate(orders):
            below = np.cumsum(weights[:, order], axis=1)
            rows[:, column] = (below < below[:, -1:] / 2).sum(axis=1)
    medians = [run[order[rank]] for run, order, rank in zip(times, orders, ranks.T, strict=True)]
    return np.transpose(medians), ranks >= sure


def _inverse(design: np.ndarray) -> np.ndarray:
    """Return the pseudoinverse by QR. With the heavy rows first, weights may differ by 1e300."""
    order = np.argsort(-design[:, 0])
    q, r = np.linalg.qr(design[order])
    return np.linalg.solve(r, q.T)[:, np.argsort(order)]


def _line(
    x: np.ndarray, y: np.ndarray, sigma: np.ndarray, bound: np.ndarray
) -> tuple[Law, np.ndarray]:
    """Fit the first row of `y`. The other rows are resamples; also return their χ².

    An entry that is only a lower `bound` is replaced by its expected value above that bound,
    under the law of the other points.
    """
    least = y.min(axis=1, keepdims=True)  # Equal values then have the slope 0 exactly.
    design, known = np.stack([np.ones_like(x), x], axis=1) / sigma[:, None], ~bound[0]
    y = (y - least) / sigma
    influence = design @ _inverse(design[known])
    excess = y - y[:, known] @ influence.T
    # A bound far above that law, as in a gridlock, lies outside its range.
    kept = known | (excess[0] < CONTRADICTION * np.sqrt(1 + (influence**2).sum(axis=1)))
    mean_above = np.sqrt(2 / np.pi) / erfcx(excess / np.sqrt(2))
    design, scaled = design[kept], (y + bound * (mean_above - excess))[:, kept].T
    intercepts, slopes = solution = _inverse(design) @ scaled
    chi_square, freedom = ((design @ solution - scaled) ** 2).sum(axis=0), known.sum() - 2
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    poor = fits_poorly(chi_square[0], freedom)
    error, intercept = float(high - low) / _WIDTH_95, float(intercepts[0] + least[0, 0])
    law = Law(float(slopes[0]), error, intercept, float(chi_square[0]), poor)
    return law, chi_square[1:]


def fit_scaling(
    log_epsilons: Sequence[float],
    samples: Sequence[np.ndarray],
    stops: Sequence[np.ndarray] | None = None,
) -> Scaling | None:
    """Fit both laws. Each ε has a sample of times, in run order and infinite for a censored run.

    `stops` are the times at which the runs ended; by default a censored run outlasted the others.
    A point near its budget has a median only if its runs happened to be short, so an unknown median
    enters as a lower bound. The result is None if fewer than two ε have a median.
    """
    points = np.array([i for i, sample in enumerate(samples) if len(sample) >= FEWEST_RUNS], int)
    escaped = [np.isfinite(samples[i]) for i in points]
    times = [
        stops[i] if stops else np.minimum(samples[i], samples[i][done].max(initial=1))
        for i, done in zip(points, escaped, strict=True)
    ]
    pairs = list(zip(times, escaped, strict=True))
    least, most = np.array([median_bounds(*pair) for pair in pairs]).reshape(-1, 2).T
    low, high = np.array([censored_median(*pair)[1] for pair in pairs], float).reshape(-1, 2).T
    x, known = np.array(log_epsilons, float)[points], (least == most) & (least > 0)
    whole = np.flatnonzero(known & (low > 0) & (high > 0))
    if len(set(x[known])) < 2 or not len(whole):
        return None
    # If an end of a point's interval is unknown, the nearest point with both ends gives its error.
    like = whole[np.abs(x[:, None] - x[whole]).argmin(axis=1)]
    like[whole], runs = whole, np.array([len(run) for run in times])
    # Times are whole numbers, so a tie does not make a point exact.
    spreads = np.log((high[like] + 0.5) / (low[like] - 0.5)) / _WIDTH_95
    spreads *= np.sqrt(runs[like] / runs)
    medians, unsure = _resampled_medians(times, escaped)
    y, bound = np.maximum(np.vstack([least, medians]), 1), np.vstack([~known, unsure])
    power, power_misfit = _line(x, np.log(y), spreads, bound)
    logarithmic, log_misfit = _line(-x, y, y[0] * spreads, bound)
    # Where both laws pass through every point, neither leads.
    lead = np.round(log_misfit - power_misfit, 6)
    shares = {"power": np.mean(lead > 0), "logarithmic": np.mean(lead < 0)}
    better = next((name for name, share in shares.items() if share >= DECISIVE), None)
    better = better if len(set(x[known])) > 2 else None
    return Scaling(power, logarithmic, better, tuple(points[known].tolist()))
