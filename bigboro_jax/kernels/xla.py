"""Every workaround for XLA: plain operations, written so that they compile well inside a loop.

The docstring of this package has the rules that they serve.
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

from bigboro_jax.kernels.pytrees import INDEX, T, choose, pytree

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

    def one(array: Array | Deferred) -> Array:
        if isinstance(array, Deferred):
            return array.corrected(index, read(array.array, index))
        return read(array, index)

    return jax.tree.map(one, arrays, is_leaf=_is_deferred)


def put(arrays: T, index: Array, values: Any) -> T:
    """Set `array[index]`. On a CPU give one index, since XLA compiles no scatter into a loop."""
    written = _flat_written if _flat.value else _written

    def one(array: Array | Deferred, value: Array) -> Array | Deferred:
        if isinstance(array, Deferred):
            return Deferred(array.array, (*array.log, (jnp.bool(True), index, value)))
        return written(array, index, value)

    return jax.tree.map(one, arrays, values, is_leaf=_is_deferred)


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


def _written(array: Array, index: Any, value: Any) -> Array:
    if isinstance(index, list):  # Stacked before `vmap`, they would be transposed.
        index, value = jnp.stack(index), jnp.stack(value)
    if jnp.ndim(index) == 0:
        return lax.dynamic_update_index_in_dim(array, value, index, 0)
    axes = lax.ScatterDimensionNumbers(tuple(range(index.ndim, value.ndim)), (0,), (0,))
    return lax.scatter(array, index[..., None], value, axes, mode="promise_in_bounds")


_flat_read, _flat_written = custom_vmap(_read), custom_vmap(_written)


def _flattened(array: Array, indices: T) -> tuple[Array, T]:
    def flat(index: Array) -> Array:
        run = lax.broadcasted_iota(index.dtype, index.shape, 0)
        return run * index.dtype.type(array.shape[1]) + index

    return array.reshape(-1, *array.shape[2:]), jax.tree.map(flat, indices)


@_flat_read.def_vmap
def _read_batch(size: int, mapped: list[bool], array: Array, index: Array) -> tuple[Array, bool]:
    if not mapped[1] and index.ndim:  # Or a GPU would store what it reads, and transpose it.
        index = jnp.broadcast_to(index, (size, *index.shape))
    elif not mapped[1]:
        return jax.vmap(_read, (0, None))(array, index), True
    return _flat_read(*_flattened(array, index) if mapped[0] else (array, index)), True


@_flat_written.def_vmap
def _written_batch(size: int, mapped: list[Any], *arguments: Any) -> tuple[Array, bool]:
    def for_all(part: Array, is_mapped: bool) -> Array:
        return part if is_mapped else jnp.broadcast_to(part, (size, *part.shape))

    array, index, value = jax.tree.map(for_all, list(arguments), mapped)
    return _flat_written(*_flattened(array, index), value).reshape(array.shape), True


# Deferring writes


@pytree
class Deferred:
    """An array of numbers whose latest writes are only logged. `take` and `put` accept it.

    The index of a write is one number, or one for each lane along the first axis of a read.
    """

    array: Array
    log: tuple[tuple[Array, Array, Array], ...] = ()  # in use, index and value; the oldest first

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __len__(self) -> int:
        return len(self.array)

    def corrected(self, index: Array, values: Array) -> Array:
        """Replace the values whose index has been written since."""
        for used, *write in self.log:
            at, value = (jnp.expand_dims(part, range(part.ndim, index.ndim)) for part in write)
            values = jnp.where(used & (index == at), value, values)
        return values

    def flushed(self) -> "Deferred":
        """Write a full log in one scatter. A repeated index gets its last value each time."""
        indices = [index for _, index, _ in self.log]
        values = [self.corrected(index, value) for _, index, value in self.log]
        return Deferred((_flat_written if _flat.value else _written)(self.array, indices, values))


def _is_deferred(node: Any) -> bool:
    return isinstance(node, Deferred)


def _each_deferred(function: Callable[..., Any], tree: T, *others: Any) -> T:
    def one(node: Any, *rest: Any) -> Any:
        return function(node, *rest) if _is_deferred(node) else node

    return jax.tree.map(one, tree, *others, is_leaf=_is_deferred)


def deferred(arrays: T) -> T:
    """Mark the arrays of a pytree whose writes `in_groups` may defer."""
    return jax.tree.map(Deferred, arrays)


def in_groups(count: int, group: int, step: Callable[[Array, T], T], carry: T) -> T:
    """Make `count` steps, rounded up to whole groups, of which each writes only at its end.

    The writes are what cuts a GPU's step into launches. A step must `put` to all the `deferred`
    arrays in `carry`, which come back as plain arrays. The result is the same for any group.
    """
    after_one = jax.eval_shape(step, INDEX(0), carry)

    def opened(marked: Deferred, one: Deferred) -> Deferred:
        # Given constants, `vmap` would trace the step anew for each entry that it finds mapped.
        def filler(part: Array) -> Array:
            return jnp.full(part.shape, marked.array[0], part.dtype)

        unused = tuple((jnp.bool(False), filler(at), filler(value)) for _, at, value in one.log)
        return Deferred(marked.array, unused * group)

    # A log keeps its length, so that one trace serves all steps. Unrolling drops what is unused.
    def shifted(new: Deferred, old: Deferred) -> Deferred:
        return Deferred(new.array, new.log[-len(old.log) :])

    def one_group(number: Array, carry: T) -> T:
        def logged(within: Array, old: T) -> T:
            return _each_deferred(shifted, step(number * INDEX(group) + within, old), old)

        carry = unrolled(group, logged, _each_deferred(opened, carry, after_one))
        return _each_deferred(Deferred.flushed, read_first(carry))

    carry = lax.fori_loop(INDEX(0), INDEX(-(-count // group)), one_group, carry)
    return _each_deferred(lambda marked: marked.array, carry)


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


def unrolled(count: int, step: Callable[[Array, T], T], carry: T) -> T:
    """Make a loop that a GPU can fuse. A CPU that stands in for one compiles only one pass."""

    def one(both: tuple[Array, T], _: None) -> tuple[tuple[Array, T], None]:
        return (both[0] + INDEX(1), step(*both)), None

    def loop(unroll: bool, carry: T) -> T:
        return lax.scan(one, (INDEX(0), carry), length=count, unroll=unroll)[0][1]

    if count == 1:
        return step(INDEX(0), carry)
    return lax.platform_dependent(carry, cpu=partial(loop, False), default=partial(loop, True))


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


def raised(record: Array, square: Array) -> Array:
    """Take a running maximum of squares. Without `abs` it becomes a slow, masked store."""
    return jnp.where(abs(record) > square, abs(record), square)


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


def least_by_slot(size: int, entry: Callable[[Array], tuple[Array, T]]) -> tuple[Array, T]:
    """Do as `least` for the values that `entry` gives for each slot, and keep what comes with it.

    A GPU would spend one launch on the minimum, and another on reading at its index.
    """

    def entered(slot: Array) -> tuple[Array, T]:
        value, item = entry(slot)
        return tagged(value, slot, size), item

    def lesser_entry(before: Array, best: tuple[Array, T]) -> tuple[Array, T]:
        new = entered(before + INDEX(1))
        return choose(new[0] < best[0], new, best)

    return unrolled(size - 1, lesser_entry, entered(INDEX(0)))


def tagged(values: Array, index: Array, size: int) -> Array:
    """Return integers that sort as the non-negative `values`, with an index in the lowest bits."""
    return bits(values) & ~_mask(size) | index


def untagged(tag: Array, size: int) -> tuple[Array, Array]:
    """Return the value, rounded down in its last few bits, and the index."""
    value = lax.bitcast_convert_type(tag & ~_mask(size), jnp.float64)
    return value, (tag & _mask(size)).astype(INDEX)


def _mask(size: int) -> int:
    return (1 << (size - 1).bit_length()) - 1
