"""A tournament tree, which keeps the least of N integers at a cost of log N for each change."""

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.pytrees import INDEX
from bigboro_jax.kernels.xla import put

WIDTH = 32  # entries under a node, whose least a core finds in a few vector instructions
_NEVER = 2**63 - 1
Calendar = tuple[Array, ...]  # its levels, from the entries up


def calendar_of(entries: Array) -> Calendar:
    level = jnp.pad(entries, (0, -len(entries) % WIDTH), constant_values=_NEVER)
    if len(level) == WIDTH:
        return (level,)
    return level, *calendar_of(level.reshape(-1, WIDTH).min(axis=1))


def changed(calendar: Calendar, place: Array, entry: Array) -> tuple[Calendar, Array]:
    """Set one entry, and return the least of all too."""
    levels = []
    for level in calendar:
        levels.append(level := put(level, place, entry))
        place //= INDEX(WIDTH)
        entry = lax.dynamic_slice_in_dim(level, place * INDEX(WIDTH), WIDTH).min()
    return tuple(levels), entry
