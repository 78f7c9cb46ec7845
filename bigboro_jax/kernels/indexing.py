"""Reading and writing the rows of an array, also under `vmap`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

_flat: ContextVar[bool] = ContextVar("flat", default=False)


@contextmanager
def flat_batches() -> Iterator[None]:
    """While tracing, let `vmap` lay the arrays of a batch end to end, with one index for a row.

    By itself it would add a component to each index, and a GPU would spend a launch on each.
    """
    token = _flat.set(True)
    try:
        yield
    finally:
        _flat.reset(token)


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


def read(array: Array, index: Array) -> Array:
    return (_flat_read if _flat.get() else _read)(array, index)


def written(array: Array, index: Array, value: Array) -> Array:
    return (_flat_written if _flat.get() else _written)(array, index, value)
