"""Packings on four Archimedean tilings, and distorted copies with the same contacts.

By symmetry, repulsive forces balance on each tiling, so no motion opens all of its contacts.
A distortion destroys that balance and keeps the contact graph.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

import bigboro_jax as bb

DIGITS = 110
TRIANGULAR = np.array([[2, 0], [1, np.sqrt(3)]])
SHRINKAGE, NOISE = 0.01, 0.1  # A distortion shrinks the box by this share, and shakes the disks.


def _exact(xy: np.ndarray, box: np.ndarray) -> bb.Packing:
    return bb.refine(bb.Packing.from_positions(xy, box, digits=11), DIGITS)


def truncated_square(cells: int = 4) -> bb.Packing:
    """The 4.8.8 tiling."""
    side = 2 + 2 * np.sqrt(2)
    square = np.sqrt(2) * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    centres = side * np.array(list(product(range(cells), repeat=2)))
    return _exact((centres[:, None] + square).reshape(-1, 2), side * cells * np.eye(2))


def honeycomb(rows: int = 9) -> bb.Packing:
    sites = [(i, j) for i, j in product(range(rows), repeat=2) if (i - j) % 3]
    return _exact(sites @ TRIANGULAR, rows * TRIANGULAR)


def kagome(rows: int = 8) -> bb.Packing:
    sites = [(i, j) for i, j in product(range(rows), repeat=2) if i % 2 or j % 2]
    return _exact(sites @ TRIANGULAR, rows * TRIANGULAR)


def triangular(rows: int = 9) -> bb.Packing:
    return _exact(list(product(range(rows), repeat=2)) @ TRIANGULAR, rows * TRIANGULAR)


def distorted(packing: bb.Packing, seed: int) -> bb.Packing:
    """Shrink the box, shake the disks, and move them until the same pairs touch again."""
    xy, box = packing.xy, packing.float_box
    i, j = np.triu_indices(len(xy), 1)
    images = np.rint((xy[j] - xy[i]) @ np.linalg.inv(box)) @ box
    touching = np.isclose(np.hypot(*(xy[j] - xy[i] - images).T), 2)
    scale = 1 - SHRINKAGE
    i, j, images = i[touching], j[touching], scale * images[touching]

    def gaps(flat: np.ndarray) -> np.ndarray:
        moved = flat.reshape(-1, 2)
        return np.hypot(*(moved[j] - moved[i] - images).T) - 2

    start = scale * xy + np.random.default_rng(seed).normal(0, NOISE, xy.shape)
    solution = least_squares(gaps, start.ravel(), method="dogbox", xtol=1e-15, gtol=1e-15)
    return _exact(solution.x.reshape(-1, 2), scale * box)
