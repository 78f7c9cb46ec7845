"""Check the fast and the rejection-free engine against the precise one, on the user's own case."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigboro_jax import algorithms, parse, streams
from bigboro_jax.counts import REJECTION_FREE
from bigboro_jax.escape.batches import run_jobs
from bigboro_jax.escape.job import EscapeJob, Reference, escape_job, reference
from bigboro_jax.runtime.pool import Pool, first_done, worker_pool
from bigboro_jax.statistics.estimates import censored_median
from bigboro_jax.system import relaxation
from bigboro_jax.validation.findings import Distribution, Lockstep, Regions, Shadowing
from precise import InputError, Packing


@dataclass(frozen=True)
class CrosscheckResult:
    """`print` it for the findings in words. `max_relative_error` is that of the shadowed steps."""

    agree: bool
    steps_compared: int
    max_relative_error: float
    lockstep: Lockstep
    shadowing: Shadowing
    distribution: Distribution | None
    regions: Regions | None = None  # of the rejection-free engine

    def __str__(self) -> str:
        verdict = "The engines agree." if self.agree else "THE ENGINES DISAGREE."
        levels = self.lockstep, self.shadowing, self.regions, self.distribution
        return "\n".join([verdict, *(str(level) for level in levels if level)])


def _in_worker(level: str, job: EscapeJob, start: Reference) -> Any:
    from bigboro_jax.validation.worker import region_audit, step_by_step

    return getattr(region_audit if level == "regions" else step_by_step, level)(job, start)


def _refuse_long_moves(job: EscapeJob) -> None:
    """`escape` repeats a run with cells if a move outgrows the lists. `Probe` would never end."""
    from bigboro_jax.escape.worker.setting import setting
    from bigboro_jax.kernels.draws import Stream

    trials: Any = setting(job)[0].dynamics
    _, moves = trials._block(Stream(*streams.keys(job.seed, [0])[0]), 1, 10**6)
    if (moves.dot(moves) > trials.longest**2).any():
        raise InputError(
            f"{job.algorithm.name} proposes moves longer than {trials.longest:g}, which the "
            "cross-check cannot follow at this delta. Check it with a smaller delta."
        )


def _distribution(pool: Pool, job: EscapeJob, start: Reference, runs: int) -> Distribution:
    from scipy.stats import ks_2samp

    # The engines take different runs, so that the samples are independent.
    times, escaped = np.empty(2 * runs), np.empty(2 * runs, bool)
    other = replace(job, max_work=None) if job.skips else replace(job, start=start)
    work = [(job, range(runs)), (other, range(runs, 2 * runs))]
    for _, indices, batch in run_jobs(pool, work):
        times[indices], escaped[indices] = batch.times, batch.status == "escaped"
    first, second = (
        censored_median(times[h], escaped[h])[0] for h in (slice(runs), slice(runs, None))
    )
    p_value = float(ks_2samp(*np.split(np.where(escaped, times, np.inf), 2)).pvalue)
    engines = (REJECTION_FREE, "fast") if job.skips else ("fast", "precise")
    return Distribution(runs, p_value, (first, second), int(escaped.sum()), engines)


def crosscheck(
    packing: Packing,
    algorithm: algorithms.Algorithm,
    epsilon: parse.Number,
    *,
    steps: int = 10**7,
    seed: int = 0,
    distribution_runs: int = 0,
    rattle: parse.Number = 0,
    workers: int | None = None,
    engine: str = "fast",
) -> CrosscheckResult:
    """Compare the engines in lockstep, and along one run of at most `steps` steps.

    With `distribution_runs`, also compare that many escape times from each, which is slow. The
    "rejection-free" `engine` also has its regions checked, and its times are compared with "fast".
    """
    steps = parse.count("steps", steps)
    runs = parse.count("distribution_runs", distribution_runs, 0, 10**6)
    if 0 < runs < 10:
        raise InputError(f"{runs} runs cannot show that two distributions differ. Give 10 or more.")
    skips = parse.choice("engine", engine, ("fast", REJECTION_FREE)) == REJECTION_FREE
    packing = relaxation.relaxed(packing, relaxation.parse_epsilon(epsilon))
    job = escape_job(
        packing,
        algorithm,
        epsilon,
        seed=seed,
        max_steps=steps,
        rattle=rattle,
        engine=engine,
        max_work=steps if skips else None,
        is_relaxed=True,
    )
    plain = replace(job, max_work=None)
    start = reference(packing, job.epsilon, rattle)
    with worker_pool(workers) as pool:
        if isinstance(algorithm, algorithms.Metropolis):
            first_done([pool.submit(_refuse_long_moves, plain)]).result()
        futures = [
            pool.submit(_in_worker, level, plain, start) for level in ("lockstep", "shadowing")
        ]
        audit = pool.submit(_in_worker, "regions", job, start) if skips else None
        lockstep, shadowing = (first_done([future]).result() for future in futures)
        regions = first_done([audit]).result() if audit else None
        distribution = _distribution(pool, job, start, runs) if runs else None
    agree = not any(level.fault for level in (lockstep, shadowing, regions, distribution) if level)
    compared = lockstep.steps + shadowing.steps
    return CrosscheckResult(
        agree, compared, shadowing.error, lockstep, shadowing, distribution, regions
    )
