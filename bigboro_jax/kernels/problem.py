"""All that an escape job needs on a device, and the protocol of the kernels that advance it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from jax import Array, lax

from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.escape import Goal
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.pytrees import pytree, static, whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.system.disks import System


class Case(NamedTuple):
    """What a kernel builds its tables from, on the host."""

    system: System
    model: Model
    goal: Goal
    cutoff: float  # up to which a sample needs the neighbours of one of the smallest disks
    stacks: bool  # The structure of the tables must not depend on numbers such as ε and γ.


@dataclass(frozen=True)
class Kernel:
    """A way to advance some of the runs of a batch. Equal kernels are compiled only once.

    It leaves each run that it takes ended, at its `limit`, or outgrown for a later kernel.
    """

    name: ClassVar[str]  # for reports
    optional: ClassVar[bool] = False  # It serves only where the user allows batches.

    @property
    def width(self) -> int:
        """The number of runs that take a turn together on a core, if they do."""
        return 0

    @property
    def fewest(self) -> int:
        """The number of waiting runs from which it pays."""
        return 1

    def suits(self, dynamics: Dynamics) -> bool:
        return True

    def tables(self, case: Case) -> Any:
        """Build the pytree that it needs besides the model. It gets that as `problem.own`."""
        raise NotImplementedError

    def limit(self, problem: "Problem") -> Array:
        """Return the step up to which it advances runs."""
        return problem.goal.budget

    @property
    def compiled(self) -> "Kernel":
        """The kernel that does the work up to that limit."""
        return self

    def serves(self, problem: "Problem") -> Any:
        """Tell whether its tables hold for the problem's numbers."""
        return True

    def accepts(self, problem: "Problem", runs: State) -> Array:
        """Mark the runs that it can take now."""
        waiting = (runs.status == Status.RUNNING) & (runs.steps < problem.goal.budget)
        return waiting & self.serves(problem)

    def turn(self, problem: "Problem", runs: State) -> State:
        """Do a bounded amount of work on each run that it accepts, and leave the others alone.

        An accelerator's kernels need this, since its rounds end between turns.
        """
        raise NotImplementedError

    def advance(self, problem: "Problem", runs: State) -> State:
        def waiting(runs: State) -> Array:
            return self.accepts(problem, runs).any()

        return lax.while_loop(waiting, lambda runs: self.turn(problem, runs), runs)


@pytree
class Problem:
    """A job's arrays, and the kernels that its runs go through, from the fastest to the last."""

    model: Model
    goal: Goal
    watch_from: Array  # the step from which a trap is looked for, or 0
    tables: tuple[Any, ...]  # one for each kernel
    kernels: tuple[Kernel, ...] = static()
    rounded: bool = static()  # It rounds alike in whichever larger program it is compiled.

    @property
    def disks(self) -> int:
        return self.model.frame.origin.x.shape[-1]  # type: ignore[union-attr]

    @property
    def own(self) -> Any:
        """The tables of a problem that has only one kernel."""
        (tables,) = self.tables
        return tables

    def within(self, budget: Any) -> "Problem":
        budget = whole(budget) if isinstance(budget, int) else budget
        return replace(self, goal=replace(self.goal, budget=budget))

    def only(self, *kernels: Kernel) -> "Problem":
        """Keep these kernels, in this order."""
        tables = tuple(self.tables[self.kernels.index(kernel)] for kernel in kernels)
        return replace(self, kernels=kernels, tables=tables)

    def stage(self, kernel: Kernel) -> "Problem":
        """Return all that one kernel reads, so that it is compiled as seldom as possible."""
        return replace(self.only(kernel).within(kernel.limit(self)), kernels=(kernel.compiled,))
