"""The one loop that advances a run of any dynamics, on any neighbours, under the guards."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import guards
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.base import Neighbours
from bigboro_jax.kernels.physics.draws import Draw, Stream
from bigboro_jax.kernels.physics.vectors import direction
from bigboro_jax.kernels.state import Guard, State, Status, Sums
from bigboro_jax.kernels.xla import when

Pause = Callable[[State, Array], Array]  # of a run, and the stretches that it has made in this call


def start(model: Model, space: Neighbours, key: Array, leader: Array | None = None) -> State:
    """Return the state before the first step. `key` is a row of `streams.keys`.

    If the model rattles the disks, `space` must be stale, so that its neighbours are rebuilt.
    """

    def rattle(old: tuple) -> tuple:
        draw = Draw(old[1])
        radial, angular = draw.pairs(len(space.u.x))
        return old[0] + model.rattle * jnp.sqrt(radial) * direction(angular), draw.stream

    u, stream = when(model.rattle > 0, rattle, (space.u, Stream(key[0], key[1])))
    zero, timed = jnp.float64(0), model.dynamics.timed
    state = State(
        space=replace(space, u=u),
        chain=None,
        stream=stream,
        steps=jnp.int64(0),
        to_sample=model.sampling,
        status=jnp.int64(Status.RUNNING),
        guard=Guard(flight=zero, idle=jnp.int64(0), clock=zero),
        elapsed=zero if timed else None,
        sums=Sums(zero, zero) if timed and model.measure else None,
    )
    state = model.dynamics.start(model.frame, state, leader)
    return entered(model, state, state.space)


def entered(model: Model, state: State, space: Neighbours) -> State:
    """Give a bare run its neighbours, which hold its displacements."""
    return replace(state, space=space, cache=model.dynamics.blank_cache(len(space.u.x)))


def sample_due(state: State) -> Array:
    return state.to_sample <= 0


def stretch(model: Model, state: State, limit: Array) -> State:
    """Renew the neighbours if that is due, make one inner loop of steps, and check the result.

    The caller must ensure that `state.steps < limit`, unless a sample is due.
    """
    after = model.dynamics.renewed(model.frame, state)
    after = model.dynamics.steps(model.frame, after, guards.next_check(model, state, limit))
    return guards.checked(model, state, after)


def advance(
    model: Model, state: State, limit: Array, pause: Pause | None = None
) -> tuple[State, Array]:
    """Go on until `limit` steps are made, a sample can be taken, or a guard stops the run.

    It returns the number of stretches too. A `pause` between two of them changes nothing.
    """

    def going(carry: tuple[State, Array]) -> Array:
        state = carry[0]
        wanted = jnp.where(sample_due(state), state.space.stale, state.steps < limit)
        wanted &= state.status == Status.RUNNING
        return wanted if pause is None else wanted & ~pause(*carry)

    def go_on(carry: tuple[State, Array]) -> tuple[State, Array]:
        return stretch(model, carry[0], limit), carry[1] + 1

    return lax.while_loop(going, go_on, (state, jnp.int64(0)))
