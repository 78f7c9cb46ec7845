import numpy as np
import pytest
from scipy.stats import binom

from bigboro_jax.analysis.fits import fit_scaling
from bigboro_jax.statistics.estimates import censored_median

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


def test_two_points_decide_nothing_and_flat_data_are_constant():
    generator = np.random.default_rng(3)
    assert fit_scaling(LOGS[:2], samples(generator, POWER[:2], 50)).better is None
    flat = fit_scaling(LOGS, [np.full(20, 96.0)] * 4)
    assert (flat.better, flat.constant.value, flat.constant.error) == ("constant", 96, 0)
    assert flat.power.slope == flat.logarithmic.slope == flat.logarithmic.error == 0
    assert flat.logarithmic.intercept == 96


def test_censored_runs_raise_the_median_and_unknown_medians_are_left_out():
    data = [np.arange(1.0, 102) * 10**k for k in range(4)]
    data[1][:10] = np.inf
    data[2][40:] = np.inf
    data[3] = data[3][:5]
    fit = fit_scaling(LOGS, data)
    assert fit.used == (0, 1)
    assert fit.power.slope == pytest.approx(-np.log10(610 / 51), abs=fit.power.error / 10)
    assert fit_scaling(LOGS[1:], data[1:]) is None


def test_the_medians_interval_has_the_binomial_ranks():
    for runs in (*range(6, 400), 10**4, 10**6 + 1):
        times = np.arange(1, runs + 1)
        rank = binom.ppf(0.025, runs, 0.5)
        assert censored_median(times, times > 0) == ((runs + 1) / 2, (rank, runs + 1 - rank))
    assert censored_median(range(5), [True] * 5) == (2, (None, None))


def test_a_run_stopped_below_the_median_leaves_it_unknown():
    assert censored_median([5, 7, 1], [True, True, False])[0] is None
    assert censored_median([5, 7, 7], [True, True, False])[0] == 7


def test_no_way_of_stopping_runs_gives_a_wrong_median_or_a_narrower_interval():
    generator, known = np.random.default_rng(4), 0
    for runs in generator.integers(6, 40, 300):
        times, stops = generator.integers(1, [[100], [2000]], (2, runs))
        true, (low, high) = censored_median(times, times > 0)
        median, interval = censored_median(np.minimum(times, stops), times <= stops)
        assert median in (true, None)
        assert (interval[0] or low) <= low and (interval[1] or high) >= high
        known += median is not None
    assert 100 < known < 280


@pytest.mark.parametrize(("law", "medians"), [("power", POWER), ("logarithmic", LOGARITHMIC)])
def test_a_point_near_its_budget_counts_whether_lucky_or_not(law, medians):
    generator, budget, fits = np.random.default_rng(5), 1.05 * medians[-1], []
    for _ in range(100):
        times = np.array(samples(generator, medians, 21, scatter=0.1))
        censored, stops = np.where(times <= budget, times, np.inf), np.minimum(times, budget)
        whole = getattr(fit_scaling(LOGS, list(times)), law)
        cut = getattr(fit_scaling(LOGS, list(censored), list(stops)), law)
        fits.append((cut.slope - whole.slope) / whole.error)
    # Leaving the point out would move the slope by about its error.
    assert np.sqrt(np.mean(np.square(fits))) < 0.5
    assert abs(np.mean(fits)) < 4 * np.std(fits) / np.sqrt(len(fits))


def test_a_gridlocked_point_far_above_the_law_is_left_out():
    data = samples(np.random.default_rng(6), LOGARITHMIC, 30, scatter=0.05)
    data[3][:20] = np.inf
    fit = fit_scaling(LOGS, data, [np.minimum(times, 1e8) for times in data])
    assert fit.logarithmic.slope == pytest.approx(fit_scaling(LOGS[:3], data[:3]).logarithmic.slope)
