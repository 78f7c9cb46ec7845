"""The three scaling laws of the escape time, fitted to censored medians."""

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
# For a time to count as constant, the data must bound d ln t / d ln ln(1/ε) by this. For t in
# proportion to ln(1/ε) it is 1.
FLAT = 1 / 3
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

    @property
    def value(self) -> float:
        """The same as `slope`, under the name that the constant law has too."""
        return self.slope


@dataclass(frozen=True)
class Constant:
    """A fitted time that does not depend on ε, with its statistical standard deviation."""

    value: float
    error: float
    chi_square: float
    poor: bool


@dataclass(frozen=True)
class Scaling:
    """The laws, fitted to the median escape times t of one curve.

    Attributes:
        power: The `Law` ln t = intercept + slope ln ε.
        logarithmic: The `Law` t = intercept + slope ln(1/ε).
        constant: A time that does not depend on ε, with `value`, `error`, `chi_square` and `poor`.
        better: The name of one of the three, or None if the data do not decide.
    """

    power: Law
    logarithmic: Law
    better: str | None
    used: tuple[int, ...]  # the points whose median is known
    constant: Constant

    def time(self, law: str, log_epsilon: np.ndarray) -> np.ndarray:
        """Give the median that a law predicts."""
        if law == "power":
            return np.exp(self.power.intercept + self.power.slope * log_epsilon)
        if law == "logarithmic":
            return self.logarithmic.intercept - self.logarithmic.slope * log_epsilon
        return np.full_like(log_epsilon, self.constant.value)

    @property
    def both_poor(self) -> bool:
        return self.power.poor and self.logarithmic.poor


def fits_poorly(chi_square: float, freedom: int) -> bool:
    return bool(freedom > 0 and chdtrc(freedom, chi_square) < POOR_FIT)


def resampled_medians(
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


def bootstrap_error(resamples: np.ndarray) -> float:
    low, high = np.quantile(resamples, [0.025, 0.975])
    return float(high - low) / _WIDTH_95


def _fit(
    slopes: list[np.ndarray], y: np.ndarray, sigma: np.ndarray, bound: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Fit each row of `y` by a constant plus multiples of `slopes`. Later rows are resamples.

    Return the coefficients, each row's χ², and whether the first row fits poorly. An entry that is
    only a lower `bound` is replaced by its expected value above that bound, under the law of the
    other points.
    """
    least = y.min(axis=1, keepdims=True)  # Equal values then have the slope 0 exactly.
    design, known = np.stack([np.ones_like(sigma), *slopes], axis=1) / sigma[:, None], ~bound[0]
    y = (y - least) / sigma
    influence = design @ _inverse(design[known])
    excess = y - y[:, known] @ influence.T
    # A bound far above that law, as in a gridlock, lies outside its range.
    kept = known | (excess[0] < CONTRADICTION * np.sqrt(1 + (influence**2).sum(axis=1)))
    mean_above = np.sqrt(2 / np.pi) / erfcx(excess / np.sqrt(2))
    design, scaled = design[kept], (y + bound * (mean_above - excess))[:, kept].T
    solution = _inverse(design) @ scaled
    chi_square = ((design @ solution - scaled) ** 2).sum(axis=0)
    solution[0] += least[:, 0]
    return solution, chi_square, fits_poorly(chi_square[0], known.sum() - len(solution))


def _line(x: np.ndarray, *data: np.ndarray) -> tuple[Law, np.ndarray]:
    """Also return the χ² of the resamples."""
    (intercepts, slopes), chi_square, poor = _fit([x], *data)
    error = bootstrap_error(slopes[1:])
    law = Law(float(slopes[0]), error, float(intercepts[0]), float(chi_square[0]), poor)
    return law, chi_square[1:]


def _constant(*data: np.ndarray) -> Constant:
    (times,), chi_square, poor = _fit([], *data)
    return Constant(float(times[0]), bootstrap_error(times[1:]), float(chi_square[0]), poor)


def _is_flat(constant: Constant, logarithmic: Law, depth: float) -> bool:
    """The other laws contain the constant one, so it takes a tight bound on the slope to name it.

    `depth` is the largest ln(1/ε).
    """
    slope, error = abs(logarithmic.slope), logarithmic.error
    tight = (slope + 2 * error) * depth < FLAT * constant.value
    return not constant.poor and slope <= 3 * error and tight


def fit_scaling(
    log_epsilons: Sequence[float],
    samples: Sequence[np.ndarray],
    stops: Sequence[np.ndarray] | None = None,
    scatter: Sequence[float] | None = None,
) -> Scaling | None:
    """Fit the laws. Each ε has a sample of times, in run order and infinite for a censored run.

    `stops` are the times at which the runs ended; by default a censored run outlasted the others.
    A point near its budget has a median only if its runs happened to be short, so an unknown median
    enters as a lower bound. The result is None if fewer than two ε have a median.
    `scatter` is a relative error of each median that its runs do not show.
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
    medians, unsure = resampled_medians(times, escaped)
    y, bound = np.maximum(np.vstack([least, medians]), 1), np.vstack([~known, unsure])
    hidden = np.array(scatter)[points] if scatter else np.zeros(len(points))
    spreads = np.hypot(spreads, hidden)
    y[1:] *= np.exp(hidden * np.random.default_rng(1).normal(size=medians.shape))
    constant = _constant(y, y[0] * spreads, bound)
    power, power_misfit = _line(x, np.log(y), spreads, bound)
    logarithmic, log_misfit = _line(-x, y, y[0] * spreads, bound)
    # Where both laws pass through every point, neither leads.
    lead = np.round(log_misfit - power_misfit, 6)
    shares = {"power": np.mean(lead > 0), "logarithmic": np.mean(lead < 0)}
    better = next((name for name, share in shares.items() if share >= DECISIVE), None)
    better = "constant" if _is_flat(constant, logarithmic, -x[known].min()) else better
    better = better if len(set(x[known])) > 2 else None
    return Scaling(power, logarithmic, better, tuple(points[known].tolist()), constant)
