"""Escape runs on the rejection-free engine: skipping and plain trials in turn, whichever is faster.

Both are the same Markov chain, so any rule for changing over that looks only at the past is exact.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from bigboro_jax import algorithms, streams
from bigboro_jax.escape.job import DEFAULT_WORK, Batch, EscapeJob
from bigboro_jax.escape.worker.loneliest import loneliest
from bigboro_jax.escape.worker.setting import setting
from bigboro_jax.kernels import escape, regions, skipping
from bigboro_jax.kernels.arrays import Vec, when
from bigboro_jax.kernels.assembly import double, whole
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.system.relaxation import System

# A candidate costs about as much as 64 plain trials (square set: 128).
CROSS_SHARE, SQUARE_SHARE = 1 / 64, 1 / 128
CANDIDATES = 2**13  # a call
FEWEST_TRIALS, MOST_TRIALS = 2**15, 2**22  # a call: more each time that skipping does not pay

_start = jax.jit(escape.start)


@jax.jit
def _listed(model: Model, run: escape.Run) -> escape.Run:
    space = when(run.state.space.stale, lambda space: space.refreshed(model.frame), run.state.space)
    return replace(run, state=replace(run.state, space=space))


@jax.jit
def _skip(
    model: Model, moves: regions.Moves, limits: skipping.Limits, run: escape.Run
) -> tuple[escape.Run, skipping.Skip]:
    assert isinstance(run.state.space, Lists)
    space, done = skipping.skip(moves, model.frame, limits, run.state.space, run.state.stream)
    return replace(run, state=replace(run.state, space=space, stream=done.stream)), done


@jax.jit
def _try(model: Model, goal: escape.Goal, run: escape.Run, to_sample: Array) -> escape.Run:
    """The fast engine's loop, with its trials counted from 0."""
    zero = 0 * run.state.steps
    state, running = replace(run.state, steps=zero, to_sample=to_sample), np.int32(escape.RUNNING)
    run = replace(run, state=state, status=running, window_end=zero, idle=zero)  # type: ignore[arg-type]
    return escape.finish(model, goal, run)


class Engine:
    """A job's arrays. `share` is the part of all trials up to which candidates are drawn."""

    def __init__(self, job: EscapeJob, share: float | None = None) -> None:
        model, self.goal, space = setting(replace(job, max_steps=MOST_TRIALS))
        assert isinstance(space, Lists) and isinstance(job.start, System)
        cross = isinstance(job.algorithm, algorithms.MetropolisCross)
        moves = (regions.Cross if cross else regions.Square)(model.dynamics.delta)  # type: ignore[union-attr]
        self.model, self.moves = jax.device_put((model, moves))
        self.share = share or (CROSS_SHARE if cross else SQUARE_SHARE)
        self.job, self.system, self.disks = job, job.start, len(space.u.x)
        still = _start(replace(model, rattle=double(0)), space, streams.keys(0, [0])[0])
        self.space = _listed(self.model, still).state.space


class Walk:
    """One run. Python counts its trials, as no integer of XLA's could."""

    def __init__(self, engine: Engine, key: np.ndarray) -> None:
        self.engine, self.run = engine, _start(engine.model, engine.space, key)
        self.trials, self.candidates, self.escaped, self._plain = 0, 0, False, FEWEST_TRIALS
        self.work_left = engine.job.max_work or DEFAULT_WORK

    @property
    def ended(self) -> bool:
        return self.escaped or self.trials >= self.engine.job.max_steps or not self.work_left

    @property
    def u(self) -> Vec:
        """The displacements on the host, as one row."""
        return jax.tree.map(lambda part: np.asarray(part)[None], self.run.state.space.u)

    def skip(self, candidates: int = CANDIDATES) -> skipping.Skip:
        engine, budget = self.engine, self.engine.job.max_steps
        limits = skipping.Limits(
            gap=engine.goal.gap,
            trials=double(budget - self.trials),
            candidates=whole(min(candidates, self.work_left)),
            share=double(engine.share),
        )
        if self.run.state.space.stale:
            self.run = _listed(engine.model, self.run)
        self.run, done = _skip(engine.model, engine.moves, limits, self.run)
        self.candidates += (made := int(done.candidates))
        self.work_left -= made
        made = budget if done.spent else engine.disks * int(done.sweeps) + int(done.rest)
        self.trials = min(self.trials + made, budget)
        return done

    def try_plainly(self, trials: int) -> None:
        """Also takes a sample that is due now, even if no trial is left."""
        engine = self.engine
        trials = min(trials, engine.job.max_steps - self.trials, self.work_left)
        to_sample = -self.trials % engine.disks if self.trials else engine.disks
        goal = replace(engine.goal, budget=whole(trials))
        self.run = _try(engine.model, goal, self.run, double(to_sample))
        made, self.escaped = int(self.run.state.steps), int(self.run.status) == escape.ESCAPED
        self.trials, self.work_left = self.trials + made, self.work_left - made

    def turn(self) -> None:
        if int(self.skip().candidates) == CANDIDATES and not self.ended:
            self._plain = FEWEST_TRIALS
        else:
            self.try_plainly(self._plain)
            self._plain = min(2 * self._plain, MOST_TRIALS)

    def finish(self) -> None:
        while not self.ended:
            self.turn()


def rejection_free_batch(job: EscapeJob, runs: Sequence[int], share: float | None = None) -> Batch:
    engine, keys = Engine(job, share), streams.keys(job.seed, runs)
    idle = Walk(engine, keys[0])  # compiles the kernels before the clock starts
    idle.skip(0)
    idle.try_plainly(0)
    platform = {"jax": jax.__version__, "device": "cpu", "executor": "loop"}
    batch = Batch.of(np.zeros(len(runs)), np.full(len(runs), "budget", "U10"), 0.0, platform)
    began = time.perf_counter()
    for row, key in enumerate(keys):
        walk = Walk(engine, key)
        walk.finish()
        batch.times[row] = float(walk.trials)
        if walk.escaped:
            batch.status[row], batch.disks[row] = "escaped", loneliest(engine.system, walk.u)[0][0]
    return replace(batch, seconds=time.perf_counter() - began)


def is_mostly_rejected(job: EscapeJob) -> bool:
    """Whether a run of this plain job could skip its way through nine tenths of its budget."""
    walk = Walk(Engine(job), streams.keys(job.seed, [0])[0])
    while not walk.ended and int(walk.skip().candidates):
        pass
    return walk.trials >= 0.9 * job.max_steps
