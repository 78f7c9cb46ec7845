"""Vectors in the plane."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bigboro_jax.kernels.pytrees import pytree
from bigboro_jax.kernels.xla import products


@pytree
class Vec:
    """A vector in the plane, or many: `x` and `y` are scalars or arrays of one shape.

    Vectors can be added, subtracted, and multiplied by a number. `v.dot(w)` is the scalar product,
    and `v.perpendicular()` is v turned by +90°.
    """

    x: Any
    y: Any

    __array_ufunc__ = None  # makes NumPy scalars defer to __rmul__

    def __add__(self, other: "Vec") -> "Vec":
        return Vec(self.x + other.x, self.y + other.y)

    def __sub__(self, other: "Vec") -> "Vec":
        return Vec(self.x - other.x, self.y - other.y)

    def __neg__(self) -> "Vec":
        return Vec(-self.x, -self.y)

    def __mul__(self, factor: Any) -> "Vec":
        return Vec(*products(self.x, factor, self.y, factor))

    __rmul__ = __mul__

    def dot(self, other: "Vec") -> Array:
        along_x, along_y = products(self.x, other.x, self.y, other.y)
        return along_x + along_y

    def taxicab(self) -> Array:
        """Return |x| + |y|, which is a cheap upper bound of the length."""
        return jnp.abs(self.x) + jnp.abs(self.y)

    def perpendicular(self) -> "Vec":
        """Return the vector turned by +90°."""
        return Vec(-self.y, self.x)


def vec(xy: np.ndarray) -> Vec:
    return Vec(np.ascontiguousarray(xy[..., 0]), np.ascontiguousarray(xy[..., 1]))


def pack(vector: Vec) -> np.ndarray:
    return np.stack([np.asarray(vector.x), np.asarray(vector.y)], axis=-1)


def direction(turns: Array) -> Vec:
    return Vec(jnp.cos(2 * jnp.pi * turns), jnp.sin(2 * jnp.pi * turns))


def middle(u: Vec, axis: int = -1) -> Vec:
    """Return the midpoint of the extremes. Unlike a mean, it rounds alike in any batch."""
    return jax.tree.map(lambda part: (part.min(axis=axis) + part.max(axis=axis)) / 2, u)
