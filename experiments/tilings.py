"""Packings on four Archimedean tilings, and distorted copies with the same contacts.

By symmetry, repulsive forces balance on each tiling, so no motion opens all of its contacts.
A distortion destroys that balance and keeps the contact graph.
"""

from collections.abc import Callable
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
from scipy.optimize import least_squares

import bigboro_jax as bb

DIGITS = 110
SHRINKAGE, NOISE = 0.01, 0.1  # A distortion shrinks the box by this share, and shakes the disks.

Surds = tuple[int, int, int, int]


def _exact(sites: list[Surds], cell: list[Surds], root: int) -> bb.Packing:
    """Make a packing from points (a, b, c, d), which stand for x = a + b√root and y = c + d√root.

    Refining doubles would not do: it breaks the symmetry by 1e-15, and with it the balance.
    """
    with localcontext(prec=DIGITS + 10):
        surd = Decimal(root).sqrt()
        xy, box = ([(a + b * surd, c + d * surd) for a, b, c, d in rows] for rows in (sites, cell))
    return bb.Packing.from_positions(xy, box, digits=DIGITS)


def truncated_square(cells: int = 4) -> bb.Packing:
    """The 4.8.8 tiling."""
    sites = [
        (2 * i, 2 * i + x, 2 * j, 2 * j + y)
        for i, j in product(range(cells), repeat=2)
        for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))
    ]
    return _exact(sites, [(2 * cells, 2 * cells, 0, 0), (0, 0, 2 * cells, 2 * cells)], 2)


def _triangular(rows: int, occupied: Callable[[int, int], object]) -> bb.Packing:
    sites = [(2 * i + j, 0, 0, j) for i, j in product(range(rows), repeat=2) if occupied(i, j)]
    return _exact(sites, [(2 * rows, 0, 0, 0), (rows, 0, 0, rows)], 3)


def honeycomb(rows: int = 9) -> bb.Packing:
    return _triangular(rows, lambda i, j: (i - j) % 3)


def kagome(rows: int = 8) -> bb.Packing:
    return _triangular(rows, lambda i, j: i % 2 or j % 2)


def triangular(rows: int = 9) -> bb.Packing:
    return _triangular(rows, lambda i, j: True)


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
    rough = bb.Packing.from_positions(solution.x.reshape(-1, 2), scale * box, digits=11)
    return bb.refine(rough, DIGITS)
