"""The event loop's one flight, and the start of a chain. A variant is only a collision rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, put, pytree, static, take, when
from bigboro_jax.kernels.draws import Draw, Stream, maxwell
from bigboro_jax.kernels.frame import Frame, Pairs
from bigboro_jax.kernels.rules import Collision
from bigboro_jax.kernels.state import Chain, State


def first_collision(near: Pairs, velocity: Vec) -> tuple[Array, Array]:
    """The time to the first collision (infinite if there is none), and its place in `near`."""
    approach = near.separation.dot(velocity)
    square = approach * approach - near.gap * velocity.dot(velocity)
    # Rounding can leave a pair that has just collided with a gap a hair below zero.
    times = jnp.where(near.gap > 0, near.gap, 0.0) / (approach + jnp.sqrt(square))
    times = jnp.where((approach > 0) & (square > 0), times, jnp.inf)
    return arrays.untagged(jnp.min(arrays.tagged(times)), len(times))


def _least(a: Array, b: Array) -> Array:
    return jnp.where(a < b, a, b)


@pytree
class Chains:
    chain_time: Array
    turn: Vec | None  # cosine and sine of the angle between straight chains
    refresh: Array | None
    rule: Callable[[Collision, Draw], Any] = static()
    # How a chain gets its direction: "alternate", "rotate", "random" or "maxwell".
    scheme: str = static()
    first_along_x: bool = static()

    def _begin(self, chain: Chain, stream: Stream, disks: int, first: bool) -> tuple[Chain, Stream]:
        draw, v, velocities = Draw(stream), chain.velocity, None
        active = (draw() * disks).astype(jnp.int32).astype(INDEX)
        if first and self.first_along_x:
            v = Vec(jnp.float64(1), jnp.float64(0))
        elif self.turn is not None:
            v = self.turn.x * v + self.turn.y * v.perpendicular()
            v = v * (1.5 - 0.5 * v.dot(v))  # or rounding would change the speed steadily
        elif self.scheme == "alternate":
            v = Vec(v.y, v.x)
        elif self.scheme == "random":
            v = arrays.direction(draw())
        else:
            velocities = maxwell(*draw.pairs(disks))
            velocities = velocities - Vec(velocities.x.mean(), velocities.y.mean())
            velocities = velocities * (1 / jnp.sqrt(velocities.dot(velocities).mean()))
            v = take(velocities, active)
        chain = replace(chain, active=active, velocity=v, velocities=velocities)
        return replace(chain, to_end=self.chain_time), draw.stream

    def start(self, state: State, measure: bool) -> State:
        zero = jnp.float64(0)
        sums = (zero, zero) if measure else (None, None)
        blank = Chain(INDEX(0), Vec(zero, zero), None, zero, zero, *sums)
        chain, stream = self._begin(blank, state.stream, len(state.space.u.x), first=True)
        return replace(state, chain=chain, stream=stream)

    def resume(self, state: State) -> State:
        """Begin the next chain if this one has ended. A sample due at the same time comes first."""
        assert state.chain is not None
        ended = (state.chain.to_end <= 0) & (state.to_sample > 0)
        chain, stream = when(
            ended,
            lambda old: self._begin(*old, len(state.space.u.x), first=False),
            (state.chain, state.stream),
        )
        return replace(state, chain=chain, stream=stream, steps=state.steps + ended)

    def step(self, frame: Frame, state: State, live: Array | bool) -> State:
        """Fly to the next collision, sample or chain end, or as far as the neighbours are known."""
        chain, draw = state.chain, Draw(state.stream)
        assert chain is not None
        i, v, velocities = chain.active, chain.velocity, chain.velocities
        near, known = state.space.ahead(frame, i, v)
        time, slot = first_collision(near, v)
        horizon = choose(live, _least(_least(state.to_sample, chain.to_end), known), jnp.float64(0))
        hit, time = time < horizon, _least(time, horizon)

        target, separation = take((near.disk, near.separation), slot)
        contact = separation - time * v
        resting = None if velocities is None else take(velocities, target)
        lifted = self.rule(
            Collision(v, contact * (1 / frame.diameter), resting, self.refresh), draw
        )
        if velocities is not None:
            stopped, lifted = lifted
            velocities = put(velocities, i, stopped)

        virial, action = chain.virial, chain.action
        if virial is not None and action is not None:
            virial, action = virial + jnp.where(hit, contact.dot(v), 0.0), action + time * v.dot(v)
        space = state.space.moved(frame, i, take(state.space.u, i) + time * v)
        chain = Chain(
            jnp.where(hit, target, i),
            choose(hit, lifted, v),
            velocities,
            chain.to_end - time,
            chain.elapsed + time,
            virial,
            action,
        )
        return replace(
            state,
            space=space,
            chain=chain,
            stream=choose(hit, draw.stream, state.stream),
            steps=state.steps + hit,
            to_sample=state.to_sample - time,
            paused=~hit | space.stale,
        )
