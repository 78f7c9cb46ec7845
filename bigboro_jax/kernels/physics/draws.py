"""Uniform random numbers inside a kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.physics.vectors import Vec, direction
from bigboro_jax.kernels.pytrees import pytree
from bigboro_jax.numbers import streams


@pytree
class Stream:
    counter: Array
    increment: Array

    def skipped(self, draws: Array | int) -> "Stream":
        return Stream(self.counter + self.increment * jnp.uint64(draws), self.increment)


class Draw:
    """Each call returns the next number in [0, 1). `stream` is what is left."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.drawn = stream, 0

    def __call__(self) -> Array:
        self.stream, self.drawn = self.stream.skipped(1), self.drawn + 1
        return streams.uniform(self.stream.counter)

    def pairs(self, count: int) -> tuple[Array, Array]:
        """Draw 2·count numbers, and return the odd-numbered and the even-numbered ones."""
        step = self.stream.increment
        first = self.stream.counter + step * jnp.arange(1, 2 * count, 2, dtype=jnp.uint64)
        self.stream = self.stream.skipped(2 * count)
        return streams.uniform(first), streams.uniform(first + step)


def draws_of(function: Callable[[Draw], Any]) -> int:
    """Count the random numbers that a call draws. Under tracing every call draws equally many."""
    draw = Draw(Stream(jnp.uint64(0), jnp.uint64(1)))
    jax.eval_shape(lambda: function(draw))
    return draw.drawn


def maxwell(radial: Array, angular: Array) -> Vec:
    """Turn uniform numbers into Gaussian velocities of mean square speed 1."""
    return jnp.sqrt(-jnp.log(1 - radial)) * direction(angular)


def thermal_velocities(draw: Draw, disks: int) -> Vec:
    """Draw Gaussian velocities with no total momentum, and a mean square speed of exactly 1."""
    velocities = maxwell(*draw.pairs(disks))
    velocities = velocities - Vec(velocities.x.mean(), velocities.y.mean())
    return velocities * (1 / jnp.sqrt(velocities.dot(velocities).mean()))
