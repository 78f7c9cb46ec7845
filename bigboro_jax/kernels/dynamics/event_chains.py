"""Event-chain Monte Carlo. A variant is only a collision rule, and a way to begin a chain."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.functions import guarded, keywords_of
from bigboro_jax.kernels.neighbours.base import Move, Writes
from bigboro_jax.kernels.physics import rules
from bigboro_jax.kernels.physics.draws import Draw, Stream, thermal_velocities
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.rules import Collision
from bigboro_jax.kernels.physics.vectors import Vec, direction
from bigboro_jax.kernels.pytrees import choose, double, pytree, static
from bigboro_jax.kernels.state import State, Sums
from bigboro_jax.kernels.xla import (
    UNROLL,
    deferred,
    in_groups,
    lesser,
    put,
    read_first,
    take,
    truncated,
)
from bigboro_jax.system.disks import System

FLIGHTS = 32  # between two samples of a batch: a whole number of groups


@pytree
class Chain:
    """The lifting variables."""

    active: Array
    velocity: Vec
    velocities: Vec | None  # of the resting disks; the active disk's entry means nothing
    to_end: Array


@pytree
class Flown:
    """The state after a flight, whose changes to the arrays are still to be written."""

    state: State
    move: Move
    stopped: Vec | None  # the velocity that the moved disk is left with
    onward: Array  # nothing but another flight is due

    def written(self, frame: Frame) -> State:
        state, chain = self.state, self.state.chain
        chain = replace(chain, velocities=put(chain.velocities, self.move.disk, self.stopped))
        return replace(state, space=state.space.after(frame, self.move), chain=chain)


def _has_ended(state: State) -> Array:
    """Tell whether the chain has ended. A sample that is due at its end comes first."""
    return (state.chain.to_end <= 0) & (state.to_sample > 0)


@pytree
class Chains(Dynamics):
    chain_time: Array
    turn: Vec | None  # cosine and sine of the angle between straight chains
    keywords: dict[str, Array]  # of the rule
    rule: Callable[..., Any] = static()
    straight: bool = static()  # The first chain is along x, and all carry the packing along.
    # Each direction follows from the last. That is cheap, and such chains are short, so the next
    # begins without leaving the loop.
    turns: bool = static()
    carried: bool = static()  # Every disk carries a velocity.
    endless: bool = static()

    timed = True

    @classmethod
    def of(cls, algorithm: Any, system: System, batched: bool) -> Self:
        turn, carried = algorithm.parameters.get("turn"), algorithm.disk_velocities
        rotation, straight = None, algorithm.along_axes
        if straight and isinstance(turn, float):
            angle = math.radians(turn % 360)
            rotation = Vec(double(math.cos(angle)), double(math.sin(angle)))
        if algorithm.functions:
            rule = guarded(algorithm.rule, 2 if carried else 1)
        else:
            rule = getattr(rules, algorithm.name)
        return cls(
            chain_time=double(algorithm.chain_time or math.inf),
            turn=rotation,
            keywords=keywords_of(algorithm),
            rule=rule,
            straight=straight,
            turns=straight and turn != "random",
            carried=bool(carried),
            endless=algorithm.chain_time is None,
        )

    def begin(self, v: Vec | None, stream: Stream, disks: int) -> tuple[Chain, Stream]:
        """Begin the chain that follows one with the velocity v, or for None the first."""
        draw, velocities = Draw(stream), None
        active = truncated(draw() * disks)
        if v is None and self.straight:
            v = Vec(jnp.float64(1), jnp.float64(0))
        elif v is not None and self.turn is not None:
            v = self.turn.x * v + self.turn.y * v.perpendicular()
            v = v * (1.5 - 0.5 * v.dot(v))  # or rounding would change the speed steadily
        elif v is not None and self.turns:
            v = Vec(v.y, v.x)
        elif self.carried:
            v = take(velocities := thermal_velocities(draw, disks), active)
        else:
            v = direction(draw())
        return Chain(active, v, velocities, self.chain_time), draw.stream

    def start(self, frame: Frame, state: State, leader: Array | None) -> State:
        chain, stream = self.begin(None, state.stream, state.disks)
        return replace(state, chain=chain, stream=stream)

    def lift(
        self, touching: Array, v: Vec, contact: Vec, resting: Vec | None, draw: Draw
    ) -> tuple[Vec | None, Vec]:
        """Return the velocities of the disk that stops (if disks carry any) and of the target.

        `contact` is the separation of the two, and `touching` its length σi + σj.
        """
        collision = Collision(v, contact * (1 / touching), resting)
        outgoing = self.rule(collision, draw, **self.keywords)
        return (None, outgoing) if resting is None else outgoing

    def _next(self, disks: int, old: tuple[Chain, Stream]) -> tuple[Chain, Stream]:
        return self.begin(old[0].velocity, old[1], disks)

    def _fly(self, frame: Frame, state: State, free: Array | None = None) -> Flown:
        """Fly to the next collision, sample or chain end, or as far as the neighbours are known.

        A chain that is not `free` stays as it is.
        """
        chain, sums, draw = state.chain, state.sums, Draw(state.stream)
        i, v, velocities = chain.active, chain.velocity, chain.velocities
        time, nearest, known = state.space.first_hit(frame, i, v)
        horizon = lesser(lesser(state.to_sample, chain.to_end), known)
        horizon = horizon if free is None else jnp.where(free, horizon, 0.0)
        hit, time = time < horizon, lesser(time, horizon)

        target, contact = nearest.disk, nearest.separation - time * v
        touching = frame.contact_distance(i, target)
        stopped, outgoing = self.lift(touching, v, contact, take(velocities, target), draw)

        if sums is not None:
            virial = jnp.where(hit, contact.dot(v), 0.0)
            sums = Sums(sums.virial + virial, sums.action + time * v.dot(v))
        active, velocity = choose(hit, (target, outgoing), (i, v))
        space = state.space.travelled(time * v.taxicab())
        state = replace(
            state,
            space=space,
            chain=Chain(active, velocity, velocities, chain.to_end - time),
            stream=choose(hit, draw.stream, state.stream),
            steps=state.steps + hit,
            to_sample=state.to_sample - time,
            elapsed=state.elapsed + time,
            sums=sums,
        )
        move, stepped = space.move(frame, i, take(space.u, i) + time * v), hit
        if self.turns:
            ended = _has_ended(state) & (~hit if free is None else ~hit & free)
            old = state.chain, state.stream
            chain, stream = choose(ended, self._next(state.disks, old), old)
            state = replace(state, chain=chain, stream=stream, steps=state.steps + ended)
            stepped |= ended
        return Flown(state=state, move=move, stopped=stopped, onward=stepped & space.is_valid)

    def steps(self, frame: Frame, state: State, limit: Array) -> State:
        """Make events until a flight ends without one. A chain's end that is due comes first."""
        space = state.space
        if not self.endless:
            ended, old = _has_ended(state), (state.chain, state.stream)
            chain, stream = space.rarely(ended, partial(self._next, state.disks), old)
            state = replace(state, chain=chain, stream=stream, steps=state.steps + ended)

        i, stopped = state.chain.active, state.chain.velocity if self.carried else None
        ready = (state.to_sample > 0) & ~space.stale & space.is_valid
        flown = Flown(state, space.move(frame, i, take(space.u, i)), stopped, ready)

        def going(flown: Flown) -> Array:
            return flown.onward & (flown.state.steps < limit)

        def fly_alone(flown: Flown) -> Flown:
            return self._fly(frame, flown.written(frame))

        def fly_if_free(state: State) -> Flown:
            # A run that reaches a sample waits for the end of the loop.
            return self._fly(frame, state, ready & (state.steps < limit))

        def fly_in_batch(_: Array, flown: Flown) -> Flown:
            flown = fly_if_free(flown.written(frame))
            move, stopped = read_first((flown.move, flown.stopped))
            return replace(flown, move=move, stopped=stopped)

        if space.group > 1:
            chain = replace(state.chain, velocities=deferred(state.chain.velocities))
            state = replace(state, space=space.deferring(), chain=chain)
            state = in_groups(
                FLIGHTS, space.group, lambda _, s: fly_if_free(s).written(frame), state
            )
        elif space.writes is Writes.SIDE_BY_SIDE:
            state = lax.fori_loop(0, FLIGHTS, fly_in_batch, flown, unroll=UNROLL).written(frame)
        else:
            state = lax.while_loop(going, fly_alone, flown).written(frame)
        return replace(state, space=state.space.after_flights())

    def drifted(self, state: State, action: Array) -> Vec:
        v, is_active = state.chain.velocity, np.arange(state.disks) == state.chain.active
        return state.space.u + v * (is_active * (action / v.dot(v)))
