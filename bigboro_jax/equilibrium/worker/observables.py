"""What is measured on a configuration of doubles."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import cells, nearest
from bigboro_jax.kernels.arrays import Vec, put, take
from bigboro_jax.kernels.frame import Frame

_CHUNK = 2**16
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


def _of_bonds(bonds: Vec) -> Array:
    """`Observables` of 6 × N bonds, nearest first, in NumPy or in JAX."""
    xp, squares = bonds.x.__array_namespace__(), bonds.dot(bonds)
    cos, sin = (bonds.x**2 - bonds.y**2) / squares, 2 * bonds.x * bonds.y / squares  # of 2θ
    psi6 = (cos * (4 * cos**2 - 3)).mean(), (sin * (3 - 4 * sin**2)).mean()
    return xp.stack([xp.sqrt(squares[0].max()), xp.sqrt(squares[0].min()), *psi6])


@jax.jit
def _in_kernel(frame: Frame, frames: Vec, lengths: Array, count: Array) -> Array:
    def one(index: Array, rows: Array) -> Array:
        bonds = nearest.bonds(cells.resized(frame, take(lengths, index)), take(frames, index))
        return put(rows, index, _of_bonds(bonds))

    return lax.fori_loop(0, count, one, jnp.zeros((len(lengths), 4)))


def _by_tree(xy: np.ndarray, length: float) -> Array:
    from scipy.spatial import KDTree

    xy = in_box(xy, length)
    tree, bonds = KDTree(xy, boxsize=length, balanced_tree=False), np.empty((6, *xy.shape))
    for first in range(0, len(xy), _CHUNK):
        some = slice(first, first + _CHUNK)
        apart = xy[tree.query(xy[some], k=range(2, 8))[1].T] - xy[some]
        bonds[:, some] = apart - length * np.rint(apart / length)
    return _of_bonds(Vec(bonds[..., 0], bonds[..., 1]))


def observe(frame: Frame, frames: Vec, lengths: np.ndarray) -> Observables:
    """Of the first rows of `frames`, one for each box length. The frame's grid must hold them."""
    (room, disks), count = frames.x.shape, len(lengths)
    rows, few = np.full((count, 4), np.nan), disks <= nearest.MANY
    dense = disks * np.pi * (float(frame.diameter) / 2 / lengths) ** 2 > _DILUTE
    if few or dense.any():
        # Without what the search does not use, one compilation serves all systems of a size.
        bare = replace(frame, origin=None, tight=None, span=0, wide_span=0)
        bare = replace(bare, capacity=0) if few else bare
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
