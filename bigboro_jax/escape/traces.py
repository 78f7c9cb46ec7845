"""How an escape unfolds: d, Monte Carlo time and the free path against the step count."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigboro_jax import parse
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.job import EscapeJob, escape_job
from bigboro_jax.escape.offload import DevicePool
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tight_table import WIDTH
from precise import InputError, Notice, Packing

MOST_RECORDS = 10**8


@dataclass(frozen=True)
class Traces:
    """`times` and `status` as in `EscapeResult`; the rest is runs × bins, NaN after a run's end."""

    times: np.ndarray
    status: np.ndarray
    steps: np.ndarray  # at the end of each bin; a run's last bin ends with the run
    gap: np.ndarray  # d − 2σ in radii, which keeps the digits that d itself would lose
    clock: np.ndarray  # Monte Carlo time; NaN for Metropolis

    @property
    def free_path(self) -> np.ndarray:
        """The mean Monte Carlo time between the events of each bin."""
        return free_path(self.steps, self.clock)


def free_path(steps: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Since the record before, or NaN if there was no event."""
    events = np.diff(steps, prepend=0)
    return np.diff(clock, prepend=0) / np.where(events > 0, events, np.nan)


def notice_accelerator(pool: DevicePool, job: EscapeJob) -> None:
    if (
        isinstance(job.start, System)
        and not job.skips
        and job.executor != "loop"
        and pool.device_workers()
    ):
        warnings.warn(
            "traces and films are made on the CPU. Runs that `escape` sends to an accelerator "
            "round otherwise, and so have other times. With the executor `loop` both are the same.",
            Notice,
            stacklevel=3,
        )


def _in_worker(job: EscapeJob, runs: Sequence[int], bins: int) -> dict[str, np.ndarray]:
    from bigboro_jax.escape.worker.recorder import trace_batch

    return trace_batch(job, runs, bins)


def trace_escapes(
    packing: Packing,
    algorithm: Algorithm,
    epsilon: parse.Number,
    *,
    every: int = 1000,
    bins: int = 1000,
    runs: int = 100,
    seed: int = 0,
    sampling_time: float = 0.1,
    gamma: float = 0.1,
    rattle: parse.Number = 0,
    workers: int | None = None,
    executor: str = "auto",
) -> Traces:
    """The runs of `escape_times` for a budget of `every` × `bins`, with a record after `every`."""
    every, bins = parse.count("every", every), parse.count("bins", bins)
    if (runs := parse.count("runs", runs)) * bins > MOST_RECORDS:
        raise InputError(f"runs × bins is above {MOST_RECORDS:.0e}. Use fewer, longer bins.")
    job = escape_job(
        packing,
        algorithm,
        epsilon,
        seed=seed,
        max_steps=every * bins,
        sampling_time=sampling_time,
        gamma=gamma,
        rattle=rattle,
        executor=executor,
    )
    with worker_pool(workers) as pool:
        notice_accelerator(pool, job)
        tasks = min(runs, max(pool.size, min(runs // (2 * WIDTH), 8 * pool.size)))
        parts = np.array_split(np.arange(runs), tasks)
        futures = [pool.submit(_in_worker, job, part, bins) for part in parts]
        batches = [first_done([future]).result() for future in futures]
    return Traces(**{key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]})
