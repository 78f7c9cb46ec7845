"""Event-driven molecular dynamics, in the displacement frame.

Each disk keeps its displacement at its last collision, so a collision changes only two. A pair's
next collision is a function of those two records alone. So the lists of neighbours and the calendar
of collisions are only a cache: whenever they are made anew, the run stays the same, bit for bit.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.calendar import Calendar, calendar_of, changed
from bigboro_jax.kernels.neighbours.lists import nearest_pairs
from bigboro_jax.kernels.physics.draws import Draw, thermal_velocities
from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.rules import exchanged
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, choose, double, pytree, static
from bigboro_jax.kernels.state import State, Sums
from bigboro_jax.kernels.xla import (
    largest,
    lesser,
    put,
    rounded_products,
    tagged,
    take,
    untagged,
    when,
)
from bigboro_jax.system.disks import System
from bigboro_jax.system.tables import LIST_VECTOR, list_length

MARGIN = 1.8  # smallest radii beyond contact, up to which neighbours are listed
SPEED_UP = 1.25  # Lists are trusted as if the fastest disk were so much faster.
WORN = 1 / 8  # With less of their skin left, lists are made anew.


@pytree
class Tracks:
    """The straight flights of some disks, or of all."""

    u: Vec  # at the time `since`
    since: Array
    velocity: Vec

    def at(self, time: Array) -> Vec:
        return self.u + self.velocity * (time - self.since)


@pytree
class Molecules:
    """Times count from when all disks were last brought up to date, so that they stay resolved."""

    tracks: Tracks
    now: Array  # the time of the last collision
    due: Array  # that of the next sample
    active: Array  # the two disks of the last collision, the lower number first
    target: Array
    velocity: Vec  # of the first


@pytree
class Lookahead:
    """The lists, and each disk's next collision as far as it knew when it last looked."""

    pairs: Pairs  # N × K, at u = 0
    anchor: Vec  # u when they were listed
    skin: Array  # two disks may close in by so much from there
    length: Array  # of the box then
    calendar: Calendar  # of times, tagged with the disk and the slot
    looked: Array  # the step at which each disk last looked
    turned: Array  # the step at which it last collided
    reached: Array  # No collision is left before this time. It is negative if there is no calendar.


@pytree
class Encounter:
    """The next collision, worked out but not yet made."""

    time: Array
    disks: tuple[Array, Array]
    tracks: tuple[Tracks, Tracks]  # of the two after it
    virial: Array


def _ahead(frame: Frame, i: Array, own: Tracks, pairs: Pairs, other: Tracks) -> tuple:
    """Return the times of disk i's collisions with these, and how the pairs stood before."""
    start = jnp.where(own.since > other.since, own.since, other.since)
    delta, closing = other.at(start) - own.at(start), own.velocity - other.velocity
    near = frame.plain(i, pairs.disk, pairs.separation + delta)
    if frame.origin is not None:  # After a long way, the shifted gap is the less accurate.
        near = choose(delta.taxicab() < 1, pairs.shifted(delta), near)
    return start, flight_times(near, closing), near.separation


def _slots(pairs: Pairs) -> int:
    return 1 << (pairs.disk.shape[-1] - 1).bit_length()


def _entry(frame: Frame, tracks: Tracks, pairs: Pairs, i: Array) -> Array:
    """Return disk i's entry for the calendar."""
    own, slots = take(pairs, i), _slots(pairs)
    start, flight, _ = _ahead(frame, i, take(tracks, i), own, take(tracks, own.disk))
    places = i.astype(jnp.int64) * slots + np.arange(len(flight))
    return tagged(start + flight, places, len(tracks.since) * slots).min()


def _read(pairs: Pairs, entry: Array) -> tuple[Array, Array, Pairs]:
    """Return an entry's time, which is rounded down, its disk and the pair."""
    slots = INDEX(_slots(pairs))
    time, place = untagged(entry, len(pairs.disk) * _slots(pairs))
    return time, place // slots, take(take(pairs, place // slots), place % slots)


def _encounter(frame: Frame, tracks: Tracks, pairs: Pairs, entry: Array) -> Encounter:
    listed, i, pair = _read(pairs, entry)
    own, other = take(tracks, i), take(tracks, pair.disk)
    with rounded_products():  # so that it does not matter which of the two has made the entry
        start, flight, separation = _ahead(frame, i, own, pair, other)
        # Rounding may differ from the entry's, and turn a grazing collision into a miss.
        flight = jnp.where(flight < jnp.inf, flight, listed - start)
        time, contact = start + flight, separation - flight * (own.velocity - other.velocity)
        kick = exchanged(own.velocity, other.velocity, contact, contact.dot(contact))
        after = (
            Tracks(own.at(time), time, own.velocity + kick),
            Tracks(other.at(time), time, other.velocity - kick),
        )
        return Encounter(time, (i, pair.disk), after, virial=-contact.dot(kick))


def _next(frame: Frame, tracks: Tracks, cache: Lookahead, step: Array, disks: tuple) -> tuple:
    """Let two disks look ahead, and then any whose entry comes first but is out of date."""

    def look(carry: tuple) -> tuple:
        calendar, looked, i, waiting, _, _ = carry
        calendar, first = changed(calendar, i, _entry(frame, tracks, cache.pairs, i))
        looked, (_, top, pair) = put(looked, i, step), _read(cache.pairs, first)
        again = (waiting != i) | (take(cache.turned, pair.disk) > take(looked, top))
        i = jnp.where(waiting != i, waiting, top)
        return calendar, looked, i, i, again, first

    first: Any = cache.calendar, cache.looked, *disks, jnp.bool(True), jnp.int64(0)
    calendar, looked, *_, entry = lax.while_loop(lambda carry: carry[4], look, first)
    cache = replace(cache, calendar=calendar, looked=looked)
    return cache, _encounter(frame, tracks, cache.pairs, entry)


def _action_rate(disks: int) -> float:
    """Return 2NkT. The total momentum is conserved, so Σv² = N is shared by 2N − 2 velocities."""
    return disks**2 / (disks - 1)


def _collided(frame: Frame, carry: tuple[State, Encounter, Array]) -> tuple:
    state, made, _ = carry
    chain, cache, sums, step = state.chain, state.cache, state.sums, state.steps + 1
    tracks, turned = chain.tracks, cache.turned
    for disk, track in zip(made.disks, made.tracks, strict=True):
        tracks, turned = put((tracks, turned), disk, (track, step))
    now = jnp.maximum(chain.now, made.time)
    if sums is not None:
        action = sums.action + (now - chain.now) * _action_rate(state.disks)
        sums = Sums(sums.virial + made.virial, action)
    (i, j), (v, w) = made.disks, (track.velocity for track in made.tracks)
    active, target, velocity = choose(i < j, (i, j, v), (j, i, w))
    cache, coming = _next(frame, tracks, replace(cache, turned=turned), step, made.disks)
    state = replace(
        state,
        chain=Molecules(tracks, now, chain.due, active, target, velocity),
        cache=cache,
        steps=step,
        elapsed=state.elapsed + (now - chain.now),
        sums=sums,
    )
    return state, coming, jnp.maximum(v.dot(v), w.dot(w))


@pytree
class Collisions(Dynamics):
    range: Array  # beyond contact, of the lists
    length: int = static()  # of a list

    timed = True
    side_by_side = False

    @classmethod
    def of(cls, algorithm: Any, system: System, batched: bool) -> Self:
        # Half as many again as leave the least skin, since new lists cost more than long ones.
        fewest = list_length(replace(system, radius=1.0), 2.0)
        assert fewest is not None
        length = math.ceil(1.5 * fewest / LIST_VECTOR) * LIST_VECTOR
        return cls(double(MARGIN * system.radius), length)

    @property
    def stride(self) -> float:
        return math.inf

    @property
    def margin(self) -> Any:
        return self.range

    def window(self, disks: int) -> int:
        return max(super().window(disks), 8 << (disks - 1).bit_length())  # Its end costs O(N).

    def start(self, frame: Frame, state: State, leader: Array | None) -> State:
        draw, zero = Draw(state.stream), jnp.float64(0)
        velocities = thermal_velocities(draw, state.disks)
        tracks = Tracks(state.space.u, jnp.zeros(state.disks), velocities)
        chain = Molecules(tracks, zero, zero, INDEX(0), INDEX(0), take(velocities, INDEX(0)))
        return replace(state, chain=chain, stream=draw.stream)

    def blank_cache(self, disks: int) -> Lookahead:
        def blank() -> Lookahead:
            table, each, zero = jnp.zeros((disks, self.length)), jnp.zeros(disks), jnp.float64(0)
            pairs, steps = Pairs(table.astype(INDEX), Vec(table, table), table), each.astype(int)
            return Lookahead(
                pairs, Vec(each, each), zero, zero, calendar_of(steps), steps, steps, zero
            )

        # On the host: each JAX operation out here would be compiled.
        zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(blank))
        return replace(zeros, reached=np.array(-1.0))

    def renewed(self, frame: Frame, state: State) -> State:
        # Cells serve only the samples. They may fold the disks while all are up to date.
        def refreshed(space: Any) -> Any:
            return space.refreshed(frame)

        due = state.space.stale & (state.chain.now == 0)
        return replace(state, space=when(due, refreshed, state.space))

    def _listed(self, frame: Frame, u: Vec, cache: Lookahead) -> Lookahead:
        reach = (frame.span - 1) * lesser(frame.sides.x, frame.sides.y) / 2 * (1 - 1e-10)
        wide = replace(frame, wide_span=frame.span, reach=reach, cutoff=frame.diameter)
        pairs, skin = nearest_pairs(wide, u, self.length)
        return replace(cache, pairs=pairs, anchor=u, skin=skin, length=frame.length)

    def _looked_ahead(self, frame: Frame, state: State) -> tuple[Lookahead, Array]:
        """Bring the cache up to date, and return how far any disk may move from there."""
        cache, tracks = state.cache, state.chain.tracks
        u = tracks.at(reached := jnp.maximum(cache.reached, state.chain.now))

        def room(cache: Lookahead) -> Array:
            return cache.skin / 2 - jnp.sqrt(largest((u - cache.anchor).dot(u - cache.anchor)))

        def predicted(cache: Lookahead) -> Lookahead:
            entry = partial(_entry, frame, tracks, cache.pairs)
            calendar = calendar_of(jax.vmap(entry)(jnp.arange(state.disks, dtype=INDEX)))
            never = jnp.zeros_like(cache.looked)
            return replace(cache, calendar=calendar, looked=never, turned=never, reached=reached)

        worn = (room(cache) <= WORN * cache.skin / 2) | (cache.length != frame.length)
        cache = when(worn, partial(self._listed, frame, u), cache)
        cache = when(worn | (cache.reached < 0), predicted, cache)
        return replace(cache, reached=reached), room(cache)

    def _fly(self, frame: Frame, limit: Array, state: State) -> State:
        chain = state.chain
        # After a sample, the disks may have been folded or scaled, and the next one is set.
        tracks = replace(chain.tracks, u=choose(chain.now == 0, state.space.u, chain.tracks.u))
        is_kept = chain.due - chain.now == state.to_sample
        due = jnp.where(is_kept, chain.due, chain.now + state.to_sample)
        state = replace(state, chain=replace(chain, tracks=tracks, due=due))

        cache, room = self._looked_ahead(frame, state)
        fastest = SPEED_UP**2 * largest(tracks.velocity.dot(tracks.velocity))
        horizon = lesser(due, cache.reached + room / jnp.sqrt(fastest))

        def is_free(carry: tuple[State, Encounter, Array]) -> Array:
            return (carry[0].steps < limit) & (carry[2] <= fastest)

        def going(carry: tuple[State, Encounter, Array]) -> Array:
            return is_free(carry) & (carry[1].time < horizon)

        cache, coming = _next(frame, tracks, cache, state.steps, (INDEX(0), INDEX(0)))
        first = replace(state, cache=cache), coming, jnp.float64(0)
        last = lax.while_loop(going, partial(_collided, frame), first)
        reached = jnp.where(is_free(last), horizon, cache.reached)
        state = replace(last[0], cache=replace(last[0].cache, reached=reached))
        closed = (state.steps > first[0].steps) & (state.steps % self.window(state.disks) == 0)
        return self._shown(state, reached == due, closed)

    def _shown(self, state: State, sampled: Array, closed: Array) -> State:
        """Put the present displacements in the space. At a sample or a window's end, restart."""
        chain, cache, sums = state.chain, state.cache, state.sums
        now = jnp.where(sampled, chain.due, chain.now)
        if sums is not None:
            action = sums.action + (now - chain.now) * _action_rate(state.disks)
            sums = replace(sums, action=action)
        u, to_sample, zero = chain.tracks.at(now), chain.due - now, jnp.float64(0)
        tracks = replace(chain.tracks, u=u, since=jnp.zeros(state.disks))
        restarted = replace(chain, tracks=tracks, now=zero, due=to_sample), zero - 1
        chain, reached = choose(sampled | closed, restarted, (chain, cache.reached))
        return replace(
            state,
            space=replace(state.space, u=u, stale=state.space.stale | sampled | closed),
            chain=chain,
            cache=replace(cache, reached=reached),
            to_sample=to_sample,
            elapsed=state.elapsed + (now - state.chain.now),
            sums=sums,
        )

    def steps(self, frame: Frame, state: State, limit: Array) -> State:
        """Make collisions until the lists may no longer hold."""
        return when(state.to_sample > 0, partial(self._fly, frame, limit), state)

    def drifted(self, state: State, action: Array) -> Vec:
        return state.space.u + state.chain.tracks.velocity * (action / _action_rate(state.disks))
