"""The disk that is farthest from its nearest neighbour, found on the host."""

import numpy as np

from bigboro_jax.kernels.arrays import Vec
from bigboro_jax.kernels.frame import Pairs
from bigboro_jax.system.relaxation import System

_TRIES = 8  # disks that are compared with all others, before a tree is cheaper


def _nearest_squares(xy: np.ndarray, length: float) -> np.ndarray:
    from scipy.spatial import KDTree

    inside = xy % length % length  # −1e-17 first wraps to the length itself.
    return KDTree(inside, boxsize=length).query(inside, k=[2])[0][:, 0] ** 2


def loneliest(system: System, u: Vec) -> tuple[np.ndarray, np.ndarray]:
    """For each row of displacements, that disk and d − 2σ.

    A disk's tight pairs bound its gap from above, with all their digits. So the disk with the
    largest bound is the one, unless it has come closer to another.
    """
    tight, length, diameter = system.tight, system.length, 2 * system.radius
    assert tight is not None
    pairs = Pairs(tight.disk, Vec(*np.moveaxis(tight.separation, -1, 0)), tight.gap)  # type: ignore[arg-type]
    moves = Vec(*(part[:, tight.disk] - part[..., None] for part in (u.x, u.y)))
    gaps = np.asarray(pairs.shifted(moves).gap).min(axis=-1)
    xy = system.xy + np.stack([u.x, u.y], axis=-1)
    rounding = 64 * np.spacing(length + np.abs(xy).max(initial=0)) * diameter

    def lowered(bounds: np.ndarray, squares: np.ndarray) -> np.ndarray:
        return np.where(squares - diameter**2 < bounds - rounding, squares - diameter**2, bounds)

    doubtful = np.arange(len(gaps))
    for _ in range(_TRIES):
        disk = gaps[doubtful].argmax(axis=1)
        apart = xy[doubtful] - xy[doubtful, disk, None]
        apart -= length * np.rint(apart / length)
        squares = apart[..., 0] ** 2 + apart[..., 1] ** 2
        squares[np.arange(len(disk)), disk] = np.inf
        bounds = gaps[doubtful, disk]
        gaps[doubtful, disk] = lowered(bounds, squares.min(axis=1))
        if not len(doubtful := doubtful[gaps[doubtful, disk] < bounds]):
            break
    for row in doubtful:
        gaps[row] = lowered(gaps[row], _nearest_squares(xy[row], length))
    widest = gaps.max(axis=1)
    return gaps.argmax(axis=1), widest / (np.sqrt(widest + diameter**2) + diameter)
