import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas
import psutil
import pytest

from bigboro_jax.escape.times import escape_times
from bigboro_jax.geometry.stability import critical_range
from bigboro_jax.kernels import rules
from bigboro_jax.model.algorithms import EventChain, Forward, MetropolisCross
from bigboro_jax.sweep import runner
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep
from bigboro_jax.workers.pool import worker_pool
from precise import InputError, Notice, construct

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")

# One kernel throughout, since every new process takes seconds to trace each.
SPEC = """seed = 7
runs = 24
search_runs = 3

[[series]]
algorithm = "forward"
epsilon = ["1e-6", "1e-10", "1e-20", "1e-30"]

[[series]]
algorithm = "forward"
epsilon = "1e-6"
chain_time = "optimal"
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """An uninterrupted sweep, with its file beside it."""
    base = tmp_path_factory.mktemp("sweep")
    (base / "s.toml").write_text(SPEC)
    return run_sweep(base / "s.toml", base / "whole", workers=1)


@pytest.fixture
def copy(whole, tmp_path):
    (tmp_path / "s.toml").write_text(SPEC)
    return shutil.copytree(whole.folder, tmp_path / "out")


@pytest.fixture
def computed(monkeypatch):
    """The (job, run) pairs that sweeps in this process ask for."""
    asked, run_orders = [], runner.run_orders

    def spy(pool, orders, idle):
        for order in orders:
            job = order.make()
            asked.extend((job, run) for run in order.runs)
        return run_orders(pool, orders, idle)

    monkeypatch.setattr(runner, "run_orders", spy)
    return asked


def table(folder):
    return (folder / "runs.csv").read_bytes()


def journal(folder):
    path = folder / "journal.txt"
    return path.read_bytes().splitlines(keepends=True) if path.exists() else []


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def start(tmp_path):
    """Start a Python process in the test's folder, and end it with the test."""
    (tmp_path / "s.toml").write_text(SPEC)
    started = []

    def launch(*arguments):
        command = [sys.executable, *map(str, arguments)]
        # A shell's background job ignores Ctrl-C, and so would its children.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True))
        signal.signal(signal.SIGINT, before)
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


SWEEP = ("-m", "bigboro_jax", "sweep", "s.toml", "--out", "out")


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

    before, first = count(), sweep(1, epsilon=1e-6, delta=0.01)
    assert before < first == sweep(2, epsilon=[1e-7, 1e-40], delta=[1e-5, 0.003])


def test_results_load_into_numpy_and_pandas(whole):
    loaded = load_sweep(whole.folder)
    read, made = pandas.read_csv(whole.folder / "runs.csv"), pandas.DataFrame(loaded.runs)
    pandas.testing.assert_frame_equal(
        read.drop(columns="turn"), made.drop(columns="turn"), check_dtype=False
    )
    assert list(read)[:6] == ["algorithm", "epsilon", "parameter", "run", "status", "time"]
    assert len(read) == loaded.done == 120
    assert loaded.provenance["spec"]["series"][1]["chain_time"] == "optimal"
    assert {"bigboro-jax", "jax", "device"} <= loaded.provenance["platforms"][0].keys()


@pytest.mark.slow
def test_survives_kill_full_disk_interrupt_and_a_lost_worker(whole, start, bigboro, tmp_path):
    out = tmp_path / "out"
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4000, r.RLIM_INFINITY))"
    # In many batches, so that there is time to stop it between two.
    program = "import bigboro_jax.escape.batches as b; b.Pace.batch_size = lambda *_: 2; "
    program += "from bigboro_jax.cli.main import main; main()"
    full = start("-c", f"{limited}; {program}", *SWEEP[2:], "--workers", 1)
    assert "Finished runs are kept" in full.communicate()[1]
    assert full.returncode == 2

    for stop in (signal.SIGKILL, signal.SIGINT):
        kept = journal(out)[:-1]
        process = start("-c", program, *SWEEP[2:], "--workers", 1)
        wait_until(lambda kept=kept: len(journal(out)) > len(kept) + 3, process)
        process.send_signal(signal.SIGSTOP)
        assert "another sweep is writing" in bigboro(*SWEEP[2:]).err
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        process.communicate()
        assert journal(out)[: len(kept)] == kept
        assert 0 < load_sweep(out).done < 120

    lines = len(journal(out))
    process = start("-c", program, *SWEEP[2:], "--workers", 2)
    wait_until(lambda: len(journal(out)) > lines, process)
    psutil.Process(process.pid).children()[0].kill()
    assert process.wait() == 0
    assert table(out) == table(whole.folder)
    records = [json.loads(line[9:]) for line in journal(out)]
    runs = [(r["point"], r["first"] + i) for r in records for i in range(len(r["times"]))]
    assert len(runs) == len(set(runs))


def test_more_runs_and_points_compute_only_what_is_new(whole, copy, computed, tmp_path):
    run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert not computed
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "25").replace('["', '["1e-3", "'))
    grown = run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert len(computed) == 25 + 5
    assert set(table(whole.folder).splitlines()) < set(table(copy).splitlines())
    assert grown.finished


def test_a_hole_hides_later_runs_until_it_is_filled(whole, copy, computed, tmp_path):
    lines = journal(copy)
    hole = json.loads(lines[1][9:])
    lines[1] = lines[1].replace(b'"times":[', b'"times":[1')
    (copy / "journal.txt").write_bytes(b"".join(lines) + lines[0][:30])
    with pytest.warns(Notice, match="first line 2"):
        partial = load_sweep(copy)
    assert partial.points[0].times.tolist() == whole.points[0].times[: hole["first"]].tolist()
    assert not partial.finished
    with pytest.warns(Notice, match="1 damaged"):
        run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert len(computed) == len(hole["times"])
    assert table(copy) == table(whole.folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 7", "seed = 8", "seed = 7"),
        ("seed = 7", 'seed = 7\nengine = "precise"', "engine = fast"),
        ("seed = 7", 'seed = 7\npacking.phi = "0.6"', "another packing"),
        ("seed = 7", "seed = 7\ngamma = 0.2", "gamma = 0.1, where this spec has 0.2"),
        ("seed = 7", "seed = 7\nmax_steps = 1e5", "max_steps"),
        ("24", "23", "Ask for 24 or more"),
        ('"1e-10", ', "", "epsilon=1e-10, which this spec leaves out"),
    ],
)
def test_a_conflicting_spec_is_refused(copy, bigboro, tmp_path, old, new, message):
    before = {path: path.read_bytes() for path in copy.iterdir()}
    (tmp_path / "s.toml").write_text(SPEC.replace(old, new))
    for extra in ([], ["--dry-run"]):
        result = bigboro(*SWEEP[2:], *extra)
        assert (result.status, message in result.err) == (2, True)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_foreign_damaged_and_newer_folders_are_refused(copy, bigboro):
    manifest, rows = copy / "sweep.json", table(copy)
    text = manifest.read_text()
    (copy / "journal.txt").unlink()
    assert "lacks journal.txt" in bigboro(*SWEEP[2:]).err
    manifest.write_text(text.replace('"version": 1', '"version": 2'))
    assert "Upgrade" in bigboro("report", "out").err
    manifest.write_text(text[:100])
    assert "damaged" in bigboro(*SWEEP[2:]).err
    manifest.unlink()
    assert "no sweep.json" in bigboro(*SWEEP[2:]).err
    assert bigboro("report", "out").status == 2
    assert table(copy) == rows


def test_resuming_on_another_platform_is_noticed(copy, tmp_path):
    manifest = json.loads((copy / "sweep.json").read_text())
    manifest["platforms"][0]["jax"] = "0.0.1"
    (copy / "sweep.json").write_text(json.dumps(manifest))
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "25"))
    with pytest.warns(Notice, match="mixes runs"):
        assert len(run_sweep(tmp_path / "s.toml", copy, workers=1).provenance["platforms"]) == 2


def test_own_rule_runs_and_a_changed_one_is_refused(whole, tmp_path):
    def sweep(rule):
        series = {"algorithm": EventChain(rule, name="mine"), "epsilon": "1e-6"}
        return run_sweep({"seed": 7, "runs": 4, "series": [series]}, tmp_path, workers=1)

    result = sweep(lambda collision, draw: rules.forward(collision, draw))
    assert result.runs["algorithm"].tolist() == ["mine"] * 4
    assert result.runs["time"].tolist() == whole.points[0].times[:4].tolist()
    assert sweep(lambda collision, draw: rules.forward(collision, draw)).finished
    with pytest.raises(InputError, match="another version of its function"):
        sweep(lambda collision, draw: rules.reflective(collision, draw))


def test_search_stays_local_uses_other_seeds_and_gives_up(tmp_path, computed):
    series = {"algorithm": MetropolisCross(1), "epsilon": [1e-4, 1e-30], "delta": "optimal"}
    spec = {"runs": 4, "search_runs": 5, "max_steps": 1e6, "series": [series]}
    with pytest.warns(Notice) as notices:
        loose, hopeless = run_sweep(spec, tmp_path, workers=1).points
    assert (loose.search, hopeless.search, len(hopeless.times)) == ("bound", "abandoned", 0)
    assert [str(notice.message) for notice in notices] == [loose.remark, hopeless.remark]
    assert max(job.algorithm.delta for job, _ in computed) < critical_range(construct())
    assert [job.seed == 0 for job, _ in computed] == [False] * (len(computed) - 4) + [True] * 4


def test_time_estimate_follows_the_measured_cost(copy, tmp_path):
    seen = []
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "26"))
    seconds = sum(json.loads(line[9:])["seconds"] for line in journal(copy))
    run_sweep(tmp_path / "s.toml", copy, workers=1, progress=seen.append)
    assert seen[0][:3] == (120, 130, 0)
    assert 0 < seen[0].seconds_left < seconds * 2 / 24  # The rest is the search's.
    assert seen[-1] == (130, 130, 0, 0)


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


@pytest.mark.slow
def test_dask_with_a_killed_worker_and_a_lost_scheduler(whole, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    out, local = tmp_path / "out", {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **local) as cluster:
        address = cluster.scheduler_address
        workers = []
        for name in "ab":
            # Each sees a folder of its own, with neither the sweep file nor the results.
            (tmp_path / name).mkdir()
            program = f"import os; os.chdir('{name}'); from distributed.cli.dask_worker import main"
            flags = "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --local-directory ."
            flags += " --dashboard-address 127.0.0.1:0"
            workers.append(start("-c", f"{program}; main()", address, *flags.split()))
        cluster.wait_for_workers(2, timeout=100)
        process = start(*SWEEP, "--scheduler", address)
        wait_until(lambda: len(journal(out)) > 8, process)
        assert all(psutil.Process(worker.pid).children() for worker in workers)
        assert not psutil.Process(process.pid).children()
        workers[0].kill()
        assert process.wait() == 0
        assert table(out) == table(whole.folder)

        lines = len(journal(out))
        (tmp_path / "s.toml").write_text(SPEC.replace("24", "10000"))
        process = start(*SWEEP, "--scheduler", address)
        wait_until(lambda: len(journal(out)) > lines, process)
    assert "scheduler was lost" in process.communicate(timeout=100)[1]
    assert load_sweep(out).done > 120
