"""The bound on a worker's compiled kernels, of which each number of disks has its own."""

from typing import Any

import jax
import numpy as np

MOST_KERNELS = 64  # Each takes 10 to 20 MB.
engines: dict[str, Any] = {}  # by job. They count on their kernels, and are dropped with them.
_shapes: set[Any] = set()


def make_room(arguments: Any) -> None:
    """Drop all compiled kernels if there are many, and these arguments would need new ones."""
    leaves, structure = jax.tree.flatten(arguments)
    shape = structure, tuple(map(np.shape, leaves))
    if shape not in _shapes and len(jax.devices()[0].client.live_executables()) > MOST_KERNELS:
        jax.clear_caches()
        engines.clear()
        _shapes.clear()
    _shapes.add(shape)
