"""A grid whose cells hold their disks' coordinates, so that a row of cells is one vector load.

It makes steps in a fluid about twice as fast as `cells` does, where every neighbour's position
is looked up and wrapped by itself. It needs plain positions, which it keeps inside the box.

A cell stores its disk's offset from the cell's corner, so no separation needs a periodic image.
Each row of the grid ends with copies of its first cells, so no window wraps within a row.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.neighbours.base import Writes
from bigboro_jax.kernels.neighbours.cells import Grid, GridMove
from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.frame import Frame, Pairs, both
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, pytree
from bigboro_jax.kernels.xla import as_index, lesser, put, sign, tagged, take, untagged, wrapped
from bigboro_jax.system.disks import System

_VECTOR = 4  # doubles
_NOBODY = 1e50  # the x offset in an empty cell
# Rounding may leave a position outside the box, by _OUTSIDE of its width. The outer cells reach
# further by _OVERHANG of their own width, and windows allow for that with a wider contact.
_OUTSIDE, _OVERHANG, _WIDER = 1e-14, 1e-7, 1 + 1e-4
_MOST_ROWS = 64  # of a window. Each is compiled by itself.
_CELLS_PER_DISK, _FEW_CELLS = 8, 2**20


def suit(frame: Frame, smallest: System, largest: System) -> bool:
    """Tell whether rows serve a run whose box stays between these two, or nearly so.

    A window must lie within half of the box, and a dilute gas would need too much memory.
    """
    return (
        frame.origin is None
        and min(smallest.cells) >= 2 * frame.span
        and frame.span <= _MOST_ROWS
        and max(largest.cells) <= _FEW_CELLS
        and math.prod(largest.cells) <= max(_FEW_CELLS, _CELLS_PER_DISK * len(largest.xy))
    )


@pytree
class Layout:
    """What follows from the box. Each separate number costs a loop time at every pass."""

    counts: Any  # of columns and rows, as a Vec, or one number in a square
    scale: Any  # cells in a unit of length, likewise
    stride: Array  # the cells in a row, with its copies
    size: Array
    steps: tuple[Vec, Vec] | None  # from one cell to the next in a row, and in a column


def _layout(frame: Frame) -> Layout:
    box, counts = frame.box, frame.counts
    scale = jax.tree.map(lambda n, side: (1 - 2 * _OVERHANG / n) / side, frame.cells, frame.side)
    steps = None if box is None else (box.first * (1 / counts.x), box.second * (1 / counts.y))
    stride = as_index(counts.x) + (frame.span - 1)
    whole = jax.tree.map(as_index, frame.cells)
    return Layout(whole, scale, stride, stride * as_index(counts.y), steps)


def _folded(frame: Frame, u: Vec) -> tuple[Vec, Vec]:
    """Return the image in the box, and the cell vectors taken off. A second fold takes none."""
    fractions = frame.fractions(u)
    turns = Vec(jnp.floor(fractions.x + _OUTSIDE), jnp.floor(fractions.y + _OUTSIDE))
    return u - frame.translation(turns), turns


@pytree
class Rows(Grid):
    offsets: Any = None  # of each cell's disk from the cell's corner
    radii: Array | None = None  # of each cell's disk, in a mixture
    layout: Any = None

    writes = Writes.IF_MOVED

    def _corner(self, frame: Frame, cell: Vec) -> Vec:
        if frame.box is None:
            return cell * frame.side
        return self.layout.steps[0] * cell.x + self.layout.steps[1] * cell.y

    def _cell(self, frame: Frame, u: Vec, behind: Vec | None = None) -> Vec:
        """Return the column and row of the point that is `behind` u, along the box's normals."""
        at = frame.across(u) if behind is None else frame.across(u) - behind
        scale = both(self.layout.scale)
        return Vec(jnp.floor(at.x * scale.x + _OVERHANG), jnp.floor(at.y * scale.y + _OVERHANG))

    def _home(self, frame: Frame, u: Vec) -> Vec:
        return jax.tree.map(as_index, self._cell(frame, u))

    def _places(self, frame: Frame, home: Vec) -> tuple[Array, Array]:
        """Return the index of a cell and that of its copy, or the same index twice."""
        place = home.y * self.layout.stride + home.x
        copied = (home.x.astype(jnp.int32) - (frame.span - 1)) >> 31  # All bits are set, or none.
        return place, place + (both(self.layout.counts).x & copied.astype(INDEX))

    def _filed(self, frame: Frame, i: Array, u: Vec, home: Vec) -> Self:
        corner = self._corner(frame, Vec(home.x.astype(float), home.y.astype(float)))
        arrays = self.grid, self.offsets, self.radii
        for place in self._places(frame, home):
            arrays = put(arrays, place, (i, u - corner, take(frame.radii, i)))
        return replace(self, grid=arrays[0], offsets=arrays[1], radii=arrays[2])

    def blank(self, frame: Frame) -> "Rows":
        return unfilled(frame, self.u)

    def refreshed(self, frame: Frame) -> "Rows":
        def enter(i: Array, rows: Rows) -> Rows:
            at = take(rows.u, i)
            return rows._filed(frame, i, at, rows._home(frame, at))

        u, turns = _folded(frame, self.u)
        empty = replace(
            self,
            u=u,
            images=self.images and self.images + turns,
            offsets=Vec(jnp.full_like(self.offsets.x, _NOBODY), self.offsets.y),
            layout=_layout(frame),
            stale=jnp.bool(False),
        )
        return lax.fori_loop(INDEX(0), INDEX(len(u.x)), enter, empty)

    def _window(self, frame: Frame, i: Array, u: Vec, first: Vec) -> list[Pairs]:
        """Return the pairs of disk i at u in the window from the cell `first` on, in parts."""
        layout, span, parts = self.layout, frame.span, []
        counts = both(layout.counts)
        column, row = (
            wrapped(as_index(x) + n, n) for x, n in ((first.x, counts.x), (first.y, counts.y))
        )
        # Parts of one vector each spare XLA a loop. They may overlap.
        width = _VECTOR if span <= 2 * _VECTOR else span
        place, origin = row * layout.stride + column, self._corner(frame, first) - u
        if frame.box is None:
            corners = Vec(origin.x + np.arange(float(width)) * frame.side, origin.y)
        else:
            corners = origin + layout.steps[0] * np.arange(float(width))
        for _ in range(span):
            for start in sorted({0, span - width}):
                disk, offset, radius = jax.tree.map(
                    partial(lax.dynamic_slice_in_dim, start_index=place + start, slice_size=width),
                    (self.grid, self.offsets, self.radii),
                )
                separation = offset + self._onward(frame, corners, start, 0)
                contact = frame.diameter if radius is None else radius + take(frame.radii, i)
                gap = separation.dot(separation) - contact**2
                parts.append(Pairs(disk, separation, jnp.where(disk != i, gap, 1e100)))
            place = wrapped(place + layout.stride, layout.size)
            corners = self._onward(frame, corners, 0, 1)
        return parts

    def _onward(self, frame: Frame, at: Vec, columns: int, rows: int) -> Vec:
        """Shift by whole cells. XLA would not drop a term that is zero."""
        if frame.box is None:
            x = at.x + columns * frame.side if columns else at.x
            return Vec(x, at.y + rows * frame.side if rows else at.y)
        for step, count in zip(self.layout.steps, (columns, rows), strict=True):
            at = at + step * count if count else at
        return at

    def within(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> list[Pairs]:
        u, contact = _folded(frame, u)[0], _WIDER * frame.longest_contact(i, margin)
        return self._window(frame, i, u, self._cell(frame, u, Vec(contact, contact)))

    def first_hit(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Array, Pairs, Array]:
        u, heading, span, disks = take(self.u, i), frame.across(velocity), frame.span, len(self.u.x)
        contact, signs = _WIDER * frame.longest_contact(i), jax.tree.map(sign, heading)
        # The window only just covers the disk's rear, which leaves the most room in front.
        rear = self._cell(frame, u, signs * contact)

        def known(x: Array, v: Array, sign: Array, rear: Array, side: Array) -> Array:
            return (sign * ((rear + 0.5) * side - x) + ((span - 0.5) * side - contact)) / jnp.abs(v)

        def tags(near: Pairs) -> Array:
            times = flight_times(near, velocity, exact_gaps=False)
            return lax.bitcast_convert_type(tagged(times, near.disk, disks), jnp.float64)

        times = jax.tree.map(known, frame.across(u), heading, signs, rear, frame.sides)
        window = self._window(frame, i, u, rear + (signs - Vec(1, 1)) * ((span - 1) / 2))
        # A tagged infinity is NaN, which `lesser` skips in this order of its arguments.
        first = reduce(
            lambda best, tag: lesser(tag, best), map(tags, window), jnp.float64(2.0**900)
        )
        time, target = untagged(lax.bitcast_convert_type(first, jnp.int64).min(), disks)
        # The tag shortens a flight by up to N × 5e-16 of itself. Unless the separation makes up for
        # the mean of that, every normal is too long, and reflections speed a chain up steadily.
        middle = tagged(time, jnp.int64(1 << (disks - 1).bit_length() - 1), disks)
        lost = lax.bitcast_convert_type(middle, jnp.float64) - time
        apart = take(self.u, target) - u
        apart = apart - frame.image(Vec(0.0, 0.0), apart) - velocity * lost
        return time, frame.plain(i, target, apart), lesser(times.x, times.y)

    def move(self, frame: Frame, i: Array, u: Vec) -> GridMove:
        (old, images), changes = take((self.u, self.images), i), self.changes(i, u)
        u, turns = _folded(frame, u)
        # XLA would compute the new cell again for every write.
        leaves, enters = self._home(frame, old), self._home(frame, u)
        return GridMove(i, u, leaves, enters, changes, images and images + turns)

    def _left(self, frame: Frame, move: GridMove) -> Self:
        x = self.offsets.x
        for place in self._places(frame, move.leaves):
            x = put(x, place, jnp.float64(_NOBODY))
        return replace(self, offsets=Vec(x, self.offsets.y))

    def _entered(self, frame: Frame, move: GridMove) -> Self:
        return self._filed(frame, move.disk, move.u, move.enters)


def unfilled(frame: Frame, u: Vec) -> Rows:
    zeros: Any = np.zeros  # On the host: each JAX operation out here would be compiled.
    size = frame.capacity * 3 // 2  # The copies lengthen a row by less than half.
    layout = jax.tree.map(lambda a: zeros(a.shape, a.dtype), jax.eval_shape(_layout, frame))
    return Rows(
        u,
        grid=zeros(size, INDEX),
        stale=~zeros((), bool),
        offsets=Vec(zeros(size), zeros(size)),
        radii=None if frame.radii is None else zeros(size),
        layout=layout,
    )
