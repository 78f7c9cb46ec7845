"""Escape times for many seeds."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bigboro_jax.escape.batches import run_jobs
from bigboro_jax.escape.job import escape_job
from bigboro_jax.geometry.collective import forbids_escape
from bigboro_jax.model import parse
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.statistics.estimates import Interval, censored_median
from bigboro_jax.workers.pool import worker_pool
from bigboro_jax.workers.timing import covered
from precise import Notice, Packing

MOST_RUNS_IN_MEMORY = 10**8


@dataclass(frozen=True)
class EscapeResult:
    """Run i stopped after `times[i]` steps, as "escaped", out of "budget" or "gridlocked"."""

    times: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)
    median: float | None
    median_interval: Interval
    steps: int
    seconds: float
    platform: dict[str, str] = field(repr=False)
    # No run escaped, and the packing is collectively stable.
    _confined: bool = field(default=False, repr=False, kw_only=True)

    @property
    def escaped(self) -> np.ndarray:
        return self.status == "escaped"

    @property
    def message(self) -> str:
        """How the runs ended, and what to do about those that did not escape."""
        remedies = {
            "budget": "ran out of steps (raise max_steps)",
            "gridlocked": "gridlocked (try the precise engine, or Newtonian ECMC with refresh)",
        }
        if self._confined:
            remedies["budget"] = (
                "ran out of steps (the packing is collectively stable, so no escape is to be "
                "expected from local moves at a small ε)"
            )
        parts = [f"{self.escaped.sum()} of {len(self.times)} runs escaped"]
        counts = {status: (self.status == status).sum() for status in remedies}
        return "; ".join(parts + [f"{n} {remedies[key]}" for key, n in counts.items() if n]) + "."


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
) -> EscapeResult:
    """Run from the packing, with 1 − ε times its radius, until a sample has d > 2(1 + γ).

    `engine` is "fast" or "precise", and `executor` is "auto", "loop" or "lanes". `max_steps` is
    1e8 (precise: 1e7) unless given. `progress(done, total)` is called as runs finish.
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
    )
    times, status = np.zeros(runs, np.int64), np.zeros(runs, "U10")
    done, busy, platform = 0, [], {}
    with worker_pool(workers) as pool:
        for _, indices, batch in run_jobs(pool, [(job, range(runs))]):
            now = time.perf_counter()
            busy.append((now - batch.seconds, now))
            times[indices], status[indices], platform = batch.times, batch.status, batch.platform
            done += len(indices)
            if progress:
                progress(done, runs)
    if stalled := ((status == "budget") & (times < job.max_steps)).sum():
        warnings.warn(
            f"{stalled} of {runs} runs stalled before their budget: samples and flights went by "
            "without a step. Give a longer sampling time, or a shorter chain time.",
            Notice,
            stacklevel=2,
        )
    median, interval = censored_median(times, status == "escaped")
    return EscapeResult(
        times=times,
        status=status,
        median=median,
        median_interval=interval,
        steps=int(times.sum()),
        seconds=covered(busy),
        platform=platform,
        _confined="budget" in status and "escaped" not in status and forbids_escape(packing),
    )
