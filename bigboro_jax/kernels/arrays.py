"""Plane vectors, and the array operations that XLA compiles well inside a loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import indexing

T = TypeVar("T")
INDEX = jnp.uint32  # unsigned, so that JAX adds no test for negative indices


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def pytree(kind: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(kind))


def static(**options: Any) -> Any:
    """Declare a field whose value selects the compiled code."""
    return field(metadata={"static": True}, **options)


_zero: ContextVar[Array | None] = ContextVar("zero", default=None)


@contextmanager
def rounded_products(zero: Array) -> Iterator[None]:
    """While tracing, make each product of a `Vec` a rounded number of its own.

    In a·b + c·d the compiler fuses either product into the sum, or none, as the code around it
    suggests. Adding a `zero` that it cannot see through leaves it nothing to choose.
    """
    token = _zero.set(zero)
    try:
        yield
    finally:
        _zero.reset(token)


def _times(a: Any, b: Any) -> Any:
    return a * b if (zero := _zero.get()) is None else a * b + zero


@pytree
class Vec:
    """A vector in the plane, or many: x and y are scalars or arrays of one shape."""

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
        return Vec(_times(self.x, factor), _times(self.y, factor))

    __rmul__ = __mul__

    def dot(self, other: "Vec") -> Array:
        return _times(self.x, other.x) + _times(self.y, other.y)

    def taxicab(self) -> Array:
        """Return |x| + |y|, which is a cheap upper bound of the length."""
        return jnp.abs(self.x) + jnp.abs(self.y)

    def perpendicular(self) -> "Vec":
        """Return the vector turned by +90°."""
        return Vec(-self.y, self.x)


def double(value: float) -> Any:
    # A Python float has a weak type, which would make a second compilation.
    return np.float64(value)


def whole(value: int) -> Any:
    return np.int64(value)


def vec(xy: np.ndarray) -> Vec:
    return Vec(np.ascontiguousarray(xy[..., 0]), np.ascontiguousarray(xy[..., 1]))


def pack(vector: Vec) -> np.ndarray:
    return np.stack([np.asarray(vector.x), np.asarray(vector.y)], axis=-1)


def direction(turns: Array) -> Vec:
    return Vec(jnp.cos(2 * jnp.pi * turns), jnp.sin(2 * jnp.pi * turns))


def take(arrays: T, index: Array) -> T:
    """Read `array[index]` from each array of a pytree. The index must be in bounds."""
    return jax.tree.map(lambda array: indexing.read(array, index), arrays)


def put(arrays: T, index: Array, values: Any) -> T:
    """Set `array[index]`. On a CPU give one index, since XLA compiles no scatter into a loop."""
    return jax.tree.map(lambda array, value: indexing.written(array, index, value), arrays, values)


def choose(condition: Array, yes: T, no: T) -> T:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def when(condition: Array, action: Callable[[T], T], state: T) -> T:
    """Apply `action` if `condition` holds.

    A loop of at most one pass, because `lax.cond` copies the arrays that it leaves alone, and
    under `vmap` runs its action even if no lane needs it.
    """
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.bool(False), action(carry[1])),
        (condition, state),
    )[1]


def lesser(a: Array, b: Array) -> Array:
    """Take a minimum in one instruction, where `jnp.minimum` spends several on NaN."""
    return jnp.where(a < b, a, b)


def largest(squares: Array, axis: int = -1) -> Array:
    """Return the maximum of non-negative values, or NaN. It is faster on their bits."""
    bits = lax.bitcast_convert_type(squares, jnp.uint64)
    return lax.bitcast_convert_type(bits.max(axis=axis), jnp.float64)


def middle(u: Vec, axis: int = -1) -> Vec:
    """Return the midpoint of the extremes. Unlike a mean, it rounds alike in any batch."""
    return jax.tree.map(lambda part: (part.min(axis=axis) + part.max(axis=axis)) / 2, u)


def none_negative(*parts: Array) -> Array:
    """Tell from the sign bits whether no value along the last axis of any part is negative."""
    bits = reduce(or_, (lax.bitcast_convert_type(part, jnp.int64) for part in parts))
    return jnp.bitwise_or.reduce(bits, axis=-1) >= 0


def least(values: Array) -> Array:
    """Return the minimum of non-negative values along the last axis, `tagged` with its index."""
    size = values.shape[-1]
    return jnp.min(tagged(values, jnp.arange(size), size), axis=-1)


def tagged(values: Array, index: Array, size: int) -> Array:
    """Return integers that sort as the non-negative `values`, with an index in the lowest bits."""
    return lax.bitcast_convert_type(values, jnp.int64) & ~_mask(size) | index


def untagged(tag: Array, size: int) -> tuple[Array, Array]:
    """Return the value, rounded down in its last few bits, and the index."""
    value = lax.bitcast_convert_type(tag & ~_mask(size), jnp.float64)
    return value, (tag & _mask(size)).astype(INDEX)


def _mask(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
