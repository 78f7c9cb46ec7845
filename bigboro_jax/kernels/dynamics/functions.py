"""Calling a user's function from a kernel, with checks that say what is wrong with it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.physics.view import explaining
from bigboro_jax.kernels.pytrees import double
from precise import InputError


def keywords_of(algorithm: Algorithm) -> dict[str, Array]:
    """Return the numbers that the algorithm's functions take, as arguments of a kernel."""
    return {name: double(value) for name, value in algorithm.arguments.items()}


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "the function")


def outside_loops(name: str, draw: Callable[[], Array]) -> Callable[[], Array]:
    """Return a `draw` that refuses a call from a JAX loop, which would get one number each time."""
    outermost = get_opaque_trace_state()

    def checked_draw() -> Array:
        if get_opaque_trace_state() != outermost:
            raise InputError(
                f"{name} calls draw() inside a JAX loop, branch or jit. Draw before it."
            )
        return draw()

    return checked_draw


def is_vector(value: Any) -> bool:
    return isinstance(value, Vec) and np.ndim(value.x) == np.ndim(value.y) == 0


def guarded(function: Callable[..., Any], vectors: int) -> Callable[..., Any]:
    """Wrap a rule or a proposal in checks. Equal functions are compiled only once."""
    return _guarded(cloudpickle.dumps(function), vectors)


@lru_cache(maxsize=64)
def _guarded(pickled: bytes, vectors: int) -> Callable[..., Any]:
    function = cloudpickle.loads(pickled)
    name = name_of(function)

    def call(argument: Any, draw: Callable[[], Array], /, **keywords: Any) -> Any:
        with explaining(name, "It takes a collision or δ, and `draw`, and must not be jitted."):
            result = function(argument, outside_loops(name, draw), **keywords)
        parts = list(result) if vectors > 1 and isinstance(result, tuple | list) else [result]
        if len(parts) != vectors or not all(map(is_vector, parts)):
            wanted = "a Vec(x, y)" if vectors == 1 else "two Vec(x, y)"
            raise InputError(
                f"{name} must return {wanted} of scalars, not {type(result).__name__}."
            )
        return jax.tree.map(jax.numpy.float64, result)

    return call
