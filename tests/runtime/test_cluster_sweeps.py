"""Real sweeps on a Dask cluster inside this process."""

import time
import warnings
from collections import Counter
from contextlib import nullcontext

import pytest

import bigboro_jax as bb
from bigboro_jax.cli import sweeps
from bigboro_jax.escape import schedule
from bigboro_jax.runtime import cluster as ours
from bigboro_jax.runtime import pool
from bigboro_jax.runtime.pool import WorkerLost, worker_pool
from bigboro_jax.sweep import runner
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep

pytestmark = pytest.mark.filterwarnings("ignore:the scheduler has no worker yet")
SPEC = {"runs": 15, "series": [{"algorithm": "forward", "epsilon": ["1e-6", "1e-10", "1e-20"]}]}


@pytest.fixture
def start_job(local_cluster, monkeypatch):
    """Start a worker that makes 15 runs, and hangs in the next until it is closed."""
    monkeypatch.setattr(ours, "RECOUNT_SECONDS", 0.05)
    monkeypatch.setattr(ours, "ABSENCE_SECONDS", 0.3)
    monkeypatch.setattr(ours._ClusterPool, "task_seconds", 0)  # one run a batch
    monkeypatch.setattr(schedule, "POLL_SECONDS", 0.05)
    # Each Dask worker adds a folder to sys.path, which would retire the warm child.
    inherited = pool._inherited()
    monkeypatch.setattr(pool, "_inherited", lambda: inherited)
    begun = Counter()

    def child(_):
        worker = pytest.importorskip("distributed").get_worker()
        begun[worker.id] += 1
        while begun[worker.id] > 15 and worker.status.name == "running":
            time.sleep(0.01)
        return nullcontext(warm)  # A new one would take seconds to start JAX.

    monkeypatch.setattr(ours, "worker_pool", child)
    with worker_pool(1) as warm:
        yield lambda: local_cluster.scale(1)


def test_workers_that_expire_are_missed_and_replaced(local_cluster, start_job, tmp_path):
    walltimes, lines, deadline = [30, 15], [], time.monotonic() + 200

    def batch_system(state):
        assert time.monotonic() < deadline
        if isinstance(state, runner.NoWorkers):
            assert state.seconds_left is None
            if any("has had no worker for 0:" in str(notice.message) for notice in notices):
                if (line := sweeps._status(state)) not in lines:
                    lines.append(line)
                    start_job()
                notices.clear()
        elif walltimes and state.done == walltimes[-1]:
            walltimes.pop()
            local_cluster.expire()

    run_sweep(SPEC, tmp_path / "whole", workers=1)
    with warnings.catch_warnings(record=True, action="always") as notices:
        run_sweep(SPEC, tmp_path / "out", scheduler=local_cluster, progress=batch_system)
    assert lines == [f"{done}/45 runs, waiting for a worker" for done in (0, 15, 30)]
    assert (tmp_path / "out/runs.csv").read_bytes() == (tmp_path / "whole/runs.csv").read_bytes()


def test_a_lost_scheduler_stops_the_sweep(local_cluster, start_job, tmp_path, monkeypatch):
    def crash(state):
        if state.done == 15:
            local_cluster.close()

    monkeypatch.setattr(ours, "CONNECT_SECONDS", 3)
    start_job()
    with pytest.raises(WorkerLost, match="scheduler was lost"):
        run_sweep(SPEC, tmp_path / "out", scheduler=local_cluster.scheduler_address, progress=crash)
    assert load_sweep(tmp_path / "out").done


@pytest.mark.slow
def test_a_criterion_and_a_rule_reach_the_workers(local_cluster, tmp_path):
    distance = 0.5

    def reflective(collision, draw):
        return 2 * collision.velocity.dot(collision.normal) * collision.normal - collision.velocity

    series = {"algorithm": bb.EventChain(reflective), "epsilon": "1e-4"}
    criteria = {"until": lambda view: abs(view.displacements).max() > distance}, {"moved": distance}
    spec = {"runs": 4, "series": [series | criterion for criterion in criteria]}
    local_cluster.scale(1)
    assert run_sweep(spec, tmp_path / "there", scheduler=local_cluster).finished
    run_sweep(spec, tmp_path / "here", workers=1)
    assert len({(tmp_path / name / "runs.csv").read_text() for name in ("here", "there")}) == 1
