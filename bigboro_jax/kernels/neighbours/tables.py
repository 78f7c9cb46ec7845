"""Neighbours that all runs of a batch share, so that a run is only its displacements.

A `Table` lists each disk's nearest in the packing, and holds while the disks stay within its reach.
`AllPairs` holds wherever they go, at O(N) a step. Neither can be made anew: once it is stale, the
run has outgrown it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.neighbours.base import Candidates, Neighbours, Writes
from bigboro_jax.kernels.physics.criterion import holding
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec, middle, vec
from bigboro_jax.kernels.pytrees import INDEX, T, choose, pytree, static
from bigboro_jax.kernels.xla import largest, none_negative, take
from bigboro_jax.system.disks import System

# In a box that is narrower than this many of the largest radii, a search through all pairs looks
# at periodic copies. An oblique box needs them for a large γ too.
SMALL_BOX, SMALL_OBLIQUE_BOX = 8.0, 16.0
_LAST_FLIGHT = 0.05  # Nearer to the table's reach, flights would only shrink.


@pytree
class Shared(Neighbours):
    writes = Writes.SIDE_BY_SIDE

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        """Return the pairs that disk i could meet if its displacement were u, or one of them."""
        raise NotImplementedError

    def within(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> list[Pairs]:
        return [self.around(frame, i, u)]

    def covers(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> Array:
        return jnp.isfinite(u.dot(u))

    def for_each_disk(self, frame: Frame, function: Callable[[Array, Pairs], Array]) -> Array:
        """Apply a function to each disk and its pairs."""

        def apply(i: Array) -> Array:
            return function(i, self.around(frame, i, take(self.u, i)))

        # A few disks at a time, or a batch would need memory for N² pairs a run.
        return lax.map(apply, jnp.arange(len(self.u.x), dtype=INDEX), batch_size=8)

    def lonely(self, frame: Frame, limit: Array) -> tuple[Self, Array]:
        def is_free(i: Array, pairs: Pairs) -> Array:
            return none_negative(holding(frame, i, pairs, limit).gap)

        return self, self.for_each_disk(frame, is_free).any()

    def renewed(self, frame: Frame) -> Self:
        return self

    def rarely(self, condition: Array, action: Callable[[T], T], state: T) -> T:
        return choose(condition, action(state), state)


@pytree
class Table(Shared):
    pairs: Pairs  # N × K at u = 0, nearest first
    reach: Array  # the radius of a circle that must hold all displacements
    centre: Vec
    group: int = static(default=1)

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        pairs = take(self.pairs, i)
        pairs = pairs if slot is None else take(pairs, slot)
        return pairs.shifted(take(self.u, pairs.disk) - u)

    def _room(self, u: Vec) -> Array:
        pull = u - self.centre
        return self.reach - jnp.sqrt(pull.dot(pull))

    def covers(self, frame: Frame, i: Array, u: Vec, margin: Any = None) -> Array:
        return self._room(u) > (0 if margin is None else margin)

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        u = take(self.u, i)
        room = jnp.maximum(self._room(u), 0.0)
        return partial(self.around, frame, i, u), room / velocity.taxicab()

    def after_flights(self) -> Self:
        """Centre the circle on the disks, and go stale if it no longer holds them all."""
        pull = self.u - (centre := middle(self.u))
        fits = jnp.sqrt(largest(pull.dot(pull))) < self.reach - _LAST_FLIGHT
        return replace(self, centre=centre, stale=self.stale | ~fits)

    def for_each_disk(self, frame: Frame, function: Callable[[Array, Pairs], Array]) -> Array:
        own = Vec(self.u.x[:, None], self.u.y[:, None])
        disks = jnp.arange(len(self.u.x), dtype=INDEX)[:, None]
        return function(disks, self.pairs.shifted(take(self.u, self.pairs.disk) - own))


@pytree
class AllPairs(Shared):
    copies: int = static()  # of the box along each side. A small box needs three.

    def around(self, frame: Frame, i: Array, u: Vec, slot: Array | None = None) -> Pairs:
        disks, sides = len(self.u.x), np.arange(self.copies) - self.copies // 2
        slots = jnp.arange(disks * self.copies**2, dtype=INDEX) if slot is None else slot
        offsets = vec(np.array(list(itertools.product(sides, sides)), float))
        disk, here = slots % INDEX(disks), frame.place(i, u)
        there = frame.place(disk, take(self.u, disk))
        shift = frame.image(there, here) + frame.translation(take(offsets, slots // INDEX(disks)))
        return self.sharpened(frame, i, u, frame.plain(i, disk, there + shift - here))

    def ahead(self, frame: Frame, i: Array, velocity: Vec) -> tuple[Candidates, Array]:
        room = self.copies * frame.least_width / 2 - frame.longest_contact(i)
        return partial(self.around, frame, i, take(self.u, i)), room / velocity.taxicab()


def all_pairs_of(system: System, margin: float = 0.0) -> AllPairs:
    """Build it without displacements, which each run brings."""
    small = (SMALL_OBLIQUE_BOX if np.dot(*system.cell) else SMALL_BOX) * system.size_ratio
    needed = math.ceil(2 * (2 * system.size_ratio + margin) / system.least_width)
    copies = max(3 if system.least_width < small else 1, needed | 1)
    return AllPairs(None, copies, stale=np.asarray(False))  # type: ignore[arg-type]
