"""Escape times for many seeds."""

import time
import warnings
from collections.abc import Callable

import numpy as np

from bigboro_jax import algorithms, parse
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.batches import run_jobs
from bigboro_jax.escape.job import EscapeJob, escape_job, obstacle_to_skipping
from bigboro_jax.escape.result import EscapeResult
from bigboro_jax.escape.settings import settings_of
from bigboro_jax.geometry.collective import forbids_escape
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.timing import covered
from bigboro_jax.statistics.estimates import censored_median, mean_of_all
from bigboro_jax.system.relaxation import System
from precise import Notice, Packing

MOST_RUNS_IN_MEMORY = 10**8
LOOSE = 0.01  # of δ: from this ε on, many trials are accepted from the start


def _is_mostly_rejected(job: EscapeJob) -> bool:
    from bigboro_jax.escape.worker.rejection_free import is_mostly_rejected

    return is_mostly_rejected(job)


def _skipping_may_pay(job: EscapeJob) -> bool:
    if job.skips or not isinstance(job.start, System):
        return False
    if obstacle_to_skipping(job.algorithm, job.epsilon, job.gamma):
        return False
    return bool(job.epsilon < LOOSE * job.algorithm.parameters["delta"])


def escape_times(
    packing: Packing,
    algorithm: Algorithm,
    epsilon: parse.Number,
    *,
    runs: int = 100,
    seed: int = 0,
    max_steps: int | None = None,
    sampling_time: float = 0.1,
    gamma: float = 0.1,
    rattle: parse.Number = 0,
    workers: int | None = None,
    engine: str = "fast",
    bits: int | None = None,
    executor: str = "auto",
    progress: Callable[[int, int], None] | None = None,
    max_work: int | None = None,
) -> EscapeResult:
    """Run from the packing, with 1 − ε times its radius, until a sample has d > 2(1 + γ).

    `engine` is "fast", "precise" or "rejection-free", and `executor` is "auto", "loop" or "lanes".
    `max_steps` is 1e8 (precise: 1e7) unless given. The rejection-free engine has no such default,
    and computes at most `max_work` trials (1e8). `progress(done, total)` is called as runs finish.
    """
    runs = parse.count("runs", runs, 1, MOST_RUNS_IN_MEMORY)
    job = escape_job(
        packing,
        algorithm,
        epsilon,
        seed=seed,
        max_steps=max_steps,
        sampling_time=sampling_time,
        gamma=gamma,
        rattle=rattle,
        engine=engine,
        bits=bits,
        executor=executor,
        max_work=max_work,
    )
    times, status = np.zeros(runs, float if job.skips else np.int64), np.zeros(runs, "U10")
    disks, clock = np.zeros(runs, np.int64), np.zeros(runs)
    rings: list[tuple[int, ...]] = [()] * runs
    done, busy, platform = 0, [], {}
    with worker_pool(workers) as pool:
        for _, indices, batch in run_jobs(pool, [(job, range(runs))]):
            now = time.perf_counter()
            busy.append((now - batch.seconds, now))
            times[indices], status[indices], platform = batch.times, batch.status, batch.platform
            disks[indices], clock[indices] = batch.disks, batch.clock
            for row in np.flatnonzero(batch.status == "gridlocked").tolist():
                rings[indices[row]] = batch.ring(row)
            done += len(indices)
            if progress:
                progress(done, runs)
        mostly_rejected = (
            "budget" in status
            and _skipping_may_pay(job)
            and first_done([pool.submit(_is_mostly_rejected, job)]).result()
        )
    early = int(((status == "budget") & (times < times.dtype.type(job.max_steps))).sum())
    if early and not job.skips:
        warnings.warn(
            f"{early} of {runs} runs stalled before their budget: samples and flights went by "
            "without a step. Give a longer sampling time, or a shorter chain time.",
            Notice,
            stacklevel=2,
        )
    median, interval = censored_median(times, status == "escaped")
    mean, mean_error = mean_of_all(times, status == "escaped")
    return EscapeResult(
        times=times,
        status=status,
        median=median,
        median_interval=interval,
        steps=sum(map(int, times)) if job.skips else int(times.sum()),
        seconds=covered(busy),
        platform=platform,
        settings=settings_of(packing, job, rattle, runs=runs),
        mean=mean,
        mean_error=mean_error,
        disks=disks,
        clock=clock,
        rings=tuple(rings),
        unit=algorithms.step_name(job.algorithm),
        _confined="budget" in status and "escaped" not in status and forbids_escape(packing),
        _out_of_work=early if job.skips else 0,
        _mostly_rejected=mostly_rejected,
    )
