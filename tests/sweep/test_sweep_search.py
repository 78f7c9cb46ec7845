import math

import numpy as np
import pytest

from bigboro_jax.algorithms import Straight
from bigboro_jax.analysis.curves import fit_curve
from bigboro_jax.escape.api import escape_times
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult
from bigboro_jax.sweep.runner import run_sweep
from bigboro_jax.sweep.search import find_optimum, log_guesses, probe_median
from precise import construct


def starts(guess, largest):
    return log_guesses(Point("", f"{guess**3:e}", delta="optimal"), largest)


def search(median, guess, largest=0.015, max_steps=10**12):
    """The outcome, the values tried, and the steps spent on a model V."""
    steps, tried = 0, []
    searching = find_optimum(starts(guess, largest), largest, 15, max_steps)
    probes = next(searching)
    while True:
        tried += [probe.value for probe in probes]
        steps += sum(probe.runs * min(median(probe.value), probe.budget) for probe in probes)
        assert all(probe.budget <= max_steps for probe in probes)
        answers = [median(p.value) if median(p.value) <= p.budget else None for p in probes]
        try:
            probes = searching.send(answers)
        except StopIteration as stop:
            return stop.value, tried, steps


def test_finds_the_base_within_a_rung_from_any_guess():
    generator = np.random.default_rng(0)
    for _ in range(200):
        base, least = 10 ** generator.uniform(-6, -2.2), 10 ** generator.uniform(3, 9)

        def median(x, base=base, least=least):
            return least * ((base / x) ** 2 + 2 * x / base) / 3

        outcome, tried, _ = search(median, base * 10 ** generator.uniform(-2, 2))
        assert outcome.search == "found"
        assert median(outcome.optimum) < 1.04 * least  # half a rung off costs 3.2 %
        assert max(tried) <= 0.015


def test_hopeless_values_are_cut_short():
    def median(x):
        return 1e6 * ((1e-4 / x) ** 2 + (x / 1e-4) ** 2) / 2

    _, tried, steps = search(median, 1e-4)
    assert max(map(median, tried)) > 1e10
    assert steps < 100 * 1e6


def test_says_when_there_is_no_base():
    assert search(lambda x: 1 / x**2, 1e-3)[0] == ("bound", 0.015)
    outcome, _, steps = search(lambda x: math.inf, 1e-3, max_steps=10**6)
    assert outcome == ("abandoned", None)
    assert steps == pytest.approx(4 * 4 / 3 * 10**6, rel=0.1)


def test_the_optimum_beats_both_arms_of_the_v(tmp_path):
    series = {"algorithm": "straight", "epsilon": 1e-6, "chain_time": "optimal"}
    (best,) = run_sweep({"runs": 15, "series": [series]}, tmp_path, workers=1).points
    for factor in (1 / 4, 4):
        arm = escape_times(construct(), Straight(factor * best.optimum), 1e-6, runs=9, workers=1)
        assert arm.median_interval[0] > best.median_interval[1]


def test_a_median_that_stopped_runs_leave_open_gets_a_larger_budget():
    def answer(probe):
        # Near the base, at 1e-4, half the runs stall unless their budget is far larger.
        median = 1e5 * ((1e-4 / probe.value) ** 2 + 2 * probe.value / 1e-4) / 3
        times = np.full(probe.runs, median)
        stops = np.full(probe.runs, float(probe.budget))
        stops[::2] /= 10 if probe.value < 1.3e-4 else 1
        return probe_median(np.minimum(times, stops), times <= stops, probe.budget)

    searching = find_optimum(starts(1e-3, 0.015), 0.015, 15, 10**8)
    probes = next(searching)
    with pytest.raises(StopIteration) as stop:
        while True:
            probes = searching.send([answer(probe) for probe in probes])
    assert stop.value.value.optimum == pytest.approx(1e-4, rel=0.2)


def test_a_curve_takes_the_budget_whose_runs_say_most():
    def point(epsilon, budget, times):
        times = np.minimum(np.array(times, int), budget)
        status = np.where(times < budget, "escaped", "budget")
        return PointResult(
            Point("forward", epsilon, max_steps=budget), 20, times=times, status=status
        )

    done, other = np.arange(100, 120), point("1e-3", 1000, range(50, 70))
    small, short = point("1e-6", 1000, done), point("1e-6", 10, done)
    for begun in 0, 3, 8:
        large = point("1e-6", 10**6, done[:begun])
        curve = fit_curve("", [other, small, large, short])
        assert curve.fitted == [other, small]
    assert fit_curve("", [other, short, large]).fitted == [other, large]
