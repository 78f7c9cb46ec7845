"""The parts of every event loop: the next collision, the lift, and a chain's start and end.

A variant is only a collision rule.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, pytree, static, take, when
from bigboro_jax.kernels.draws import Draw, Stream, maxwell
from bigboro_jax.kernels.frame import Pairs
from bigboro_jax.kernels.rules import Collision
from bigboro_jax.kernels.state import Chain, State


def flight_times(near: Pairs, velocity: Vec, square_speed: Array | None = None) -> Array:
    """Return the time to the collision with each neighbour, which is infinite if there is none."""
    approach = near.separation.dot(velocity)
    square_speed = velocity.dot(velocity) if square_speed is None else square_speed
    square = approach * approach - near.gap * square_speed
    # Rounding can leave a pair that has just collided with a gap a hair below zero.
    times = jnp.where(near.gap > 0, near.gap, 0.0) / (approach + jnp.sqrt(square))
    return jnp.where((approach > 0) & (square > 0), times, jnp.inf)


def first_collision(near: Pairs, velocity: Vec) -> Array:
    """Return the least flight time, tagged with its slot."""
    return arrays.least(flight_times(near, velocity))


def has_ended(state: State) -> Array:
    """Tell whether the chain has ended. A sample that is due at its end comes first."""
    assert state.chain is not None
    return (state.chain.to_end <= 0) & (state.to_sample > 0)


@pytree
class Chains:
    chain_time: Array
    turn: Vec | None  # cosine and sine of the angle between straight chains
    refresh: Array | None
    rule: Callable[[Collision, Draw], Any] = static()
    # How a chain gets its direction: "alternate", "rotate", "random" or "maxwell".
    scheme: str = static()
    first_along_x: bool = static()
    endless: bool = static()
    axial: bool = static(default=False)  # whether the loop in `axial` serves

    @property
    def short(self) -> bool:
        """Whether chains end so often that the next should begin without leaving the loop."""
        return self.scheme in ("alternate", "rotate")

    def begin(self, chain: Chain, stream: Stream, disks: int, first: bool) -> tuple[Chain, Stream]:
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
        total = zero if measure else None
        blank = Chain(
            active=INDEX(0),
            velocity=Vec(zero, zero),
            velocities=None,
            to_end=zero,
            elapsed=zero,
            virial=total,
            action=total,
        )
        chain, stream = self.begin(blank, state.stream, len(state.space.u.x), first=True)
        return replace(state, chain=chain, stream=stream)

    def end(self, state: State, ended: Array, rare: bool) -> State:
        """Count a chain's end and begin the next chain, if `ended`."""
        if self.endless:
            return state

        def begin(old: tuple) -> tuple:
            return self.begin(old[0], old[1], len(state.space.u.x), first=False)

        old: tuple = state.chain, state.stream
        chain, stream = when(ended, begin, old) if rare else choose(ended, begin(old), old)
        return replace(state, chain=chain, stream=stream, steps=state.steps + ended)

    def lift(
        self, touching: Array, v: Vec, contact: Vec, resting: Vec | None, draw: Draw
    ) -> tuple[Vec | None, Vec]:
        """Return the velocities of the disk that stops (if disks carry any) and of the target.

        `contact` is the separation of the two, and `touching` its length σi + σj.
        """
        collision = Collision(v, contact * (1 / touching), resting, self.refresh)
        outgoing = self.rule(collision, draw)
        return (None, outgoing) if resting is None else outgoing
