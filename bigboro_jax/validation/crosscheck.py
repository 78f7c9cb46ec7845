"""Check the fast and the rejection-free engine against the precise one, on the user's own case."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.job import EscapeJob, Reference, escape_job, reference
from bigboro_jax.escape.schedule import run_jobs
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.numbers import parse
from bigboro_jax.numbers.counts import REJECTION_FREE
from bigboro_jax.runtime.pool import Pool, first_done, worker_pool
from bigboro_jax.statistics.estimates import censored_median
from bigboro_jax.system import relaxation
from bigboro_jax.validation.findings import Distribution, Regions, Replay, SameStart, Shadowing
from precise import InputError, Packing
from precise.units import own_radius


@dataclass(frozen=True)
class CrosscheckResult:
    """The findings of a cross-check. Printing it gives them in words.

    A comparison that was not made is None. The `fault` of each other one is None if it passed.

    Attributes:
        agree: Whether every comparison passed.
        steps_compared: The number of steps that were compared.
        max_relative_error: The largest error of one step, relative to the size of the gaps.
        lockstep: The comparison of both engines from the same start, with the same random numbers.
        shadowing: The comparison of single steps from states all along the run.
        batched: The replay of the steps that are made in batches of runs.
        regions: The check of the rejection-free engine's regions of acceptable moves.
        distribution: The comparison of the escape times.
    """

    agree: bool
    steps_compared: int
    max_relative_error: float
    lockstep: SameStart
    shadowing: Shadowing
    distribution: Distribution | None
    regions: Regions | None = None
    batched: Replay | None = None

    def __str__(self) -> str:
        verdict = "The engines agree." if self.agree else "THE ENGINES DISAGREE."
        levels = self.lockstep, self.shadowing, self.batched, self.regions, self.distribution
        return "\n".join([verdict, *(str(level) for level in levels if level)])


def _in_worker(level: str, *arguments: Any) -> Any:
    from bigboro_jax.validation.worker import region_audit, step_by_step

    return getattr(region_audit if level == "regions" else step_by_step, level)(*arguments)


def _distribution(
    pool: Pool, job: EscapeJob, plain: EscapeJob, start: Reference, runs: int
) -> Distribution:
    from scipy.stats import ks_2samp

    # The engines take different runs, so that the samples are independent.
    times, escaped = np.empty(2 * runs), np.empty(2 * runs, bool)
    other = (
        plain if job.skips else replace(job.changed(engine="precise", executor="auto"), start=start)
    )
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
    max_steps: int | None = None,
    sampling_time: float = 0.1,
    gamma: float = 0.1,
    bits: int | None = None,
    executor: str = "auto",
    max_work: int | None = None,
    until: Callable[[Any], Any] | None = None,
    moved: float | None = None,
) -> CrosscheckResult:
    """Compare the fast engine with the precise one, step by step, on your own case.

    Both engines first run from the start with the same random numbers. Then they make single steps
    from states all along one run of at most `steps` steps. With `distribution_runs`, that many
    escape times of each are compared too, which is slow.

    For `engine="rejection-free"` the regions of acceptable moves are also checked, and the escape
    times are compared with those of the fast engine. The other arguments are as in `escape_times`.
    `max_steps` replaces `steps`, and `bits` sets the precision of the precise engine.
    """
    steps = parse.count("steps", steps) if max_steps is None else max_steps
    runs = parse.count("distribution_runs", distribution_runs, 0, 10**6)
    if 0 < runs < 10:
        raise InputError(f"{runs} runs cannot show that two distributions differ. Give 10 or more.")
    if skips := parse.choice("engine", engine, ("fast", REJECTION_FREE)) == REJECTION_FREE:
        max_work = min(int(parse.real("max_steps", steps)), 10**7) if max_work is None else max_work
    settings = EscapeSettings.among(locals(), max_steps=steps, bits=None)
    exact = relaxation.parse_epsilon(epsilon)
    relaxed = relaxation.relaxed(packing, exact)
    job = escape_job(packing, algorithm, epsilon, settings, relaxed=relaxed)
    start = reference(relaxed, exact, job.rattle, EscapeSettings(engine="precise", bits=bits).bits)
    start = replace(start, unit=own_radius(packing))
    plain = job.changed(
        engine="fast",
        max_work=None,
        max_steps=min(settings.max_steps, settings.max_work or parse.LARGEST_COUNT),
    )
    with worker_pool(workers) as pool:
        on_device = settings.executor == "lanes" or bool(pool.device_workers())
        futures = [
            pool.submit(_in_worker, "same_start", plain, start),
            pool.submit(_in_worker, "shadowing", plain, start, on_device),
        ]
        audit = pool.submit(_in_worker, "regions", job, start) if skips else None
        same_start, (shadowing, batched) = (first_done([future]).result() for future in futures)
        regions = first_done([audit]).result() if audit else None
        distribution = _distribution(pool, job, plain, start, runs) if runs else None
    levels = same_start, shadowing, batched, regions, distribution
    return CrosscheckResult(
        agree=not any(level.fault for level in levels if level),
        steps_compared=same_start.steps + shadowing.steps,
        max_relative_error=shadowing.error,
        lockstep=same_start,
        shadowing=shadowing,
        distribution=distribution,
        regions=regions,
        batched=batched,
    )
