"""How an escape unfolds: d, Monte Carlo time and the free path against the step count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigboro_jax.escape.job import EscapeJob, escape_job
from bigboro_jax.model import parse
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.workers.pool import first_done, worker_pool
from precise import InputError, Packing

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
        events = np.diff(self.steps, prepend=0)
        return np.diff(self.clock, prepend=0) / np.where(events > 0, events, np.nan)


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
) -> Traces:
    """Escape runs with a record after `every` steps, and a budget of `every` × `bins`."""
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
    )
    with worker_pool(workers) as pool:
        parts = np.array_split(np.arange(runs), min(runs, 8 * pool.size))
        futures = [pool.submit(_in_worker, job, part, bins) for part in parts]
        batches = [first_done([future]).result() for future in futures]
    return Traces(**{key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]})
