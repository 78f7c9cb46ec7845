"""Detect runs that have stalled, gridlocked or broken, for all of the fast engine.

Only a dynamics with a Monte Carlo time needs them: the others make a step in every pass.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.dynamics.base import WINDOW
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.state import Guard, State, Status
from bigboro_jax.kernels.xla import take

GRIDLOCK_ULPS = 1024
RING = 8  # the most disks that count as a trap
WATCHED = 2**14  # events in which a trap shows
CREEPING = 0.005  # diameters an event. Disks that move faster are flying round the box.
FREE_PATHS = 64  # In a very dilute box, a flight may be this many mean free paths long.


def _is_unresolved(state: State) -> Array:
    """Tell whether the mean free path has sunk to the resolution of the displacements."""
    doubles, u = jnp.finfo(jnp.float64), take(state.space.u, state.chain.active)
    resolution = jnp.maximum(u.taxicab() * doubles.eps, doubles.tiny)
    return state.elapsed < WINDOW * GRIDLOCK_ULPS * resolution


def is_trapped(model: Model, u: Vec, watched: Vec, free_path: Any = 0.0) -> Array:
    """Tell whether only a ring of disks has moved since the displacements were `watched`.

    Given the mean free path since then, a chain that goes round the box does not count.
    """
    moved = ((u.x != watched.x) | (u.y != watched.y)).sum(axis=-1)
    creeps = free_path < CREEPING * model.frame.diameter
    return (moved <= RING) & (u.x.shape[-1] > 2 * RING) & creeps


def next_check(model: Model, state: State, limit: Array) -> Array:
    """Return the step up to which a run may go on before it is `checked`."""
    if not model.dynamics.timed:
        return limit
    return jnp.minimum(limit, (state.steps | (model.dynamics.window(state.disks) - 1)) + 1)


def checked(model: Model, before: State, after: State) -> State:
    """Give `after` the status of a run that has stalled, gridlocked or broken since `before`."""
    if not model.dynamics.timed:
        return after
    frame, velocity, stepped = model.frame, after.chain.velocity, after.steps > before.steps
    path = (after.elapsed - before.elapsed) * velocity.taxicab()
    flight = jnp.where(stepped, 0.0, after.guard.flight + path)
    idle = after.guard.idle + ((after.to_sample <= 0) & ~stepped)
    idle = jnp.where(stepped & model.forgives, 0, idle)
    free_path = frame.length**2 / (2 * after.disks * frame.diameter)
    longest = jnp.maximum(model.longest_flight * frame.diameter, FREE_PATHS * free_path)
    closed = stepped & (after.steps % model.dynamics.window(after.disks) == 0)
    square, status = velocity.dot(velocity), after.status
    for verdict, holds in {
        Status.STALLED: (flight > longest) | (idle > model.patience),
        Status.GRIDLOCKED: closed & _is_unresolved(after),
        Status.BROKEN: ~((square > 0) & (square < jnp.inf)),
    }.items():
        status = jnp.where(holds, verdict.value, status)
    window = jnp.where(closed, after.elapsed, 0.0)
    guard = Guard(flight=flight, idle=idle, clock=after.guard.clock + window)
    return replace(after, elapsed=after.elapsed - window, guard=guard, status=status)
