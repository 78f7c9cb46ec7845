"""The kernels of each place where escape runs are made, and the problem that they are given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels import guards
from bigboro_jax.kernels.dynamics.base import WINDOW
from bigboro_jax.kernels.escape import Goal
from bigboro_jax.kernels.fast.caged import CagedAtOnce, CagedInTurns
from bigboro_jax.kernels.fast.lockstep import Lockstep, UntilLockstep
from bigboro_jax.kernels.fast.one_by_one import OnCells, OnCellsAlone, OnFixedCells, OnLists
from bigboro_jax.kernels.fast.side_by_side import OnAllPairs, OnTable
from bigboro_jax.kernels.model import model_of
from bigboro_jax.kernels.physics.view import View, check_function
from bigboro_jax.kernels.problem import Case, Kernel, Problem
from bigboro_jax.kernels.pytrees import double, whole
from bigboro_jax.numbers.parse import LARGEST_COUNT
from bigboro_jax.system.disks import System
from bigboro_jax.system.tables import CAGED_WIDTH, GROUP, LOCKSTEP_WIDTH


class Place(NamedTuple):
    kernels: tuple[Kernel, ...]  # from the fastest to the last. A job gets those that suit it.
    # Problems are stacked there, and compiled into larger programs. So their structure must not
    # depend on numbers, nor their rounding on the program.
    stacks: bool = True


WIDE, NARROW = CagedInTurns(CAGED_WIDTH), CagedInTurns(1)

# A worker process, on one core.
WORKER = Place(
    (
        WIDE,
        NARROW,
        UntilLockstep(OnLists()),
        UntilLockstep(OnCells()),
        Lockstep(LOCKSTEP_WIDTH),
        OnLists(),
        OnCells(),
    ),
    stacks=False,
)
# The caller's process, on a CPU with the workers' XLA options.
CORE = Place(
    (
        WIDE,
        NARROW,
        UntilLockstep(OnLists()),
        Lockstep(LOCKSTEP_WIDTH),
        OnLists(),
        OnFixedCells(),
        OnAllPairs(),
        OnCellsAlone(),
    )
)
# The same without those options, where only wide arrays are fast.
PLAIN_CORE = Place(
    (
        CagedAtOnce(),
        UntilLockstep(OnTable()),
        Lockstep(GROUP, pays_from=1),
        OnTable(),
        OnAllPairs(),
        OnCellsAlone(),
    )
)
# An accelerator, which pays for each write with launches. Larger groups take long to compile.
DEVICE_GROUP = 8
DEVICE = Place((CagedAtOnce(DEVICE_GROUP), OnTable(DEVICE_GROUP), OnAllPairs(), OnCellsAlone()))


def problem_of(
    system: System,
    algorithm: Algorithm,
    place: Place,
    *,
    batched: bool,
    budget: int,
    sampling_time: float,
    distance: float,
    rattle: float,
    moved: float | None,
    until: Callable[[View], Any] | None,
) -> Problem:
    """Build a problem on the host. A disk has escaped at `distance` from its nearest neighbour."""
    cutoff = distance if moved is None and until is None else 2 * system.radius
    model = model_of(
        system,
        algorithm,
        sampling=sampling_time if algorithm.timed else len(system.xy),
        patience=min(10 * budget + 10**6, LARGEST_COUNT),
        forgives=False,
        cutoff=cutoff,
        rattle=rattle,
        fixed_grid=True,
        batched=batched,
        viewed=until is not None,
    )
    goal = Goal(
        gap=double(distance**2 - 4 * system.radius**2),
        budget=whole(budget),
        moved=None if moved is None else double(moved),
        until=until,
    )
    if until is not None:
        check_function("until", until, model.scene)  # type: ignore[arg-type]
    allowed = (kernel for kernel in place.kernels if batched or not kernel.optional)
    kernels = tuple(kernel for kernel in allowed if kernel.suits(model.dynamics))
    case = Case(system, model, goal, cutoff, place.stacks)
    watch_from = (budget - guards.WATCHED) // WINDOW * WINDOW
    problem = Problem(
        model=model,
        goal=goal,
        watch_from=whole(watch_from if budget >= 2 * guards.WATCHED else 0),
        tables=tuple(kernel.tables(case) for kernel in kernels),
        kernels=kernels,
        rounded=place.stacks,
    )
    return jax.tree.map(np.asarray, problem)
