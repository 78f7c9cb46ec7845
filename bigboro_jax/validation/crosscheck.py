"""Check the fast engine against the precise one, on the user's own case."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigboro_jax.escape.batches import run_jobs
from bigboro_jax.escape.job import EscapeJob, Reference, escape_job, reference
from bigboro_jax.model import algorithms, parse, system
from bigboro_jax.statistics.estimates import censored_median
from bigboro_jax.validation.findings import Distribution, Lockstep, Shadowing
from bigboro_jax.workers.pool import Pool, first_done, worker_pool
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

    def __str__(self) -> str:
        verdict = "The engines agree." if self.agree else "THE ENGINES DISAGREE."
        levels = self.lockstep, self.shadowing, self.distribution
        return "\n".join([verdict, *(str(level) for level in levels if level)])


def _in_worker(level: str, job: EscapeJob, start: Reference) -> Any:
    from bigboro_jax.validation.worker import step_by_step

    return getattr(step_by_step, level)(job, start)


def _distribution(pool: Pool, job: EscapeJob, start: Reference, runs: int) -> Distribution:
    from scipy.stats import ks_2samp

    # The engines take different runs, so that the samples are independent.
    times, escaped = np.empty(2 * runs), np.empty(2 * runs, bool)
    work = [(job, range(runs)), (replace(job, start=start), range(runs, 2 * runs))]
    for _, indices, batch in run_jobs(pool, work):
        times[indices], escaped[indices] = batch.times, batch.status == "escaped"
    fast, precise = (
        censored_median(times[h], escaped[h])[0] for h in (slice(runs), slice(runs, None))
    )
    p_value = float(ks_2samp(*np.split(np.where(escaped, times, np.inf), 2)).pvalue)
    return Distribution(runs, p_value, (fast, precise), int(escaped.sum()))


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
) -> CrosscheckResult:
    """Compare the engines in lockstep, and along one run of at most `steps` steps.

    With `distribution_runs`, also compare that many escape times from each, which is slow.
    """
    if not algorithms.is_built_in(algorithms.checked(algorithm)):
        raise InputError("only the built-in algorithms have a precise version to check against.")
    steps = parse.count("steps", steps)
    runs = parse.count("distribution_runs", distribution_runs, 0, 10**6)
    if 0 < runs < 10:
        raise InputError(f"{runs} runs cannot show that two distributions differ. Give 10 or more.")
    packing = system.relaxed(packing, system.parse_epsilon(epsilon))
    job = escape_job(
        packing, algorithm, epsilon, seed=seed, max_steps=steps, rattle=rattle, is_relaxed=True
    )
    start = reference(packing, job.epsilon, rattle)
    with worker_pool(workers) as pool:
        futures = [
            pool.submit(_in_worker, level, job, start) for level in ("lockstep", "shadowing")
        ]
        lockstep, shadowing = (first_done([future]).result() for future in futures)
        distribution = _distribution(pool, job, start, runs) if runs else None
    agree = not any(level.fault for level in (lockstep, shadowing, distribution) if level)
    compared = lockstep.steps + shadowing.steps
    return CrosscheckResult(agree, compared, shadowing.error, lockstep, shadowing, distribution)
