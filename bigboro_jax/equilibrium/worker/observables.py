"""The built-in observables of a configuration: d, the closest pair and ψ₆."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.neighbours import cells, nearest
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.kernels.pytrees import INDEX
from bigboro_jax.kernels.xla import put, take
from bigboro_jax.system.disks import System
from precise.proximity import into_cell

_CHUNK = 2**19  # neighbours that the k-d tree finds at a time
_DILUTE = 0.15  # Below this density the rings of cells seldom hold six neighbours.
_MOST_SHIFTS = 6  # The six nearest images of a disk are within this many reduced cell vectors.


class Observables(NamedTuple):
    """One array for each observable. In a mixture, distances are scaled as in `nearest`.

    ψ₆ is the mean of exp(6iθ) over the bonds from each disk to its six nearest neighbours.
    """

    distance: np.ndarray  # the paper's d: the largest distance from a disk to its nearest neighbour
    closest: np.ndarray  # the smallest such distance
    psi6_real: np.ndarray
    psi6_imaginary: np.ndarray


def _of_bonds(bonds: Vec, weight: Any) -> Array:
    """Return the share of some disks in `Observables`, from their bonds (6 × disks)."""
    xp, squares = bonds.x.__array_namespace__(), bonds.dot(bonds)
    cos, sin = (bonds.x**2 - bonds.y**2) / squares, 2 * bonds.x * bonds.y / squares  # of 2θ
    psi6 = (weight * cos * (4 * cos**2 - 3)).sum() / 6, (weight * sin * (3 - 4 * sin**2)).sum() / 6
    return xp.stack([xp.sqrt(squares[0].max()), xp.sqrt(squares[0].min()), *psi6])


def _joined(parts: Any) -> Array:
    whole = parts[:, 0].max(), parts[:, 1].min(), parts[:, 2].sum(), parts[:, 3].sum()
    return parts.__array_namespace__().stack(whole)


def _of_frame(frame: Frame, at: Vec, copies: tuple[int, int] | None) -> Array:
    disks = len(at.x)
    if copies:
        return _of_bonds(nearest.bonds_among_all(frame, at, copies), 1 / disks)
    grid = cells.fill(frame, cells.cell_of(frame, at))

    def part(first: Array) -> Array:
        some = first + jnp.arange(nearest.IN_CACHE, dtype=INDEX)
        bonds = nearest.bonds_in_rings(frame, at, grid, jnp.minimum(some, disks - 1))
        return _of_bonds(bonds, (some < disks) / np.float64(disks))

    return _joined(lax.map(part, np.arange(0, disks, nearest.IN_CACHE, dtype=INDEX)))


@partial(jax.jit, static_argnums=4)
def _in_kernel(frame: Frame, frames: Vec, lengths: Array, count: Array, copies: Any) -> Array:
    def one(index: Array, rows: Array) -> Array:
        row = _of_frame(cells.resized(frame, take(lengths, index)), take(frames, index), copies)
        return put(rows, index, row)

    return lax.fori_loop(0, count, one, jnp.zeros((len(lengths), 4)))


def _with_images(xy: np.ndarray, system: System, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the periodic images within `reach` of the cell, and the disk that each belongs to."""
    cell, margins = system.cell, np.minimum(reach / system.widths, _MOST_SHIFTS)
    fractions, (across, up) = xy @ np.linalg.inv(cell), map(math.ceil, margins)
    shifts = np.mgrid[-across : across + 1, -up : up + 1].reshape(2, -1).T
    which, disks = (abs(fractions + shifts[:, None] - 0.5) < 0.5 + margins).all(axis=2).nonzero()
    return xy[disks] + (shifts @ cell)[which], disks


def _by_tree(xy: np.ndarray, system: System) -> Array:
    """Search with a k-d tree, ever more widely, until every disk's neighbours are sure."""
    from scipy.spatial import KDTree

    xy, radii, parts = into_cell(xy, system.cell)[0], system.radii / system.radius, []
    waiting, count = np.arange(len(xy)), int(8 * system.size_ratio)
    reach = 3 * system.length / math.sqrt(len(xy))
    # Every disk has six images within this distance of any point.
    farthest = system.widths.max() / 2 + 3 * np.hypot(*system.cell.T).min()
    while waiting.size:
        # In a narrow box, whole rows of images come before the next disk, so take all that matter.
        if _MOST_SHIFTS * system.least_width < reach < math.inf:
            reach, count = math.inf, count * (2 * _MOST_SHIFTS + 1)
        images, owners = _with_images(xy, system, farthest if reach == math.inf else reach)
        tree, unsure = KDTree(images, balanced_tree=False), []
        for some in np.array_split(waiting, math.ceil(len(waiting) * count / _CHUNK)):
            distances, found = tree.query(xy[some], k=range(1, min(count, len(images)) + 1))
            scale = 2 / (radii[some, None] + radii[owners[found]])
            scaled = np.where(owners[found] == some[:, None], np.inf, distances * scale)
            six = np.arange(len(some))[:, None], np.argsort(scaled)[:, :6]
            needed = scaled[six][:, -1] * (radii[some] + system.size_ratio) / 2
            searched = reach if reach == math.inf and count >= len(images) else distances[:, -1]
            sure = needed <= np.minimum(searched, reach)
            apart = (images[found[six]] - xy[some, None]) * scale[six][..., None]
            unsure.append(some[~sure])
            if sure.any():
                parts.append(_of_bonds(vec(apart[sure].swapaxes(0, 1)), 1 / len(xy)))
        waiting, count, reach = np.concatenate(unsure), 2 * count, 1.5 * reach
    return _joined(np.array(parts))


def measure(system: System, frame: Frame, frames: Vec, lengths: np.ndarray) -> Observables:
    """Measure the first rows of `frames`, one for each length of the system's box.

    The frame's grid must be large enough for the largest of these boxes.
    """
    (room, disks), count = frames.x.shape, len(lengths)
    rows, few = np.full((count, 4), np.nan), disks <= nearest.MANY
    dense = system.covered / lengths**2 > _DILUTE
    if few or dense.any():
        # Without what the search does not use, one compilation serves all systems of a size.
        bare = replace(frame, origin=None, exact_pairs=None, span=0, wide_span=0)
        bare = replace(bare, capacity=0) if few else bare
        copies = nearest.copies_needed(system) if few else None
        padded = np.pad(lengths, (0, room - count))
        rows[:] = np.asarray(_in_kernel(bare, frames, padded, np.int64(count), copies))[:count]
    for index in np.flatnonzero(np.isnan(rows[:, 2]) | ~(few | dense)):
        xy = np.stack([np.asarray(frames.x)[index], np.asarray(frames.y)[index]], axis=1)
        rows[index] = _by_tree(xy, replace(system, length=lengths[index]))
    return Observables._make(rows.T)
