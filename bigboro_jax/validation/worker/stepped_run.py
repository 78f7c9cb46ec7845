"""A fast escape run that can be stopped, read and stepped by single events.

Like a run of `escape`, it starts in the caged kernel and goes on in the scalar loop.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any, cast

import jax
import numpy as np

from bigboro_jax.escape.engines.fast import keys_of, rows
from bigboro_jax.escape.engines.precise import disks_of
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels import batches, driver, escape
from bigboro_jax.kernels.dynamics.metropolis import Trials
from bigboro_jax.kernels.fast.one_by_one import OneByOne
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.kernels.places import NARROW
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.kernels.pytrees import double, whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import streams
from precise.chains import Disks


@jax.jit
def _finish(model: Model, goal: escape.Goal, run: State, until_rebuild: jax.Array) -> State:
    """With `until_rebuild`, stop before the next neighbour rebuild."""

    def pause(run: State, stretches: jax.Array) -> jax.Array:
        return until_rebuild & run.space.stale & (stretches > 0)

    return escape.finish(model, goal, run, pause)


def scalar_kernels(problem: Problem) -> list[OneByOne]:
    """List those that serve the problem, in their order."""
    scalar = (kernel for kernel in problem.kernels if isinstance(kernel, OneByOne))
    return [kernel for kernel in scalar if kernel.serves(problem.only(kernel))]


def precise_disks(start: Reference, u: np.ndarray, more_bits: int = 0) -> Disks:
    """Convert the fast engine's displacements into a configuration of the precise engine."""
    disks = disks_of(start, more_bits)
    for disk, (dx, dy) in enumerate(u.tolist()):
        disks.displace(disk, dx, dy)
    return disks


def caged(problem: Problem, runs: State, limit: int) -> Any:
    """Advance the runs to the limit, or until they leave the range of the caged kernel."""
    return rows(batches.run_stage(problem.within(limit).stage(NARROW), runs), ...)


class SteppedRun:
    """The run goes on after its escape, whose step it records in `escaped_at`."""

    def __init__(self, job: EscapeJob, problem: Problem, run: int) -> None:
        self.problem, self.model, self.goal = problem, problem.model, problem.goal
        self.escaped_at: int | None = None
        self.escaped_with: np.ndarray | None = None  # the displacements at that sample
        self.handed_over_at: int | None = None
        self.state: Any = rows(batches.start(problem.model, *keys_of(job, [run], 1)), 0)
        self.is_caged = NARROW in problem.kernels and bool(NARROW.serves(problem.only(NARROW)))
        self._later = iter(scalar_kernels(problem))
        if not self.is_caged:
            self._enter_next()

    def _enter_next(self) -> None:
        kernel = next(self._later)
        model, space = kernel.surroundings(self.problem.only(kernel), self.state.space.u)
        self.model, self.state = jax.device_put(model), driver.entered(model, self.state, space)

    @property
    def steps(self) -> int:
        return int(self.state.steps)

    @property
    def u(self) -> np.ndarray:
        return pack(self.state.space.u)

    def draws(self) -> Iterator[float]:
        """Yield the random numbers that the run will draw, including those of a shared order."""
        state, trials = self.state, cast(Trials, self.problem.model.dynamics)
        own = streams.draws(np.array([state.stream.counter, state.stream.increment]))
        if state.order is None:
            yield from own
        for step in count(int(state.steps)):
            disk, *move = (next(own) for _ in range(trials.draws))
            if step >= trials.shared_from:
                ahead = state.order.increment * np.array([step], np.uint64)
                disk = float(streams.uniform(state.order.counter + ahead)[0])
            yield from (disk, *move)

    def advance(self, limit: int, until_rebuild: bool = False) -> int:
        """Go on to `limit`, a change of kernel, the escape, a gridlock or, if asked, a rebuild."""
        state = replace(self.state, status=whole(Status.RUNNING))
        if self.is_caged:
            self.state = rows(caged(self.problem, rows(state, None), limit), 0)
        else:
            goal = replace(self.goal, budget=whole(limit))
            self.state = rows(_finish(self.model, goal, state, np.bool(until_rebuild)), ...)
        if self.state.status == Status.OUTGROWN:
            self._enter_next()
            self.handed_over_at = self.steps if self.is_caged else self.handed_over_at
            self.is_caged = False
        if self.state.status == Status.ESCAPED and self.escaped_at is None:
            self.escaped_at, self.escaped_with = self.steps, self.u
            self._drop_criterion()
        return int(self.state.status)

    def _drop_criterion(self) -> None:
        """Change only numbers, so that nothing is compiled again."""
        never = double(np.inf)
        self.goal = replace(self.goal, gap=never)
        if not self.goal.is_papers:
            self.model = replace(self.model, sampling=never)
            self.problem = replace(self.problem, model=replace(self.problem.model, sampling=never))

    def step(self) -> float:
        """Make one step, and return its Monte Carlo time, or NaN if the run could not make it."""
        elapsed, limit = self.state.elapsed, self.steps + 1
        if elapsed is not None:
            self._set_clocks(0.0)
        while self.steps < limit:
            if self.advance(limit) in (Status.BROKEN, Status.STALLED) and self.steps < limit:
                return np.nan
        if elapsed is None:
            return 0.0
        time = float(self.state.clock)
        self._set_clocks(elapsed + time)
        return time

    def _set_clocks(self, elapsed: float) -> None:
        guard = replace(self.state.guard, clock=double(0))
        self.state = replace(self.state, elapsed=double(elapsed), guard=guard)
