"""One event in each of many runs whose disks are all near their places.

A step looks at a few candidates. It takes no sample, counts nothing and never stops: it only notes
how far it has moved a disk, and `caged` judges afterwards. Values have one entry a lane.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.dynamics.event_chains import Chain, Chains
from bigboro_jax.kernels.fast.caged_layout import Layout, Store, column
from bigboro_jax.kernels.physics.draws import Draw, Stream, draws_of
from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, choose, pytree
from bigboro_jax.kernels.xla import (
    bits,
    least,
    least_by_slot,
    lesser,
    none_negative,
    raised,
    take,
    untagged,
)


@pytree
class Circle:
    """A circle that has held every displacement so far."""

    centre: Vec | None  # None is the origin, and faster
    square: Array  # of its radius

    def holding(self, u: Vec) -> "Circle":
        pull = u if self.centre is None else u - self.centre
        return Circle(self.centre, raised(self.square, pull.dot(pull)))


@pytree
class Heading:
    """A chain between two flights."""

    row: Array  # of the active disk and its direction
    velocity: Vec
    velocities: Store | None
    stopped: tuple[Array, Vec] | None  # a disk and its velocity, still to be written there
    stream: Stream
    to_end: Array | None  # None if chains do not end

    @property
    def none_ended(self) -> Array:
        """Whether all chains have time left. Sign bits tell that faster than `any`."""
        assert self.to_end is not None
        return none_negative(bits(self.to_end) - 1)

    def resting(self, layout: Layout) -> Store | None:
        if self.stopped is None:
            return self.velocities
        return layout.written(self.velocities, *self.stopped)

    def settled(self, layout: Layout) -> "Heading":
        """Write the stopped velocity now, unless XLA would copy all velocities for that."""
        if layout.in_vectors(self.row) or layout.group > 1:
            return replace(self, velocities=self.resting(layout), stopped=None)
        return self


@pytree
class Target:
    """All that a collision needs of the disk that is hit."""

    disk: Array
    separation: Vec  # at u = 0
    touching: Array  # σi + σj
    at: Vec
    velocity: Vec | None


@pytree
class Lifted:
    """A chain after an event."""

    u: Store
    circle: Circle
    heading: Heading
    at: Vec  # the active disk's displacement
    flown: Array  # Monte Carlo time


@pytree
class Aimed:
    """A chain that knows its next collision."""

    last: Lifted
    # As a time tagged with the slot. Vectors keep each candidate's time, and find the least in a
    # loop of its own: a core overlaps more lanes if each has fewer operations that wait in line.
    collision: Array
    target: Target | None  # Only a GPU reads it before the collision, for every candidate.
    numbers: list[Array]  # the stream's next, for the lift. XLA would draw them anew for each use.


def heading_of(layout: Layout, chain: Chain, stream: Stream, ends: bool) -> Heading:
    carried = chain.velocities is not None
    return Heading(
        row=layout.row(chain.active, chain.velocity),
        velocity=chain.velocity,
        velocities=None if chain.velocities is None else layout.stored(chain.velocities),
        stopped=(chain.active, chain.velocity) if carried else None,
        stream=stream,
        to_end=chain.to_end if ends else None,
    ).settled(layout)


def chain_of(layout: Layout, heading: Heading) -> Chain:
    resting, endless = heading.resting(layout), jnp.full(len(heading.row), jnp.inf, float)
    return Chain(
        active=layout.disk(heading.row),
        velocity=heading.velocity,
        velocities=None if resting is None else layout.whole(resting),
        to_end=endless if heading.to_end is None else heading.to_end,
    )


def _draws(chains: Chains, frame: Frame) -> int:
    """Count the random numbers of a collision."""
    v = Vec(frame.diameter, frame.diameter)
    return draws_of(partial(chains.lift, frame.diameter, v, v, v if chains.carried else None))


def _numbers(count: int, stream: Stream) -> list[Array]:
    draw = Draw(stream)
    return [draw() for _ in range(count)]


def _lift(
    chains: Chains, touching: Array, v: Vec, contact: Vec, resting: Vec | None, numbers: list[Array]
) -> tuple[Vec | None, Vec]:
    draw: Any = iter(numbers).__next__
    return chains.lift(touching, v, contact, resting, draw)


def _target(
    frame: Frame, layout: Layout, row: Array, slot: Array, u: Store, velocities: Store | None
) -> Target:
    disk, separation = layout.pair(row, slot)
    touching = frame.contact_distance(layout.disk(row), disk)
    velocity = None if velocities is None else layout.read(velocities, disk)
    return Target(disk, separation, touching, layout.read(u, disk), velocity)


def aimed(chains: Chains, frame: Frame, layout: Layout, last: Lifted) -> Aimed:
    heading, u, at = last.heading, last.u, last.at
    numbers = jax.vmap(partial(_numbers, _draws(chains, frame)))
    motion = heading.velocity, layout.vectorised(heading.velocity.dot(heading.velocity))

    def timed(slot: Array) -> tuple[Array, Target]:
        target = _target(frame, layout, heading.row, slot, u, heading.velocities)
        pair = Pairs(target.disk, target.separation, layout.gap(heading.row, slot))
        target = replace(target, touching=jnp.broadcast_to(target.touching, pair.gap.shape))
        return flight_times(pair.shifted(target.at - at), *motion), target

    if layout.group > 1:
        collision, target = least_by_slot(layout.width, timed)
    else:
        times = flight_times(layout.around(u, heading.row, at), *column(motion))
        collision, target = times if layout.in_vectors(times) else least(times), None
    return Aimed(last, collision, target, numbers(heading.stream))


def _begun_in_turn(
    chains: Chains, layout: Layout, ended: Array, stream: Stream, hit: Heading
) -> Heading:
    """Do as `_begun` lane by lane, which pays if a new chain is expensive and rare."""
    lanes = jnp.arange(len(ended), dtype=INDEX)

    def begin(carry: tuple[Array, Heading]) -> tuple[Array, Heading]:
        lane, heading = carry
        begun = chains.begin(*take((heading.velocity, stream), lane), layout.disks)
        begun = jax.tree.map(lambda leaf: leaf[None], begun)
        new = heading_of(layout, begun[0], begun[1], ends=True)
        new = new if heading.stopped is not None else replace(new, stopped=None)

        def write(every: Array, one: Array) -> Array:
            return lax.dynamic_update_slice(every, one, (lane * INDEX(len(one)),))

        return following(lane + 1), jax.tree.map(write, heading, new)

    def following(first: Array) -> Array:
        return jnp.where(ended & (lanes >= first), lanes, len(lanes)).min()

    return lax.while_loop(lambda carry: carry[0] < len(lanes), begin, (following(INDEX(0)), hit))[1]


def _begun(chains: Chains, layout: Layout, ended: Array, stream: Stream, hit: Heading) -> Heading:
    """Begin a new chain, drawn from `stream`, in each lane whose chain has `ended`."""
    chain, stream = jax.vmap(partial(chains.begin, disks=layout.disks))(hit.velocity, stream)
    new, velocities = heading_of(layout, chain, stream, ends=True), None
    if chain.velocities is not None:
        both = chain.velocities, layout.whole(hit.velocities)
        velocities = layout.stored(choose(column(ended), *both))
    scalars = (replace(heading, velocities=None) for heading in (new, hit))
    return replace(choose(ended, *scalars), velocities=velocities)


def renewed(chains: Chains, frame: Frame, layout: Layout, now: Lifted) -> Lifted:
    """Begin a new chain in each lane that has no time left, with the numbers of its last event."""
    if (hit := now.heading).to_end is None:
        return now
    begun = _begun_in_turn if layout.on_cpu and not chains.turns else _begun
    stream = hit.stream.skipped(-_draws(chains, frame) % 2**64)
    heading = begun(chains, layout, hit.to_end <= 0, stream, hit)
    return replace(now, heading=heading, at=layout.read(now.u, layout.disk(heading.row)))


def event(chains: Chains, frame: Frame, layout: Layout, aim: Aimed) -> Lifted:
    """Fly to a collision, or to the chain's end, after which the chain must be `renewed`.

    A flight with neither makes a displacement infinite.
    """
    now = aim.last
    first = least(aim.collision) if layout.in_vectors(now.flown) else aim.collision
    old, (time, slot) = now.heading, untagged(first, layout.width)
    i, v, to_end = layout.disk(old.row), old.velocity, old.to_end
    if to_end is not None:
        # A rule that stops the chain dead is an error, for the next kernel to report.
        horizon = to_end if chains.straight else jnp.where(v.dot(v) > 0, to_end, jnp.inf)
        time = lesser(time, horizon)
        to_end = to_end - time
    to = layout.vectorised(now.at + time * v)
    u, velocities = layout.written(now.u, i, to), old.resting(layout)
    target = aim.target or _target(frame, layout, old.row, slot, u, velocities)
    contact = layout.vectorised(target.separation + (target.at - to))
    lift = jax.vmap(partial(_lift, chains), (0 if target.touching.ndim else None, 0, 0, 0, 0))
    stopped, v = lift(target.touching, v, contact, target.velocity, aim.numbers)
    heading = Heading(
        row=layout.row(target.disk, v),
        velocity=v,
        velocities=velocities,
        stopped=None if stopped is None else (i, layout.vectorised(stopped)),
        stream=old.stream.skipped(len(aim.numbers)),
        to_end=to_end,
    ).settled(layout)
    return Lifted(u, now.circle.holding(to), heading, target.at, now.flown + time)
