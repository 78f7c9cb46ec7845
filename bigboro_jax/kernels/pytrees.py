"""The immutable records that kernels pass around, and the types of their leaves."""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")
INDEX = jnp.uint32  # unsigned, so that JAX adds no test for negative indices


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def pytree(kind: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(kind))


def static(**options: Any) -> Any:
    """Declare a field whose value selects the compiled code."""
    return field(metadata={"static": True}, **options)


def double(value: float) -> Any:
    # A Python float has a weak type, which would make a second compilation.
    return np.float64(value)


def whole(value: int) -> Any:
    return np.int64(value)


def choose(condition: Array, yes: T, no: T) -> T:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)
