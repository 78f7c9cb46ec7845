"""Neighbours that all runs of a batch share, so that a run is only its displacements.

A `Table` lists each disk's nearest in the packing, and holds while the disks stay within its reach.
`AllPairs` holds wherever they go, at O(N) a step. Neither can be made anew: once it is stale, the
run has outgrown it.
"""

import itertools
from dataclasses import replace
from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, largest, middle, put, pytree, static, take
from bigboro_jax.kernels.frame import Candidates, Frame, Move, Pairs

_LAST_FLIGHT = 0.05  # Nearer to the table's reach, flights would only shrink.


@pytree
class Shared:
    u: Vec
    stale: Array

    is_valid = True

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        """Return the pairs that disk i could meet if its displacement were u."""
        raise NotImplementedError

    def covers(self, u: Vec) -> Array:
        """Tell whether `around` misses no disk at this displacement."""
        return jnp.isfinite(u.dot(u))

    def nearest_gaps(self, frame: Frame) -> Array:
        raise NotImplementedError

    def travelled(self, distance: Array) -> Self:
        return self

    def after_flights(self) -> Self:
        return self

    def after_trials(self, tried: Array) -> Self:
        return self.after_flights()

    def move(self, frame: Frame, i: Array, u: Vec) -> Move:
        return Move(i, u)

    def after(self, frame: Frame, move: Move) -> Self:
        return replace(self, u=put(self.u, move.disk, move.u))

    def has_room(self, frame: Frame, i: Array, u: Vec) -> Array:
        return arrays.none_negative(self.around(frame, i, u).gap)

    def lonely(self, frame: Frame, gap: Array) -> tuple[Self, Array]:
        """Tell whether some disk has no neighbour within this `scaled_gap`."""
        return self, self.nearest_gaps(frame).max() > gap


@pytree
class Table(Shared):
    pairs: Pairs  # N × K at u = 0, nearest first
    reach: Array  # the radius of a circle that must hold all displacements
    centre: Vec

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        pairs = take(self.pairs, i)
        pairs = pairs if slot is None else take(pairs, slot)
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def _room(self, u: Vec) -> Array:
        pull = u - self.centre
        return self.reach - jnp.sqrt(pull.dot(pull))

    def covers(self, u: Vec) -> Array:
        return self._room(u) > 0

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        u = take(self.u, i)
        room = jnp.maximum(self._room(u), 0.0)
        return partial(self.around, frame, i, u), room / velocity.taxicab()

    def after_flights(self) -> Self:
        """Centre the circle on the disks, and go stale if it no longer holds them all."""
        pull = self.u - (centre := middle(self.u))
        fits = jnp.sqrt(largest(pull.dot(pull))) < self.reach - _LAST_FLIGHT
        return replace(self, centre=centre, stale=self.stale | ~fits)

    def nearest_gaps(self, frame: Frame) -> Array:
        own = Vec(self.u.x[:, None], self.u.y[:, None])
        gaps = self.pairs.shifted(take(self.u, self.pairs.disk) - own).gap
        disks = jnp.arange(len(gaps), dtype=INDEX)[:, None]
        return frame.scaled_gap(disks, self.pairs.disk, gaps).min(axis=1)


@pytree
class AllPairs(Shared):
    copies: int = static()  # of the box along each side. A small box needs three.

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        disks, sides = len(self.u.x), np.arange(self.copies) - self.copies // 2
        slots = jnp.arange(disks * self.copies**2, dtype=INDEX) if slot is None else slot
        offsets = arrays.vec(np.array(list(itertools.product(sides, sides)), float))
        disk, here = slots % INDEX(disks), frame.place(i, u)
        there = frame.place(disk, take(self.u, disk))
        shift = frame.image(there, here) + frame.translation(take(offsets, slots // INDEX(disks)))
        pairs, close = frame.plain(i, disk, there + shift - here), take(frame.exact_pairs, i)
        assert close is not None
        return frame.sharpen(pairs, close.shifted(take(self.u, close.disk) - u))

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        room = self.copies * frame.least_width / 2 - frame.longest_contact(i)
        return partial(self.around, frame, i, take(self.u, i)), room / velocity.taxicab()

    def nearest_gaps(self, frame: Frame) -> Array:
        def nearest(i: Array) -> Array:
            pairs = self.around(frame, i, take(self.u, i))
            return frame.scaled_gap(i, pairs.disk, pairs.gap).min()

        # A few disks at a time, or a batch would need memory for N² pairs a run.
        return lax.map(nearest, jnp.arange(len(self.u.x), dtype=INDEX), batch_size=16)
