"""Record d, the Monte Carlo time and a user's observable at regular steps of escape runs."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.job import EscapeJob, check_in_worker, escape_job
from bigboro_jax.escape.rounds import DevicePool
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.shipping import Shipped
from bigboro_jax.system import relaxation
from bigboro_jax.system.tables import LOCKSTEP_WIDTH
from precise import InputError, Notice, Packing

MOST_RECORDS = 10**8
MOST_OBSERVED = 3 * 10**8  # as many numbers as the records themselves may hold
RESOLVED = 1e-13  # of the clock. A shorter time has fewer than three digits.


@dataclass(frozen=True)
class Traces:
    """The records of some escape runs, as arrays of runs × bins with NaN after a run's end.

    Attributes:
        times: The steps at the end of each run, as in `EscapeResult`.
        status: How each run ended.
        steps: The steps at each record. A run's last record is taken at its end.
        gap: d − 2σ in radii, which keeps the digits that d itself would lose.
        clock: The Monte Carlo time, or NaN if the algorithm has none.
        free_path: The mean Monte Carlo time between the events since the previous record. It is NaN
            if they took less than 1e-13 of `clock`, which cannot resolve that.
        observed: What `observe` returned, with runs × bins in front of each shape.
    """

    times: np.ndarray
    status: np.ndarray
    steps: np.ndarray
    gap: np.ndarray
    clock: np.ndarray
    observed: Any = None

    @property
    def free_path(self) -> np.ndarray:
        """The mean Monte Carlo time between the events of each bin."""
        return free_path(self.steps, self.clock)


def free_path(steps: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return the mean time between events since the record before.

    It is NaN if there was no event, or if their time is lost in the rounding of the clock.
    """
    events, passed = np.diff(steps, prepend=0), np.diff(clock, prepend=0)
    return passed / np.where((events > 0) & (passed >= RESOLVED * clock), events, np.nan)


def notice_accelerator(pool: DevicePool, job: EscapeJob) -> None:
    if job.batched and job.algorithm.timed and pool.device_workers():
        warnings.warn(
            "traces and films are made on the CPU. Runs that `escape` sends to an accelerator "
            "are rounded differently, and so have other times. The executor `loop` makes both the "
            "same.",
            Notice,
            stacklevel=3,
        )


def _in_worker(*arguments: Any) -> dict[str, Any]:
    from bigboro_jax.escape.engines.fast import trace

    return trace(*arguments)


def joined(parts: Sequence[Any]) -> Any:
    """Concatenate arrays, or pytrees of them. Only a pytree makes this process import JAX."""
    if parts[0] is None or isinstance(parts[0], np.ndarray):
        return None if parts[0] is None else np.concatenate(parts)
    import jax

    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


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
    until: Callable[[Any], Any] | None = None,
    moved: float | None = None,
    observe: Callable[[Any], Any] | None = None,
) -> Traces:
    """Make the runs of `escape_times`, and record their state after each `every` steps.

    A run's budget is `every` × `bins` steps, and the engine is the fast one. `observe(view)` is a
    JAX function of a `View` that returns an array or a pytree. The result has its values at the
    records as `observed`.
    """
    every, bins = parse.count("every", every), parse.count("bins", bins)
    if (runs := parse.count("runs", runs)) * bins > MOST_RECORDS:
        raise InputError(f"runs × bins is above {MOST_RECORDS:.0e}. Use fewer, longer bins.")
    settings = EscapeSettings.among(locals(), max_steps=every * bins)
    relaxed = relaxation.relaxed(packing, relaxation.parse_epsilon(epsilon))
    job = escape_job(
        packing, algorithm, epsilon, settings, relaxed=relaxed, viewed=observe is not None
    )
    if observe is not None:
        size = check_in_worker(relaxed, "observe", observe := Shipped.of("observe", observe))
        if runs * bins * size > MOST_OBSERVED:
            raise InputError(
                f"`observe` returns {size} numbers, and {runs} runs × {bins} bins of them would "
                f"take {8e-9 * runs * bins * size:.1f} GB. Reduce them inside `observe`, or use "
                "fewer runs or bins."
            )
    with worker_pool(workers) as pool:
        notice_accelerator(pool, job)
        tasks = min(runs, max(pool.size, min(runs // LOCKSTEP_WIDTH, 8 * pool.size)))
        parts = np.array_split(np.arange(runs), tasks)
        futures = [pool.submit(_in_worker, job, part, bins, observe) for part in parts]
        batches = [first_done([future]).result() for future in futures]
    return Traces(**{key: joined([batch[key] for batch in batches]) for key in batches[0]})
