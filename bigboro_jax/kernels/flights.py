"""The event loop: each pass is one flight, however it ends, with any neighbour structure."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import Vec, choose, lesser, put, pytree, take, untagged
from bigboro_jax.kernels.draws import Draw
from bigboro_jax.kernels.event_chain import Chains, first_collision, has_ended
from bigboro_jax.kernels.frame import Frame, Move, Pairs
from bigboro_jax.kernels.neighbours.rows import Rows
from bigboro_jax.kernels.neighbours.tables import Shared
from bigboro_jax.kernels.state import Chain, State

FLIGHTS = 32  # between two samples of a batch
UNROLL = 2  # A GPU spends launches on the counter of a loop, and on copies between its passes.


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


def _first_hit(frame: Frame, space: Any, i: Array, velocity: Vec) -> tuple[Array, Pairs, Array]:
    """Return the time to disk i's first collision, its pair, and how long that is valid."""
    if isinstance(space, Rows):
        return space.first_hit(frame, i, velocity)
    candidates, known = space.ahead(frame, i, velocity)
    near = candidates(None)
    time, slot = untagged(first_collision(near, velocity), len(near.gap))
    return time, candidates(slot), known


def _fly(chains: Chains, frame: Frame, flown: Flown, free: Array | None = None) -> Flown:
    """Fly to the next collision, sample or chain end, or as far as the neighbours are known.

    A chain that is not `free` stays as it is.
    """
    state = flown.written(frame)
    chain, draw = state.chain, Draw(state.stream)
    assert chain is not None
    i, v, velocities = chain.active, chain.velocity, chain.velocities
    time, nearest, known = _first_hit(frame, state.space, i, v)
    horizon = lesser(lesser(state.to_sample, chain.to_end), known)
    horizon = horizon if free is None else jnp.where(free, horizon, 0.0)
    hit, time = time < horizon, lesser(time, horizon)

    target, contact = nearest.disk, nearest.separation - time * v
    touching = frame.contact_distance(i, target)
    stopped, outgoing = chains.lift(touching, v, contact, take(velocities, target), draw)

    virial, action = chain.virial, chain.action
    if virial is not None and action is not None:
        virial, action = virial + jnp.where(hit, contact.dot(v), 0.0), action + time * v.dot(v)
    chain = Chain(
        active=jnp.where(hit, target, i),
        velocity=choose(hit, outgoing, v),
        velocities=velocities,
        to_end=chain.to_end - time,
        elapsed=chain.elapsed + time,
        virial=virial,
        action=action,
    )
    stream, steps = choose(hit, draw.stream, state.stream), state.steps + hit
    space = state.space.travelled(time * v.taxicab())
    state = replace(
        state,
        space=space,
        chain=chain,
        stream=stream,
        steps=steps,
        to_sample=state.to_sample - time,
    )
    move = space.move(frame, i, take(space.u, i) + time * v)
    onward = hit & space.is_valid
    if chains.short:
        ended = has_ended(state) & (~hit if free is None else ~hit & free)
        state, onward = chains.end(state, ended, rare=False), (hit | ended) & space.is_valid
    return Flown(state=state, move=move, stopped=stopped, onward=onward)


def inner_loop(chains: Chains, frame: Frame, state: State, limit: Array) -> State:
    """Make events up to the limit, or until a flight ends without one."""
    assert state.chain is not None
    space, i = state.space, state.chain.active

    def going(flown: Flown) -> Array:
        return flown.onward & (flown.state.steps < limit)

    stopped = None if state.chain.velocities is None else state.chain.velocity
    ready = (state.to_sample > 0) & ~space.stale & space.is_valid
    flown = Flown(state, space.move(frame, i, take(space.u, i)), stopped, ready)
    if isinstance(space, Shared):
        # A GPU needs a loop of known length. A run that reaches a sample waits for its end.
        def fly(_: Array, flown: Flown) -> Flown:
            flown = _fly(chains, frame, flown, ready & (flown.state.steps < limit))
            # Without it XLA would read an array after the next write, and so have to copy it.
            move, stopped = lax.optimization_barrier((flown.move, flown.stopped))
            return replace(flown, move=move, stopped=stopped)

        return lax.fori_loop(0, FLIGHTS, fly, flown, unroll=UNROLL).written(frame)
    return lax.while_loop(going, partial(_fly, chains, frame), flown).written(frame)
