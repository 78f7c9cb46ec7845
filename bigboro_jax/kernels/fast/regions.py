"""For each disk, a simple region that surely holds all its acceptable Metropolis moves.

A move s is acceptable if g − 2r·s + |s|² ≥ 0 for each neighbour at separation r with the gap g.
Leaving out a neighbour, or overstating a gap, only widens a region. A region is four *extents*: how
far it reaches backwards and forwards along a first axis, and then along a second.

Neighbours run along the first axis of every array, and disks along the last.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jax import Array

from bigboro_jax.kernels.physics.draws import Draw
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import choose, pytree
from bigboro_jax.kernels.xla import lesser, smallest

TURN = 4e-15  # more than rounding can add to a component of 2r
STEEP = 0.1  # the sine of the angle that parts moves along a box's second axis from the rest


def part_of(whole: Array, draw: Draw) -> Array:
    """Draw a uniform number between 0 and `whole`. It is never 0."""
    return (1 - draw()) * whole


@pytree
class Cross:
    """An interval along x, and one along y."""

    delta: Array

    def extents(self, r: Vec, gap: Array, axis: None) -> Array:
        return jnp.stack([side for along in (r.x, r.y) for side in self._ends(along, gap)])

    def _ends(self, along: Array, gap: Array) -> Iterator[Array]:
        # A neighbour blocks the moves between two roots, and longer ones land beyond its edge.
        # The first root is at most `near`, and all but equal to it where the gap is small.
        ahead = jnp.abs(along) - TURN
        near = gap * jnp.abs(ahead / (2 * ahead * ahead - gap))
        for ahead in -along - TURN, along - TURN:
            end = self.delta
            for _ in range(2):  # One neighbour may block the moves that pass another.
                blocks = gap < end * (2 * ahead - end)
                # Row by row, as XLA would not vectorise a reduction along this axis.
                end = reduce(lesser, jnp.where(blocks, near, self.delta), end)
            yield end

    def share(self, extents: Array) -> Array:
        """Return the fraction of a disk's trials that fall in its region."""
        return (extents[0] + extents[1] + extents[2] + extents[3]) / (4 * self.delta)

    def move(self, extents: Array, axis: None, draw: Draw) -> Vec:
        width, height = extents[0] + extents[1], extents[2] + extents[3]
        where = part_of(width + height, draw)
        x, y = where - extents[0], where - width - extents[2]
        return choose(where < width, Vec(x, 0.0), Vec(0.0, y))


@pytree
class Square:
    """A box along the unit vector `axis` and across it. It may reach out of the square of moves.

    Where the neighbours cannot exclude a jump out of the cage, it reaches the square's end. That
    begins a per cent or two below the δ from which jumps succeed.
    """

    delta: Array

    def extents(self, r: Vec, gap: Array, axis: Vec) -> Array:
        flat, bent = _bounds(r.dot(axis), r.dot(axis.perpendicular()), gap)

        def within(radius: Array) -> Array:
            return lesser(smallest(flat + bent * (radius * (radius + TURN)), axis=0), radius)

        # Moves within a narrow strip end at the square's side, short of its corner.
        corner = self.delta * (2**0.5 + TURN)
        strip = within(corner)[:2].max(axis=0)
        x, y = jnp.abs(axis.x), jnp.abs(axis.y)
        length = (self.delta + strip * lesser(x, y)) / jnp.maximum(x, y)
        longest = lesser(corner, jnp.sqrt(length**2 + strip**2) * (1 + TURN))
        # Towards one of the sides, any move goes at least `part` of its length |s|. There
        # part |s| ≤ flat + bent |s|² ≤ flat + bent longest |s|, which bounds |s|.
        part = np.repeat([STEEP, (1 - STEEP**2) ** 0.5], 2)[:, None]
        room = part - bent * (longest + TURN)
        radius = smallest(jnp.where(room > 0, flat / room, jnp.inf), axis=0).max(axis=0)
        return within(lesser(radius, longest))

    def share(self, extents: Array) -> Array:
        side = 2 * self.delta
        return ((extents[0] + extents[1]) / side) * ((extents[2] + extents[3]) / side)

    def move(self, extents: Array, axis: Vec, draw: Draw) -> Vec:
        along = part_of(extents[0] + extents[1], draw) - extents[0]
        across = part_of(extents[2] + extents[3], draw) - extents[2]
        return along * axis + across * axis.perpendicular()


def _bounds(p: Array, q: Array, gap: Array) -> tuple[Array, Array]:
    """Bound the moves s towards each side by `flat` + `bent` |s|², for each pair of neighbours.

    The neighbours are at (p, q).

    If the side's direction is λr + λ′r′ with λ, λ′ ≥ 0, then so much of each neighbour's condition
    adds up to that. Otherwise `flat` is infinite.
    """
    j, k = np.array(list(combinations(range(len(gap)), 2))).T
    area = p[j] * q[k] - q[j] * p[k]
    first, second = jnp.stack([-q, q, p, -p], axis=1)[k], jnp.stack([q, -q, -p, p], axis=1)[j]
    spans = jnp.abs(area) > 1e-100
    scale = (0.5 / jnp.where(spans, area, 1.0))[:, None]
    first, second = first * scale, second * scale
    holds = spans[:, None] & (first >= 0) & (second >= 0)
    flat = jnp.abs(first * gap[j][:, None] + second * gap[k][:, None])
    return jnp.where(holds, flat, jnp.inf), jnp.abs(first + second)


Moves = Cross | Square
