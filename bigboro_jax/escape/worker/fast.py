"""Escape runs on the fast engine, on a worker's CPU core."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from bigboro_jax.escape.job import LANES, STATUSES, Batch, EscapeJob
from bigboro_jax.escape.loads import Begun
from bigboro_jax.escape.worker.lanes import FEWEST, Lanes
from bigboro_jax.escape.worker.loops import CHUNK, Loops
from bigboro_jax.escape.worker.setting import course_of, setting
from bigboro_jax.kernels import escape
from bigboro_jax.kernels.tight import Lane
from bigboro_jax.model import algorithms, streams

BUSY_SECONDS = 10.0  # of this process, start-up included


class Executor:
    """A job's arrays, with its kernels compiled."""

    def __init__(self, job: EscapeJob, listed: bool) -> None:
        self.seed, self.loops, self.lanes = job.seed, Loops(*setting(job, listed)), None
        if listed and job.batched and (course := course_of([job], on_cpu=True)).reach[0] > 0:
            self.lanes = Lanes(course, self.start(range(LANES)))

    def start(self, runs: Sequence[int]) -> Lane:
        return self.loops.start(streams.keys(self.seed, runs))

    def finish(self, lanes: Lane, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self.lanes is not None:
            lanes = self.lanes.loosened(lanes)
        return self.loops.finish(lanes, count)


_ready: dict[tuple[str, bool], Executor] = {}


def _executor(job: EscapeJob, listed: bool) -> Executor:
    if (key := (job.token, listed)) not in _ready:
        if len(_ready) > 3:
            del _ready[next(iter(_ready))]
        _ready[key] = Executor(job, listed)
    return _ready[key]


def _run(job: EscapeJob, runs: Sequence[int], listed: bool, begun: Lane | None = None) -> Batch:
    ready, parts = _executor(job, listed), []
    # A short call is over before the wide kernel is loaded.
    busy = time.process_time() > BUSY_SECONDS
    many = len(runs) >= (FEWEST if busy else 2 * LANES)
    if ready.lanes is not None and many and not algorithms.redraws(job.algorithm):
        ready.lanes.widen()
    began = time.perf_counter()
    for first in range(0, len(runs), CHUNK):
        part = runs[first : first + CHUNK]
        lanes = ready.start(part) if begun is None else _chunk(begun, first)
        parts.append(ready.finish(lanes, len(part)))
    status, times = map(np.concatenate, zip(*parts, strict=True))
    return Batch(
        times=times,
        status=status,
        seconds=time.perf_counter() - began,
        platform={
            "jax": jax.__version__,
            "device": "cpu",
            "executor": "lanes" if job.batched else "loop",
        },
        lanes=LANES if ready.lanes else 0,
    )


def _chunk(lanes: Lane, first: int) -> Lane:
    def padded(array: np.ndarray) -> np.ndarray:
        part = array[first : first + CHUNK]
        return np.concatenate([part, np.zeros((CHUNK - len(part), *part.shape[1:]), part.dtype)])

    return jax.device_put(jax.tree.map(padded, lanes))


def fast_batch(job: EscapeJob, runs: Sequence[int], begun: Lane | None = None) -> Batch:
    batch = _run(job, runs, True, begun)
    failed = batch.status == escape.BROKEN
    if failed.any():
        # A user's proposal may jump further than lists allow. Cells take any move.
        again = _run(job, np.asarray(runs)[failed].tolist(), False)
        if (again.status == escape.BROKEN).any():
            raise algorithms.not_finite(job.algorithm)
        batch.status[failed], batch.times[failed] = again.status, again.times
        batch = replace(batch, seconds=batch.seconds + again.seconds)
    return replace(batch, status=np.array(STATUSES)[batch.status])


def finished_batch(job: EscapeJob, begun: Begun) -> Batch:
    batch = fast_batch(job, begun.runs, pickle.loads(begun.lanes))
    placed = {"device": begun.device, "executor": "lanes", "finished_on": "cpu"}
    return replace(batch, seconds=batch.seconds + begun.seconds, platform=batch.platform | placed)
