"""Hand segments of equilibrium runs to workers, and keep the checkpoint."""

import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax.equilibrium.job import (
    Arrays,
    End,
    SamplingJob,
    Segment,
    SumsRow,
    no_records,
)
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.timing import covered
from bigboro_jax.storage.atomic import NotSaved, PathLike, check_writable, failure
from bigboro_jax.storage.checkpoint import read_checkpoint, write_checkpoint
from precise import InputError, Notice

_SAVING_SHARE = 0.05  # of the wall time, at most
Checkpoint = tuple[PathLike, dict[str, Any]]  # a path, and the settings of the run


@dataclass(frozen=True)
class Completed:
    records: Arrays
    steps: int
    end: End


class _Progress:
    """The latest state and all the records of each run that has begun."""

    def __init__(self, job: SamplingJob, saved: dict[int, Arrays]) -> None:
        self._blank = blank = no_records(job)  # Older checkpoints lack some records.
        # A run's entry is replaced as a whole, so Ctrl-C cannot part a state from its records.
        self._runs = {
            run: (got, [{key: got.pop(key, blank[key]) for key in blank}])
            for run, got in saved.items()
        }
        self.steps = sum(int(state["steps"]) for state in saved.values())

    @property
    def states(self) -> dict[int, Arrays]:
        return {run: state for run, (state, _) in self._runs.items()}

    def state(self, run: int) -> Arrays | None:
        return self._runs[run][0] if run in self._runs else None

    def add(self, run: int, segment: Segment) -> None:
        before, parts = self._runs.get(run, ({"steps": np.array(0)}, []))
        self._runs[run] = segment.state, [*parts, segment.records]
        self.steps += int(segment.state["steps"] - before["steps"])

    def records(self, run: int) -> Arrays:
        parts = self._runs[run][1]
        return {key: np.concatenate([part[key] for part in parts]) for key in self._blank}


class _Saver:
    """The saver keeps the checkpoint up to date. A failure to write it does not stop the runs."""

    def __init__(self, checkpoint: Checkpoint | None, progress: _Progress) -> None:
        self._checkpoint, self._progress = checkpoint, progress
        self._due, self._warned = 0.0, False

    def _write(self) -> str | None:
        """Return what went wrong, if anything did."""
        progress = self._progress
        if not self._checkpoint or not (states := progress.states):
            return None
        try:
            runs = {run: state | progress.records(run) for run, state in states.items()}
            write_checkpoint(*self._checkpoint, runs)
        except (OSError, InputError, MemoryError) as error:
            return failure(self._checkpoint[0], error)
        return None

    def save_if_due(self) -> None:
        if (began := time.perf_counter()) < self._due:
            return
        if (trouble := self._write()) and not self._warned:
            self._warned = True
            warnings.warn(f"{trouble} The run goes on, and tries again.", Notice, stacklevel=4)
        self._due = began + (time.perf_counter() - began) / _SAVING_SHARE

    def save_last(self) -> None:
        if trouble := self._write():
            warnings.warn(f"{trouble} The latest steps are not saved.", NotSaved, stacklevel=4)


def _check_steps(job: SamplingJob, progress: _Progress) -> None:
    """Refuse a checkpoint from which a run of `job.steps` cannot be completed."""
    if (most := max((int(s["steps"]) for s in progress.states.values()), default=0)) > job.end:
        raise InputError(
            f"the checkpoint is past {job.steps} steps. Give {most - job.burn_in} or more."
        )
    for run, state in progress.states.items():
        # The pressure's error needs blocks of one length, and stored ones cannot be split.
        output_steps = SumsRow._make(progress.records(run)["sums"].T).steps
        block_ends = np.arange(job.burn_in, int(state["steps"]) + 1, job.block)
        if len(output_steps) and not np.isin(block_ends, output_steps).all():
            raise InputError(
                f"the checkpoint belongs to a run of more than {job.steps} steps. "
                "Repeat its steps, or give more."
            )


def _add_image_counts(path: PathLike, saved: dict[int, Arrays]) -> None:
    """Give the frames of a checkpoint from before version 3 the image count zero."""
    lacking = [run for run in saved.values() if "images" not in run and len(run["frames"])]
    for run in lacking:
        run["images"] = np.zeros(run["frames"].shape, np.int64)
    if lacking:
        warnings.warn(
            f"{path} was made before image counts were kept. They are 0 in its stored frames, so "
            "take displacements only between the frames that come after step "
            f"{max(run['steps'] for run in lacking)}.",
            Notice,
            stacklevel=4,
        )


def _in_worker(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    from bigboro_jax.equilibrium.worker.segment import run_segment

    return run_segment(job, run, saved)


def complete_runs(
    job: SamplingJob,
    runs: int,
    workers: int | None,
    checkpoint: Checkpoint | None,
    report: Callable[[int, int], None] | None,
) -> tuple[list[Completed], float]:
    """Return every run, and the wall time that was spent on steps."""
    saved = {}
    if checkpoint:
        check_writable(checkpoint[0])
        _add_image_counts(checkpoint[0], saved := read_checkpoint(*checkpoint))
    progress = _Progress(job, saved)
    _check_steps(job, progress)
    saver, waiting, busy = _Saver(checkpoint, progress), deque(range(runs)), []
    flying: dict[Future[Segment], int] = {}
    completed: dict[int, Completed] = {}
    with ExitStack() as stack:
        stack.callback(saver.save_last)  # Also after Ctrl-C, once the workers have stopped.
        pool = stack.enter_context(worker_pool(workers))
        while waiting or flying:
            while waiting and len(flying) < pool.size:
                run = waiting.popleft()
                flying[pool.submit(_in_worker, job, run, progress.state(run))] = run
            future = first_done(flying)
            run, segment, now = flying.pop(future), future.result(), time.perf_counter()
            busy.append((now - segment.seconds, now))
            progress.add(run, segment)
            if segment.end is None:
                waiting.append(run)
            else:
                steps = int(segment.state["steps"])
                completed[run] = Completed(progress.records(run), steps, segment.end)
            if waiting or flying:
                saver.save_if_due()
            if report and job.samples:
                report(int(segment.state["taken"]), job.samples)
            elif report:
                report(progress.steps, runs * job.end)
    return [completed[run] for run in range(runs)], covered(busy)
