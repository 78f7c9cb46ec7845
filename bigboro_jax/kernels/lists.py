"""Neighbours from short lists: the fastest way while disks stay near their places.

Each disk lists its K nearest. Hard disks cannot crowd: the seventh is always 2.3σ away or more.
So a list cannot overflow, and the distance to the nearest unlisted disk fixes a leash within
which every disk may move before the lists are made anew.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bigboro_jax.kernels import cells
from bigboro_jax.kernels.arrays import INDEX, Vec, put, pytree, tagged, take, untagged, when
from bigboro_jax.kernels.frame import Frame, Pairs

LISTED = 8
LONGEST_MOVE = 0.1


@pytree
class Lists:
    u: Vec
    pairs: Pairs  # at u = 0
    witness: Pairs  # one neighbour a disk, which was its nearest when last looked at
    anchor: Vec  # u when the lists were made
    leash: Array  # squared
    stale: Array

    def refreshed(self, frame: Frame) -> "Lists":
        origins, tight = frame.origin, frame.tight
        assert origins is not None and tight is not None
        disks = jnp.arange(len(self.u.x), dtype=INDEX)
        at = frame.place(disks, self.u)
        grid = cells.fill(frame, cells.cell_of(frame, at))

        def nearest(i: Array) -> tuple[Pairs, Array]:
            here = take(at, i)
            first = cells.corner(frame, here, frame.reach)
            disk, centre = cells.window(frame, grid, i, first, frame.wide_span)
            there = take(at, disk)
            shift = cells.image(frame, there, centre)
            separation = there + shift - here
            tags = tagged(jnp.where(disk == i, jnp.inf, separation.dot(separation)))
            rank = jnp.sum(tags[:, None] < tags[None, :], axis=0, dtype=jnp.int32)
            order = jnp.arange(LISTED + 1, dtype=jnp.int32)
            chosen = jnp.sum(jnp.where(rank[None, :] == order[:, None], tags[None, :], 0), axis=1)
            squares, slot = untagged(chosen, len(disk))
            disk, shift = take((disk, shift), slot[:LISTED])
            origin = take(origins, disk) + shift - take(origins, i)
            pairs = frame.plain(disk, origin, disk != i)
            return frame.sharpen(pairs, take(tight, i)), squares[LISTED]

        pairs, unlisted = jax.vmap(nearest)(disks)
        clear = jnp.minimum(jnp.sqrt(jnp.min(unlisted)), frame.reach)
        leash = (clear - frame.diameter - LONGEST_MOVE) / 2
        witness = jax.tree.map(lambda array: array[:, 0], pairs)
        return Lists(self.u, pairs, witness, self.u, leash * leash, jnp.bool(False))

    def around(self, frame: Frame, i: Array, u: Vec) -> Pairs:
        pairs = take(self.pairs, i)
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Pairs, Array]:
        time = LONGEST_MOVE / (jnp.abs(velocity.x) + jnp.abs(velocity.y))
        return self.around(frame, i, take(self.u, i)), time

    def moved(self, frame: Frame, i: Array, u: Vec) -> "Lists":
        pull = u - take(self.anchor, i)
        return replace(self, u=put(self.u, i, u), stale=pull.dot(pull) > self.leash)

    def _gaps(self, pairs: Pairs, u: Vec) -> Array:
        return pairs.shifted(take(self.u, pairs.disk) - u).gap

    def _all_gaps(self) -> Array:
        return self._gaps(self.pairs, Vec(self.u.x[:, None], self.u.y[:, None]))

    def widest_gap(self, frame: Frame) -> Array:
        return jnp.max(jnp.min(self._all_gaps(), axis=1))

    def lonely(self, frame: Frame, gap: Array) -> tuple["Lists", Array]:
        """Whether some disk has no listed neighbour within this gap."""

        def unwitnessed(witness: Pairs) -> Array:
            return jnp.max((self._gaps(witness, self.u) > gap).astype(jnp.int32)) > 0

        def look_again(_: tuple[Pairs, Array]) -> tuple[Pairs, Array]:
            slot = untagged(jnp.min(tagged(jnp.abs(self._all_gaps())), axis=1), LISTED)[1]
            witness = jax.vmap(take)(self.pairs, slot)
            return witness, unwitnessed(witness)

        doubt = unwitnessed(self.witness)
        witness, lonely = when(doubt, look_again, (self.witness, doubt))
        return replace(self, witness=witness), lonely


def unfilled(frame: Frame, u: Vec) -> Lists:
    def blank(*shape: int) -> Pairs:
        disk, zeros = jax.device_put((np.zeros(shape, INDEX), np.zeros(shape)))
        return Pairs(disk, Vec(zeros, zeros), zeros)

    disks = len(u.x)
    return Lists(
        u, blank(disks, LISTED), blank(disks), u, *jax.device_put((np.float64(0), np.True_))
    )
