"""Everything that changes during a run, whichever kernel makes it."""

from enum import IntEnum
from typing import Any

from jax import Array

from bigboro_jax.kernels.arrays import Vec, pytree
from bigboro_jax.kernels.draws import Stream


class Status(IntEnum):
    """Why a run has stopped. Checkpoints store these numbers."""

    RUNNING = 0
    GRIDLOCKED = 1
    STALLED = 2  # It makes no steps, as in an empty channel.
    BROKEN = 3  # A user's function returned something that is not finite, or no velocity.
    ESCAPED = 4
    BUDGET = 5
    OUTGROWN = 6  # This kernel does not know the neighbours that the next step needs.


@pytree
class Chain:
    """ECMC's lifting variables and clocks."""

    active: Array
    velocity: Vec
    velocities: Vec | None  # of the resting disks; the active disk's entry means nothing
    to_end: Array
    elapsed: Array  # Monte Carlo time in the present window of events
    virial: Array | None  # Σ r·v over collisions
    action: Array | None  # ∫ |v|² dt, which checkpoints store under this name


@pytree
class Guard:
    """What `guards` remembers of an event chain."""

    flight: Array  # the path since the last step
    idle: Array  # work that made no step
    clock: Array  # Monte Carlo time before the present window


@pytree
class Bare:
    """Displacements without neighbours. Runs are kept in this form between kernels."""

    u: Vec


@pytree
class State:
    """One run, or a batch whose arrays have the runs along their first axis."""

    space: Any  # the displacements `u`: `Bare`, or in a structure from `neighbours`
    chain: Chain | None
    stream: Stream
    steps: Array  # trials, or collisions and chain ends
    to_sample: Array  # trials, or Monte Carlo time
    status: Array
    guard: Guard
    order: Stream | None = None  # gives the disks of Metropolis trials in lockstep
    batched: Any = None  # the steps that batched kernels made

    @property
    def clock(self) -> Array:
        """Monte Carlo time, or NaN for Metropolis."""
        return self.guard.clock + (float("nan") if self.chain is None else self.chain.elapsed)
