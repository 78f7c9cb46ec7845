"""A run's state as the named arrays of a checkpoint, whatever its dynamics."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.equilibrium.job import Arrays
from bigboro_jax.kernels.neighbours.cells import Grid
from bigboro_jax.kernels.physics.draws import Stream
from bigboro_jax.kernels.physics.vectors import Vec, pack
from bigboro_jax.kernels.state import State

# Checkpoints of earlier versions lack these, which then start from zero.
_LATER = {"status", "flight", "idle", "clock", "moves", "crossings"}


def _mapped(function: Callable[[str, Any], Any], state: State) -> State:
    """Apply a function to each stored array or `Vec`, with the name under which it is stored.

    The grid of cells and the cache are not stored, as they follow from the rest.
    """

    def named(name: str, part: Any) -> Any:
        leaves, shape = jax.tree.flatten(part, is_leaf=lambda leaf: isinstance(leaf, Vec))
        names = (name + (str(number) if number else "") for number in range(len(leaves)))
        return jax.tree.unflatten(shape, map(function, names, leaves))

    def by_field(record: Any) -> Any:
        return record and replace(record, **{k: named(k, v) for k, v in vars(record).items()})

    space = state.space
    assert isinstance(space, Grid)
    u, moves = named("u", space.u), named("moves", space.moves)
    stream = function("stream", Vec(state.stream.counter, state.stream.increment))
    return replace(
        state,
        space=replace(space, u=u, moves=moves, images=named("crossings", space.images)),
        stream=Stream(stream.x, stream.y),
        **{k: named(k, getattr(state, k)) for k in ("steps", "to_sample", "status", "elapsed")},
        **{k: by_field(getattr(state, k)) for k in ("chain", "guard", "sums")},
    )


def arrays_of(state: State) -> Arrays:
    arrays: Arrays = {}

    def store(name: str, part: Any) -> Any:
        arrays[name] = pack(part) if isinstance(part, Vec) else np.array(part)
        return part

    _mapped(store, state)
    return arrays


def state_of(saved: Arrays, blank: State) -> State:
    """Fill a state of the same structure, whose leaves are zeros."""

    def load(name: str, part: Any) -> Any:
        if name in _LATER and name not in saved:
            return part
        if not isinstance(part, Vec):
            return saved[name]
        return Vec(*(np.array(along) for along in np.moveaxis(saved[name], -1, 0)))

    return _mapped(load, blank)
