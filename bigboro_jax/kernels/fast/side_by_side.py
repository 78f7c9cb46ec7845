"""The kernels that step all runs of a batch at once, on neighbours that the runs share."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bigboro_jax.kernels import driver, escape
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.fast.turns import all_at_once
from bigboro_jax.kernels.neighbours.tables import AllPairs, Table, all_pairs_of
from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.kernels.problem import Case, Kernel, Problem
from bigboro_jax.kernels.pytrees import double
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.system.tables import wide_table

TABLE_TURN = 16  # stretches, after which a GPU asks the host whether to go on
_UNPLACED: Any = None  # Each run brings its own displacements.


def table_of(case: Case) -> Table:
    wide: Any = wide_table(case.system, case.cutoff)
    pairs, centre = Pairs(wide.disk, vec(wide.separation), wide.gap), Vec(double(0), double(0))
    return Table(_UNPLACED, pairs, double(wide.reach), centre, stale=np.False_)


def _stretch(problem: Problem, run: State) -> State:
    model, goal = problem.model, problem.goal
    run = driver.entered(model, run, replace(problem.own, u=run.space.u).after_flights())
    run = driver.stretch(model, run, goal.budget)
    outgrown = run.space.stale & (run.status == Status.RUNNING)
    run = replace(run, status=jnp.where(outgrown, Status.OUTGROWN.value, run.status))
    return escape.sampled(model, goal, run).bare()


@dataclass(frozen=True)
class SideBySide(Kernel):
    def suits(self, dynamics: Dynamics) -> bool:
        return dynamics.side_by_side

    def turn(self, problem: Problem, runs: State) -> State:
        block = jax.vmap(partial(_stretch, problem))
        return all_at_once(partial(self.accepts, problem), block, TABLE_TURN, runs)


@dataclass(frozen=True)
class OnTable(SideBySide):
    """It accepts runs whose disks are within the reach of the packing's wide table."""

    group: int = 1  # of steps, whose moves are written together

    name = "table"

    def tables(self, case: Case) -> Table:
        return replace(table_of(case), group=self.group)

    def serves(self, problem: Problem) -> Any:
        return problem.own.reach > 0


@dataclass(frozen=True)
class OnAllPairs(SideBySide):
    """It accepts any run, at O(N) a step."""

    name = "all pairs"

    def tables(self, case: Case) -> AllPairs:
        return all_pairs_of(case.system, case.model.dynamics.margin)
