"""The arrays that the driver needs for an escape job, and the choice of its kernels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax import Array

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels import guards
from bigboro_jax.kernels.arrays import Vec, double, pytree, static, vec, whole
from bigboro_jax.kernels.batched.caged_layout import layout_of
from bigboro_jax.kernels.escape import Goal
from bigboro_jax.kernels.frame import Frame, Pairs
from bigboro_jax.kernels.model import Model, frame_of, model_of, suits_lists
from bigboro_jax.kernels.neighbours import cells, lists
from bigboro_jax.kernels.neighbours.tables import AllPairs, Table
from bigboro_jax.kernels.view import View, check_function
from bigboro_jax.numbers.parse import LARGEST_COUNT
from bigboro_jax.system import tables
from bigboro_jax.system.relaxation import System

# Runs in lockstep can be correlated through their order of disks, most of all if they are
# short. So each run has an order of its own for this many sweeps.
OWN_SWEEPS = 512
# In a box that is narrower than this many of the largest radii, a search through all pairs looks
# at periodic copies. An oblique box needs them for a large γ too.
SMALL_BOX, SMALL_OBLIQUE_BOX = 8.0, 16.0
USUAL_CUTOFF = 2.2


class Kernel(NamedTuple):
    name: Literal["caged", "lockstep", "table", "all pairs", "lists", "cells"]
    width: int = 0  # the runs of a vector, if the runs of a batch take turns
    fewest: int = 1  # runs for which it pays
    own_order: bool = False  # It stops where Metropolis runs begin to share their order.
    rounded: bool = False  # It rounds alike in whichever larger program it is compiled.


@pytree
class Problem:
    """Problems that differ only in numbers have the same structure, unless they have a `grid`."""

    model: Model
    goal: Goal
    watch_from: Array  # the step from which a trap is looked for, or 0
    listed: Array  # whether neighbour lists serve
    layout: Any  # the caged kernel's `Layout`, or None
    table: Any  # a `Table`, or None
    all_pairs: AllPairs
    grid: Frame | None  # for cells
    zero: Array  # for `rounded_products`
    kernels: tuple[Kernel, ...] = static()
    list_length: int = static()

    @property
    def disks(self) -> int:
        return self.model.frame.origin.x.shape[-1]  # type: ignore[union-attr]

    def within(self, budget: Any) -> "Problem":
        budget = whole(budget) if isinstance(budget, int) else budget
        return replace(self, goal=replace(self.goal, budget=budget))

    def limit(self, kernel: Kernel) -> Array:
        budget = self.goal.budget
        if not kernel.own_order:
            return budget
        shared = self.model.dynamics.shared_from  # type: ignore[union-attr]
        return budget + (shared < budget) * (shared - budget)

    def scalar(self, kernel: str, u: Vec) -> tuple[Model, Any]:
        """Return the scalar loop's model for "lists" or "cells", and neighbours yet to be found."""
        if kernel == "lists":
            return self.model, lists.unfilled(u, self.list_length)
        assert self.grid is not None
        return replace(self.model, frame=self.grid), replace(
            cells.unfilled(self.grid, u), folds=False
        )

    def for_kernel(self, kernel: Kernel) -> tuple["Problem", Kernel]:
        """Drop what the kernel does not read, so that it is compiled as seldom as possible."""
        part = replace(
            self.within(self.limit(kernel)),
            layout=self.layout if kernel.name == "caged" else None,
            table=self.table if kernel.name in ("table", "lockstep") else None,
            grid=self.grid if kernel.name == "cells" else None,
            kernels=(),
        )
        return part, kernel._replace(own_order=False)


def kernels_for(algorithm: Algorithm, place: str, batched: bool) -> tuple[Kernel, ...]:
    """List the kernels that a batch goes through, in order.

    `place` is "worker", "device", "core" (the caller's CPU with the workers' XLA options) or "plain
    core" (without them).
    """
    rounded = place != "worker" and algorithm.timed
    scalar, table, last = (
        Kernel(name, rounded=rounded)
        for name in ("lists", "table", "cells" if place == "worker" else "all pairs")
    )
    general = (scalar, last) if place in ("worker", "core") else (table, last)
    if not batched:
        return general
    if algorithm.timed:
        if general[0] is not scalar:
            return Kernel("caged"), *general
        return Kernel("caged", tables.CAGED_WIDTH, tables.FEWEST), Kernel("caged", 1), *general
    if place == "device":
        return general
    first = general if place == "worker" else general[:1]
    rows = Kernel("lockstep", tables.LOCKSTEP_WIDTH, tables.FEWEST)
    rows = rows if general[0] is scalar else Kernel("lockstep", tables.GROUP)
    return *(kernel._replace(own_order=True) for kernel in first), rows, *general


def problem_of(
    system: System,
    algorithm: Algorithm,
    *,
    kernels: tuple[Kernel, ...],
    lockstep: bool,
    budget: int,
    sampling_time: float,
    distance: float,
    rattle: float,
    moved: float | None,
    until: Callable[[View], Any] | None,
) -> Problem:
    """Build a problem on the host. A disk has escaped at `distance` from its nearest neighbour."""
    disks, names = len(system.xy), {kernel.name for kernel in kernels}
    sampling = sampling_time if algorithm.timed else disks
    cutoff = distance if moved is None and until is None else 2 * system.radius
    length = tables.list_length(replace(system, radius=1.0), USUAL_CUTOFF) or 0
    if "cells" in names and system.sizes is not None:
        # Only a worker's problem may have a structure that depends on ε and γ.
        length = max(length, tables.list_length(system, cutoff) or 0)
    oblique = np.dot(*system.cell) != 0
    small = system.least_width < (SMALL_OBLIQUE_BOX if oblique else SMALL_BOX) * system.size_ratio
    model = model_of(
        system,
        algorithm,
        sampling=sampling,
        listed=length,
        cutoff=cutoff,
        rattle=rattle,
        viewed=until is not None,
    )[0]
    if lockstep and not algorithm.timed:
        dynamics: Any = model.dynamics
        model = replace(model, dynamics=replace(dynamics, shared_from=whole(OWN_SWEEPS * disks)))
    goal = Goal(
        gap=double(distance**2 - 4 * system.radius**2),
        budget=whole(budget),
        patience=whole(min(10 * budget + 10**6, LARGEST_COUNT)),
        moved=None if moved is None else double(moved),
        until=until,
    )
    if goal.until is not None:
        check_function("until", goal.until, model.scene)  # type: ignore[arg-type]
    on_host: Any = np.bool
    layout = table = None
    if "caged" in names:
        cage = tables.caged_table(system, distance if goal.is_papers else np.inf)
        cage = replace(cage, reach=min(cage.reach, (moved or np.inf) / 2 * tables.SAFETY))
        layout = layout_of(cage, in_turns=bool(kernels[0].width))
    if names & {"table", "lockstep"}:
        wide = tables.wide_table(system, cutoff)
        pairs = Pairs(wide.disk, vec(wide.separation), wide.gap)  # type: ignore[arg-type]
        centre = Vec(double(0), double(0))
        table = Table(None, on_host(False), pairs, double(wide.reach), centre)  # type: ignore[arg-type]
    watch_from = (budget - guards.WATCHED) // guards.WINDOW * guards.WINDOW
    problem = Problem(
        model=model,
        goal=goal,
        watch_from=whole(watch_from if budget >= 2 * guards.WATCHED else 0),
        listed=on_host(suits_lists(system, algorithm, cutoff, length)),
        layout=layout,
        table=table,
        all_pairs=AllPairs(None, on_host(False), 3 if small else 1),  # type: ignore[arg-type]
        grid=frame_of(system, cutoff) if "cells" in names else None,
        zero=double(0),
        kernels=kernels,
        list_length=length,
    )
    return jax.tree.map(np.asarray, problem)
