"""What is measured on a configuration of doubles."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, put, take
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.neighbours import cells, nearest

_CHUNK = 2**16  # disks at a time, in the tree
_IN_CACHE = 128  # and in the kernel
_DILUTE = 0.15  # a density below which the rings of cells seldom hold six neighbours


class Observables(NamedTuple):
    """An array of each. ψ₆ is the mean of exp(6iθ) over the bonds to each disk's six nearest."""

    distance: np.ndarray  # the paper's d: the largest distance from a disk to its nearest neighbour
    closest: np.ndarray  # the smallest
    psi6_real: np.ndarray
    psi6_imaginary: np.ndarray


def in_box(xy: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    wrapped = xy % length
    return np.where(wrapped < length, wrapped, 0.0)  # −1e-17 % L is L


def _of_bonds(bonds: Vec, weight: Any) -> Array:
    """A part of `Observables`, from bonds (6 × disks, nearest first) in NumPy or in JAX."""
    xp, squares = bonds.x.__array_namespace__(), bonds.dot(bonds)
    cos, sin = (bonds.x**2 - bonds.y**2) / squares, 2 * bonds.x * bonds.y / squares  # of 2θ
    psi6 = (weight * cos * (4 * cos**2 - 3)).sum() / 6, (weight * sin * (3 - 4 * sin**2)).sum() / 6
    return xp.stack([xp.sqrt(squares[0].max()), xp.sqrt(squares[0].min()), *psi6])


def _joined(parts: Any) -> Array:
    whole = parts[:, 0].max(), parts[:, 1].min(), parts[:, 2].sum(), parts[:, 3].sum()
    return parts.__array_namespace__().stack(whole)


def _of_frame(frame: Frame, at: Vec) -> Array:
    disks = len(at.x)
    if disks <= nearest.MANY:
        return _of_bonds(nearest.bonds_among_all(frame.length, at), 1 / disks)
    grid = cells.fill(frame, cells.cell_of(frame, at))

    def part(first: Array) -> Array:
        some = first + jnp.arange(_IN_CACHE, dtype=INDEX)
        bonds = nearest.bonds_in_rings(frame, at, grid, jnp.minimum(some, disks - 1))
        return _of_bonds(bonds, (some < disks) / np.float64(disks))

    return _joined(lax.map(part, np.arange(0, disks, _IN_CACHE, dtype=INDEX)))


@jax.jit
def _in_kernel(frame: Frame, frames: Vec, lengths: Array, count: Array) -> Array:
    def one(index: Array, rows: Array) -> Array:
        row = _of_frame(cells.resized(frame, take(lengths, index)), take(frames, index))
        return put(rows, index, row)

    return lax.fori_loop(0, count, one, jnp.zeros((len(lengths), 4)))


def _by_tree(xy: np.ndarray, length: float) -> Array:
    from scipy.spatial import KDTree

    xy, parts = in_box(xy, length), []
    tree = KDTree(xy, boxsize=length, balanced_tree=False)
    for some in np.split(xy, range(_CHUNK, len(xy), _CHUNK)):
        apart = xy[tree.query(some, k=range(2, 8))[1].T] - some
        apart -= length * np.rint(apart / length)
        parts.append(_of_bonds(Vec(apart[..., 0], apart[..., 1]), 1 / len(xy)))
    return _joined(np.array(parts))


def observe(frame: Frame, frames: Vec, lengths: np.ndarray) -> Observables:
    """Of the first rows of `frames`, one for each box length. The frame's grid must hold them."""
    (room, disks), count = frames.x.shape, len(lengths)
    rows, few = np.full((count, 4), np.nan), disks <= nearest.MANY
    dense = disks * np.pi * (float(frame.diameter) / 2 / lengths) ** 2 > _DILUTE
    if few or dense.any():
        # Without what the search does not use, one compilation serves all systems of a size.
        bare = replace(
            replace(frame, origin=None, tight=None, capacity=0, span=0, wide_span=0),
            capacity=0 if few else frame.capacity,
        )
        padded = np.pad(lengths, (0, room - count))
        rows[:] = np.asarray(_in_kernel(bare, frames, padded, np.int64(count)))[:count]
    for index in np.flatnonzero(np.isnan(rows[:, 2]) | ~(few | dense)):
        xy = np.stack([np.asarray(frames.x)[index], np.asarray(frames.y)[index]], axis=1)
        rows[index] = _by_tree(xy, lengths[index])
    return Observables._make(rows.T)


def spreads(xy: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """The means of xx, xy and yy, over disks' moves from `anchor` relative to the next disk's.

    Positions are in box lengths, frames × N × 2. A drift of all disks together is no move.
    """
    moved = np.diff(xy - anchor, axis=1)
    moved -= np.rint(moved)
    x, y = moved[..., 0], moved[..., 1]
    return np.stack([(x * x).mean(axis=1), (x * y).mean(axis=1), (y * y).mean(axis=1)])
