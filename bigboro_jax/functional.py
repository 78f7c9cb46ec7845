"""Pure `init` and `step` functions for your own `jit`, `vmap` and `scan`.

This module imports JAX into your process, and needs its 64-bit mode.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bigboro_jax import algorithms, parse, streams
from bigboro_jax.kernels import assembly, markov
from bigboro_jax.kernels.state import State
from bigboro_jax.system.lattice import Lattice
from bigboro_jax.system.relaxation import general_start
from precise import InputError, Packing

__all__ = ["MarkovChain", "markov_chain"]


class MarkovChain(NamedTuple):
    init: Callable[[Array], State]  # from a JAX random key
    step: Callable[[State], State]  # one trial, or one event
    positions: Callable[[State], Array]  # N × 2, in the box
    displacements: Callable[[State], Array]  # N × 2, from the start, up to multiples of the box


def _require_doubles() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("the kernels need doubles. Call them under `with jax.enable_x64():`.")


def markov_chain(
    start: Packing | Lattice, algorithm: algorithms.Algorithm, epsilon: parse.Number | None = None
) -> MarkovChain:
    """The chain that `run` would make. A state is a pytree, and `state.steps` counts its steps."""
    _require_doubles()
    system = general_start(start, epsilon)[0]
    model, space = assembly.assemble(system, algorithms.checked(algorithm), sampling=math.inf)
    model, space = jax.device_put((model, space))
    space = jax.jit(type(space).refreshed)(space, model.frame)
    unit = float(system.unit)
    length = system.length * unit

    def init(key: Array) -> State:
        _require_doubles()
        return markov.start(model, space, streams.key_of(jax.random.bits(key, (), jnp.uint64)))

    def step(state: State) -> State:
        _require_doubles()
        return markov.advance(model, state, state.steps + 1)

    def displacements(state: State) -> Array:
        _require_doubles()
        u = jnp.stack([state.space.u.x, state.space.u.y], axis=-1)
        return (u if system.tight else u - system.xy) * unit

    def positions(state: State) -> Array:
        xy = (displacements(state) + system.xy * unit) % length
        return jnp.where(xy < length, xy, 0)  # −1e-17 wraps to the length itself.

    return MarkovChain(init, step, positions, displacements)
