"""Escape runs on the fast engine, on a worker's CPU core."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from bigboro_jax import algorithms, streams
from bigboro_jax.escape.job import RING_EVENTS, STATUSES, Batch, EscapeJob
from bigboro_jax.escape.loads import Begun
from bigboro_jax.escape.worker.lanes import FEWEST, Lanes
from bigboro_jax.escape.worker.loneliest import loneliest
from bigboro_jax.escape.worker.loops import CHUNK, Loops, clock, padded, rows
from bigboro_jax.escape.worker.setting import course_of, setting
from bigboro_jax.kernels import escape
from bigboro_jax.kernels.tight import Lane
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tight_table import WIDTH

BUSY_SECONDS = 10.0  # of this process, start-up included


class Executor:
    """A job's arrays, with its kernels compiled."""

    def __init__(self, job: EscapeJob, listed: bool) -> None:
        self.seed, self.loops, self.lanes = job.seed, Loops(*setting(job, listed)), None
        if listed and job.batched and (course := course_of([job], on_cpu=True)).reach[0] > 0:
            self.lanes = Lanes(course, self.start(range(WIDTH)))

    def start(self, runs: Sequence[int]) -> Lane:
        return self.loops.start(streams.keys(self.seed, runs))

    def finish(self, lanes: Lane, count: int) -> Lane:
        if self.lanes is not None:
            lanes = self.lanes.loosened(lanes)
        return self.loops.finish(lanes, count)


_ready: dict[tuple[str, bool], Executor] = {}


def prepared(job: EscapeJob, listed: bool, runs: int) -> Executor:
    """With the kernels that pay for a batch of so many runs."""
    if (key := (job.token, listed)) not in _ready:
        if len(_ready) > 3:
            del _ready[next(iter(_ready))]
        _ready[key] = Executor(job, listed)
    ready = _ready[key]
    # A short call is over before the wide kernel is loaded.
    busy = time.process_time() > BUSY_SECONDS
    many = runs >= (FEWEST if busy else WIDTH)
    if ready.lanes is not None and many and not algorithms.redraws(job.algorithm):
        ready.lanes.widen()
    return ready


def _note(batch: Batch, at: np.ndarray, job: EscapeJob, loops: Loops, ended: Lane) -> None:
    """Fill in the rows `at`."""
    assert isinstance(job.start, System)
    batch.times[at], batch.status[at], batch.clock[at] = ended.steps, ended.status, clock(ended)
    if (escaped := ended.status == escape.ESCAPED).any():
        batch.disks[at[escaped]] = loneliest(job.start, rows(ended.u, escaped))[0]
    if (stuck := ended.status == escape.GRIDLOCKED).any():
        active = loops.next_active(rows(ended, stuck), RING_EVENTS)
        for row, disks in zip(at[stuck], active.tolist(), strict=True):
            batch.note_ring(row, disks)


def fast_batch(job: EscapeJob, runs: Sequence[int], begun: Lane | None = None) -> Batch:
    executor = "lanes" if job.batched else "loop"
    platform = {"jax": jax.__version__, "device": "cpu", "executor": executor}
    batch = Batch.of(np.zeros(len(runs), np.int64), np.zeros(len(runs), int), 0.0, platform)
    left, seconds, width = np.arange(len(runs)), 0.0, 0
    # A user's proposal may jump further than lists allow. Cells take any move.
    for listed in (True, False):
        ready = prepared(job, listed, len(left))
        began, width = time.perf_counter(), WIDTH if ready.lanes else width
        for at in np.array_split(left, max(1, -(-len(left) // CHUNK))):
            if begun is not None and listed:
                lanes = padded(rows(begun, at))
            else:
                lanes = ready.start([runs[row] for row in at])
            _note(batch, at, job, ready.loops, ready.finish(lanes, len(at)))
        seconds += time.perf_counter() - began
        if not len(left := np.flatnonzero(batch.status == escape.BROKEN)):
            status = np.array(STATUSES)[batch.status]
            return replace(batch, status=status, seconds=seconds, lanes=width)
    raise algorithms.not_finite(job.algorithm)


def finished_batch(job: EscapeJob, begun: Begun) -> Batch:
    batch = fast_batch(job, begun.runs, pickle.loads(begun.lanes))
    placed = {"device": begun.device, "executor": "lanes", "finished_on": "cpu"}
    return replace(batch, seconds=batch.seconds + begun.seconds, platform=batch.platform | placed)
