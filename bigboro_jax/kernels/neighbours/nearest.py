"""The closest pair, and each disk's six nearest neighbours, for all disks at once."""

import itertools
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, lesser, tagged, take, untagged
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.neighbours import cells

FEW = 40  # up to here a disk's six nearest neighbours may include two images of one disk
MANY = 200  # beyond it, rings of cells are cheaper than all pairs
RINGS = 8  # the most that are searched for the six nearest
_SPAN = 2 * RINGS + 1
_FAR = 1e100
_NOBODY = np.float64(_FAR).view(np.int64)
Ranks = list[Array]  # for each disk its least tag, its second least, …


def _unless(nobody: Array, apart: Vec) -> Vec:
    return Vec(jnp.where(nobody, _FAR, apart.x), apart.y)


def _to_point(points: Vec, length: Array, disks: int, point: Array) -> Vec:
    """From each of the first `disks` points to another."""
    apart = take(points, point) - Vec(points.x[:disks], points.y[:disks])
    apart = apart - Vec(jnp.rint(apart.x * (1 / length)), jnp.rint(apart.y * (1 / length))) * length
    return _unless(point == jnp.arange(disks, dtype=INDEX), apart)


def _to_cell(frame: Frame, at: Vec, grid: Array, disks: Array) -> Callable[[Vec], Vec]:
    """From each of `disks` to the one in the cell at some offset from its own."""
    here = take(at, disks)
    home = cells.corner(frame, here, 0.0)

    def apart(offset: Vec) -> Vec:
        disk, centre = cells.occupant(frame, grid, disks, home + offset, np.zeros(1), 1)
        there = take(at, disk)
        return _unless(disk == disks, there + frame.image(there, centre) - here)

    return apart


def _on_ring(ring: Array, place: Array) -> Vec:
    """The offset of one of the 8 × `ring` cells of a square ring. The second half is opposite."""
    edge, along = jnp.divmod(place, 2 * ring)
    x, y = jnp.where(edge % 2, ring - along, ring), jnp.where(edge % 2, ring, along - ring)
    return Vec(x.astype(float), y.astype(float)) * jnp.where(edge < 2, 1.0, -1.0)


def closest(frame: Frame, at: Vec) -> Array:
    """The least distance between two disks."""
    disks = len(at.x)
    squares = jnp.full(disks, _FAR)
    if disks <= MANY:

        def meet(other: Array, squares: Array) -> Array:
            apart = _to_point(at, frame.length, disks, other)
            return lesser(squares, apart.dot(apart))

        return jnp.sqrt(lax.fori_loop(INDEX(0), INDEX(disks), meet, squares).min())
    grid = cells.fill(frame, cells.cell_of(frame, at))
    to_cell = _to_cell(frame, at, grid, jnp.arange(disks, dtype=INDEX))

    def unsure(carry: tuple[Array, Array]) -> Array:
        return carry[1].min() > (carry[0] * frame.side) ** 2

    def widen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def visit(place: Array, squares: Array) -> Array:
            apart = to_cell(_on_ring(ring, place))
            return lesser(squares, apart.dot(apart))

        ring = carry[0] + 1
        return ring, lax.fori_loop(0, 4 * ring, visit, carry[1])

    return jnp.sqrt(lax.while_loop(unsure, widen, (jnp.int64(0), squares))[1].min())


def _ranked(tag: Callable[[Array], Array], count: Array | int, best: Ranks) -> Ranks:
    """`best`, after `count` more tags have been offered to it."""

    def insert(place: Array, carry: tuple[Ranks, Array]) -> tuple[Ranks, Array]:
        # A tag is made one pass ahead, or XLA would compute it again for each rank.
        best, offer = carry
        bids = [offer, *(jnp.maximum(before, offer) for before in best[:-1])]
        return list(map(jnp.minimum, best, bids)), tag(jnp.minimum(place, count - 1))

    return lax.fori_loop(0, count + 1, insert, (best, jnp.full_like(best[0], _NOBODY)))[0]


def bonds_among_all(length: Array, at: Vec) -> Vec:
    """From each disk to its six nearest (6 × N), nearest first."""
    disks = len(at.x)
    if disks <= FEW:
        x, y = np.array(list(itertools.product(range(3), repeat=2)), float).T[..., None]
        at, length = Vec((at.x + x * length).ravel(), (at.y + y * length).ravel()), 3 * length
    to_point, points = partial(_to_point, at, length, disks), len(at.x)

    def tag(point: Array) -> Array:
        apart = to_point(point.astype(INDEX))
        return tagged(apart.dot(apart), point, points)

    best = _ranked(tag, points, [jnp.full(disks, _NOBODY)] * 6)
    return to_point(untagged(jnp.stack(best), points)[1])


def bonds_in_rings(frame: Frame, at: Vec, grid: Array, disks: Array) -> Vec:
    """The same for some `disks`, by the grid. NaN if a neighbour is out of its reach."""
    to_cell, best = _to_cell(frame, at, grid, disks), [jnp.full(len(disks), _NOBODY)] * 6

    def unsure(ring: Array, best: Ranks) -> Array:
        return untagged(best[-1].max(), _SPAN**2)[0] >= (ring * frame.side) ** 2

    def widen(carry: tuple[Array, Ranks]) -> tuple[Array, Ranks]:
        def tag(place: Array) -> Array:
            apart = to_cell(offset := _on_ring(ring, place))
            slot = (offset.y + RINGS) * _SPAN + offset.x + RINGS
            return tagged(apart.dot(apart), slot.astype(jnp.int64), _SPAN**2)

        ring = carry[0] + 1
        return ring, _ranked(tag, 8 * ring, carry[1])

    ring, best = lax.while_loop(lambda c: unsure(*c) & (c[0] < RINGS), widen, (jnp.int64(0), best))
    y, x = jnp.divmod(untagged(jnp.stack(best), _SPAN**2)[1], _SPAN)
    found = to_cell(Vec(x.astype(float) - RINGS, y.astype(float) - RINGS))
    return found * jnp.where(unsure(ring, best), jnp.nan, 1.0)
