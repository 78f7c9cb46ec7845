import csv
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.algorithms import named
from bigboro_jax.statistics.estimates import censored_median

PACKING, PACKING_BORO = bb.construct(), bb.construct(core="boro")
# Over the whole suite's two-sample tests, a false alarm then has a chance of about 1 %.
ALPHA = 5e-4


@pytest.mark.parametrize("every", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_times_match_those_measured_with_bigboro(reference, every):
    cases = defaultdict(list)
    with (reference / "escape_times.csv").open() as file:
        for row in csv.DictReader(file):
            time = int(row.pop("time"))
            cases[tuple(row.values())].append(time)
    assert len(cases) == 13
    quickest = sorted(cases.items(), key=lambda case: (case[0][1] != "forward", max(case[1])))
    for case, times in quickest if every else quickest[:1]:
        packing, name, epsilon, chain_time, sampling_time, status = case
        assert status == "escaped"
        algorithm = named(name, chain_time=float(chain_time or 0) or None)
        start = bb.construct(core=packing.split("_")[0])
        ours = bb.escape_times(
            start, algorithm, epsilon, runs=120, sampling_time=sampling_time, max_steps=10**7
        )
        assert stats.ks_2samp(ours.times, times).pvalue > ALPHA, (packing, name, epsilon)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    ("algorithm", "epsilon", "runs"),
    [
        pytest.param(bb.MetropolisCross(0.01), "1e-5", 100, marks=pytest.mark.slow),
        (bb.Newtonian(), "1e-8", 3000),
        pytest.param(bb.MetropolisSquare(0.01), "1e-5", 100, marks=pytest.mark.slow),
        pytest.param(bb.Straight(0.03), "1e-6", 200, marks=pytest.mark.slow),
        pytest.param(bb.MetropolisCross(0.006), "1e-6", 200, marks=pytest.mark.slow),
        pytest.param(bb.MetropolisSquare(0.002), "1e-6", 100, marks=pytest.mark.slow),
    ],
)
def test_times_match_the_c_program(tmp_path, algorithm, epsilon, runs):
    source = Path(__file__).parents[2] / "experiments/benchmarks/escape.c"
    subprocess.run(["cc", "-O2", source, "-o", tmp_path / "escape", "-lm"], check=True)
    bb.write_packing(PACKING, tmp_path / "packing.txt")
    parameter = next(iter(algorithm.parameters.values()), 0)
    command = ["./escape", "packing.txt", algorithm.name, epsilon, str(parameter), str(runs), "1e8"]
    theirs = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout.split()
    ours = bb.escape_times(PACKING, algorithm, epsilon, runs=runs)
    assert ours.escaped.all()
    assert stats.ks_2samp(ours.times, list(map(int, theirs))).pvalue > ALPHA


def test_forward_median_is_linear_in_the_exponent_down_to_1e_300():
    exponents = np.array([10, 30, 100, 200, 300])
    samples = [
        bb.escape_times(PACKING, bb.Forward(), f"1e-{n}", runs=16, seed=n).times for n in exponents
    ]
    medians = np.median(samples, axis=1)
    errors = 1.2533 * np.std(samples, axis=1, ddof=1) / 4
    line = np.polyfit(exponents, medians, 1, w=1 / errors)
    chi2 = (((np.polyval(line, exponents) - medians) / errors) ** 2).sum()
    assert stats.f.sf(chi2 / 3, 3, 15) > ALPHA
    assert medians[-1] > 30 * medians[0]


@pytest.mark.parametrize("executor", ["loop", "lanes"])
def test_a_run_depends_only_on_the_seed_and_its_index(executor):
    def times(**options):
        return bb.escape_times(PACKING, bb.Newtonian(), "1e-5", executor=executor, **options).times

    many = times(runs=70, seed=3, workers=2)
    assert (times(runs=5, seed=3, workers=1) == many[:5]).all()
    assert (times(runs=70, seed=3, workers=1) == many).all()
    assert (times(runs=5, seed=4, workers=1) != many[:5]).any()
    assert len(set(many)) > 60


@pytest.mark.parametrize("algorithm", [bb.Forward(), bb.MetropolisCross(0.01)])
def test_the_budget_censors_exactly_the_longer_runs(algorithm):
    free = bb.escape_times(PACKING, algorithm, "1e-4", runs=21)
    budget = int(np.sort(free.times)[14])
    cut = bb.escape_times(PACKING, algorithm, "1e-4", runs=21, max_steps=budget + 1)
    assert (cut.times == np.minimum(free.times, budget + 1)).all()
    assert (cut.escaped == (free.times <= budget)).all()
    assert set(cut.status) == {"escaped", "budget"}
    assert cut.median == free.median
    assert cut.median_interval == (free.median_interval[0], None)
    assert cut.steps == cut.times.sum()
    assert "6 ran out of steps" in cut.message


def test_median_is_unknown_once_half_did_not_escape():
    assert censored_median([1, 2, 9, 9], [True, True, False, False])[0] is None


def test_median_interval_covers_at_least_95_percent():
    samples = np.random.default_rng(0).exponential(size=(2000, 25))
    intervals = np.array([censored_median(row, row > 0)[1] for row in samples])
    covered = ((intervals[:, 0] < np.log(2)) & (np.log(2) < intervals[:, 1])).sum()
    exact = 1 - 2 * stats.binom.cdf(7, 25, 0.5)
    assert exact >= 0.95
    assert stats.binomtest(int(covered), 2000, exact).pvalue > ALPHA


@pytest.mark.slow
def test_newtonian_gridlock_is_reported():
    plain = bb.escape_times(PACKING_BORO, bb.Newtonian(), "1e-29", runs=30, max_steps=10**6)
    assert (plain.status == "gridlocked").sum() >= stats.binom.ppf(ALPHA, 30, 1 / 3)


@pytest.mark.slow
def test_refresh_cures_the_gridlock():
    cured = bb.Newtonian(refresh=0.01)
    assert bb.escape_times(PACKING_BORO, cured, "1e-29", runs=30, max_steps=10**6).escaped.all()


def test_flights_below_the_resolution_end_as_gridlocked_not_as_a_hang():
    result = bb.escape_times(PACKING, bb.Straight(1e-25), "1e-3", rattle="1e-3", runs=2)
    assert list(result.status) == ["gridlocked"] * 2
    assert result.times.max() < 10**4


def test_a_run_without_events_ends():
    with pytest.warns(bb.Notice, match="stalled"):
        result = bb.escape_times(
            PACKING, bb.Forward(), "1e-3", sampling_time=1e-30, max_steps=10, runs=1
        )
    assert list(result.status) == ["budget"]
    assert "1 stalled (give a longer sampling time" in result.message
    assert "max_steps" not in result.message


@pytest.mark.slow
def test_lists_and_cells_give_the_same_escape_times():
    # Lists cannot see as far as this γ needs, but they can just below it.
    listed = bb.escape_times(PACKING, bb.Forward(), "1e-4", gamma=0.3498, runs=300, seed=1)
    celled = bb.escape_times(PACKING, bb.Forward(), "1e-4", gamma=0.3499, runs=300, seed=2)
    assert stats.ks_2samp(listed.times, celled.times).pvalue > ALPHA


def test_precise_engine_gives_the_same_kind_of_result_also_for_flat_packings():
    fast = bb.escape_times(PACKING, bb.Newtonian(), "1e-4", runs=300)
    precise = bb.escape_times(PACKING, bb.Newtonian(), "1e-4", runs=40, seed=1, engine="precise")
    assert stats.ks_2samp(fast.times, precise.times).pvalue > ALPHA
    flat = bb.construct(layers=10, phi="0.001")
    with pytest.raises(bb.InputError, match=r"too flat.*precise"):
        bb.escape_times(flat, bb.Forward(), "1e-3")
    assert bb.escape_times(flat, bb.Newtonian(), "1e-3", runs=2, engine="precise").escaped.all()


@pytest.mark.slow
def test_traces_follow_the_run():
    traces = bb.trace_escapes(PACKING, bb.Forward(), "1e-20", every=5000, bins=40, runs=6)
    assert (traces.status == "escaped").all()
    assert (np.nanmax(traces.steps, axis=1) == traces.times).all()
    last = np.isfinite(traces.steps).sum(axis=1) - 1
    assert (traces.gap[range(6), last] > 0.2).all()
    assert (traces.gap[:, 0] < 1e-15).all()
    assert (np.nan_to_num(np.diff(traces.clock), nan=1) >= 0).all()
    assert (traces.free_path[:, 0] < 1e-17).all()
    assert (np.nanmax(traces.free_path, axis=1) > 1e-4).all()
    short = bb.trace_escapes(PACKING, bb.Forward(), "1e-20", every=7, bins=40, runs=1)
    assert short.steps.tolist() == [list(range(7, 281, 7))]
    assert list(short.status) == ["budget"]


def test_a_run_whose_samples_far_outnumber_its_steps_is_given_up():
    # Each step comes in time, but a thousand of them would take ten million samples.
    with pytest.warns(bb.Notice, match="stalled"):
        result = bb.escape_times(
            PACKING,
            bb.Forward(),
            "1e-3",
            runs=1,
            max_steps=1000,
            sampling_time=1e-7,
            executor="loop",
        )
    assert 0 < result.times[0] < 1000
