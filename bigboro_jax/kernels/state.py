"""Everything that changes during a run, whichever kernel makes it."""

from dataclasses import replace
from enum import IntEnum
from typing import Any

from jax import Array

from bigboro_jax.kernels.neighbours.base import Bare, Neighbours
from bigboro_jax.kernels.physics.draws import Stream
from bigboro_jax.kernels.pytrees import pytree


class Status(IntEnum):
    """Why a run has stopped. Checkpoints store these numbers.

    Attributes:
        RUNNING: It goes on.
        GRIDLOCKED: The chain is trapped in a ring of disks.
        STALLED: It makes no steps, as in an empty channel.
        BROKEN: Your function has made a step that is not allowed, such as one that is not finite.
        ESCAPED: It has met the escape criterion.
        BUDGET: It has used up `max_steps`.
        OUTGROWN: A kernel does not know the neighbours that the next step needs. `escape_batch`
            never returns this.
    """

    RUNNING = 0
    GRIDLOCKED = 1
    STALLED = 2
    BROKEN = 3
    ESCAPED = 4
    BUDGET = 5
    OUTGROWN = 6


@pytree
class Sums:
    """What gives the pressure: βPV/N = 1 + virial/action."""

    virial: Array  # Σ r·v over ECMC's collisions
    action: Array  # ECMC's ∫ |v|² dt, which checkpoints store under this name


@pytree
class Guard:
    """What `guards` remembers of a run that has a Monte Carlo time."""

    flight: Array  # the path since the last step
    idle: Array  # samples without a step
    clock: Array  # Monte Carlo time before the present window of steps


@pytree
class State:
    """One run, or a batch whose arrays have the runs along their first axis."""

    space: Neighbours  # with the displacements `u`
    chain: Any  # the variables of the dynamics, such as ECMC's active disk, or None
    stream: Stream
    steps: Array
    to_sample: Array  # steps, or Monte Carlo time
    status: Array
    guard: Guard
    elapsed: Any = None  # Monte Carlo time in the present window, if the dynamics has one
    sums: Sums | None = None
    cache: Any = None  # what the dynamics keeps for speed, and can work out again
    order: Stream | None = None  # gives the disks of Metropolis trials in lockstep
    caged: Any = None  # In a batch: whether the caged kernel has made all steps so far.
    batched: Any = None  # In a batch: the steps that batched kernels made, for reports.

    @property
    def clock(self) -> Array:
        """Monte Carlo time, or NaN if the dynamics has none."""
        return self.guard.clock + (float("nan") if self.elapsed is None else self.elapsed)

    @property
    def disks(self) -> int:
        return self.space.u.x.shape[-1]

    def bare(self) -> "State":
        """Drop all that follows from the rest. Runs are kept in this form between kernels."""
        return replace(self, space=Bare(self.space.u), cache=None)
