"""The event loop of straight ECMC along +x and +y, on plain positions.

One coordinate stays put, so a flight needs only the cells ahead, and no general quadratic.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, lesser, put, pytree, tagged, take, untagged
from bigboro_jax.kernels.event_chain import Chains, has_ended
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.state import Chain, State

COLUMNS = 3  # the disk's own and two ahead
FLIGHTS = 1024  # The guards must get to see a disk that never collides.
SMALLEST_BOX = 4.5  # in diameters: all of those columns lie within half of it


@pytree
class Slid:
    """The state after a flight, whose move is still to be written."""

    along: Array  # each disk's coordinate in the direction of motion
    images: Array | None  # and its image count in that direction, if those are kept
    grid: Array
    disk: Array
    to: tuple[Array, Array | None]  # the disk's new coordinate and image count
    cell: tuple[Array, Array]  # that the disk leaves, and enters
    chain: Chain
    to_sample: Array
    steps: Array
    flights: Array  # that may still be made

    def written(self) -> tuple[Array, Array | None, Array]:
        grid = put(put(self.grid, self.cell[0], INDEX(cells.EMPTY)), self.cell[1], self.disk)
        return *put((self.along, self.images), self.disk, self.to), grid


def _chain(frame: Frame, state: State, limit: Array, vertical: bool) -> State:
    """Continue the chain, if it runs along this axis, up to its end, a sample or the limit."""
    space, chain = state.space, state.chain
    assert chain is not None and isinstance(space, cells.Cells)
    along, across = (space.u.y, space.u.x) if vertical else (space.u.x, space.u.y)
    counts = None if space.images is None else space.images.y if vertical else space.images.x
    size = frame.cells.astype(jnp.int32).astype(INDEX)
    columns, rows = np.divmod(np.arange(COLUMNS * frame.span, dtype=INDEX), frame.span)

    def wrapped(index: Array) -> Array:
        # Below `size`, the unsigned difference wraps round to a huge number.
        return jnp.minimum(index, index - size)

    def index(x: Array) -> Array:
        # Disks only move up, so no coordinate is far below zero.
        return wrapped(wrapped(cells.as_index(cells.column(frame.side, x)) + size))

    def cell(column: Array, row: Array) -> Array:
        return column * size + row if vertical else row * size + column

    def nearest(apart: Array) -> Array:
        return apart - frame.length * jnp.rint(apart * (1 / frame.length))

    def fly(slid: Slid) -> Slid:
        (along, images, grid), chain = slid.written(), slid.chain
        i = chain.active
        x, y = take(along, i), take(across, i)
        column, lowest = index(x), index(y - frame.diameter)
        found = take(grid, cell(wrapped(column + columns), wrapped(lowest + rows)))
        disk = jnp.where(found == cells.EMPTY, i, found)
        dx, dy = nearest(take(along, disk) - x), nearest(take(across, disk) - y)
        square = (frame.diameter - dy) * (frame.diameter + dy)
        free = dx - jnp.sqrt(square)
        # Rounding can leave a pair that has just collided a hair too close.
        free = jnp.where((dx > 0) & (square > 0), jnp.where(free > 0, free, 0.0), jnp.inf)
        # The tag shortens a flight by less than N × 5e-16 of itself, and spares a second search.
        time, target = untagged(tagged(free, disk, len(along)).min(), len(along))
        known = (cells.column(frame.side, x) + COLUMNS) * frame.side - frame.diameter - x
        horizon = lesser(lesser(slid.to_sample, chain.to_end), known)
        hit, time = time < horizon, lesser(time, horizon)
        crosses = x + time >= frame.length
        to = jnp.where(crosses, x + time - frame.length, x + time)
        assert chain.virial is not None and chain.action is not None
        chain = replace(
            chain,
            active=jnp.where(hit, target, i),
            to_end=chain.to_end - time,
            elapsed=chain.elapsed + time,
            virial=chain.virial + jnp.where(hit, nearest(take(along, target) - x) - time, 0.0),
            action=chain.action + time,
        )
        return Slid(
            along=along,
            images=images,
            grid=grid,
            disk=i,
            to=(to, None if images is None else take(images, i) + crosses),
            cell=(cell(column, index(y)), cell(index(to), index(y))),
            chain=chain,
            to_sample=slid.to_sample - time,
            steps=slid.steps + hit,
            flights=slid.flights - 1,
        )

    def going(slid: Slid) -> Array:
        timely = (slid.to_sample > 0) & (slid.chain.to_end > 0)
        return (slid.steps < limit) & (slid.flights > 0) & timely

    i = chain.active
    x = take(along, i)
    home = cell(index(x), index(take(across, i)))
    first = Slid(
        along=along,
        images=counts,
        grid=space.grid,
        disk=i,
        to=(x, take(counts, i)),
        cell=(home, home),
        chain=chain,
        to_sample=state.to_sample,
        steps=state.steps,
        flights=jnp.where((chain.velocity.y > 0) == vertical, FLIGHTS, 0),
    )
    last = lax.while_loop(going, fly, first)
    along, counts, grid = last.written()
    u = Vec(across, along) if vertical else Vec(along, across)
    if (images := space.images) is not None:
        images = Vec(images.x, counts) if vertical else Vec(counts, images.y)
    space = replace(space, u=u, grid=grid, images=images)
    return replace(state, space=space, chain=last.chain, to_sample=last.to_sample, steps=last.steps)


def inner_loop(chains: Chains, frame: Frame, state: State, limit: Array) -> State:
    """Make events up to the limit or a sample, or to the end of a chain along y."""
    for vertical in False, True:
        state = _chain(frame, state, limit, vertical)
        state = chains.end(state, has_ended(state) & (state.steps < limit), rare=False)
    return state
