"""A fast escape run that can be stopped, read and stepped by single events.

It goes the way of a run of `escape`: through the caged kernel, and then through the scalar loop.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bigboro_jax import streams
from bigboro_jax.escape.engines.fast import keys_of, rows
from bigboro_jax.escape.engines.precise import disks_of
from bigboro_jax.escape.engines.widths import NARROW
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels import driver, escape
from bigboro_jax.kernels.arrays import double, pack, whole
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.kernels.state import State, Status
from precise.chains import Disks


@jax.jit
def _finish(model: Model, goal: escape.Goal, run: State, watchful: jax.Array) -> State:
    """`escape.finish`, but if `watchful` it stops just before the neighbours are found anew."""

    def going(carry: tuple) -> jax.Array:
        watching, run = carry
        return (run.status == Status.RUNNING) & ~(watching & run.space.stale)

    def proceed(carry: tuple) -> tuple:
        return watchful, escape.proceed(model, goal, carry[1])

    return lax.while_loop(going, proceed, (jnp.bool(False), run))[1]


def precise_disks(start: Reference, u: np.ndarray, more_bits: int = 0) -> Disks:
    """Convert the fast engine's displacements into a configuration of the precise engine."""
    disks = disks_of(start, more_bits)
    for disk, (dx, dy) in enumerate(u.tolist()):
        disks.displace(disk, dx, dy)
    return disks


def caged(problem: Problem, runs: State, limit: int) -> Any:
    """The runs at the limit, or outgrown where they leave the caged kernel."""
    return rows(driver.run_kernel(*problem.within(limit).for_kernel(NARROW), runs), ...)


class Probe:
    """Carries on past the escape, which it notes in `escaped_at`."""

    def __init__(self, job: EscapeJob, problem: Problem, run: int) -> None:
        self.problem, self.model, self.goal = problem, problem.model, problem.goal
        self.escaped_at: int | None = None
        self.escaped_with: np.ndarray | None = None  # the displacements at that sample
        self.handed_over_at: int | None = None
        self.state: Any = rows(driver.start(problem.model, *keys_of(job, [run], 1)), 0)
        self.is_caged = problem.layout is not None and bool(problem.layout.reach > 0)
        if not self.is_caged:
            self._enter("lists" if problem.listed else "cells")

    def _enter(self, kernel: str) -> None:
        model, space = self.problem.scalar(kernel, self.state.space.u)
        self.model, self.state = jax.device_put(model), replace(self.state, space=space)

    @property
    def steps(self) -> int:
        return int(self.state.steps)

    @property
    def u(self) -> np.ndarray:
        return pack(self.state.space.u)

    def draws(self) -> Iterator[float]:
        """The numbers that the run would draw from here on, with the disks of a shared order."""
        state, trials = self.state, self.problem.model.dynamics
        own = streams.draws(np.array([state.stream.counter, state.stream.increment]))
        if state.chain is not None:
            yield from own
        for step in count(int(state.steps)):
            disk, *move = (next(own) for _ in range(trials.draws))  # type: ignore[union-attr]
            if step >= trials.shared_from:  # type: ignore[union-attr]
                ahead = state.order.increment * np.array([step], np.uint64)
                disk = float(streams.uniform(state.order.counter + ahead)[0])
            yield from (disk, *move)

    def advance(self, limit: int, watchful: bool = False) -> int:
        """Step up to `limit`, another kernel, the escape, a gridlock or, if watchful, a rebuild."""
        state = replace(self.state, status=whole(Status.RUNNING))
        if self.is_caged:
            self.state = rows(caged(self.problem, rows(state, None), limit), 0)
        else:
            goal = replace(self.goal, budget=whole(limit))
            self.state = rows(_finish(self.model, goal, state, np.bool(watchful)), ...)
        if self.state.status == Status.OUTGROWN:
            self._enter("lists" if self.is_caged and self.problem.listed else "cells")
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
        """Make one step, and return its Monte Carlo time (NaN if it never came)."""
        chain, limit = self.state.chain, self.steps + 1
        if chain is not None:
            self._set_clocks(0.0)
        while self.steps < limit:
            if self.advance(limit) in (Status.BROKEN, Status.STALLED) and self.steps < limit:
                return np.nan
        if chain is None:
            return 0.0
        time = float(self.state.clock)
        self._set_clocks(chain.elapsed + time)
        return time

    def _set_clocks(self, elapsed: float) -> None:
        chain = replace(self.state.chain, elapsed=double(elapsed))
        guard = replace(self.state.guard, clock=double(0))
        self.state = replace(self.state, chain=chain, guard=guard)
