"""Start a chain and drive it: tight loops of steps, with the rarer work between them."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import axial, collisions, flights
from bigboro_jax.kernels.arrays import choose, direction, pytree, static, when
from bigboro_jax.kernels.draws import Draw, Stream
from bigboro_jax.kernels.event_chain import Chains, has_ended
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.state import Chain, Space, State


@pytree
class Model:
    """Everything that stays the same during a run."""

    frame: Frame
    dynamics: Trials | Chains
    sampling: Array  # trials, or Monte Carlo time, between samples
    rattle: Array
    measure: bool = static(default=False)  # keep the sums that give the pressure


def start(model: Model, space: Space, key: Array) -> State:
    """The state before the first step. `key` is a row of `streams.keys`."""

    def rattle(old: tuple) -> tuple:
        draw = Draw(old[1])
        radial, angular = draw.pairs(len(space.u.x))
        return old[0] + model.rattle * jnp.sqrt(radial) * direction(angular), draw.stream

    u, stream = when(model.rattle > 0, rattle, (space.u, Stream(key[0], key[1])))
    space = replace(space, u=u, stale=space.stale | (model.rattle > 0))
    state = State(
        space=space,
        chain=None,
        stream=stream,
        steps=jnp.int64(0),
        to_sample=model.sampling,
        broken=jnp.bool(False),
    )
    return model.dynamics.start(state, model.measure)


def sample_due(state: State) -> Array:
    return state.to_sample <= 0


def stretch(model: Model, state: State, limit: Array) -> State:
    """Do the rarer work that is due, then step until more is, or until `limit` steps are done.

    The caller sees to it that `state.steps < limit`, unless a sample is due.
    """
    dynamics, frame, space = model.dynamics, model.frame, state.space
    space = when(space.stale, lambda space: space.refreshed(frame), space)
    state = replace(state, space=space)
    if isinstance(dynamics, Trials):
        return dynamics.stretch(frame, state, limit)
    state = dynamics.end(state, has_ended(state), rare=True)
    if dynamics.axial:
        state = axial.stretch(dynamics, frame, state, limit)
    elif isinstance(space, Lists) and not model.measure:
        state = collisions.stretch(dynamics, frame, state, limit)
    else:
        state = flights.stretch(dynamics, frame, state, limit)
    return replace(state, space=state.space.after_flights())


def is_moving(chain: Chain) -> Array:
    square = chain.velocity.dot(chain.velocity)
    return (square > 0) & (square < jnp.inf)


def is_broken(state: State) -> Array:
    return state.broken if state.chain is None else ~is_moving(state.chain)


def advance(model: Model, state: State, limit: Array) -> State:
    """Step until a sample is due or `limit` steps are done. A due sample counts as taken."""
    state = replace(state, to_sample=choose(sample_due(state), model.sampling, state.to_sample))
    return lax.while_loop(
        lambda state: (state.steps < limit) & ~sample_due(state) & ~is_broken(state),
        lambda state: stretch(model, state, limit),
        state,
    )
