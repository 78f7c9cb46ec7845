"""The displacement frame: disks are stored as displacements u from fixed origins.

A pair at separation r₀ with gap g₀ = |r₀|² − 4σ² has, after a relative displacement Δ, the gap
g₀ + Δ·(2r₀ + Δ). No large numbers are subtracted, so a gap of 1e-300 keeps its digits.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.arrays import Vec, choose, pytree, static, take


@pytree
class Pairs:
    """Neighbours of one disk (arrays of shape K) or of every disk (N × K)."""

    disk: Array
    separation: Vec
    gap: Array

    def shifted(self, delta: Vec) -> "Pairs":
        r = self.separation
        gap = self.gap + delta.x * (2 * r.x + delta.x) + delta.y * (2 * r.y + delta.y)
        return Pairs(self.disk, r + delta, gap)


# All of a disk's candidates for None, or just the one in a slot. Computing that one again is
# cheaper than picking it out, which would make XLA store all of them.
Look = Callable[[Array | None], Pairs]


@pytree
class Move:
    """A disk's new displacement, not yet written.

    A loop can write each step's move at the start of the next. Every read then depends on the
    write, so XLA is sure to update in place, and not to copy whole arrays to protect the reads.
    """

    disk: Array
    u: Vec
    leaves: Array | None = None  # the disk's cell before the move


@pytree
class Frame:
    origin: Vec | None  # None: u is the position itself
    tight: Pairs | None  # each disk's close pairs at u = 0, with correctly rounded gaps
    length: Array
    diameter: Array
    cells: Array  # a side of the box, as a float
    side: Array  # of a cell: short enough that a cell holds one disk at most
    sight: Array  # up to which a disk's nearest neighbour is asked for
    reach: Array  # up to which the wide window sees every neighbour
    capacity: int = static()  # at least cells²
    span: int = static()  # cells a side of the window that one step looks at
    wide_span: int = static()

    def place(self, disk: Array, u: Vec) -> Vec:
        return u if self.origin is None else take(self.origin, disk) + u

    def plain(self, disk: Array, separation: Vec, real: Array) -> Pairs:
        """Pairs with gaps formed in doubles. Those not `real` are out of everyone's way."""
        gap = separation.dot(separation) - self.diameter**2
        return Pairs(disk, separation, jnp.where(real, gap, 1e100))

    def sharpen(self, pairs: Pairs, tight: Pairs) -> Pairs:
        """Put the accurate values in `tight` in place of the same pairs in `pairs`."""
        for slot in range(tight.disk.shape[0]):
            exact = take(tight, jnp.uint32(slot))
            offset = pairs.separation - exact.separation
            same = (pairs.disk == exact.disk) & (offset.dot(offset) < self.side**2)
            pairs = choose(same, exact, pairs)
        return pairs
