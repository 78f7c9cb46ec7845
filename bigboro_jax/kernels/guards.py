"""When a chain has stopped getting anywhere. Every driver of the fast engine asks here."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.arrays import Vec, take
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.state import Chain, State

WINDOW = 1024  # events over which the mean free path is taken
GRIDLOCK_ULPS = 1024
RING = 8  # the most disks that count as a trap
WATCHED = 2**14  # events in which a trap shows
LONGEST_FLIGHT = 2**21  # in diameters, or in a very dilute box
FREE_PATHS = 64  # this many mean free paths


def is_unresolved(u: Vec, chain: Chain) -> Array:
    """Whether a window's mean free path has sunk to the resolution of the displacements."""
    doubles = jnp.finfo(jnp.float64)
    resolution = jnp.maximum(take(u, chain.active).taxicab() * doubles.eps, doubles.tiny)
    return chain.elapsed < WINDOW * GRIDLOCK_ULPS * resolution


def close_window(state: State, closed: Array) -> tuple[State, Array, Array]:
    """If `closed`, take the window's time off the chain's clock. Was that time unresolved?"""
    assert state.chain is not None
    passed = jnp.where(closed, state.chain.elapsed, 0.0)
    chain = replace(state.chain, elapsed=state.chain.elapsed - passed)
    return replace(state, chain=chain), passed, closed & is_unresolved(state.space.u, state.chain)


def is_trapped(u: Vec, watched: Vec) -> Array:
    """Whether only a ring of disks has moved since they were at `watched`."""
    moved = ((u.x != watched.x) | (u.y != watched.y)).sum()
    return (moved <= RING) & (len(u.x) > 2 * RING)


def flown(flight: Array, before: State, after: State) -> Array:
    """`flight`, the path since the last stretch that made a step, after one more stretch."""
    if before.chain is None or after.chain is None:
        return flight
    path = (after.chain.elapsed - before.chain.elapsed) * after.chain.velocity.taxicab()
    return jnp.where(after.steps == before.steps, flight + path, 0.0)


def is_stalled(frame: Frame, disks: int, flight: Array, idle: Array, patience: Array) -> Array:
    """Whether a disk flies along an empty channel, or `idle` work has outlasted the patience."""
    free_path = frame.length**2 / (2 * disks * frame.diameter)
    longest = jnp.maximum(LONGEST_FLIGHT * frame.diameter, FREE_PATHS * free_path)
    return (flight > longest) | (idle > patience)
