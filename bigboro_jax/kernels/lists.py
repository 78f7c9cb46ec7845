"""Neighbours from short lists: the fastest way while disks stay near their places.

Each disk lists its 8 nearest. Hard disks cannot crowd: the ninth is always 2.92σ away or more.
So a list cannot overflow, and the distance to the nearest unlisted disk fixes a leash within
which every disk may move before the lists are made anew.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import cells
from bigboro_jax.kernels.arrays import INDEX, Vec, least, put, pytree, tagged, take, untagged, when
from bigboro_jax.kernels.frame import Frame, Look, Move, Pairs

LISTED = 8
LONGEST_MOVE = 0.1
LONGEST_SIGHT = 2.7  # in radii: beyond it the leash could shrink to nothing


def _pairs(neighbours: Array, table: Array) -> Pairs:
    return Pairs(neighbours, Vec(table[..., 0, :], table[..., 1, :]), table[..., 2, :])


def _nearest(frame: Frame, origins: Vec, u: Vec) -> tuple[Pairs, Array]:
    """Each disk's nearest at u, as pairs at u = 0 (LISTED × N), and the least unlisted distance."""
    disks, at, span = jnp.arange(len(u.x), dtype=INDEX), origins + u, frame.wide_span
    grid = cells.fill(frame, cells.cell_of(frame, at))
    first = cells.corner(frame, at, frame.reach)

    def candidates(slot: Array) -> tuple[Array, Vec, Vec]:
        disk, centre = cells.occupant(frame, grid, disks, first, slot.astype(float), span)
        there = take(at, disk)
        return disk, there, cells.image(frame, there, centre)

    def insert(slot: Array, nearest: Array) -> Array:
        # One step of an insertion sort, for all disks at once.
        disk, there, shift = candidates(slot)
        apart = there + shift - at
        new = tagged(jnp.where(disk == disks, 1e100, apart.dot(apart)), slot, span**2)
        before = jnp.concatenate([jnp.zeros_like(nearest[:1]), nearest[:-1]])
        return jnp.minimum(nearest, jnp.maximum(before, new))

    nearest = jnp.full((LISTED + 1, len(disks)), jnp.iinfo(jnp.int64).max)
    squares, slots = untagged(lax.fori_loop(0, span**2, insert, nearest), span**2)
    disk, _, shift = candidates(slots[:LISTED])
    pairs = frame.plain(disk, take(origins, disk) + shift - origins, disk != disks)
    return pairs, jnp.minimum(jnp.sqrt(jnp.min(squares[LISTED])), frame.reach)


@pytree
class Lists:
    u: Vec
    neighbours: Array  # N × LISTED
    # N × 4 × LISTED: x and y of the separations and the gaps at u = 0, then the leash as its
    # anchor's x and y and its squared length. Every separate array costs a loop time at each pass.
    table: Array
    witness: Pairs  # one neighbour a disk, which was its nearest when last looked at
    stale: Array

    @property
    def pairs(self) -> Pairs:
        return _pairs(self.neighbours, self.table)

    def refreshed(self, frame: Frame) -> "Lists":
        assert frame.origin is not None
        pairs, clear = _nearest(frame, frame.origin, self.u)
        pairs = jax.vmap(frame.sharpen, (1, 0))(pairs, frame.tight)  # type: ignore[arg-type]
        # Two disks on their leashes, and one move beyond, must not bridge what is clear.
        leash = (clear - jnp.maximum(frame.diameter + LONGEST_MOVE, frame.sight)) / 2
        ties = [self.u.x, self.u.y] + [jnp.full(len(self.u.x), leash * leash)] * (LISTED - 2)
        rows = pairs.separation.x, pairs.separation.y, pairs.gap, jnp.stack(ties, 1)
        witness = jax.tree.map(lambda array: array[:, 0], pairs)
        return Lists(self.u, pairs.disk, jnp.stack(rows, 1), witness, jnp.bool(False))

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        pairs = _pairs(*take((self.neighbours, self.table), i))
        pairs = pairs if slot is None else take(pairs, slot)
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Look, Array]:
        time = LONGEST_MOVE / (jnp.abs(velocity.x) + jnp.abs(velocity.y))
        return partial(self.around, frame, i, take(self.u, i)), time

    def move(self, frame: Frame, i: Array, u: Vec) -> Move:
        return Move(i, u)

    def strays(self, move: Move) -> Array:
        x, y, leash = take(self.table, move.disk)[3, :3]
        pull = move.u - Vec(x, y)
        return pull.dot(pull) > leash

    def after(self, frame: Frame, move: Move) -> "Lists":
        return replace(self, u=put(self.u, move.disk, move.u))

    def _gaps(self, pairs: Pairs, u: Vec) -> Array:
        return pairs.shifted(take(self.u, pairs.disk) - u).gap

    def _all_gaps(self) -> Array:
        return self._gaps(self.pairs, Vec(self.u.x[:, None], self.u.y[:, None]))

    def widest_gap(self, frame: Frame) -> Array:
        return jnp.max(jnp.min(self._all_gaps(), axis=1))

    def lonely(self, frame: Frame, gap: Array) -> tuple["Lists", Array]:
        """Whether some disk has no neighbour within this gap."""

        def unwitnessed(witness: Pairs) -> Array:
            return jnp.max((self._gaps(witness, self.u) > gap).astype(jnp.int32)) > 0

        def look_again(_: tuple[Pairs, Array]) -> tuple[Pairs, Array]:
            slot = least(jnp.abs(self._all_gaps()))[1]
            witness = jax.vmap(take)(self.pairs, slot)
            return witness, unwitnessed(witness)

        doubt = unwitnessed(self.witness)
        witness, lonely = when(doubt, look_again, (self.witness, doubt))
        return replace(self, witness=witness), lonely


def unfilled(frame: Frame, u: Vec) -> Lists:
    shape = len(u.x), LISTED
    blank: tuple = np.zeros(shape, INDEX), np.zeros((len(u.x), 4, LISTED))
    witness = jax.tree.map(lambda array: array[:, 0], _pairs(*blank))
    return Lists(u, *blank, witness, np.True_)  # type: ignore[call-arg]
