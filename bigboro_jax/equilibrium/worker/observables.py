"""What is measured on a configuration of doubles."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_FEW = 40  # up to here a disk's six nearest neighbours may include two images of one disk
_CHUNK = 2**16


class Observables(NamedTuple):
    distance: float  # the paper's d: the largest distance from a disk to its nearest neighbour
    closest: float  # the smallest
    psi6: complex


def in_box(xy: np.ndarray, length: float) -> np.ndarray:
    wrapped = xy % length
    return np.where(wrapped < length, wrapped, 0.0)  # −1e-17 % L is L


def observe(xy: np.ndarray, length: float) -> Observables:
    """ψ₆ is the mean of exp(6iθ) over the bonds from each disk to its six nearest neighbours."""
    xy = points = in_box(xy, length)
    if len(xy) <= _FEW:
        shifts = length * np.array(list(itertools.product(range(3), repeat=2)))
        length *= 3
        points = in_box((shifts[:, None] + xy).reshape(-1, 2), length)
    tree = KDTree(points, boxsize=length, balanced_tree=False)
    distance, closest, psi6 = 0.0, np.inf, 0j
    for first in range(0, len(xy), _CHUNK):
        centres = xy[first : first + _CHUNK]
        distances, near = tree.query(centres, k=range(2, 8))
        bonds = points[near] - centres[:, None]
        bonds -= length * np.rint(bonds / length)
        psi6 += ((bonds.view(complex)[..., 0] / distances) ** 6).sum()
        distance, closest = max(distance, distances[:, 0].max()), min(closest, distances.min())
    return Observables(float(distance), float(closest), complex(psi6) / (6 * len(xy)))
