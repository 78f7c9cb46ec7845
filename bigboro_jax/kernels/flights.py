"""The general event loop: each pass is one flight, however it ends, in any space."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import Vec, choose, lesser, put, pytree, take, untagged
from bigboro_jax.kernels.draws import Draw
from bigboro_jax.kernels.event_chain import Chains, first_collision, has_ended
from bigboro_jax.kernels.frame import Frame, Move
from bigboro_jax.kernels.state import Chain, State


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


def _fly(chains: Chains, frame: Frame, flown: Flown) -> Flown:
    """To the next collision, sample or chain end, or as far as the neighbours are known."""
    state = flown.written(frame)
    chain, draw = state.chain, Draw(state.stream)
    assert chain is not None
    i, v, velocities = chain.active, chain.velocity, chain.velocities
    look, known = state.space.ahead(frame, i, v)
    near = look(None)
    time, slot = untagged(first_collision(near, v), len(near.gap))
    horizon = lesser(lesser(state.to_sample, chain.to_end), known)
    hit, time = time < horizon, lesser(time, horizon)

    nearest = look(slot)
    target, contact = nearest.disk, nearest.separation - time * v
    stopped, lifted = chains.lift(frame, v, contact, take(velocities, target), draw)

    virial, action = chain.virial, chain.action
    if virial is not None and action is not None:
        virial, action = virial + jnp.where(hit, contact.dot(v), 0.0), action + time * v.dot(v)
    chain = Chain(
        active=jnp.where(hit, target, i),
        velocity=choose(hit, lifted, v),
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
    move, onward = space.move(frame, i, take(space.u, i) + time * v), hit
    if chains.short:
        ended = has_ended(state) & ~hit
        state, onward = chains.end(state, ended, rare=False), hit | ended
    return Flown(state=state, move=move, stopped=stopped, onward=onward)


def stretch(chains: Chains, frame: Frame, state: State, limit: Array) -> State:
    """Events up to the limit, or until a flight ends otherwise."""
    assert state.chain is not None
    space, i = state.space, state.chain.active

    def going(flown: Flown) -> Array:
        return flown.onward & (flown.state.steps < limit)

    stopped = None if state.chain.velocities is None else state.chain.velocity
    ready = (state.to_sample > 0) & ~space.stale
    flown = Flown(state, space.move(frame, i, take(space.u, i)), stopped, ready)
    return lax.while_loop(going, partial(_fly, chains, frame), flown).written(frame)
