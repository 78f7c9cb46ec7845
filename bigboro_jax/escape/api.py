"""Escape times for many seeds."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.advice import confinement
from bigboro_jax.escape.description import settings_of
from bigboro_jax.escape.job import Batch, EscapeJob, escape_job, obstacle_to_skipping
from bigboro_jax.escape.result import EscapeResult
from bigboro_jax.escape.schedule import run_jobs
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.timing import covered
from bigboro_jax.statistics.estimates import censored_median, mean_of_all
from bigboro_jax.system.memory import check_runs
from precise import Notice, Packing

MOST_RUNS_IN_MEMORY = 10**8
RUN_BYTES = 450  # with some margin; the peak comes when `escape --json` prints
LOOSE = 0.01  # of δ: from this ε on, many trials are accepted from the start


def _is_mostly_rejected(job: EscapeJob) -> bool:
    from bigboro_jax.escape.engines.rejection_free import is_mostly_rejected

    return is_mostly_rejected(job)


def _skipping_may_pay(job: EscapeJob) -> bool:
    if job.settings.engine != "fast" or job.settings.own_criterion:
        return False
    if obstacle_to_skipping(job.algorithm, job.epsilon, job.settings.gamma):
        return False
    return bool(job.epsilon < LOOSE * job.algorithm.parameters["delta"])


def _result(
    packing: Packing, job: EscapeJob, made: Batch, runs: int, mostly_rejected: bool
) -> EscapeResult:
    """Build the result from `made`, which holds all of `runs` runs or their first few."""
    times, status, escaped = made.times, made.status, made.status == "escaped"
    early = int(((status == "budget") & (times < times.dtype.type(job.settings.max_steps))).sum())
    if early and not job.skips:
        warnings.warn(
            f"{early} of {len(times)} runs stalled before their budget: samples and flights went "
            "by without a step. Give a longer sampling time, or a shorter chain time.",
            Notice,
            stacklevel=3,
        )
    median, interval = censored_median(times, escaped)
    mean, mean_error = mean_of_all(times, escaped)
    steps = sum(map(int, times)) if job.skips else int(times.sum())
    stuck = (status == "gridlocked").tolist()
    return EscapeResult(
        times=times,
        status=status,
        median=median,
        median_interval=interval,
        steps=steps,
        seconds=made.seconds,
        cpu_seconds=made.cpu_seconds,
        platform=made.platform,
        settings=settings_of(packing, job, runs=len(times)),
        mean=mean,
        mean_error=mean_error,
        disks=made.disks,
        clock=made.clock,
        rings=tuple(made.ring(row) if ring else () for row, ring in enumerate(stuck)),
        unit=job.algorithm.step_name,
        batched_share=made.batched / max(steps, 1),
        partial=len(times) < runs,
        _confined=(not escaped.any() and "budget" in status and confinement(packing)) or False,
        _unjammed=made.unjammed > len(times) / 2 and not job.settings.own_criterion,
        _out_of_work=early if job.skips else 0,
        _stalled=0 if job.skips else early,
        _mostly_rejected=mostly_rejected,
    )


def _first_runs(batches: dict[int, Batch]) -> list[Batch]:
    """Keep the batches that follow on from run 0. Later ones would favour short runs."""
    found, first = [], 0
    while first in batches:
        found.append(batches[first])
        first += len(found[-1].times)
    return found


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
    until: Callable[[Any], Any] | None = None,
    moved: float | None = None,
) -> EscapeResult:
    """Shrink the radii by the factor 1 − ε, and count the steps until a disk escapes.

    On Ctrl-C the `KeyboardInterrupt` has the first runs, as far as they are complete, in its
    attribute `result`, which is None if run 0 had not finished.

    Args:
        packing: The start of every run.
        algorithm: An object such as `Forward()`.
        epsilon: The paper's ε. Give it as text if it is below the range of doubles.
        runs: The number of independent runs.
        seed: The seed of their random numbers.
        max_steps: The budget of a run. By default it is 1e8, or 1e7 for the precise engine. The
            rejection-free engine has none.
        sampling_time: The Monte Carlo time between the tests for an escape. An algorithm that has
            no such time, such as Metropolis, is tested after every N steps.
        gamma: A run has escaped once d, the largest distance from a disk to its nearest neighbour,
            exceeds 2(1 + γ). Each distance is divided by the mean of the two radii.
        rattle: Each disk starts at random within this distance of its place.
        workers: The number of processes. By default there is one for each usable core.
        engine: "fast" computes in doubles, and "precise" in arbitrary precision. "rejection-free"
            skips the rejected trials of Metropolis exactly, and refuses `until` and `moved`.
        bits: The mantissa bits of the precise engine. By default they follow from ε.
        executor: "lanes" advances batches of runs together, on an accelerator if there is one, and
            "loop" advances one run at a time on the CPU. "auto" allows batches except where they
            are slower, as for Newtonian ECMC with a chain time. It shares the runs with an
            accelerator that it finds fast enough, and single times then do not repeat.
        progress: It is called as `progress(done, total)` as runs finish.
        max_work: The most trials that a rejection-free run computes, not counting those that it
            skips. By default it is 1e8.
        until: A JAX function of a `View`, in place of `gamma`. A run has escaped at the first
            sample at which it is true. A comparison with NaN is false, so the run then goes on.
        moved: A distance, in place of `gamma`. A run has escaped once some disk is farther than
            this from its start, after the mean displacement is subtracted.
    """
    runs = parse.count("runs", runs, 1, MOST_RUNS_IN_MEMORY)
    parse.check_progress(progress)
    job = escape_job(packing, algorithm, epsilon, EscapeSettings.among(locals()))
    check_runs(runs, RUN_BYTES)
    batches: dict[int, Batch] = {}
    busy: set[tuple[float, float]] = set()
    done, mostly_rejected = 0, False

    def result(parts: list[Batch]) -> EscapeResult:
        made = replace(Batch.joined(parts), seconds=covered(list(busy)))
        return _result(packing, job, made, runs, mostly_rejected)

    try:
        with worker_pool(workers) as pool:
            for _, indices, batch in run_jobs(pool, [(job, range(runs))]):
                now = time.perf_counter()
                busy.update(batch.busy or [(now - batch.seconds, now)])
                batches[indices[0]], done = batch, done + len(indices)
                if progress:
                    progress(done, runs)
            if _skipping_may_pay(job) and any("budget" in b.status for b in batches.values()):
                mostly_rejected = first_done([pool.submit(_is_mostly_rejected, job)]).result()
        return result(_first_runs(batches))
    except KeyboardInterrupt as stop:
        stop.result = result(parts) if (parts := _first_runs(batches)) else None  # type: ignore[attr-defined]
        if parts:
            stop.add_note("The complete runs are in this exception's attribute `result`.")
        raise
