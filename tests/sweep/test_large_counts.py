"""The rejection-free engine as users meet it: counts beyond 64 bits, limits and refusals."""

import csv
import json
import math

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.analysis.fits import fit_scaling
from bigboro_jax.plots.sweeps import plot_report
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.runner import plan_sweep
from bigboro_jax.sweep.search import find_optimum, log_guesses

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
FREE, CROSS = "rejection-free", bb.MetropolisCross(0.004)
ESCAPE = "escape", "--algorithm=metropolis-cross", "--epsilon=1e-30", "--workers=1", "--runs=2"


def times(algorithm=CROSS, epsilon="1e-30", **options):
    options = {"engine": FREE, "runs": 2, "workers": 1} | options
    return bb.escape_times(bb.construct(), algorithm, epsilon, **options)


def test_a_count_beyond_64_bits_reaches_the_json_whole(bigboro):
    record = bigboro(*ESCAPE, "--delta=0.004", f"--engine={FREE}", "--json").json
    assert record["status"] == ["escaped"] * 2
    assert record["times"][:1] == times(runs=1).times.tolist()
    assert 2**63 < min(record["times"]) < record["median"] < max(record["times"])
    assert record["steps"] == pytest.approx(sum(record["times"]), rel=1e-15)


@pytest.mark.parametrize("budget", [1000, 10**25 + 1])
def test_max_steps_counts_trials(budget):
    result = times(max_steps=budget)
    assert result.times.tolist() == [float(budget)] * 2
    assert result.message == "0 of 2 runs escaped; 2 ran out of steps (raise max_steps)."


def test_a_budget_ends_a_run_at_its_very_trial():
    (time,) = times(epsilon="1e-12", gamma=1e-9, runs=1).times
    for budget, status in (time, "escaped"), (time - 1, "budget"):
        result = times(epsilon="1e-12", gamma=1e-9, runs=1, max_steps=int(budget))
        assert (result.times[0], result.status[0]) == (budget, status)


def test_the_limit_on_work_censors_a_hopeless_run(bigboro):
    done = bigboro(*ESCAPE, "--delta=1e-10", f"--engine={FREE}", "--max-work=2e4")
    assert "Median escape time: unknown" in done.out
    assert "2 ran out of work (raise max_work" in done.out
    assert "e+22 (budget)" in done.out
    assert not done.err


@pytest.mark.parametrize(("delta", "points"), [(0.004, True), (1e-6, False)])
def test_plain_metropolis_points_here_if_nearly_every_trial_was_rejected(delta, points):
    result = times(bb.MetropolisCross(delta), "1e-9", engine="fast", max_steps=2 * 10**6, runs=1)
    assert result.times.dtype == np.int64
    assert "1 ran out of steps" in result.message
    assert (FREE in result.message) == points


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"algorithm": bb.MetropolisSquare(0.004), "epsilon": "1e-153"}, "overflow.*4e-153"),
        ({"algorithm": bb.Forward()}, "cannot run forward"),
        ({"algorithm": bb.MetropolisGlobal()}, "cannot run metropolis-global"),
        ({"algorithm": bb.MetropolisCross(0.071)}, "delta = 0.071 is too large"),
        ({"epsilon": "0.2"}, "epsilon = 0.2 is too large"),
        ({"gamma": 0.36}, "gamma = 0.36 is too large"),
        ({"epsilon": "1e-301"}, "below 1e-300"),
        ({"max_steps": "1e308"}, "1 to 1e307"),
        ({"max_work": 0}, "max_work"),
        ({"executor": "lanes"}, "no executor"),
        ({"engine": "fast", "max_work": 10}, "no max_work"),
    ],
)
def test_what_it_cannot_run_is_refused_with_the_reason(options, reason):
    with pytest.raises(bb.InputError, match=reason):
        times(**options)


def test_a_sweep_keeps_large_counts_whole(tmp_path):
    # A small γ ends these runs early.
    series = {"algorithm": CROSS, "epsilon": ["1e-7", "1e-12", "1e-24"], "gamma": 1e-7}
    stopped = {"algorithm": CROSS, "epsilon": "1e-300", "max_steps": "1e200"}
    spec = {"engine": FREE, "runs": 5, "series": [series, stopped]}
    bb.run_sweep(spec, tmp_path, workers=1)
    made = bb.run_sweep(spec | {"runs": 6}, tmp_path, workers=1)
    loaded = bb.load_sweep(tmp_path)
    assert loaded.points[2].times[0] == times(epsilon="1e-24", gamma=1e-7, runs=1).times[0] > 2**63
    with (tmp_path / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["time"]) for row in rows] == list(made.runs["time"]) == [*loaded.runs["time"]]
    assert rows[0]["time"].isdigit()
    assert (rows[0]["max_steps"], rows[-1]["max_steps"], rows[-1]["time"]) == ("", *["1e+200"] * 2)
    report = bb.report_sweep(tmp_path)
    assert report.curves[0].scaling.power.slope == pytest.approx(-1, abs=0.1)
    assert max(map(len, str(report).splitlines()[1:])) < 200
    json.dumps(report.record(), allow_nan=False)
    plot_report(report).savefig(tmp_path / "report.png")
    with pytest.raises(bb.InputError, match="made with max_work = 100000000"):
        plan_sweep(spec | {"runs": 6, "max_work": 10}, tmp_path)


def test_the_other_engines_keep_whole_numbers():
    plan = plan_sweep({"runs": 1, "series": [{"algorithm": CROSS, "epsilon": "1e-6"}]})
    assert plan.runs.dtype["time"] == np.int64
    assert "max_work" not in plan.runs.dtype.names


@pytest.mark.filterwarnings("error")
def test_a_fit_spans_the_range_of_doubles():
    logs, generator = -np.log(10) * np.array([6, 30, 100, 300]), np.random.default_rng(1)
    scaling = fit_scaling(logs, [np.exp(generator.normal(-x, 0.2, 20)) for x in logs])
    assert abs(scaling.power.slope + 1) < 4 * scaling.power.error < 0.01
    assert scaling.better == "power"
    assert scaling.logarithmic.poor
    assert all(map(math.isfinite, vars(scaling.logarithmic).values()))
    samples = [np.exp(generator.normal(-x, 0.2, 21)) for x in logs[1:3]]
    through_both = np.diff(np.median(samples, axis=1)) / -np.diff(logs[1:3])
    assert fit_scaling(logs[1:3], samples).logarithmic.slope == pytest.approx(through_both[0])


@pytest.mark.parametrize(
    ("epsilon", "work", "outcome"),
    [(1e-30, 1e23, "found"), (1e-30, 2e21, "abandoned"), (1e-30, 1e8, "abandoned")],
)
def test_a_search_names_no_optimum_that_the_limit_on_work_hides(epsilon, work, outcome):
    def median(probe):
        wait, moves = 200 * probe.value / epsilon, 30 / probe.value**2
        if moves > work:
            return math.nan if wait + work < probe.budget else None
        return wait + moves if wait + moves <= probe.budget else None

    starts = log_guesses(Point("", str(epsilon), delta="optimal"), 0.015)
    search, medians = find_optimum(starts, 0.015, 15, 10**307, True), None
    with pytest.raises(StopIteration) as stop:
        for _ in range(60):
            medians = [median(probe) for probe in search.send(medians)]
    assert stop.value.value.search == outcome
    if outcome == "found":
        assert stop.value.value.optimum == pytest.approx((0.3 * epsilon) ** (1 / 3), rel=0.2)


@pytest.mark.slow
def test_a_sweep_searches_with_this_engine(tmp_path):
    series = {"algorithm": "metropolis-cross", "delta": "optimal", "epsilon": ["1e-6", "1e-30"]}
    spec = {"engine": FREE, "runs": 6, "search_runs": 5, "max_work": 2e7, "series": [series]}
    near, far = bb.run_sweep(spec, tmp_path, workers=1).points
    assert (near.search, far.search) == ("found", "abandoned")
    assert 0.002 < near.optimum < 0.012
    assert "max_work" in far.remark


@pytest.mark.slow
def test_crosscheck_covers_the_engine(bigboro):
    case = "--algorithm=metropolis-cross", "--delta=0.03", "--epsilon=1e-6", "--workers=1"
    done = bigboro("crosscheck", *case, f"--engine={FREE}", "--distribution-runs=50", "--json")
    assert done.status == 0
    assert done.json["regions"]["corners"] > 1000
    assert f"{FREE}, " in done.json["report"]
