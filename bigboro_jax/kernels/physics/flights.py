"""The time that a disk flies before it touches a neighbour."""

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec

INSTANT = 1e-300  # A shorter flight would be subnormal once it is tagged, and be flushed to zero.


def flight_times(
    near: Pairs, velocity: Vec, square_speed: Array | None = None, exact_gaps: bool = True
) -> Array:
    """Return the time to the collision with each neighbour, which is infinite if there is none.

    The velocity is relative to the neighbours. Without `exact_gaps`, avoiding the cancellation in
    the root of the quadratic would not repay its division.
    """
    approach = near.separation.dot(velocity)
    square_speed = velocity.dot(velocity) if square_speed is None else square_speed
    square = approach * approach - near.gap * square_speed
    # Rounding can leave a pair that has just collided with a gap a hair below zero.
    if exact_gaps:
        times = jnp.where(near.gap > 0, near.gap, 0.0) / (approach + jnp.sqrt(square))
    else:
        times = (approach - jnp.sqrt(square)) * (1 / square_speed)
        times = jnp.where(times < INSTANT, INSTANT, times)
    return jnp.where((approach > 0) & (square > 0), times, jnp.inf)
