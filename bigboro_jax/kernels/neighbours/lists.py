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

from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.neighbours.base import Candidates, Neighbours, Writes
from bigboro_jax.kernels.neighbours.nearest import IN_CACHE, ranked, unranked
from bigboro_jax.kernels.physics.criterion import holding
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, pytree
from bigboro_jax.kernels.xla import (
    any_of,
    largest,
    least,
    lesser,
    put,
    tagged,
    take,
    untagged,
    when,
)
from bigboro_jax.system.relaxation import LONGEST_MOVE
from bigboro_jax.system.tables import LIST_VECTOR

TALLIES = 64
HOPELESS = 10  # moves: in most blocks of trials, some tally reaches half of that


def _pairs(neighbours: Array, table: Array) -> Pairs:
    return Pairs(neighbours, Vec(table[..., 0, :], table[..., 1, :]), table[..., 2, :])


def _nearest_of(
    frame: Frame, origins: Vec, at: Vec, grid: Array, length: int, disks: Array
) -> tuple:
    """Return the pairs of some disks at u = 0 (disks × length), and the skin of each."""
    here, span = take(at, disks), frame.wide_span
    first = cells.corner(frame, here, frame.reach)

    def candidates(slot: Array) -> tuple[Array, Vec, Vec]:
        disk, centre = cells.occupant(frame, grid, disks, first, slot.astype(float), span)
        there = take(at, disk)
        return disk, there, frame.image(there, centre)

    def tag(slot: Array) -> Array:
        disk, there, shift = candidates(slot)
        apart = there + shift - here
        rank = apart.dot(apart)
        if frame.radii is not None:  # It is the distance to the other disk's surface.
            rank = jnp.sqrt(rank) - take(frame.radii, disk)
        return tagged(jnp.where(disk == disks, 1e100, rank), slot, span**2)

    ranks, slots = untagged(
        jnp.stack(ranked(tag, span**2, unranked(length + 1, len(disks)))), span**2
    )
    disk, _, shift = candidates(slots[:length])
    # Summed in this order, a pair has the same digits from either side.
    pairs = frame.plain(disks, disk, take(origins, disk) - take(origins, disks) + shift)
    pairs = jax.tree.map(jnp.transpose, pairs)
    if frame.exact_pairs is not None:
        pairs = jax.vmap(frame.sharpen)(pairs, take(frame.exact_pairs, disks))
    # The unlisted disk may be one of the largest, whose cutoff is the longest.
    unlisted = jnp.sqrt(ranks[-1]) if frame.radii is None else ranks[-1] + frame.largest_radius
    cutoff = frame.longest_contact(disks) * jnp.maximum(frame.cutoff / frame.diameter, 1)
    return pairs, jnp.minimum(unlisted, frame.reach) - cutoff


def nearest_pairs(frame: Frame, u: Vec, length: int) -> tuple[Pairs, Array]:
    """Find each disk's nearest at u, as pairs at u = 0 (N × length), and the skin."""
    origins = jax.tree.map(jnp.zeros_like, u) if frame.origin is None else frame.origin
    at, count = origins + u, len(u.x)
    grid, parts = cells.fill(frame, cells.cell_of(frame, at)), -(-count // IN_CACHE)
    disks = jnp.minimum(jnp.arange(parts * -(-count // parts), dtype=INDEX), count - 1)
    found = lax.map(
        partial(_nearest_of, frame, origins, at, grid, length), disks.reshape(parts, -1)
    )
    pairs, skins = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)
    return pairs, skins.min()


def affordable(count: Array, chosen: Array, moves: Array) -> Array:
    """Return how many of `count` trials surely move no two disks over `moves` times together."""

    def tally(trial: Array, tallies: Array) -> Array:
        # Disks share a tally, which errs on the safe side and keeps the cost free of N.
        slot = take(chosen, trial) % TALLIES
        return put(tallies, slot, take(tallies, slot) + 1)

    def look_closer(fewer: Array) -> Array:
        tallies = lax.fori_loop(INDEX(0), INDEX(len(chosen)), tally, jnp.zeros(TALLIES, INDEX))
        return jnp.where(2 * tallies.max() <= moves, count, fewer)

    return when((moves >= HOPELESS) & (moves < count), look_closer, lesser(moves, count))


@pytree
class Lists(Neighbours):
    neighbours: Array  # N × K
    # N × 3 × K: x and y of the separations, and the gaps, at u = 0. Every separate array
    # costs a loop time at each pass.
    table: Array
    witness: Pairs  # one neighbour a disk, which was its nearest at the last search
    anchor: Vec  # u when the lists were made
    skin: Array  # the distance from the cutoff to the nearest unlisted disk at that time
    skin_left: Array  # what was left of the skin when that was last measured
    path: Array  # of all disks together since then, or more

    writes = Writes.AT_ONCE
    longest_move = LONGEST_MOVE

    @property
    def pairs(self) -> Pairs:
        return _pairs(self.neighbours, self.table)

    @property
    def path_left(self) -> Array:
        """The distance that the disks may still move together."""
        return self.skin_left - self.path

    def refreshed(self, frame: Frame) -> "Lists":
        pairs, skin = nearest_pairs(frame, self.u, self.neighbours.shape[1])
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
        return self.path_left >= LONGEST_MOVE

    def moved_to(self, u: Vec) -> "Lists":
        left, path = self._left(u - self.anchor), jnp.float64(0)
        # A sample may be due before the first step, which would notice that no skin is left.
        stale = self.stale | (left < 0)
        return replace(self, u=u, skin_left=jnp.maximum(left, 0.0), path=path, stale=stale)

    def travelled(self, distance: Array) -> "Lists":
        return replace(self, path=self.path + distance)

    def affordable(self, count: Array, chosen: Array, stride: Array) -> Array:
        return affordable(count, chosen, self.path_left / stride)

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

    def _around(self, i: Array, u: Vec, slot: Array | None) -> Pairs:
        pairs = _pairs(*take((self.neighbours, self.table), i))
        return self._seen(pairs if slot is None else take(pairs, slot), u)

    def within(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> list[Pairs]:
        pairs = _pairs(*take((self.neighbours, self.table), i))
        # Parts of one vector each spare XLA a loop.
        slots = (slice(n, n + LIST_VECTOR) for n in range(0, len(pairs.gap), LIST_VECTOR))
        return [self._seen(jax.tree.map(itemgetter(part), pairs), u) for part in slots]

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        # A fixed length, so that a run rounds alike whenever its lists were made.
        return partial(self._around, i, take(self.u, i)), LONGEST_MOVE / velocity.taxicab()

    def _seen(self, pairs: Pairs, u: Vec) -> Pairs:
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def present(self) -> Pairs:
        return self._seen(self.pairs, Vec(self.u.x[:, None], self.u.y[:, None]))

    def lonely(self, frame: Frame, limit: Array) -> tuple["Lists", Array]:
        own, length = jnp.arange(len(self.u.x), dtype=INDEX), self.neighbours.shape[1]

        def unwitnessed(witness: Pairs) -> Array:
            return any_of(holding(frame, own, self._seen(witness, self.u), limit).gap >= 0)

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
