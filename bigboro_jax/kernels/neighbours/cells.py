"""Neighbours from a grid of cells with one disk each. A step is O(1) however disks move."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.neighbours.base import Candidates, Move, Neighbours, Writes
from bigboro_jax.kernels.physics.criterion import holding
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, pytree, static
from bigboro_jax.kernels.xla import as_index, none_negative, put, take, when
from bigboro_jax.system.disks import CELL_DIAGONAL

EMPTY = 2**32 - 1


def resized(frame: Frame, length: Array) -> Frame:
    """Scale the box of a frame of plain positions. Its capacity and span must allow for that."""
    if (box := frame.box) is None:
        cells = jnp.ceil(length / (CELL_DIAGONAL / 2**0.5 * frame.diameter))
        return replace(frame, length=length, cells=cells, side=length / cells)
    factor, cosine = length / frame.length, jnp.abs(box.normals[0].dot(box.normals[1]))
    widths = box.widths * factor
    box = replace(box, first=box.first * factor, second=box.second * factor, widths=widths)
    widest = CELL_DIAGONAL * jnp.sqrt((1 - cosine) / 2) * frame.diameter  # as in `System.cells`
    counts = Vec(jnp.ceil(widths.x / widest), jnp.ceil(widths.y / widest))
    sides = Vec(widths.x / counts.x, widths.y / counts.y)
    return replace(frame, length=length, box=box, cells=counts, side=sides)


def _periodic(index: Array, count: Array) -> Array:
    return index - count * jnp.floor((index + 0.5) * (1 / count))


def _cell(frame: Frame, column: Array, row: Array) -> Array:
    counts = frame.counts
    return as_index(_periodic(row, counts.y) * counts.x + _periodic(column, counts.x))


def column(side: Array, x: Array) -> Array:
    return jnp.floor(x * (1 / side))


def corner(frame: Frame, at: Vec, margin: Array | float) -> Vec:
    """Return the unwrapped column and row of the point `margin` to the left of and below `at`."""
    at, sides = frame.across(at), frame.sides
    return Vec(column(sides.x, at.x - margin), column(sides.y, at.y - margin))


def cell_of(frame: Frame, at: Vec) -> Array:
    index = corner(frame, at, 0.0)
    return _cell(frame, index.x, index.y)


def fill(frame: Frame, cell: Array) -> Array:
    empty = jnp.full(frame.capacity, EMPTY, INDEX)
    disks = INDEX(cell.shape[0])
    return lax.fori_loop(INDEX(0), disks, lambda i, grid: put(grid, take(cell, i), i), empty)


def occupant(
    frame: Frame, grid: Array, i: Array, first: Vec, slot: Any, span: int
) -> tuple[Array, Vec]:
    """Return the disk in a cell of the span × span window (i if none), and the cell's centre."""
    row = slot.__array_namespace__().floor((slot + 0.5) * (1 / span))
    index = first + Vec(slot - span * row, row)
    found = take(grid, _cell(frame, index.x, index.y))
    disk, middle = jnp.where(found == EMPTY, i, found), index + Vec(0.5, 0.5)
    if frame.box is None:
        return disk, middle * frame.side
    counts = frame.counts
    return disk, frame.translation(Vec(middle.x * (1 / counts.x), middle.y * (1 / counts.y)))


@pytree
class GridMove(Move):
    leaves: Any  # the disk's cell before the move
    enters: Any
    changes: Any  # A rejected trial moves its disk to where it is.
    images: Vec | None  # the disk's new image counts


@pytree
class Grid(Neighbours):
    """What the structures with a grid of cells share. They follow the disks however far."""

    grid: Array  # the disk in each cell
    moves: Array | None = None  # so far, if they are counted
    images: Vec | None = None  # the cell vectors that folding took off each u, if they are counted

    def blank(self, frame: Frame) -> "Grid":
        """On the host: return a structure of this kind for another frame, yet to be filled."""
        raise NotImplementedError

    def changes(self, i: Array, u: Vec) -> Array | None:
        old = take(self.u, i)
        return None if self.moves is None else (u.x != old.x) | (u.y != old.y)

    def _left(self, frame: Frame, move: GridMove) -> Self:
        raise NotImplementedError

    def _entered(self, frame: Frame, move: GridMove) -> Self:
        raise NotImplementedError

    def after(self, frame: Frame, *moves: GridMove) -> Self:
        space = self
        for move in moves:  # first, as one disk may enter the cell that another leaves
            space = space._left(frame, move)
        for move in moves:
            counted = None if space.moves is None else space.moves + move.changes
            u, images = put((space.u, space.images), move.disk, (move.u, move.images))
            space = replace(space, u=u, moves=counted, images=images)._entered(frame, move)
        return space


@pytree
class Cells(Grid):
    # Folding u back once it exceeds the box keeps the resolution of a long run constant.
    folds: bool = static(default=True)

    writes = Writes.NEXT_PASS  # XLA would copy the grid otherwise.

    def blank(self, frame: Frame) -> "Cells":
        return unfilled(frame, self.u)

    def refreshed(self, frame: Frame) -> "Cells":
        # A disk that began outside the cell would be folded wherever the run happens to pause.
        u, images = self._folded(frame, self.u, self.images)
        cell = cell_of(frame, frame.place(jnp.arange(len(u.x), dtype=INDEX), u))
        return replace(self, u=u, images=images, grid=fill(frame, cell), stale=jnp.bool(False))

    def _folded(self, frame: Frame, u: Vec, images: Vec | None) -> tuple[Vec, Vec | None]:
        if not self.folds:
            return u, images
        fractions = frame.fractions(u)
        turns = Vec(jnp.trunc(fractions.x), jnp.trunc(fractions.y))
        return u - frame.translation(turns), images and images + turns

    def _pairs(
        self, frame: Frame, i: Array, u: Vec, first: Vec, span: int, slot: Array | None = None
    ) -> Pairs:
        slots = np.arange(span**2.0) if slot is None else slot.astype(float)
        disk, centre = occupant(frame, self.grid, i, first, slots, span)
        there = frame.place(disk, take(self.u, disk))
        separation = there + frame.image(there, centre) - frame.place(i, u)
        return self.sharpened(frame, i, u, frame.plain(i, disk, separation))

    def within(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> list[Pairs]:
        first = corner(frame, frame.place(i, u), frame.longest_contact(i, margin))
        return [self._pairs(frame, i, u, first, frame.span)]

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        u = take(self.u, i)
        at, heading = frame.across(frame.place(i, u)), frame.across(velocity)
        contact = frame.longest_contact(i)

        def along(x: Array, v: Array, side: Array) -> tuple[Array, Array]:
            # The window only just covers the disk's rear, which leaves the most room in front.
            ahead = jnp.where(v < 0, -x, x)
            rear = column(side, ahead - contact)
            room = (rear + frame.span) * side - contact - ahead
            return jnp.where(v < 0, -rear - frame.span, rear), room / jnp.abs(v)

        left, time_x = along(at.x, heading.x, frame.sides.x)
        row, time_y = along(at.y, heading.y, frame.sides.y)
        candidates = partial(self._pairs, frame, i, u, Vec(left, row), frame.span)
        return candidates, jnp.minimum(time_x, time_y)

    def move(self, frame: Frame, i: Array, u: Vec) -> GridMove:
        leaves, changes = cell_of(frame, frame.place(i, take(self.u, i))), self.changes(i, u)
        u, images = self._folded(frame, u, take(self.images, i))
        return GridMove(i, u, leaves, None, changes, images)

    def _left(self, frame: Frame, move: GridMove) -> Self:
        return replace(self, grid=put(self.grid, move.leaves, INDEX(EMPTY)))

    def _entered(self, frame: Frame, move: GridMove) -> Self:
        enters = cell_of(frame, frame.place(move.disk, move.u))
        return replace(self, grid=put(self.grid, enters, move.disk))

    def widely(self, frame: Frame, i: Array) -> Pairs:
        """Return all of disk i's neighbours within the cutoff."""
        u = take(self.u, i)
        first = corner(frame, frame.place(i, u), frame.reach)
        return self._pairs(frame, i, u, first, frame.wide_span)

    def lonely(self, frame: Frame, limit: Array) -> tuple[Self, Array]:
        """The wide window grows as γ², so a disk first tries its neighbours in the packing, and
        then the window of a step."""

        def visit(i: Array, found: Array) -> Array:
            def is_free(pairs: Pairs) -> Array:
                return none_negative(holding(frame, i, pairs, limit).gap)

            u, close = take((self.u, frame.exact_pairs), i)
            assert close is not None
            alone = ~found & is_free(close.shifted(take(self.u, close.disk) - u))
            alone = when(alone, lambda _: is_free(*self.within(frame, i, u)), alone)
            return when(alone, lambda _: is_free(self.widely(frame, i)), found)

        return self, lax.fori_loop(INDEX(0), INDEX(len(self.u.x)), visit, jnp.bool(False))


def unfilled(frame: Frame, u: Vec) -> Cells:
    return Cells(u, grid=np.zeros(frame.capacity, INDEX), stale=np.True_)  # type: ignore[arg-type]
