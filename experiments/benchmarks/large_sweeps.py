"""What the process that runs a sweep costs, and how many workers it can keep busy.

Run `python experiments/benchmarks/large_sweeps.py [size] [local] [dask]`.
It needs an idle machine, and does not run on Windows.
"""

import argparse
import multiprocessing
import pickle
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Any
from unittest.mock import patch

import cloudpickle
import numpy as np
from benchmark import section

from bigboro_jax.escape.job import Batch
from bigboro_jax.runtime import cluster
from bigboro_jax.runtime.pool import Pool, stop_idle_workers
from bigboro_jax.sweep.runner import Progress, run_sweep

RUNS_A_POINT = 500
SIMULATED_RUN_SECONDS = 0.02


def spec(points: int, runs: int) -> dict[str, Any]:
    epsilon = [f"{value:.6e}" for value in np.geomspace(1e-2, 1e-3, points)]
    return {"runs": runs, "gamma": 0.02, "series": [{"algorithm": "forward", "epsilon": epsilon}]}


def real_sweep(points: int) -> list[str]:
    began, cpu, checked = time.perf_counter(), time.process_time(), []
    with tempfile.TemporaryDirectory() as out:
        sweep = spec(points, RUNS_A_POINT) | {"packing": {"layers": 4}}
        runs = run_sweep(sweep, out, progress=lambda _: checked.append(time.process_time())).done
    wall, spent = time.perf_counter() - began, time.process_time() - cpu
    stop_idle_workers()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    each = (f"{1e6 * seconds / runs:.0f}" for seconds in (spent, checked[0] - cpu, wall))
    return [str(points), str(runs), f"{peak / 1e6:.0f}", *each]


def size() -> str:
    """Each sweep has a new process, so that the peak of the memory is its own."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        rows = list(fresh.map(real_sweep, [200, 2000]))
    header = ["Points", "Runs", "Peak, MB", "CPU, µs a run", "Checking alone", "Wall, µs a run"]
    return section("The parent of a real sweep", header, rows)


def pretend(runs: Sequence[int]) -> Batch:
    """Sleep through runs whose lengths are exponentially distributed."""
    seconds = np.random.default_rng(runs[0]).gamma(len(runs), SIMULATED_RUN_SECONDS)
    time.sleep(seconds)
    return Batch.of(np.full(len(runs), 123456), np.full(len(runs), "escaped"), seconds, {})


class SimulatedPool:
    """Like the local pool, it has a thread for each worker and pickles each task and reply."""

    def __init__(self, workers: int, task_seconds: float) -> None:
        self.size = self.window = workers
        self.task_seconds = task_seconds
        self.threads = ThreadPoolExecutor(workers)

    def device_workers(self) -> int:
        return 0

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        cloudpickle.dumps((function, arguments))
        return self.threads.submit(lambda: pickle.loads(pickle.dumps(pretend(arguments[1]))))


def simulated_relay(task: bytes, _: str) -> tuple[Batch, float]:
    batch = pretend(pickle.loads(task)[1][1])
    return batch, batch.seconds


class Measured(Exception):
    pass


def busy(workers: int, batch_seconds: float, **options: Any) -> list[str]:
    """Start a sweep that is far too long, let it settle, and then watch it for as long."""
    # A cluster's queue starts full of short first batches, and takes longer to settle.
    seconds = max(10, 5 * batch_seconds) if options else max(4, 2.5 * batch_seconds)
    marks: list[tuple[float, float, int]] = []

    def watch(state: Progress) -> None:
        if not marks or time.perf_counter() > marks[-1][0] + seconds:
            marks.append((time.perf_counter(), time.process_time(), state.done))
        if len(marks) == 3:
            raise Measured

    with tempfile.TemporaryDirectory() as out, suppress(Measured):
        run_sweep(spec(1, 10**7), out, progress=watch, **options)
    wall, cpu, runs = np.subtract(marks[2], marks[1])
    working = runs * SIMULATED_RUN_SECONDS / wall
    ratios = (f"{ratio:.2f}" for ratio in (working / workers, cpu / wall))
    return [str(workers), f"{batch_seconds:.2f}", f"{working:.0f}", *ratios]


BUSY = ["Workers", "Batch, s", "Busy", "Ratio", "Parent's share of a core"]
SHORT = 0.25  # Batches that are held to this show the parent's limit.


def local() -> str:
    rows = []
    for workers, held in ((64, None), (256, None), (1024, None), (512, SHORT)):
        pool = SimulatedPool(workers, held or Pool(workers).task_seconds)
        with patch("bigboro_jax.sweep.runner.worker_pool", return_value=nullcontext(pool)):
            rows.append(busy(workers, pool.task_seconds))
        pool.threads.shutdown()
    return section("Simulated local workers", BUSY, rows)


def dask() -> str:
    """The scheduler is in the parent, as with dask-jobqueue. Another process has the threads."""
    from dask import config
    from distributed import LocalCluster

    config.set({"distributed.worker.profile.enabled": False})  # It would sample every thread.
    rows = []
    private: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    private["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    for workers, held in ((256, None), (128, SHORT)):
        with (
            LocalCluster(n_workers=1, threads_per_worker=workers, **private) as scheduler,
            patch.object(cluster, "_relay", simulated_relay),
        ):
            with cluster.cluster_pool(scheduler) as pool:
                seconds = held or pool.task_seconds
            with patch.object(type(pool), "task_seconds", seconds):
                rows.append(busy(workers, seconds, scheduler=scheduler))
    return section("Simulated Dask threads", BUSY, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, local, dask)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    chosen = parser.parse_args().parts or list(parts)
    for unknown in set(chosen) - set(parts):
        parser.error(f"there is no part {unknown}.")
    for name in chosen:
        print(parts[name](), end="\n\n", flush=True)
