"""The closest pair, and each disk's six nearest neighbours, for all disks at once.

In a mixture every separation is scaled by 2σ/(σi + σj), with σ the smallest radius, so that any
two disks touch at the smallest diameter. A disk's own periodic images are not its neighbours.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX
from bigboro_jax.kernels.xla import lesser, tagged, take, untagged
from bigboro_jax.system.disks import System

MANY = 200  # For more disks, searching rings of cells is cheaper than comparing all pairs.
IN_CACHE = 128  # disks that a search takes at a time
RINGS = 12  # the most that are searched for the six nearest neighbours
_SPAN = 2 * RINGS + 1
_SPACINGS = 6.4  # In a box of this many √(V/N), the six nearest neighbours are nearest images.
_FAR = 1e100
_NOBODY = np.float64(_FAR).view(np.int64)
Ranks = list[Array]  # for each disk its least tag, its second least, …


def _scaled(frame: Frame, i: Array, j: Array, apart: Vec) -> Vec:
    """Return the scaled separation from disk i to disk j, which is huge if they are one disk."""
    if frame.radii is not None:
        apart = apart * (frame.diameter / frame.contact_distance(i, j))
    return Vec(jnp.where(i == j, _FAR, apart.x), apart.y)


def _is_within(frame: Frame, i: Array, square: Array, distance: Array) -> Array:
    """Tell whether all disks within this squared scaled distance of i are within `distance`."""
    return square * (frame.longest_contact(i) / frame.diameter) ** 2 < distance**2


def _covered(frame: Frame, rings: Array) -> Array:
    """Return the distance up to which this many rings of cells hold all neighbours of a disk."""
    return rings * lesser(frame.sides.x, frame.sides.y)


def _to_cell(frame: Frame, at: Vec, grid: Array, disks: Array) -> Callable[[Vec], Vec]:
    """Return a function that gives each disk's separation from the cell at an offset to it."""
    here = take(at, disks)
    home = cells.corner(frame, here, 0.0)

    def apart(offset: Vec) -> Vec:
        disk, centre = cells.occupant(frame, grid, disks, home + offset, np.zeros(1), 1)
        there = take(at, disk)
        return _scaled(frame, disks, disk, there + frame.image(there, centre) - here)

    return apart


def _on_ring(ring: Array, place: Array) -> Vec:
    """Return the offset of one of the 8 × `ring` cells of a ring, whose halves are opposite."""
    edge, along = jnp.divmod(place, 2 * ring)
    x, y = jnp.where(edge % 2, ring - along, ring), jnp.where(edge % 2, ring, along - ring)
    return Vec(x.astype(float), y.astype(float)) * jnp.where(edge < 2, 1.0, -1.0)


def closest(frame: Frame, at: Vec) -> Array:
    """Return the least scaled distance between two disks."""
    count = len(at.x)
    disks, squares = jnp.arange(count, dtype=INDEX), jnp.full(count, _FAR)
    if count <= MANY:

        def meet(other: Array, squares: Array) -> Array:
            apart = _scaled(frame, disks, other, frame.nearest_image(take(at, other) - at))
            return lesser(squares, apart.dot(apart))

        return jnp.sqrt(lax.fori_loop(INDEX(0), INDEX(count), meet, squares).min())
    to_cell = _to_cell(frame, at, cells.fill(frame, cells.cell_of(frame, at)), disks)
    largest = INDEX(0) if frame.radii is None else frame.radii.argmax().astype(INDEX)

    def unsure(carry: tuple[Array, Array]) -> Array:
        return ~_is_within(frame, largest, carry[1].min(), _covered(frame, carry[0]))

    def widen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def visit(place: Array, squares: Array) -> Array:
            apart = to_cell(_on_ring(ring, place))
            return lesser(squares, apart.dot(apart))

        ring = carry[0] + 1
        return ring, lax.fori_loop(0, 4 * ring, visit, carry[1])

    return jnp.sqrt(lax.while_loop(unsure, widen, (jnp.int64(0), squares))[1].min())


def unranked(ranks: int, disks: int) -> Ranks:
    return [jnp.full(disks, _NOBODY)] * ranks


def ranked(tag: Callable[[Array], Array], count: Array | int, best: Ranks) -> Ranks:
    """Merge `count` more tags into the ranks `best`."""

    def insert(place: Array, carry: tuple[Ranks, Array]) -> tuple[Ranks, Array]:
        # A tag is made one pass ahead, or XLA would compute it again for each rank.
        best, offer = carry
        bids = [offer, *(jnp.maximum(before, offer) for before in best[:-1])]
        return list(map(jnp.minimum, best, bids)), tag(jnp.minimum(place, count - 1))

    return lax.fori_loop(0, count + 1, insert, (best, jnp.full_like(best[0], _NOBODY)))[0]


def copies_needed(system: System) -> tuple[int, int]:
    """Return how often `bonds_among_all` should repeat a small box along each cell vector."""
    # The area for each disk, if all were of the largest size.
    area = math.pi * (system.radius * system.size_ratio * system.length) ** 2 / system.covered
    across, up = np.ceil(_SPACINGS * math.sqrt(area) / system.widths).astype(int).tolist()
    return across, up


def _repeated(frame: Frame, across: int, up: int) -> Frame:
    """Return a frame whose box consists of copies of this one. Its grid of cells is not valid."""
    if (box := frame.box) is None:
        return replace(frame, length=across * frame.length)
    widths = Vec(across * box.widths.x, up * box.widths.y)
    box = replace(box, first=box.first * across, second=box.second * up, widths=widths)
    return replace(frame, box=box)


def bonds_among_all(frame: Frame, at: Vec, copies: tuple[int, int]) -> Vec:
    """Return the separations from each disk to its six nearest (6 × N), nearest first.

    They are NaN if a nearer neighbour could lie beyond the copies of the box.
    """
    count, larger = len(at.x), _repeated(frame, *copies)
    disks, points = jnp.arange(count, dtype=INDEX), count * math.prod(copies)
    shift = frame.translation(Vec(*np.indices(copies, float).reshape(2, -1, 1)))
    images = Vec((at.x + shift.x).ravel(), (at.y + shift.y).ravel())

    def to_point(point: Array) -> Vec:
        apart = take(images, point) - at
        return _scaled(frame, disks, point % count, apart - larger.image(Vec(0.0, 0.0), apart))

    def tag(point: Array) -> Array:
        apart = to_point(point.astype(INDEX))
        return tagged(apart.dot(apart), point, points)

    best = ranked(tag, points, unranked(6, count))
    squares, nearest = untagged(jnp.stack(best), points)
    sure = _is_within(frame, disks, squares[-1], larger.least_width / 2)
    return to_point(nearest) * jnp.where(sure, 1.0, jnp.nan)


def bonds_in_rings(frame: Frame, at: Vec, grid: Array, disks: Array) -> Vec:
    """Find the same for some `disks` in the grid, or NaN if a neighbour is beyond the rings."""
    to_cell, best = _to_cell(frame, at, grid, disks), unranked(6, len(disks))

    def unsure(ring: Array, best: Ranks) -> Array:
        sure = _is_within(frame, disks, untagged(best[-1], _SPAN**2)[0], _covered(frame, ring))
        return sure.astype(jnp.int64).min() == 0

    def widen(carry: tuple[Array, Ranks]) -> tuple[Array, Ranks]:
        def tag(place: Array) -> Array:
            apart = to_cell(offset := _on_ring(ring, place))
            slot = (offset.y + RINGS) * _SPAN + offset.x + RINGS
            return tagged(apart.dot(apart), slot.astype(jnp.int64), _SPAN**2)

        ring = carry[0] + 1
        return ring, ranked(tag, 8 * ring, carry[1])

    ring, best = lax.while_loop(lambda c: unsure(*c) & (c[0] < RINGS), widen, (jnp.int64(0), best))
    y, x = jnp.divmod(untagged(jnp.stack(best), _SPAN**2)[1], _SPAN)
    found = to_cell(Vec(x.astype(float) - RINGS, y.astype(float) - RINGS))
    return found * jnp.where(unsure(ring, best), jnp.nan, 1.0)
