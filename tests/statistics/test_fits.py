import numpy as np
import pytest
from scipy.stats import binom

from bigboro_jax.statistics.estimates import censored_median
from bigboro_jax.statistics.fits import fit_scaling

LOGS = np.log([1e-6, 1e-7, 1e-8, 1e-9])
POWER = 10 * np.exp(-2 / 3 * LOGS)
LOGARITHMIC = 3000 * -LOGS - 20_000


def samples(generator, medians, runs, shared=0.0, scatter=0.2):
    """Log-normal times, whose runs of equal index have the correlation `shared`."""
    noise = np.sqrt(shared) * generator.normal(size=runs)
    noise = noise + np.sqrt(1 - shared) * generator.normal(size=(len(medians), runs))
    return list(np.rint(medians[:, None] * np.exp(scatter * noise)))


@pytest.mark.parametrize(("runs", "shared"), [(16, 0.0), (100, 0.0), (100, 0.95)])
@pytest.mark.parametrize(
    ("law", "medians", "slope"), [("power", POWER, -2 / 3), ("logarithmic", LOGARITHMIC, 3000)]
)
def test_errors_match_the_scatter_of_repeated_fits(law, medians, slope, runs, shared):
    generator, repeats = np.random.default_rng(1), 100
    fits = [fit_scaling(LOGS, samples(generator, medians, runs, shared)) for _ in range(repeats)]
    slopes, errors = np.array([(getattr(f, law).slope, getattr(f, law).error) for f in fits]).T
    assert abs(slopes.mean() - slope) < 4 * slopes.std() / np.sqrt(repeats)
    # A standard deviation from n samples has the relative error 1/√(2n).
    assert abs(np.log(errors.mean() / slopes.std())) < 4 / np.sqrt(2 * repeats)
    assert sum(fit.better not in (law, None) for fit in fits) <= binom.ppf(0.999, repeats, 0.025)


@pytest.mark.parametrize(("law", "medians"), [("power", POWER), ("logarithmic", LOGARITHMIC)])
def test_clear_data_name_their_law(law, medians):
    fit = fit_scaling(LOGS, samples(np.random.default_rng(2), medians, 200, scatter=0.02))
    assert fit.better == law
    assert (fit.power.poor, fit.logarithmic.poor) == (law != "power", law == "power")


def test_two_points_or_flat_data_decide_nothing():
    generator = np.random.default_rng(3)
    assert fit_scaling(LOGS[:2], samples(generator, POWER[:2], 50)).better is None
    flat = fit_scaling(LOGS, [np.full(20, 96.0)] * 4)
    assert flat.better is None
    assert flat.power.slope == pytest.approx(0, abs=1e-9)


def test_censored_runs_raise_the_median_and_unknown_medians_are_left_out():
    data = [np.arange(1.0, 102) * 10**k for k in range(4)]
    data[1][:10] = np.inf
    data[2][:60] = np.inf
    data[3] = data[3][:5]
    fit = fit_scaling(LOGS, data)
    assert fit.used == (0, 1)
    assert fit.power.slope == pytest.approx(-np.log10(610 / 51))
    assert fit_scaling(LOGS[1:], data[1:]) is None


def test_the_medians_interval_has_the_binomial_ranks():
    for runs in (*range(6, 400), 10**4, 10**6 + 1):
        times = np.arange(1, runs + 1)
        rank = binom.ppf(0.025, runs, 0.5)
        assert censored_median(times, times > 0) == ((runs + 1) / 2, (rank, runs + 1 - rank))
    assert censored_median(range(5), [True] * 5) == (2, (None, None))
