"""Sweeps in real processes that are killed, interrupted or lose their workers."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest
from standard_sweep import SPEC, SWEEP, journal, table

from bigboro_jax.sweep.results import load_sweep

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")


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
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


def test_survives_kill_full_disk_interrupt_and_a_lost_worker(whole, start, bigboro, tmp_path):
    out = tmp_path / "out"
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4000, r.RLIM_INFINITY))"
    # In many batches, so that there is time to stop it between two.
    program = "import bigboro_jax.escape.schedule as b; b.Pace.batch_size = lambda *_: 2; "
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
