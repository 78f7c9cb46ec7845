"""Every workaround for XLA: plain operations, written so that they compile well inside a loop.

docs/architecture.md has the rules that they serve.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial, reduce
from operator import or_
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from bigboro_jax.kernels.pytrees import INDEX, T

UNROLL = 2  # A GPU spends launches on the counter of a loop, and on copies between its passes.
# Two switches of tracing. JAX keeps what it has traced under one value apart from the other's.
_rounding, _flat = jax.make_user_context(False), jax.make_user_context(False)

# Rounding


def opaque_zero(finite: Any) -> Any:
    """Return a zero that the compiler cannot drop from a sum, since it allows for NaN."""
    return 0 * finite


def rounded_products() -> AbstractContextManager[Any]:
    """While tracing, make each of the `products` a rounded number of its own.

    In a·b + c·d the compiler fuses either product into the sum, or none, as the code around it
    suggests. Adding a zero to each leaves it nothing to choose.
    """
    return _rounding(True)


def products(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """Return a·b and c·d."""
    if not _rounding.value:
        return a * b, c * d
    zero = opaque_zero(b)
    return a * b + zero, c * d + zero


# Reading and writing rows


def take(arrays: T, index: Array) -> T:
    """Read `array[index]` from each array of a pytree. The index must be in bounds."""
    read = _flat_read if _flat.value else _read
    return jax.tree.map(lambda array: read(array, index), arrays)


def put(arrays: T, index: Array, values: Any) -> T:
    """Set `array[index]`. On a CPU give one index, since XLA compiles no scatter into a loop."""
    written = _flat_written if _flat.value else _written
    return jax.tree.map(lambda array, value: written(array, index, value), arrays, values)


def flat_batches() -> AbstractContextManager[Any]:
    """While tracing, let `vmap` lay the arrays of a batch end to end, with one index for a row.

    By itself it would add a component to each index, and a GPU would spend a launch on each.
    """
    return _flat(True)


def _read(array: Array, index: Array) -> Array:
    if jnp.ndim(index) == 0:
        return lax.dynamic_index_in_dim(array, index, keepdims=False)
    # `array[index]` would make the index signed, and XLA would then clamp it at both ends.
    row = array.shape[1:]
    axes = lax.GatherDimensionNumbers(tuple(index.ndim + n for n in range(len(row))), (0,), (0,))
    return lax.gather(array, index[..., None], axes, (1, *row), mode="promise_in_bounds")


def _written(array: Array, index: Array, value: Array) -> Array:
    if jnp.ndim(index) == 0:
        return lax.dynamic_update_index_in_dim(array, value, index, 0)
    axes = lax.ScatterDimensionNumbers(tuple(range(index.ndim, value.ndim)), (0,), (0,))
    options = {"unique_indices": True, "mode": "promise_in_bounds"}
    return lax.scatter(array, index[..., None], value, axes, **options)  # type: ignore[arg-type]


_flat_read, _flat_written = custom_vmap(_read), custom_vmap(_written)


def _flattened(array: Array, index: Array) -> tuple[Array, Array]:
    first = lax.broadcasted_iota(index.dtype, index.shape, 0) * index.dtype.type(array.shape[1])
    return array.reshape(-1, *array.shape[2:]), first + index


@_flat_read.def_vmap
def _read_batch(size: int, mapped: list[bool], array: Array, index: Array) -> tuple[Array, bool]:
    if not mapped[1]:
        return jax.vmap(_read, (0, None))(array, index), True
    return _flat_read(*_flattened(array, index) if mapped[0] else (array, index)), True


@_flat_written.def_vmap
def _written_batch(size: int, mapped: list[bool], *arguments: Array) -> tuple[Array, bool]:
    array, index, value = (
        part if is_mapped else jnp.broadcast_to(part, (size, *part.shape))
        for part, is_mapped in zip(arguments, mapped, strict=True)
    )
    return _flat_written(*_flattened(array, index), value).reshape(array.shape), True


# Control flow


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


def computed_once(never: Array, values: T) -> T:
    """Have a CPU compute arrays in a vector loop, and not entry by entry in each of their uses.

    XLA fuses nothing across a loop, even across one that is `never` entered.
    """
    return when(never, partial(jax.tree.map, lambda a: a + a), values)


def read_first(values: T) -> T:
    """Have a GPU finish these values before the next write, or it would copy what they read."""
    return lax.optimization_barrier(values)


def packed(x: Array, y: Array) -> Array:
    """Join two arrays as `real` and `imag`, or XLA would compute what they share twice."""
    return lax.complex(x, y)


# Arithmetic on the bits of doubles


def lesser(a: Array, b: Array) -> Array:
    """Take a minimum in one instruction, where `jnp.minimum` spends several on NaN."""
    return jnp.where(a < b, a, b)


def bits(values: Array) -> Array:
    """Return integers with the signs of the doubles, and their order if none is negative."""
    return lax.bitcast_convert_type(values, jnp.int64)


def largest(squares: Array, axis: int = -1) -> Array:
    """Return the maximum of non-negative values, or NaN. It is faster on their bits."""
    unsigned = lax.bitcast_convert_type(squares, jnp.uint64)
    return lax.bitcast_convert_type(unsigned.max(axis=axis), jnp.float64)


def smallest(values: Array, axis: int = -1) -> Array:
    """Return the minimum of non-negative values. It is faster on their bits."""
    return lax.bitcast_convert_type(bits(values).min(axis=axis), jnp.float64)


def none_negative(*parts: Array) -> Array:
    """Tell from the sign bits whether no value along the last axis of any part is negative."""
    return jnp.bitwise_or.reduce(reduce(or_, map(bits, parts)), axis=-1) >= 0


def any_of(flags: Array) -> Array:
    """Do as `flags.any()`, which XLA does not vectorise."""
    return flags.astype(jnp.int32).max() > 0


def sign(value: Array) -> Array:
    """Return ±1 from the sign bit. A comparison would become a branch, often mispredicted."""
    top = lax.bitcast_convert_type(value, jnp.uint64) & np.uint64(2**63)
    return lax.bitcast_convert_type(top | np.float64(1).view(np.uint64), jnp.float64)


def as_index(whole: Array) -> Array:
    """Return a whole number modulo 2³². A conversion would test for NaN and overflow."""
    return lax.bitcast_convert_type(whole + 1.5 * 2**52, jnp.uint64).astype(INDEX)


def truncated(value: Array) -> Array:
    """Round a non-negative double down to an index. A core converts to signed integers faster."""
    return value.astype(jnp.int32).astype(INDEX)


def wrapped(index: Array, count: Array) -> Array:
    """Return an index below 2·count modulo count, without a division."""
    # Below `count`, the unsigned difference wraps round to a huge number.
    return jnp.minimum(index, index - count)


def least(values: Array) -> Array:
    """Return the minimum of non-negative values along the last axis, `tagged` with its index."""
    size = values.shape[-1]
    return jnp.min(tagged(values, jnp.arange(size), size), axis=-1)


def tagged(values: Array, index: Array, size: int) -> Array:
    """Return integers that sort as the non-negative `values`, with an index in the lowest bits."""
    return bits(values) & ~_mask(size) | index


def untagged(tag: Array, size: int) -> tuple[Array, Array]:
    """Return the value, rounded down in its last few bits, and the index."""
    value = lax.bitcast_convert_type(tag & ~_mask(size), jnp.float64)
    return value, (tag & _mask(size)).astype(INDEX)


def _mask(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
