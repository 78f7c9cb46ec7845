"""A sampler's two functions, checked, with the shapes that tracing them has shown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bigboro_jax.algorithms import Sampler, SamplerAlgorithm
from bigboro_jax.kernels.dynamics.functions import name_of, outside_loops
from bigboro_jax.kernels.dynamics.moves import Disks, rehearsed
from bigboro_jax.kernels.physics import rules
from bigboro_jax.kernels.physics.view import explaining
from precise import InputError

_ADVICE = {
    "init": "It is called as init(disks, draw), and returns the first state.",
    "step": "It is called as step(disks, state, draw), and returns (disks, state).",
}
_NUMBER = jax.ShapeDtypeStruct((), np.float64)


@dataclass(frozen=True, eq=False)
class Program:
    """Equal samplers have one and the same program, and so are compiled only once."""

    functions: dict[str, Callable[..., Any]]
    state: Any  # its shapes and types
    slots: int  # the most disks that a step moves
    margin: int  # in reaches, as in a `Ledger`
    draws: int  # of a step

    def _called(self, role: str, *arguments: Any, draw: Any, keywords: Any) -> Any:
        checked = outside_loops(name_of(self.functions[role]), draw)
        return _call(self.functions, role, *arguments, checked, **keywords)

    def _typed(self, state: Any) -> Any:
        return jax.tree.map(lambda leaf, shape: jnp.asarray(leaf, shape.dtype), state, self.state)

    def init(self, disks: Disks, draw: Any, keywords: Any) -> Any:
        return self._typed(self._called("init", disks, draw=draw, keywords=keywords))

    def step(self, disks: Disks, state: Any, draw: Any, keywords: Any) -> tuple[Disks, Any]:
        disks, state = self._called("step", disks, state, draw=draw, keywords=keywords)
        return disks, self._typed(state)


def _no_state(disks: Disks, draw: Any, **keywords: Any) -> None:
    return None


def _call(functions: dict[str, Any], role: str, /, *arguments: Any, **keywords: Any) -> Any:
    with explaining(name := name_of(functions[role]), _ADVICE[role]):
        result = functions[role](*arguments, **keywords)
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    if role == "step" and not (is_pair and isinstance(result[0], Disks)):
        raise InputError(f"{name} must return (disks, state), not {type(result).__name__}.")
    for leaf in jax.tree.leaves(result[1] if role == "step" else result):
        is_array = isinstance(leaf, Array | np.ndarray | np.generic)
        if not (isinstance(leaf.dtype, np.dtype) if is_array else isinstance(leaf, int | float)):
            what = leaf.dtype if is_array else type(leaf).__name__
            raise InputError(f"the state from {name} may hold only numbers and arrays, not {what}.")
    return result


def _joined(name: str, old: Any, new: Any) -> Any:
    """Return the types that hold both states, so that `init` may give 0 for a real number."""
    shapes = [jax.tree.map(lambda leaf: str(list(leaf.shape)), state) for state in (old, new)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{name} is given a state of the shape {shapes[0]}, and returns {shapes[1]}. The shape "
            "must stay the same, and `init` gives the first state."
        )
    return jax.tree.map(
        lambda a, b: jax.ShapeDtypeStruct(a.shape, jnp.promote_types(a.dtype, b.dtype)), old, new
    )


@lru_cache(maxsize=64)
def _program(pickled: bytes, keywords: tuple[str, ...], count: int) -> Program:
    functions, seen = dict(zip(_ADVICE, cloudpickle.loads(pickled), strict=True)), {}

    def rehearse(role: str, *state: Any) -> Any:
        def trace(number: Array, *state: Any) -> Any:
            def draw() -> Array:
                draws.append(number)
                return number

            def call(disks: Disks) -> Any:
                numbers = dict.fromkeys(keywords, number)
                return _call(functions, role, disks, *state, draw, **numbers)

            draws: list[Array] = []
            # Loops of a fixed length then run in Python, so that each of their moves is counted.
            with jax.disable_jit():
                result, ledger = rehearsed(call, count, number)
            seen[role] = ledger.moves, ledger.margin, len(draws)
            return result[1] if role == "step" else result

        return jax.eval_shape(trace, _NUMBER, *state)

    state, before = rehearse("init"), ()
    while state != before:
        before, state = state, _joined(name_of(functions["step"]), state, rehearse("step", state))
    moves, margin, draws = seen["step"]
    return Program(functions, state, max(moves, 1), max(margin, seen["init"][1]), draws)


def program_of(algorithm: SamplerAlgorithm, disks: int) -> Program:
    if isinstance(algorithm, Sampler):
        functions = algorithm.init or _no_state, algorithm.step
    else:
        functions = _no_state, rules.heat_bath
    return _program(cloudpickle.dumps(functions), tuple(algorithm.arguments), disks)
