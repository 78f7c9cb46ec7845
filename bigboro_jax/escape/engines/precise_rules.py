"""A user's collision rule or proposal, as a function that the precise engine can call."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from bigboro_jax import algorithms
from bigboro_jax.escape.engines.interpreter import Unsupported, interpreted
from bigboro_jax.escape.engines.scalar_operations import Context
from bigboro_jax.kernels.arrays import Vec
from bigboro_jax.kernels.model import guarded
from bigboro_jax.kernels.rules import Collision
from precise import InputError


def _traced(name: str, function: Callable[..., Any], argument: Any) -> tuple[Any, int]:
    """The jaxpr of `function(argument, draw)`, whose last inputs are the draws, and their count."""
    draws: list[np.float64] = []

    def count(argument: Any, number: Any) -> None:
        outermost = get_opaque_trace_state()

        def draw() -> Any:
            if get_opaque_trace_state() != outermost:  # A loop would get one number every time.
                raise InputError(
                    f"{name} calls draw() inside a JAX loop, branch or jit. Draw before it."
                )
            draws.append(np.float64(0))
            return number

        function(argument, draw)

    jax.eval_shape(count, argument, np.float64(0))
    trace = jax.make_jaxpr(lambda argument, numbers: function(argument, iter(numbers).__next__))
    return trace(argument, draws), len(draws)


@lru_cache(maxsize=16)
def _evaluator(
    mp: Context, name: str, pickled: bytes, given: int, vectors: int
) -> Callable[..., list[Any]]:
    """For a function of `given` vectors, or else of δ, that returns `vectors` vectors."""
    argument: Any = np.float64(0)
    if given:
        v = Vec(argument, argument)
        argument = Collision(v, v, v if given == 3 else None, None)
    try:
        jaxpr, draws = _traced(name, guarded(pickled, vectors), argument)
        evaluate = interpreted(mp, jaxpr)
    except Unsupported as error:
        raise InputError(
            f"{name} uses the JAX operation '{error}', which the precise engine cannot evaluate. "
            "Write the function without it, or use the fast engine."
        ) from None
    return lambda numbers, draw: evaluate(*numbers, *(mp.mpf(draw()) for _ in range(draws)))


def precise_rule(algorithm: algorithms.EventChain, mp: Context) -> Callable[..., Any]:
    """The function of a `precise.chains.Rule`."""
    carried = bool(algorithm.disk_velocities)
    pickled = cloudpickle.dumps(algorithm.rule)
    evaluate = _evaluator(mp, algorithm.name, pickled, 2 + carried, 1 + carried)

    def rule(velocity: Any, normal: Any, target_velocity: Any, draw: Any) -> Any:
        parts = evaluate((*velocity, *normal, *(target_velocity or ())), draw)
        return (parts[:2], parts[2:]) if carried else parts

    return rule


def precise_proposal(algorithm: algorithms.Metropolis, mp: Context) -> Callable[..., Any]:
    """The function of a `precise.chains.Proposal`."""
    evaluate = _evaluator(mp, algorithm.name, cloudpickle.dumps(algorithm.proposal), 0, 1)
    return lambda delta, draw: evaluate((delta,), draw)
