"""The scalar kernels, which take the runs one by one, each with neighbours of its own."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import driver, escape
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.model import Model, frame_of
from bigboro_jax.kernels.neighbours import cells, lists
from bigboro_jax.kernels.neighbours.base import Neighbours
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.problem import Case, Kernel, Problem
from bigboro_jax.kernels.pytrees import INDEX, pytree, static
from bigboro_jax.kernels.state import State
from bigboro_jax.kernels.xla import put, take, when
from bigboro_jax.system.relaxation import LEAST_LISTED_RADIUS, LONGEST_CUTOFF, LONGEST_MOVE
from bigboro_jax.system.tables import list_length

USUAL_CUTOFF = 2.2


@pytree
class Room:
    frame: Frame | None  # None for the model's
    serves: Array
    length: int = static(default=0)  # of the lists


def _is_usual(case: Case) -> bool:
    """Tell whether ε and γ allow the grid of the problem's own frame, which is free of both."""
    return max(LEAST_LISTED_RADIUS, case.cutoff / LONGEST_CUTOFF) <= case.system.radius <= 1


@dataclass(frozen=True)
class OneByOne(Kernel):
    def surroundings(self, problem: Problem, u: Vec) -> tuple[Model, Neighbours]:
        """Return the model of a run, and its displacements with neighbours yet to be found."""
        raise NotImplementedError

    def serves(self, problem: Problem) -> Any:
        return problem.own.serves

    def advance(self, problem: Problem, runs: State) -> State:
        waiting = self.accepts(problem, runs)
        model, blank = self.surroundings(problem, Vec(*jnp.zeros((2, problem.disks))))
        # Lists of the packing serve each run at first.
        blank = when(waiting.any(), lambda space: space.refreshed(model.frame), blank)

        def finished(number: Array, runs: State) -> State:
            run = take(runs, number)
            run = driver.entered(model, run, blank.moved_to(run.space.u))
            return put(runs, number, escape.finish(model, problem.goal, run).bare())

        def visit(number: Array, runs: State) -> State:
            return when(take(waiting, number), partial(finished, number), runs)

        return lax.fori_loop(INDEX(0), INDEX(len(waiting)), visit, runs)


@dataclass(frozen=True)
class OnLists(OneByOne):
    """It accepts a problem whose lists surely hold all that a step or a sample needs."""

    name = "lists"

    def suits(self, dynamics: Dynamics) -> bool:
        return math.isfinite(dynamics.stride)

    def tables(self, case: Case) -> Room:
        system, needed = case.system, list_length(case.system, case.cutoff)
        length = list_length(replace(system, radius=1.0), USUAL_CUTOFF) or 0
        if not case.stacks and system.sizes is not None:
            length = max(length, needed or 0)
        short = case.model.dynamics.stride <= LONGEST_MOVE
        serves: Any = np.bool(short and _is_usual(case) and (needed or math.inf) <= length)
        return Room(None, serves, length)

    def surroundings(self, problem: Problem, u: Vec) -> tuple[Model, Neighbours]:
        return problem.model, lists.unfilled(u, problem.own.length)


@dataclass(frozen=True)
class OnCells(OneByOne):
    """It accepts any run, on a grid that depends on ε and γ."""

    name = "cells"

    def tables(self, case: Case) -> Room:
        frame = frame_of(case.system, case.cutoff, margin=case.model.dynamics.margin)
        return Room(frame, np.True_)  # type: ignore[arg-type]

    def surroundings(self, problem: Problem, u: Vec) -> tuple[Model, Neighbours]:
        frame = problem.own.frame
        return replace(problem.model, frame=frame), replace(cells.unfilled(frame, u), folds=False)


@dataclass(frozen=True)
class OnFixedCells(OnCells):
    """It accepts moves that are too long for lists, on a grid with which problems can stack."""

    def suits(self, dynamics: Dynamics) -> bool:
        # Other dynamics have lists whenever this grid serves, or windows that grow with a number.
        return dynamics.stride > 0 and not dynamics.margin

    def tables(self, case: Case) -> Room:
        return Room(case.model.frame, np.bool(_is_usual(case)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class OnCellsAlone(OnCells):
    """It accepts the dynamics that no kernel can step side by side."""

    def suits(self, dynamics: Dynamics) -> bool:
        return not dynamics.side_by_side
