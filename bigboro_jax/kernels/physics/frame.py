"""The displacement frame: disks are stored as displacements u from fixed origins.

A pair at separation r₀ with gap g₀ = |r₀|² − (σi + σj)² has, after a relative displacement Δ,
the gap g₀ + Δ·(2r₀ + Δ). No large numbers are subtracted, so a gap of 1e-300 keeps its digits.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import choose, pytree, static
from bigboro_jax.kernels.xla import take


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


@pytree
class Box:
    """A reduced periodic cell that is not a square."""

    first: Vec
    second: Vec
    normals: tuple[Vec, Vec]  # unit vectors, perpendicular to `second` and to `first`
    widths: Vec  # the distances between opposite edges, along those normals


def both(value: Array | Vec) -> Vec:
    return value if isinstance(value, Vec) else Vec(value, value)


@pytree
class Frame:
    """The disks, the box and its grid of cells. Fields that are None select simpler code."""

    origin: Vec | None  # None: u is the position itself
    exact_pairs: Pairs | None  # each disk's close pairs at u = 0, with correctly rounded gaps
    length: Array  # the square root of the box's area
    diameter: Array  # the smallest
    radii: Array | None  # None: the disks are equal
    largest_radius: Any  # None with them
    box: Box | None  # None: a square
    cells: Any  # along a side of the box, as a float; with a `box`, a Vec of both counts
    side: Any  # the width of a cell, likewise. A cell holds one disk at most.
    cutoff: Array  # for a disk's nearest neighbour, and for two of the smallest disks
    reach: Array  # the distance up to which the wide window holds every neighbour
    capacity: int = static()  # at least the number of cells
    span: int = static()  # cells along a side of the window that one step searches
    wide_span: int = static()

    @property
    def counts(self) -> Vec:
        return both(self.cells)

    @property
    def sides(self) -> Vec:
        return both(self.side)

    @property
    def widths(self) -> Vec:
        return both(self.length) if self.box is None else self.box.widths

    @property
    def least_width(self) -> Array:
        return self.length if self.box is None else jnp.minimum(self.widths.x, self.widths.y)

    def across(self, vector: Vec) -> Vec:
        """Project onto the box's normals, along which it is a rectangle of `widths`."""
        if self.box is None:
            return vector
        return Vec(vector.dot(self.box.normals[0]), vector.dot(self.box.normals[1]))

    def fractions(self, vector: Vec) -> Vec:
        """Express a vector in units of the two cell vectors."""
        if self.box is None:
            return vector * (1 / self.length)
        across, widths = self.across(vector), self.widths
        return Vec(across.x * (1 / widths.x), across.y * (1 / widths.y))

    def translation(self, fractions: Vec) -> Vec:
        """Invert `fractions`."""
        if self.box is None:
            return fractions * self.length
        return self.box.first * fractions.x + self.box.second * fractions.y

    def image(self, at: Vec, near: Vec) -> Vec:
        """Find the lattice vector that carries `at` next to `near`.

        It gives the nearest image if that is within half of `least_width`, or in a rectangle.
        """
        turns = self.fractions(near - at)
        return self.translation(Vec(jnp.rint(turns.x), jnp.rint(turns.y)))

    def nearest_image(self, apart: Vec) -> Vec:
        """Find the shortest periodic image of a separation, however long it is."""
        best = apart = apart - self.image(Vec(0.0, 0.0), apart)
        for vector in () if self.box is None else (self.box.first, self.box.second):
            other = apart - vector * jnp.where(apart.dot(vector) < 0, -1.0, 1.0)
            best = choose(other.dot(other) < best.dot(best), other, best)
        return best

    def contact_distance(self, i: Array, j: Array) -> Array:
        """Return σi + σj, for indices that broadcast. It is a scalar if the disks are equal."""
        return self.diameter if self.radii is None else take(self.radii, i) + take(self.radii, j)

    def longest_contact(self, i: Array, margin: Array | None = None) -> Array:
        """Return the largest contact distance of disk i, plus a margin."""
        longest = self.diameter if self.radii is None else take(self.radii, i) + self.largest_radius
        return longest if margin is None else longest + margin

    def scaled_gap(self, i: Array, j: Array, gap: Array) -> Array:
        """Return the gap that two of the smallest disks have at the same r/(σi + σj)."""
        if self.radii is None:
            return gap
        return gap * (self.diameter / self.contact_distance(i, j)) ** 2

    def place(self, disk: Array, u: Vec) -> Vec:
        return u if self.origin is None else take(self.origin, disk) + u

    def plain(self, i: Array, disk: Array, separation: Vec) -> Pairs:
        """Pairs with gaps formed in doubles. A slot that holds i itself gets a huge gap."""
        gap = separation.dot(separation) - self.contact_distance(i, disk) ** 2
        return Pairs(disk, separation, jnp.where(disk != i, gap, 1e100))

    def sharpen(self, pairs: Pairs, close: Pairs) -> Pairs:
        """Put the accurate values in `close` in place of the same pairs in `pairs`."""
        for slot in range(close.disk.shape[0]):
            exact = take(close, jnp.uint32(slot))
            offset = pairs.separation - exact.separation
            same = (pairs.disk == exact.disk) & (offset.dot(offset) < self.sides.x**2)
            pairs = choose(same, exact, pairs)
        return pairs
