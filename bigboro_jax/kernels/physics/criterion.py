"""The criteria of an escape: the paper's (its section 3.2.1), and the distance moved."""

from dataclasses import replace

import jax
from jax import Array

from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec


def holding(frame: Frame, i: Array, pairs: Pairs, limit: Array) -> Pairs:
    """Lower the gaps of disk i, so that just the neighbours that keep it from escaping overlap it.

    `limit` is the gap of two of the smallest disks at the distance 2(1 + γ). For other pairs that
    distance grows with σi + σj. A disk has escaped once none of these gaps is negative.
    """
    if frame.radii is not None:
        limit = limit * (frame.contact_distance(i, pairs.disk) / frame.diameter) ** 2
    return replace(pairs, gap=pairs.gap - limit)


def excursions(u: Vec) -> Array:
    """Return the squares of the displacements, after their mean has been taken out."""
    pull = u - jax.tree.map(lambda part: part.mean(axis=-1, keepdims=True), u)
    return pull.dot(pull)
