"""An operation of a traced function whose result the interpreter gets from a Python function."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching

QUESTION = Primitive("question")
QUESTION.multiple_results = True


def asked(answer: Callable[..., tuple], types: tuple[type, ...], *scalars: Any) -> Sequence[Array]:
    """Stand for `answer(*scalars)`, which returns scalars of these types."""
    return QUESTION.bind(*map(jnp.asarray, scalars), answer=answer, types=types)


@QUESTION.def_abstract_eval
def _shapes(first: Any, *rest: Any, answer: Any, types: tuple[type, ...]) -> list[Any]:
    return [jax.core.ShapedArray(first.shape, np.dtype(kind)) for kind in types]


def _batched(arrays: Sequence[Array], axes: Sequence[Any], **params: Any) -> tuple[Any, Any]:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    found = QUESTION.bind(*(batching.bdim_at_front(*pair, size) for pair in pairs), **params)
    return found, [0] * len(found)


batching.primitive_batchers[QUESTION] = _batched
