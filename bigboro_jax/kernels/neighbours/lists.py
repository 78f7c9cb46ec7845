"""Verlet lists: the fastest way to find neighbours while the disks stay near their places.

Each disk lists a fixed number of its nearest, 8 if the disks are equal. Hard disks cannot crowd, so
the next one is always beyond the cutoff (see `tables.list_length`), and a list cannot overflow. It
stays valid until two disks have closed in by the skin, which is the distance from the cutoff to
the nearest unlisted disk. No pair closes in by more than the path of all disks together, so the
steps need only keep that path below what was left of the skin when it was last measured.
"""

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.arrays import (
    INDEX,
    Vec,
    largest,
    least,
    none_negative,
    put,
    pytree,
    tagged,
    take,
    untagged,
    when,
)
from bigboro_jax.kernels.frame import Candidates, Frame, Move, Pairs
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.system.relaxation import LONGEST_MOVE
from bigboro_jax.system.tables import LIST_VECTOR


def _pairs(neighbours: Array, table: Array) -> Pairs:
    return Pairs(neighbours, Vec(table[..., 0, :], table[..., 1, :]), table[..., 2, :])


def _nearest(frame: Frame, origins: Vec, u: Vec, length: int) -> tuple[Pairs, Array]:
    """Find each disk's nearest at u, as pairs at u = 0 (length × N), and the skin."""
    disks, at, span = jnp.arange(len(u.x), dtype=INDEX), origins + u, frame.wide_span
    grid = cells.fill(frame, cells.cell_of(frame, at))
    first = cells.corner(frame, at, frame.reach)

    def candidates(slot: Array) -> tuple[Array, Vec, Vec]:
        disk, centre = cells.occupant(frame, grid, disks, first, slot.astype(float), span)
        there = take(at, disk)
        return disk, there, frame.image(there, centre)

    def tag(slot: Array) -> Array:
        disk, there, shift = candidates(slot)
        apart = there + shift - at
        rank = apart.dot(apart)
        if frame.radii is not None:  # It is the distance to the other disk's surface.
            rank = jnp.sqrt(rank) - take(frame.radii, disk)
        return tagged(jnp.where(disk == disks, 1e100, rank), slot, span**2)

    tags = lax.map(tag, jnp.arange(span**2))

    def insert(slot: Array, nearest: Array) -> Array:
        # One step of an insertion sort, for all disks at once.
        before = jnp.concatenate([jnp.zeros_like(nearest[:1]), nearest[:-1]])
        return jnp.minimum(nearest, jnp.maximum(before, take(tags, slot)))

    nearest = jnp.full((length + 1, len(disks)), jnp.iinfo(jnp.int64).max)
    ranks, slots = untagged(lax.fori_loop(0, span**2, insert, nearest), span**2)
    disk, _, shift = candidates(slots[:length])
    pairs = frame.plain(disks, disk, take(origins, disk) + shift - origins)
    cutoff = jnp.maximum(frame.diameter, frame.cutoff)
    if frame.radii is None:
        return pairs, jnp.minimum(jnp.sqrt(jnp.min(ranks[length])), frame.reach) - cutoff
    # The unlisted disk may be one of the largest, whose cutoff is the longest.
    unlisted = jnp.minimum(ranks[length] + frame.largest_radius, frame.reach)
    return pairs, jnp.min(unlisted - frame.longest_contact(disks) * (cutoff / frame.diameter))


@pytree
class Lists:
    u: Vec
    neighbours: Array  # N × K
    # N × 3 × K: x and y of the separations, and the gaps, at u = 0. Every separate array
    # costs a loop time at each pass.
    table: Array
    witness: Pairs  # one neighbour a disk, which was its nearest at the last search
    anchor: Vec  # u when the lists were made
    skin: Array  # the distance from the cutoff to the nearest unlisted disk at that time
    skin_left: Array  # what was left of the skin when that was last measured
    path: Array  # of all disks together since then, or more
    stale: Array

    @property
    def pairs(self) -> Pairs:
        return _pairs(self.neighbours, self.table)

    @property
    def path_left(self) -> Array:
        """The distance that the disks may still move together."""
        return self.skin_left - self.path

    def refreshed(self, frame: Frame) -> "Lists":
        assert frame.origin is not None
        pairs, skin = _nearest(frame, frame.origin, self.u, self.neighbours.shape[1])
        pairs = jax.vmap(frame.sharpen, (1, 0))(pairs, frame.exact_pairs)  # type: ignore[arg-type]
        table = jnp.stack([pairs.separation.x, pairs.separation.y, pairs.gap], 1)
        witness = jax.tree.map(lambda array: array[:, 0], pairs)
        return Lists(
            u=self.u,
            neighbours=pairs.disk,
            table=table,
            witness=witness,
            anchor=self.u,
            skin=skin,
            skin_left=skin,
            path=jnp.float64(0),
            stale=jnp.bool(False),
        )

    @property
    def is_valid(self) -> Array:
        """Whether the lists hold for one more move."""
        return self.path_left >= LONGEST_MOVE

    def moved_to(self, u: Vec) -> "Lists":
        """Set all displacements at once, and measure what they leave of the skin."""
        skin_left = jnp.maximum(self._left(u - self.anchor), 0.0)
        return replace(self, u=u, skin_left=skin_left, path=jnp.float64(0))

    def travelled(self, distance: Array) -> "Lists":
        return replace(self, path=self.path + distance)

    def _left(self, pull: Vec) -> Array:
        """Return what is left of the skin if two disks close in by the largest of these moves."""
        return self.skin - 2 * jnp.sqrt(largest(pull.dot(pull)))

    def after_flights(self) -> "Lists":
        """Measure the skin anew if the path has used it up. If too little is left, go stale."""

        def measure(_: tuple) -> tuple:
            pull = self.u - self.anchor
            # A common drift, as in straight ECMC, brings no pair closer.
            left = self._left(pull - Vec(pull.x.mean(), pull.y.mean()))
            return left, jnp.float64(0), self.stale | (left < 1.5 * LONGEST_MOVE)

        old = self.skin_left, self.path, self.stale
        skin_left, path, stale = when(~self.is_valid, measure, old)
        return replace(self, skin_left=skin_left, path=path, stale=stale)

    def after_trials(self, tried: Array) -> "Lists":
        """Measure what the tried disks leave of the skin. If that is too little, go stale."""
        pull = self.u - self.anchor
        left = self._left(pull if len(tried) == len(pull.x) else take(pull, tried))
        skin_left = jnp.minimum(self.skin_left, left)
        stale = self.stale | (skin_left < jnp.maximum(self.skin / 4, LONGEST_MOVE))
        return replace(self, skin_left=skin_left, stale=stale)

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        pairs = _pairs(*take((self.neighbours, self.table), i))
        pairs = pairs if slot is None else take(pairs, slot)
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def has_room(self, frame: Frame, i: Array, u: Vec) -> Array:
        """Tell whether disk i would overlap no other if its displacement were u."""
        pairs = _pairs(*take((self.neighbours, self.table), i))
        # Parts of one vector each spare XLA a loop.
        slots = (slice(n, n + LIST_VECTOR) for n in range(0, len(pairs.gap), LIST_VECTOR))
        return none_negative(*(self._gaps(jax.tree.map(itemgetter(s), pairs), u) for s in slots))

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        # A fixed length, so that a run rounds alike whenever its lists were made.
        return partial(self.around, frame, i, take(self.u, i)), LONGEST_MOVE / velocity.taxicab()

    def move(self, frame: Frame, i: Array, u: Vec) -> Move:
        return Move(i, u)

    def after(self, frame: Frame, move: Move) -> "Lists":
        return replace(self, u=put(self.u, move.disk, move.u))

    def _gaps(self, pairs: Pairs, u: Vec) -> Array:
        return pairs.shifted(take(self.u, pairs.disk) - u).gap

    def present(self) -> Pairs:
        """Return every listed pair at the present displacements."""
        own = Vec(self.u.x[:, None], self.u.y[:, None])
        return self.pairs.shifted(take(self.u, self.neighbours) - own)

    def lonely(self, frame: Frame, gap: Array) -> tuple["Lists", Array]:
        """Tell whether some disk has no neighbour within this `scaled_gap`."""
        own, length = jnp.arange(len(self.u.x), dtype=INDEX), self.neighbours.shape[1]

        def unwitnessed(witness: Pairs) -> Array:
            gaps = frame.scaled_gap(own, witness.disk, self._gaps(witness, self.u))
            return jnp.max((gaps > gap).astype(jnp.int32)) > 0

        def search_again(_: tuple[Pairs, Array]) -> tuple[Pairs, Array]:
            gaps = frame.scaled_gap(own[:, None], self.neighbours, self.present().gap)
            slot = untagged(least(jnp.abs(gaps)), length)[1]
            witness = jax.vmap(take)(self.pairs, slot)
            return witness, unwitnessed(witness)

        doubt = unwitnessed(self.witness)
        witness, lonely = when(doubt, search_again, (self.witness, doubt))
        return replace(self, witness=witness), lonely


def unfilled(u: Vec, length: int) -> Lists:
    zeros: Any = np.zeros  # On the host: each JAX operation out here would be compiled.
    neighbours, table = zeros((len(u.x), length), INDEX), zeros((len(u.x), 3, length))
    return Lists(
        u=u,
        neighbours=neighbours,
        table=table,
        witness=jax.tree.map(lambda array: array[:, 0], _pairs(neighbours, table)),
        anchor=u,
        skin=zeros(()),
        skin_left=zeros(()),
        path=zeros(()),
        stale=~zeros((), bool),
    )
