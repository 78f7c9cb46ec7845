"""What a sweep computes and reports."""

import csv
import os

import numpy as np
import pandas
import pytest
from standard_sweep import journal

from bigboro_jax.algorithms import Forward, MetropolisCross
from bigboro_jax.escape.api import escape_times
from bigboro_jax.geometry.stability import critical_range
from bigboro_jax.runtime.pool import stop_idle_workers, worker_pool
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep
from precise import Notice, construct

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")


def test_runs_equal_those_of_escape(whole):
    for result in (whole.points[1], whole.points[4]):
        algorithm = Forward(result.parameter)
        alone = escape_times(
            construct(), algorithm, result.point.epsilon, runs=24, seed=7, workers=1
        )
        assert result.times.tolist() == alone.times.tolist()
        assert (result.median, result.median_interval) == (alone.median, alone.median_interval)


def test_every_setting_reaches_the_runs(tmp_path):
    settings = {"gamma": 0.2, "sampling_time": 0.3, "max_steps": 15_000}
    series = {"algorithm": "forward", "epsilon": 1e-5, "rattle": "epsilon", **settings}
    result = run_sweep({"runs": 12, "series": [series]}, tmp_path, workers=1).points[0]
    alone = escape_times(construct(), Forward(), 1e-5, runs=12, rattle=1e-5, workers=1, **settings)
    assert result.times.tolist() == alone.times.tolist()
    assert result.status.tolist() == alone.status.tolist()
    assert result.censored == np.mean(~alone.escaped)


def _compilations():
    import jax

    if not hasattr(jax, "test_compilations"):
        jax.test_compilations = seen = []
        jax.monitoring.register_event_duration_secs_listener(
            lambda name, *_, **__: seen.append(name)
        )
    return sum("jaxpr_to_mlir" in name for name in jax.test_compilations)


def test_other_epsilon_delta_or_seed_does_not_recompile(tmp_path):
    def sweep(seed, **series):
        series = [{"algorithm": "metropolis-cross", "max_steps": 1000, **series}]
        spec = {"seed": seed, "runs": 2, "packing": {"layers": 3}, "series": series}
        run_sweep(spec, tmp_path / str(seed), workers=1)
        return count()

    def count():
        with worker_pool(1) as pool:
            return pool.submit(_compilations).result()

    stop_idle_workers()  # They may hold these kernels already.
    before, first = count(), sweep(1, epsilon=1e-6, delta=0.01)
    assert before < first == sweep(2, epsilon=[1e-7, 1e-40], delta=[1e-5, 0.003])


def test_results_load_into_numpy_and_pandas(whole):
    loaded = load_sweep(whole.folder)
    read = pandas.read_csv(
        whole.folder / "runs.csv", keep_default_na=False, na_values={"parameter": ""}
    )
    made = pandas.DataFrame(loaded.table)
    pandas.testing.assert_frame_equal(read, made, check_dtype=False)
    assert list(read)[:6] == ["algorithm", "epsilon", "parameter", "run", "status", "time"]
    assert len(read) == loaded.done == 120
    assert loaded.provenance["spec"]["series"][1]["chain_time"] == "optimal"
    assert {"bigboro-jax", "jax", "device"} <= loaded.provenance["platforms"][0].keys()


def test_search_stays_local_uses_other_seeds_and_gives_up(tmp_path, computed):
    series = {"algorithm": MetropolisCross(1), "epsilon": [1e-4, 1e-30], "delta": "optimal"}
    spec = {"runs": 4, "search_runs": 5, "max_steps": 1e6, "series": [series]}
    with pytest.warns(Notice) as notices:
        loose, hopeless = run_sweep(spec, tmp_path, workers=1).points
    assert (loose.search, hopeless.search, len(hopeless.times)) == ("bound", "abandoned", 0)
    assert [str(notice.message) for notice in notices] == [loose.remark, hopeless.remark]
    assert max(job.algorithm.delta for job, _ in computed) < critical_range(construct())
    assert [job.settings.seed == 0 for job, _ in computed] == [False] * (len(computed) - 4) + [
        True
    ] * 4


def test_report(whole, copy, bigboro):
    record = bigboro("report", "out", "--json").json
    with (copy / "runs.csv").open() as file:
        times = [int(row["time"]) for row in csv.DictReader(file)]
    assert [p["median"] for p in record["points"]] == list(np.median(np.reshape(times, (5, 24)), 1))
    (fit,) = record["fits"]
    assert (fit["label"], fit["better"]) == ("forward", "logarithmic")
    rise = (whole.points[3].median - whole.points[0].median) / np.log(1e24)
    assert abs(fit["logarithmic"]["slope"] - rise) < 4 * fit["logarithmic"]["error"]
    assert (copy / "report.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("lines", [0, 1, 14])
def test_report_of_an_unfinished_sweep(copy, bigboro, lines):
    (copy / "journal.txt").write_bytes(b"".join(journal(copy)[:lines]))
    result = bigboro("report", "out", "--plot", "p.svg")
    assert result.status == 0
    assert f"unfinished, {load_sweep(copy).done} of 120" in result.out
    assert os.path.getsize("p.svg")
