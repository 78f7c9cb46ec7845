"""The protocol of a kind of dynamics: how it starts, what a step is, and when a sample is due."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from jax import Array

from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.state import State
from bigboro_jax.system.disks import System

WINDOW = 1024


class Dynamics:
    """A pytree of an algorithm's numbers, with its pure functions.

    A `timed` dynamics keeps `State.elapsed` and, if they are there, `State.sums`. Its `State.chain`
    has the `active` disk and its `velocity`, by which the guards judge it.
    """

    timed: ClassVar[bool] = False  # as for its algorithms
    side_by_side: ClassVar[bool] = True  # Whether it can step on the neighbours of a whole batch.

    @classmethod
    def of(cls, algorithm: Any, system: System, batched: bool) -> Self:
        """Build it on the host. If `batched`, its runs may share what makes a batch faster."""
        raise NotImplementedError

    @property
    def stride(self) -> float:
        """On the host: how far a step moves the disks before it looks at neighbours again."""
        return 0.0

    @property
    def margin(self) -> float:
        """On the host: the margin with which a step calls `Neighbours.within`."""
        return 0.0

    def start(self, frame: Frame, state: State, leader: Array | None) -> State:
        """Draw the variables of the dynamics. `leader` is the key of the first run of a group."""
        raise NotImplementedError

    def blank_cache(self, disks: int) -> Any:
        """Return a `State.cache` that is yet to be filled."""
        return None

    def window(self, disks: int) -> int:
        """If timed: the steps, a power of two, over which the guards take the mean free path."""
        return WINDOW

    def renewed(self, frame: Frame, state: State) -> State:
        """Find the neighbours anew, if they are stale."""
        return replace(state, space=state.space.renewed(frame))

    def steps(self, frame: Frame, state: State, limit: Array) -> State:
        """Make one inner loop of steps, and count `to_sample` down.

        It stops at `limit` steps, at a sample, or sooner, as when the neighbours run out. Where it
        stops at a limit must not change the run.
        """
        raise NotImplementedError

    def leap(self, state: State, limit: Array, resume: Array) -> tuple[State, Array]:
        """After a sample, pass over steps that move nothing, and over their samples.

        It may say at which step to `resume` trying.
        """
        return state, resume

    def drifted(self, state: State, action: Array) -> Vec:
        """On the host, if timed: the displacements once `Sums.action` has grown so much."""
        raise NotImplementedError

    def cause(self, state: State) -> int:
        """On the host: say for `Algorithm.fault` why a run, or one of a batch, has broken."""
        return 0
