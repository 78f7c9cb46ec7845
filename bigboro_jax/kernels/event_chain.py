"""The event loop's one flight, and the start of a chain. A variant is only a collision rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, put, pytree, repeat, static, take, when
from bigboro_jax.kernels.draws import Draw, Stream, maxwell
from bigboro_jax.kernels.frame import Frame, Move, Pairs
from bigboro_jax.kernels.rules import Collision
from bigboro_jax.kernels.state import Chain, State


def first_collision(near: Pairs, velocity: Vec) -> tuple[Array, Array]:
    """The time to the first collision (infinite if there is none), and its place in `near`."""
    approach = near.separation.dot(velocity)
    square = approach * approach - near.gap * velocity.dot(velocity)
    # Rounding can leave a pair that has just collided with a gap a hair below zero.
    times = jnp.where(near.gap > 0, near.gap, 0.0) / (approach + jnp.sqrt(square))
    times = jnp.where((approach > 0) & (square > 0), times, jnp.inf)
    return arrays.least(times)


def _min(a: Array, b: Array) -> Array:
    return jnp.where(a < b, a, b)


def _ended(state: State) -> Array:
    """A sample that is due at a chain's end comes first."""
    assert state.chain is not None
    return (state.chain.to_end <= 0) & (state.to_sample > 0)


@pytree
class Flown:
    """The state after a flight, whose changes to the arrays are still to be written."""

    state: State
    move: Move
    stopped: Vec | None  # the velocity that the moved disk is left with
    onward: Array  # nothing but another flight is due

    def written(self, frame: Frame) -> State:
        state, chain = self.state, self.state.chain
        if chain is not None and chain.velocities is not None:
            chain = replace(chain, velocities=put(chain.velocities, self.move.disk, self.stopped))
        return replace(state, space=state.space.after(frame, self.move), chain=chain)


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

    def _end(self, state: State, ended: Array, rare: bool) -> State:
        """Count a chain's end and begin the next chain, if `ended`."""

        def begin(old: tuple) -> tuple:
            return self._begin(old[0], old[1], len(state.space.u.x), first=False)

        old: tuple = state.chain, state.stream
        chain, stream = when(ended, begin, old) if rare else choose(ended, begin(old), old)
        return replace(state, chain=chain, stream=stream, steps=state.steps + ended)

    def _fly(self, frame: Frame, flown: Flown, live: Array | bool) -> Flown:
        """To the next collision, sample or chain end, or as far as the neighbours are known."""
        state = flown.written(frame)
        chain, draw = state.chain, Draw(state.stream)
        assert chain is not None
        i, v, velocities = chain.active, chain.velocity, chain.velocities
        look, known = state.space.ahead(frame, i, v)
        time, slot = first_collision(look(None), v)
        horizon = choose(live, _min(_min(state.to_sample, chain.to_end), known), jnp.float64(0))
        hit, time = time < horizon, _min(time, horizon)

        nearest = look(slot)
        target, contact = nearest.disk, nearest.separation - time * v
        resting = None if velocities is None else take(velocities, target)
        collision = Collision(v, contact * (1 / frame.diameter), resting, self.refresh)
        lifted = self.rule(collision, draw)
        stopped, lifted = (None, lifted) if velocities is None else lifted

        virial, action = chain.virial, chain.action
        if virial is not None and action is not None:
            virial, action = virial + jnp.where(hit, contact.dot(v), 0.0), action + time * v.dot(v)
        clocks = chain.to_end - time, chain.elapsed + time, virial, action
        chain = Chain(jnp.where(hit, target, i), choose(hit, lifted, v), velocities, *clocks)
        stream, steps = choose(hit, draw.stream, state.stream), state.steps + hit
        state = State(state.space, chain, stream, steps, state.to_sample - time, state.broken)
        move, onward = state.space.move(frame, i, take(state.space.u, i) + time * v), hit
        if self.scheme in ("alternate", "rotate"):
            # These chains are short, and cheaper to begin here than to leave the loop for.
            ended = _ended(state) & live & ~hit
            state, onward = self._end(state, ended, rare=False), hit | ended
        return Flown(state, *choose(live, (move, stopped), (flown.move, flown.stopped)), onward)

    def stretch(self, frame: Frame, state: State, limit: Array, burst: int) -> State:
        """Collisions up to the limit, or until a flight ends otherwise or off the leash."""
        state = self._end(state, _ended(state), rare=True)
        assert state.chain is not None
        space, i = state.space, state.chain.active

        def going(flown: Flown) -> Array:
            return flown.onward & (flown.state.steps < limit) & ~space.strays(flown.move)

        stopped = None if state.chain.velocities is None else state.chain.velocity
        ready = (state.to_sample > 0) & ~space.stale
        flown = Flown(state, space.move(frame, i, take(space.u, i)), stopped, ready)
        flown = repeat(going, lambda flown, live: self._fly(frame, flown, live), flown, burst)
        state, stale = flown.written(frame), space.stale | space.strays(flown.move)
        return replace(state, space=replace(state.space, stale=stale))
