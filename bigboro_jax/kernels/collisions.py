"""The event loop of escape runs on a CPU: each pass is a collision, so it has nothing to select.

The flight that ends otherwise comes after the loop. That is faster than `flights`, but
needs lists.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import Vec, lesser, put, pytree, take, untagged
from bigboro_jax.kernels.draws import Draw, Stream
from bigboro_jax.kernels.event_chain import Chains, first_collision, has_ended
from bigboro_jax.kernels.frame import Frame, Move
from bigboro_jax.kernels.neighbours.lists import LISTED, Lists
from bigboro_jax.kernels.state import State


@pytree
class Aimed:
    """A disk about to fly."""

    space: Lists
    active: Array
    velocity: Vec
    collision: Array  # its first, as a time tagged with the slot
    velocities: Vec | None
    stopped: tuple[Array, Vec] | None  # a disk and its velocity, still to be written there
    stream: Stream
    steps_left: Array
    flown: Array  # Monte Carlo time since the loop began

    def after(self, frame: Frame, time: Array) -> Lists:
        u = take(self.space.u, self.active) + time * self.velocity
        space = self.space.after(frame, Move(self.active, u))
        return space.travelled(time * self.velocity.taxicab())

    def resting(self) -> Vec | None:
        return None if self.stopped is None else put(self.velocities, *self.stopped)


def _aim(frame: Frame, space: Lists, i: Array, v: Vec) -> Array:
    return first_collision(space.around(frame, i, take(space.u, i)), v)


def _leg(chains: Chains, frame: Frame, state: State, limit: Array) -> State:
    """Collisions up to the limit, or else on to a sample, the chain's end or the slack's."""
    chain, space = state.chain, state.space
    assert chain is not None and isinstance(space, Lists)
    horizon = lesser(state.to_sample, chain.to_end)

    def hits(now: Aimed) -> Array:
        time = untagged(now.collision, LISTED)[0]
        known = time * now.velocity.taxicab() < now.space.slack
        return (now.steps_left > 0) & (time < horizon - now.flown) & known

    def collide(now: Aimed) -> Aimed:
        (time, slot), draw = untagged(now.collision, LISTED), Draw(now.stream)
        i, space, velocities = now.active, now.after(frame, time), now.resting()
        met = space.around(frame, i, take(space.u, i), slot)
        resting = take(velocities, met.disk)
        stopped, v = chains.lift(frame, now.velocity, met.separation, resting, draw)
        return Aimed(
            space=space,
            active=met.disk,
            velocity=v,
            collision=_aim(frame, space, met.disk, v),
            velocities=velocities,
            stopped=None if stopped is None else (i, stopped),
            stream=draw.stream,
            steps_left=now.steps_left - 1,
            flown=now.flown + time,
        )

    i, v = chain.active, chain.velocity
    first = Aimed(
        space=space,
        active=i,
        velocity=v,
        collision=_aim(frame, space, i, v),
        velocities=chain.velocities,
        stopped=None if chain.velocities is None else (i, v),
        stream=state.stream,
        steps_left=limit - state.steps,
        flown=jnp.float64(0),
    )
    last = lax.while_loop(hits, collide, first)

    known = last.space.slack / last.velocity.taxicab()
    time = jnp.where(last.steps_left > 0, lesser(horizon - last.flown, known), 0.0)
    # Subtracted in turn, so that the clock that set the horizon comes to exactly zero.
    to_sample, to_end = (clock - last.flown - time for clock in (state.to_sample, chain.to_end))
    chain = replace(
        chain,
        active=last.active,
        velocity=last.velocity,
        velocities=last.resting(),
        to_end=to_end,
        elapsed=chain.elapsed + last.flown + time,
    )
    return replace(
        state,
        space=last.after(frame, time),
        chain=chain,
        stream=last.stream,
        steps=limit - last.steps_left,
        to_sample=to_sample,
    )


def stretch(chains: Chains, frame: Frame, state: State, limit: Array) -> State:
    """Events up to the limit, or until a flight ends otherwise."""
    limit = jnp.where((state.to_sample > 0) & ~state.space.stale, limit, state.steps)
    if not chains.short:
        return _leg(chains, frame, state, limit)

    def chain(carry: tuple[Array, State]) -> tuple[Array, State]:
        state = _leg(chains, frame, carry[1], limit)
        ended = has_ended(state) & (state.steps < limit)
        return ended, chains.end(state, ended, rare=False)

    return lax.while_loop(lambda carry: carry[0], chain, (jnp.bool(True), state))[1]
