"""Detect event chains that have stalled, gridlocked or broken, for all of the fast engine."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.arrays import Vec, take
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.state import Chain, Guard, State, Status

WINDOW = 1024  # events over which the mean free path is taken
GRIDLOCK_ULPS = 1024
RING = 8  # the most disks that count as a trap
WATCHED = 2**14  # events in which a trap shows
CREEPING = 0.005  # diameters an event. Disks that move faster are flying round the box.
FREE_PATHS = 64  # In a very dilute box, a flight may be this many mean free paths long.


def _is_unresolved(u: Vec, chain: Chain) -> Array:
    """Tell whether the mean free path has sunk to the resolution of the displacements."""
    doubles = jnp.finfo(jnp.float64)
    resolution = jnp.maximum(take(u, chain.active).taxicab() * doubles.eps, doubles.tiny)
    return chain.elapsed < WINDOW * GRIDLOCK_ULPS * resolution


def is_trapped(u: Vec, watched: Vec) -> Array:
    """Tell whether only a ring of disks has moved since the displacements were `watched`."""
    moved = ((u.x != watched.x) | (u.y != watched.y)).sum(axis=-1)
    return (moved <= RING) & (u.x.shape[-1] > 2 * RING)


def creeps_in_trap(model: Model, u: Vec, watched: Vec, time: Array, events: int) -> Array:
    """Tell whether a ring has made all of these events, and was not a chain round the box."""
    return is_trapped(u, watched) & (time < CREEPING * model.frame.diameter * events)


def window_end(steps: Array) -> Array:
    return (steps | (WINDOW - 1)) + 1


def checked(model: Model, before: State, after: State, patience: Array) -> State:
    """Give `after` the status of a chain that has stalled, gridlocked or broken since `before`.

    The steps between the two must not pass a `window_end`. The caller counts `guard.idle`.
    """
    if before.chain is None or (chain := after.chain) is None:
        return after
    frame, u, stepped = model.frame, after.space.u, after.steps > before.steps
    path = (chain.elapsed - before.chain.elapsed) * chain.velocity.taxicab()
    flight = jnp.where(stepped, 0.0, after.guard.flight + path)
    free_path = frame.length**2 / (2 * len(u.x) * frame.diameter)
    longest = jnp.maximum(model.longest_flight * frame.diameter, FREE_PATHS * free_path)
    closed = stepped & (after.steps % WINDOW == 0)
    square, status = chain.velocity.dot(chain.velocity), after.status
    for verdict, holds in {
        Status.STALLED: (flight > longest) | (after.guard.idle > patience),
        Status.GRIDLOCKED: closed & _is_unresolved(u, chain),
        Status.BROKEN: ~((square > 0) & (square < jnp.inf)),
    }.items():
        status = jnp.where(holds, verdict.value, status)
    window = jnp.where(closed, chain.elapsed, 0.0)
    guard = Guard(flight=flight, idle=after.guard.idle, clock=after.guard.clock + window)
    chain = replace(chain, elapsed=chain.elapsed - window)
    return replace(after, chain=chain, guard=guard, status=status)
