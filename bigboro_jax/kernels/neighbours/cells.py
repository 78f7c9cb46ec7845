"""Neighbours from a grid of cells with one disk each. A step is O(1) however disks move."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, none_negative, put, pytree, static, take, when
from bigboro_jax.kernels.frame import Candidates, Frame, Move, Pairs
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


def as_index(whole: Array) -> Array:
    """Return a whole number modulo 2³². A conversion would test for NaN and overflow."""
    return lax.bitcast_convert_type(whole + 1.5 * 2**52, jnp.uint64).astype(INDEX)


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
class CountedMove(Move):
    changes: Any = None  # A rejected trial moves its disk to where it is.
    images: Vec | None = None  # the disk's new image counts


@pytree
class Grid:
    """What the structures with a grid of cells share."""

    u: Vec
    grid: Array  # the disk in each cell
    stale: Array  # the grid is yet to be filled
    moves: Array | None = None  # so far, if they are counted
    images: Vec | None = None  # the cell vectors that folding took off each u, if they are counted

    # Cells follow the disks, however far they move.
    is_valid = True

    def travelled(self, distance: Array) -> Self:
        return self

    def after_flights(self) -> Self:
        return self

    def after_trials(self, tried: Array) -> Self:
        return self

    def moved(self, move: CountedMove) -> Self:
        """Write a move to everything but the grid."""
        moves = None if self.moves is None else self.moves + move.changes
        u, images = put((self.u, self.images), move.disk, (move.u, move.images))
        return replace(self, u=u, moves=moves, images=images)


@pytree
class Cells(Grid):
    # Folding u back once it exceeds the box keeps the resolution of a long run constant.
    folds: bool = static(default=True)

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
        pairs = frame.plain(i, disk, separation)
        if frame.exact_pairs is None:
            return pairs
        close = take(frame.exact_pairs, i)
        return frame.sharpen(pairs, close.shifted(take(self.u, close.disk) - u))

    def has_room(self, frame: Frame, i: Array, u: Vec) -> Array:
        """Tell whether disk i would overlap no other if its displacement were u."""
        first = corner(frame, frame.place(i, u), frame.longest_contact(i))
        return none_negative(self._pairs(frame, i, u, first, frame.span).gap)

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        """Return every disk that disk i can hit, and the time for which that holds."""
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

    def move(self, frame: Frame, i: Array, u: Vec) -> Move:
        old = take(self.u, i)
        changes = None if self.moves is None else (u.x != old.x) | (u.y != old.y)
        u, images = self._folded(frame, u, take(self.images, i))
        return CountedMove(i, u, cell_of(frame, frame.place(i, old)), changes, images)

    def after(self, frame: Frame, move: Move) -> "Cells":
        assert isinstance(move, CountedMove) and move.leaves is not None
        enters = cell_of(frame, frame.place(move.disk, move.u))
        grid = put(put(self.grid, move.leaves, INDEX(EMPTY)), enters, move.disk)
        return replace(self.moved(move), grid=grid)

    def nearest_gap(self, frame: Frame, i: Array) -> Array:
        """Return disk i's least `scaled_gap`, which is exact for a neighbour within the cutoff."""
        return self._least_gap(frame, i, frame.reach, frame.wide_span)

    def _least_gap(self, frame: Frame, i: Array, margin: Array, span: int) -> Array:
        u = take(self.u, i)
        pairs = self._pairs(frame, i, u, corner(frame, frame.place(i, u), margin), span)
        return jnp.min(frame.scaled_gap(i, pairs.disk, pairs.gap))

    def lonely(self, frame: Frame, gap: Array) -> tuple["Cells", Array]:
        """Tell whether some disk has no neighbour within this `scaled_gap`.

        The wide window grows as γ², so a disk first tries its neighbours in the packing, and then
        the window of a step.
        """

        def visit(i: Array, found: Array) -> Array:
            close = take(frame.exact_pairs, i)
            assert close is not None
            close = close.shifted(take(self.u, close.disk) - take(self.u, i))
            alone = ~found & (frame.scaled_gap(i, close.disk, close.gap).min() > gap)
            near = partial(self._least_gap, frame, i, frame.longest_contact(i), frame.span)
            alone = when(alone, lambda _: near() > gap, alone)
            return when(alone, lambda _: self.nearest_gap(frame, i) > gap, found)

        return self, lax.fori_loop(INDEX(0), INDEX(len(self.u.x)), visit, jnp.bool(False))


def unfilled(frame: Frame, u: Vec) -> Cells:
    return Cells(u, grid=np.zeros(frame.capacity, INDEX), stale=np.True_)  # type: ignore[arg-type]
