"""The choice of a law, on invented times whose law is known."""

import numpy as np
import pytest
from scipy.stats import binom

from bigboro_jax.analysis.curves import fit_curve
from bigboro_jax.analysis.verdict import verdict_on
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult

DEEP, SHALLOW = (5, 6, 8, 12, 20, 45, 100), (5, 6, 7, 8)
LAWS = {
    "constant": (lambda n: 900, DEEP, 900),
    "logarithmic": (lambda n: 3400 * np.log(10) * (n - 3.7), DEEP, 3400),
    "power": (lambda n: 200 * 10 ** (2 * n / 3), SHALLOW, -2 / 3),
}


def verdict(generator, median, decades, scatter=0.2, runs=32, budget=10**15):
    points = []
    for n in decades:
        times = np.rint(median(n) * np.exp(scatter * generator.normal(size=runs)))
        ends = {
            "times": np.minimum(times, budget).astype(int),
            "status": np.where(times < budget, "escaped", "budget"),
        }
        points.append(PointResult(Point("any", f"1e-{n}", max_steps=budget), runs, **ends))
    return verdict_on(fit_curve("", points))


@pytest.mark.parametrize("repeats", [12, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", LAWS)
def test_a_law_is_found_with_its_constant_and_never_mistaken(law, repeats):
    median, decades, value = LAWS[law]
    generator = np.random.default_rng(0)
    found = [verdict(generator, median, decades) for _ in range(repeats)]
    assert {item.law for item in found} <= {law, "undecided"}
    misses = np.array([(item.value - value) / item.error for item in found if item.law == law])
    assert repeats - len(misses) <= binom.ppf(0.999, repeats, 0.03)
    assert (abs(misses) > 2).sum() <= binom.ppf(0.999, len(misses), 0.0455)


@pytest.mark.parametrize("law", LAWS)
def test_noise_leaves_a_law_undecided_but_makes_no_other(law):
    median, decades, _ = LAWS[law]
    generator = np.random.default_rng(1)
    found = [verdict(generator, median, decades[:4], scatter=1.5, runs=8).law for _ in range(20)]
    assert "undecided" in found and set(found) <= {law, "undecided"}


@pytest.mark.parametrize(
    ("median", "decades", "reason"),
    [
        (lambda n: 60 * n**2, DEEP, "no law fits"),
        (lambda n: 1000 * 10 ** (n / 12), SHALLOW, "single out"),  # as n² does there
        (lambda n: 1000 * (n - 4), SHALLOW, "single out"),  # Any crossover has a straight part.
        (lambda n: 1000, SHALLOW, "single out"),  # So is Metropolis before its power law.
        (lambda n: 10**6 - 5000 * n, DEEP, "single out"),
        (lambda n: 10**n, (5, 8), "fewer than 3"),
    ],
)
def test_precise_data_may_decide_nothing(median, decades, reason):
    found = verdict(np.random.default_rng(2), median, decades, scatter=0.02)
    assert (found.law, found.value, found.error) == ("undecided", None, None)
    assert reason in found.reason


def test_large_epsilon_is_left_out_until_the_law_holds():
    found = verdict(np.random.default_rng(3), lambda n: min(100 * n, 900), DEEP, 0.05)
    assert (found.law, found.curve.fitted[0].point.epsilon) == ("constant", "1e-12")
    assert abs(found.value - 900) < 4 * found.error


def test_a_drifting_exponent_widens_the_error():
    def median(n):
        return 1e3 * 10 ** (0.6 * n + 0.011 * (n - 6) ** 2)

    found = verdict(np.random.default_rng(4), median, range(3, 10), scatter=0.4, runs=64)
    assert found.law == "power" and found.error > found.curve.scaling.power.error


def test_a_slope_that_doubles_within_the_range_makes_no_logarithm():
    generator, decades = np.random.default_rng(6), (5, 6, 7, 10, 12, 16, 20, 30)
    found = [verdict(generator, lambda n: 25 * n**2.8, decades, scatter=0.7) for _ in range(10)]
    assert {item.law for item in found} == {"undecided"}


@pytest.mark.parametrize(("late", "law"), [(1e9, "undecided"), (3e5, "logarithmic")])
def test_stuck_runs_count_against_a_law_only_if_it_had_them_escape(late, law):
    def median(n):
        return late if n == 300 else 1000 * n

    budget = 10**7 if late == 1e9 else 2 * 10**5
    found = verdict(np.random.default_rng(5), median, (*DEEP, 300), 0.05, budget=budget)
    assert found.curve.points[-1].median is None and found.law == law
