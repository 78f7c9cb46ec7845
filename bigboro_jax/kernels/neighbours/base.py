"""The protocol of the structures that hold the displacements and find a disk's neighbours."""

import math
from collections.abc import Callable
from dataclasses import field, replace
from enum import Enum, auto
from typing import Any, ClassVar, Self

from jax import Array

from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import T, pytree
from bigboro_jax.kernels.xla import deferred, least, none_negative, put, take, untagged, when

# All of a disk's candidates for None, or just the one in a slot. Computing that one again is
# cheaper than picking it out, which would make XLA store all of them.
Candidates = Callable[[Array | None], Pairs]


@pytree
class Move:
    """A disk's new displacement, not yet written.

    A loop can write each step's move at the start of the next. Every read then depends on the
    write, so XLA is sure to update in place, and not to copy whole arrays to protect the reads.
    """

    disk: Array
    u: Vec


class Writes(Enum):
    """How a loop is best off writing its moves to a structure."""

    AT_ONCE = auto()
    NEXT_PASS = auto()
    IF_MOVED = auto()  # A write costs more than a branch.
    SIDE_BY_SIDE = auto()  # for many runs under `vmap`, in a loop of fixed length


@pytree
class Neighbours:
    """The defaults are those of a structure that holds however far the disks move."""

    u: Vec
    stale: Any = field(default=None, kw_only=True)  # It must be `refreshed` before the next step.

    writes: ClassVar[Writes]
    longest_move: ClassVar[float] = math.inf

    # Finding neighbours

    def within(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> list[Pairs]:
        """Return, in parts of one size, all that disk i could touch within `margin` of u.

        The margin is at most that of the dynamics for which the frame was built.
        """
        raise NotImplementedError

    def sharpened(self, frame: Frame, i: Array, u: Vec, pairs: Pairs) -> Pairs:
        """Give those plain pairs of disk i at u all their digits that are close in the packing."""
        if (close := take(frame.exact_pairs, i)) is None:
            return pairs
        return frame.sharpen(pairs, close.shifted(take(self.u, close.disk) - u))

    def covers(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> Any:
        """Tell whether `within` misses no disk there."""
        return True

    def has_room(self, frame: Frame, i: Array, u: Vec) -> Array:
        """Tell whether disk i would overlap no other if its displacement were u."""
        return none_negative(*(part.gap for part in self.within(frame, i, u)))

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        """Return every disk that disk i can hit, and the time for which that holds."""
        raise NotImplementedError

    def first_hit(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Array, Pairs, Array]:
        """Return the time to disk i's first collision, its pair, and how long that is valid."""
        candidates, known = self.ahead(frame, i, velocity)
        near = candidates(None)
        time, slot = untagged(least(flight_times(near, velocity)), len(near.gap))
        return time, candidates(slot), known

    def present(self) -> Pairs | None:
        """Return all disks' pairs within `longest_move` of touching, if they are at hand."""
        return None

    def lonely(self, frame: Frame, limit: Array) -> tuple[Self, Array]:
        """Tell whether some disk has no neighbour that is `holding` it at this limit."""
        raise NotImplementedError

    # Moving disks

    def move(self, frame: Frame, i: Array, u: Vec) -> Move:
        """Work out what a move will write."""
        return Move(i, u)

    def after(self, frame: Frame, *moves: Any) -> Self:
        """Write moves that were all worked out before the first of them."""
        u = self.u
        for move in moves:
            u = put(u, move.disk, move.u)
        return replace(self, u=u)

    @property
    def group(self) -> int:
        """The steps of a batch whose moves are written together, by `in_groups`."""
        return 1

    def deferring(self) -> Self:
        """Let `in_groups` log the moves. Until it returns, only `take` can read `u`."""
        return replace(self, u=deferred(self.u))

    def moved_to(self, u: Vec) -> Self:
        """Set all displacements at once."""
        return replace(self, u=u, stale=self.stale | True)

    # Staying valid

    @property
    def is_valid(self) -> Any:
        """Whether it holds for one more move of up to `longest_move`."""
        return True

    def travelled(self, distance: Array) -> Self:
        """Note the length of a move."""
        return self

    def affordable(self, count: Array, chosen: Array, stride: Array) -> Array:
        """Return for how many of `count` moves of the `chosen` disks it holds without notes."""
        return count

    def after_flights(self) -> Self:
        """Become valid again after moves that were noted, or go stale."""
        return self

    def after_trials(self, tried: Array) -> Self:
        """Do the same after moves of these disks that were not."""
        return self.after_flights()

    def refreshed(self, frame: Frame) -> Self:
        """Find the neighbours anew."""
        raise NotImplementedError

    def renewed(self, frame: Frame) -> Self:
        """Find the neighbours anew if they are stale, and if that can be done."""
        return when(self.stale, lambda old: old.refreshed(frame), self)

    def rarely(self, condition: Array, action: Callable[[T], T], state: T) -> T:
        """Apply an action that is seldom due, in the way that suits a loop on this structure."""
        return when(condition, action, state)


@pytree
class Bare(Neighbours):
    """Displacements without neighbours."""
