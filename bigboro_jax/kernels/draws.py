"""Uniform random numbers inside a kernel."""

import jax.numpy as jnp
from jax import Array

from bigboro_jax import streams
from bigboro_jax.kernels.arrays import Vec, direction, pytree


@pytree
class Stream:
    counter: Array
    increment: Array


class Draw:
    """Each call returns the next number in [0, 1). `stream` is what is left."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream

    def __call__(self) -> Array:
        self._skip(1)
        return streams.uniform(self.stream.counter)

    def pairs(self, count: int) -> tuple[Array, Array]:
        """The next 2·count numbers: the first, third, … and the second, fourth, …"""
        step = self.stream.increment
        first = self.stream.counter + step * jnp.arange(1, 2 * count, 2, dtype=jnp.uint64)
        self._skip(2 * count)
        return streams.uniform(first), streams.uniform(first + step)

    def _skip(self, count: int) -> None:
        step = self.stream.increment
        self.stream = Stream(self.stream.counter + step * jnp.uint64(count), step)


def maxwell(radial: Array, angular: Array) -> Vec:
    """Gaussian velocities of mean square speed 1, from uniform numbers."""
    return jnp.sqrt(-jnp.log(1 - radial)) * direction(angular)
