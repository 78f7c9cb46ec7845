"""Escape runs on the rejection-free engine: skipping and plain trials in turn, whichever is faster.

Both are the same Markov chain, so any rule for changing over that looks only at the past is exact.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from bigboro_jax import algorithms
from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.engines.loneliest import loneliest
from bigboro_jax.escape.engines.stills import Still, still_of
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.escape.settings import DEFAULT_WORK
from bigboro_jax.kernels import driver, escape
from bigboro_jax.kernels.fast import regions, skipping
from bigboro_jax.kernels.fast.one_by_one import OnLists
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import double, whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import streams
from bigboro_jax.runtime import compiled
from bigboro_jax.runtime.timing import clocks

# A candidate costs about as much as 64 plain trials (square set: 128).
CROSS_SHARE, SQUARE_SHARE = 1 / 64, 1 / 128
CANDIDATES = 2**13  # a call
FEWEST_TRIALS, MOST_TRIALS = 2**15, 2**22  # a call: more each time that skipping does not pay

_start = jax.jit(driver.start)


@jax.jit
def _listed(model: Model, run: State) -> State:
    return replace(run, space=run.space.renewed(model.frame))


@jax.jit
def _skip(
    model: Model, moves: regions.Moves, limits: skipping.Limits, run: State
) -> tuple[State, skipping.Skip]:
    assert isinstance(run.space, Lists)
    space, done = skipping.skip(moves, model.frame, limits, run.space, run.stream)
    return replace(run, space=space, stream=done.stream), done


@jax.jit
def _try(model: Model, goal: escape.Goal, run: State, to_sample: Array) -> State:
    """Run the fast engine's loop, with its trials counted from 0."""
    run = replace(run, steps=0 * run.steps, to_sample=to_sample, status=0 * run.status)
    return escape.finish(model, goal, run)


class Engine:
    """A job's arrays. `share` is the part of all trials up to which candidates are drawn."""

    def __init__(self, job: EscapeJob, share: float | None = None) -> None:
        problem = problem_for(job.changed(max_steps=MOST_TRIALS))
        compiled.make_room(problem)
        model, self.goal, still = problem.model, problem.goal, np.zeros(problem.disks)
        cross = isinstance(job.algorithm, algorithms.MetropolisCross)
        moves = (regions.Cross if cross else regions.Square)(model.dynamics.delta)  # type: ignore[attr-defined]
        self.model, self.moves = jax.device_put((model, moves))
        self.share = share or (CROSS_SHARE if cross else SQUARE_SHARE)
        self.job, self.disks = job, problem.disks
        self.space = OnLists().surroundings(problem.only(OnLists()), Vec(still, still))[1]


class Walk:
    """One run. Python counts its trials, as no integer of XLA's could."""

    def __init__(self, engine: Engine, key: np.ndarray) -> None:
        self.engine, self.run = engine, _start(engine.model, engine.space, key)
        self.trials, self.candidates, self.escaped, self._plain = 0, 0, False, FEWEST_TRIALS
        self.work_left = engine.job.settings.max_work or DEFAULT_WORK

    @property
    def ended(self) -> bool:
        return (
            self.escaped or self.trials >= self.engine.job.settings.max_steps or not self.work_left
        )

    @property
    def u(self) -> Vec:
        """The displacements on the host, as one row."""
        return jax.tree.map(lambda part: np.asarray(part)[None], self.run.space.u)

    def skip(self, candidates: int = CANDIDATES) -> skipping.Skip:
        engine, budget = self.engine, self.engine.job.settings.max_steps
        limits = skipping.Limits(
            gap=engine.goal.gap,
            trials=double(budget - self.trials),
            candidates=whole(min(candidates, self.work_left)),
            share=double(engine.share),
        )
        if self.run.space.stale:
            self.run = _listed(engine.model, self.run)
        self.run, done = _skip(engine.model, engine.moves, limits, self.run)
        self.candidates += (made := int(done.candidates))
        self.work_left -= made
        made = budget if done.spent else engine.disks * int(done.sweeps) + int(done.rest)
        self.trials = min(self.trials + made, budget)
        return done

    def try_plainly(self, trials: int) -> None:
        """Make plain trials. A sample that is due now is taken even if no trial is left."""
        engine = self.engine
        trials = min(trials, engine.job.settings.max_steps - self.trials, self.work_left)
        to_sample = -self.trials % engine.disks if self.trials else engine.disks
        goal = replace(engine.goal, budget=whole(trials))
        self.run = _try(engine.model, goal, self.run, double(to_sample))
        made, self.escaped = int(self.run.steps), int(self.run.status) == Status.ESCAPED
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


def run(job: EscapeJob, runs: Sequence[int], share: float | None = None) -> Batch:
    engine, keys = Engine(job, share), streams.keys(job.settings.seed, runs)
    idle = Walk(engine, keys[0])  # compiles the kernels before the clock starts
    idle.skip(0)
    idle.try_plainly(0)
    platform = {"jax": jax.__version__, "device": "cpu", "executor": "loop"}
    batch = Batch.of(np.zeros(len(runs)), np.full(len(runs), "budget", "U10"), 0.0, platform)
    began = clocks()
    for row, key in enumerate(keys):
        walk = Walk(engine, key)
        walk.finish()
        batch.times[row] = float(walk.trials)
        if walk.escaped:
            batch.status[row], batch.disks[row] = "escaped", loneliest(job.system, walk.u)[0][0]
    return batch.timed(clocks() - began)


def is_mostly_rejected(job: EscapeJob) -> bool:
    """Tell whether a run of this plain job could skip through nine tenths of its budget."""
    walk = Walk(Engine(job.changed(executor="loop")), streams.keys(job.settings.seed, [0])[0])
    while not walk.ended and int(walk.skip().candidates):
        pass
    return walk.trials >= 0.9 * job.settings.max_steps


def stills(job: EscapeJob, run: int, end: int, frames: int) -> list[Still]:
    """Space the frames by their cost, since nearly all trials come before any visible move."""
    engine, key = Engine(job), streams.keys(job.settings.seed, [run])[0]
    first, walk = Walk(engine, key), Walk(engine, key)
    works_left, costs = [first.work_left], [0.0]
    while not first.ended:
        first.turn()
        plain = walk.work_left - first.work_left - first.candidates
        works_left.append(first.work_left)
        costs.append(first.candidates + engine.share * plain)
    outputs = np.interp(np.linspace(0, costs[-1], frames), costs, works_left).astype(int)
    found, after = [], 1
    for output in sorted(set(outputs.tolist()) - {first.work_left}, reverse=True):
        while works_left[after] >= output:
            walk.turn()
            after += 1
        ahead = copy(walk)  # A turn that is cut short would change the run.
        ahead.work_left -= output
        ahead.finish()
        found.append(still_of(job.system, ahead.u, float(ahead.trials)))
    return [*found, still_of(job.system, first.u, float(first.trials))]
