"""The fast engine's runs again, with a look at each after given numbers of steps.

A stop changes how later sums round, and chaos soon makes that another run. So the run itself
pauses only where it does anyway, after a block or a window, and a copy goes on to the mark.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.job import STATUSES, EscapeJob
from bigboro_jax.escape.worker.fast import Executor, prepared
from bigboro_jax.escape.worker.lanes import Lanes
from bigboro_jax.escape.worker.loneliest import loneliest
from bigboro_jax.escape.worker.loops import CHUNK, Loops, clock, padded, rows
from bigboro_jax.kernels import escape
from bigboro_jax.kernels.guards import WINDOW
from bigboro_jax.kernels.tight import Lane, block_size
from bigboro_jax.system.relaxation import System

_RUNNING: Any = np.int32(escape.RUNNING)


class Look(NamedTuple):
    """Some runs at a mark, or at their end before it."""

    mark: int  # counted from 0
    rows: np.ndarray  # their places among the runs
    lanes: Lane  # on the host


def _general(loops: Loops, lane: Lane, marks: Sequence[int]) -> Iterator[Lane]:
    """One run from its hand-over."""
    if lane.status[0] != escape.RUNNING:
        yield loops.finish(padded(lane), 1)
        return
    lanes = padded(replace(lane, status=0 * lane.status + escape.BUDGET))
    run = loops.advance(lanes, 1, 0, loops.base, resume=False)[1]

    def until(budget: int, run: escape.Run) -> tuple[Lane, escape.Run, bool]:
        ended, run = loops.advance(lanes, 1, budget, replace(run, status=_RUNNING), resume=True)
        paused = int(run.status) == escape.BUDGET and int(run.idle) <= int(loops.goal.patience)
        return ended, run, not paused

    for mark in marks:
        # Metropolis has no clocks, so any pause will do.
        pause, over = mark if lane.chain is None else mark // WINDOW * WINDOW, False
        if pause > int(run.state.steps):
            ended, run, over = until(pause, run)
        if pause < mark and not over:
            ended, _, over = until(mark, run)
        yield rows(ended, slice(1))
        if over:
            return


def _tight(kernels: Lanes, lanes: Lane, which: np.ndarray, budget: int) -> Lane:
    """Those lanes at the budget, or at their hand-over if that comes first."""
    going: Any = which & (np.asarray(lanes.steps) < budget)
    running: Any = np.full(CHUNK, _RUNNING)
    return kernels.within(budget).loosened(replace(lanes, tight=going, status=running))


def looks(ready: Executor, runs: Sequence[int], marks: Sequence[int]) -> Iterator[Look]:
    """At most CHUNK runs. The marks ascend, and the last is the job's budget.

    Each run's last look is at its end, and only there is its status final.
    """
    lanes, real = ready.start(runs), np.arange(CHUNK) < len(runs)
    seen = np.zeros(CHUNK, int)  # marks of each run
    if ready.lanes is not None:
        block, tight = block_size(lanes.u.x.shape[1]), real
        for index, mark in enumerate(marks[:-1]):
            lanes = _tight(ready.lanes, lanes, tight, mark // block * block)
            look = _tight(ready.lanes, lanes, tight, mark) if mark % block else lanes
            if not (tight := tight & (np.asarray(look.steps) == mark)).any():
                break
            seen += tight
            yield Look(index, np.flatnonzero(tight), rows(look, tight))
        lanes = _tight(ready.lanes, lanes, real, marks[-1])
    for row, first in enumerate(seen[real].tolist()):
        at = np.array([row])
        for index, lane in enumerate(_general(ready.loops, rows(lanes, at), marks[first:]), first):
            yield Look(index, at, lane)


def trace_batch(job: EscapeJob, runs: Sequence[int], bins: int) -> dict[str, np.ndarray]:
    """The fields of `Traces`."""
    assert isinstance(job.start, System)
    marks = range(job.max_steps // bins, job.max_steps + 1, job.max_steps // bins)
    steps, gap, clocks = records = np.empty((3, len(runs), bins))
    times, status = np.zeros((2, len(runs)), np.int64)
    left = np.arange(len(runs))
    for listed in (True, False):  # As in `fast_batch`.
        ready, records[:, left] = prepared(job, listed, len(left)), np.nan
        for part in np.split(left, range(CHUNK, len(left), CHUNK)):
            for mark, places, lanes in looks(ready, [runs[row] for row in part], marks):
                at = part[places]
                times[at], status[at] = lanes.steps, lanes.status
                if not (lanes.status == escape.BROKEN).any():
                    steps[at, mark], clocks[at, mark] = lanes.steps, clock(lanes)
                    gap[at, mark] = loneliest(job.start, lanes.u)[1]
        if not len(left := np.flatnonzero(status == escape.BROKEN)):
            names = np.array(STATUSES)[status]
            return {"times": times, "status": names, "steps": steps, "gap": gap, "clock": clocks}
    raise algorithms.not_finite(job.algorithm)
