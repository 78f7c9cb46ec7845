"""Hand segments of equilibrium runs to workers, and keep the checkpoint."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax.equilibrium.job import (
    RECORDS,
    Arrays,
    End,
    SamplingJob,
    Segment,
    SumsRow,
    no_records,
)
from bigboro_jax.formats.atomic import PathLike, check_writable
from bigboro_jax.formats.checkpoint import read_checkpoint, write_checkpoint
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.timing import covered
from precise import InputError

_SAVING_SHARE = 0.05  # of the wall time, at most


@dataclass(frozen=True)
class Completed:
    records: Arrays
    steps: int
    end: End


class _Progress:
    """The latest state and all the records of each run that has begun."""

    def __init__(self, job: SamplingJob, saved: dict[int, Arrays]) -> None:
        blank = no_records(job)  # Version 1 has no looks.
        self.parts = {
            run: [{key: got.pop(key, blank[key]) for key in RECORDS}] for run, got in saved.items()
        }
        self.states = saved
        self.steps = sum(int(state["steps"]) for state in saved.values())

    def add(self, run: int, segment: Segment) -> None:
        before = self.states[run]["steps"] if run in self.states else 0
        self.parts.setdefault(run, []).append(segment.records)
        self.states[run] = segment.state
        self.steps += int(segment.state["steps"] - before)

    def records(self, run: int) -> Arrays:
        return {key: np.concatenate([part[key] for part in self.parts[run]]) for key in RECORDS}


def _check_steps(job: SamplingJob, progress: _Progress) -> None:
    """Refuse a checkpoint from which a run of `job.steps` cannot be completed."""
    if (most := max((int(s["steps"]) for s in progress.states.values()), default=0)) > job.end:
        raise InputError(
            f"the checkpoint is past {job.steps} steps. Give {most - job.burn_in} or more."
        )
    for run, state in progress.states.items():
        # The pressure's error needs blocks of one length, and stored ones cannot be split.
        marks = SumsRow._make(progress.records(run)["sums"].T).steps
        block_ends = np.arange(job.burn_in, int(state["steps"]) + 1, job.block)
        if len(marks) and not np.isin(block_ends, marks).all():
            raise InputError(
                f"the checkpoint belongs to a run of more than {job.steps} steps. "
                "Repeat its steps, or give more."
            )


def _in_worker(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    from bigboro_jax.equilibrium.worker.segment import run_segment

    return run_segment(job, run, saved)


def complete_runs(
    job: SamplingJob,
    runs: int,
    workers: int | None,
    checkpoint: tuple[PathLike, dict[str, Any]] | None,
    report: Callable[[int, int], None] | None,
) -> tuple[list[Completed], float]:
    """Every run, and the wall time of stepping. `checkpoint` is a path and the run's settings."""
    if checkpoint:
        check_writable(checkpoint[0])
    progress = _Progress(job, read_checkpoint(*checkpoint) if checkpoint else {})
    _check_steps(job, progress)

    def save() -> float:
        began = time.perf_counter()
        if checkpoint and progress.states:
            saved = {run: state | progress.records(run) for run, state in progress.states.items()}
            write_checkpoint(*checkpoint, saved)
        return began + (time.perf_counter() - began) / _SAVING_SHARE

    waiting, busy, next_save = deque(range(runs)), [], 0.0
    flying: dict[Future[Segment], int] = {}
    completed: dict[int, Completed] = {}
    with worker_pool(workers) as pool:
        while waiting or flying:
            while waiting and len(flying) < pool.size:
                run = waiting.popleft()
                flying[pool.submit(_in_worker, job, run, progress.states.get(run))] = run
            future = first_done(flying)
            run, segment, now = flying.pop(future), future.result(), time.perf_counter()
            busy.append((now - segment.seconds, now))
            progress.add(run, segment)
            if segment.end is None:
                waiting.append(run)
            else:
                steps = int(segment.state["steps"])
                completed[run] = Completed(progress.records(run), steps, segment.end)
            if now > next_save or not (waiting or flying):
                next_save = save()
            if report and job.samples:
                report(int(segment.state["taken"]), job.samples)
            elif report:
                report(progress.steps, runs * job.end)
    return [completed[run] for run in range(runs)], covered(busy)
