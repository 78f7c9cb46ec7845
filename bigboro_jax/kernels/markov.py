"""Start a Markov chain, and advance it by one inner loop of trials or events."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels import axial, flights, guards
from bigboro_jax.kernels.arrays import direction, when
from bigboro_jax.kernels.draws import Draw, Stream
from bigboro_jax.kernels.event_chain import has_ended
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.tables import Shared
from bigboro_jax.kernels.state import Guard, State, Status


def start(model: Model, space: Any, key: Array) -> State:
    """Return the state before the first step. `key` is a row of `streams.keys`.

    If the model rattles the disks, `space` must be stale, so that its neighbours are rebuilt.
    """

    def rattle(old: tuple) -> tuple:
        draw = Draw(old[1])
        radial, angular = draw.pairs(len(space.u.x))
        return old[0] + model.rattle * jnp.sqrt(radial) * direction(angular), draw.stream

    u, stream = when(model.rattle > 0, rattle, (space.u, Stream(key[0], key[1])))
    state = State(
        space=replace(space, u=u),
        chain=None,
        stream=stream,
        steps=jnp.int64(0),
        to_sample=model.sampling,
        status=jnp.int64(Status.RUNNING),
        guard=Guard(flight=jnp.float64(0), idle=jnp.int64(0), clock=jnp.float64(0)),
    )
    return model.dynamics.start(state, model.measure)


def sample_due(state: State) -> Array:
    return state.to_sample <= 0


def inner_loop(model: Model, state: State, limit: Array, patience: Array) -> State:
    """Make steps until a sample, a neighbour rebuild, a chain end or the limit is due.

    A rebuild or a chain end that is already due is carried out first, and the guards check the
    result. The caller must ensure that `state.steps < limit`, unless a sample is due.
    """
    before, dynamics, frame, space = state, model.dynamics, model.frame, state.space
    if not (batched := isinstance(space, Shared)):
        state = replace(state, space=when(space.stale, lambda old: old.refreshed(frame), space))
    if isinstance(dynamics, Trials):
        return dynamics.inner_loop(frame, state, limit)
    limit = jnp.minimum(limit, guards.window_end(state.steps))
    state = dynamics.end(state, has_ended(state), rare=not batched)
    state = (axial if dynamics.axial else flights).inner_loop(dynamics, frame, state, limit)
    state = replace(state, space=state.space.after_flights())
    return guards.checked(model, before, state, patience)
