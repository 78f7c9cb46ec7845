"""The disk that is farthest from its nearest neighbour, found on the host."""

import numpy as np

from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.system.relaxation import System
from precise.proximity import nearest_ratios

_TRIES = 8  # So many disks are compared with all others, before a tree is cheaper.


def loneliest(system: System, u: Vec) -> tuple[np.ndarray, np.ndarray]:
    """Find that disk and d − 2σ, for each row of displacements.

    A disk's close pairs bound its `scaled_gap` from above, with all their digits. So the disk with
    the largest bound is the one, unless it has come closer to another.
    """
    close, diameter, own = system.exact_pairs, 2 * system.radius, np.arange(len(system.xy))
    assert close is not None
    pairs = Pairs(close.disk, Vec(*np.moveaxis(close.separation, -1, 0)), close.gap)  # type: ignore[arg-type]
    moves = Vec(*(part[:, close.disk] - part[..., None] for part in (u.x, u.y)))
    gaps = system.scaled_gap(own[:, None], close.disk, pairs.shifted(moves).gap).min(axis=-1)
    xy = system.xy + np.stack([u.x, u.y], axis=-1)
    rounding = 64 * np.spacing(np.abs(system.box).max() + np.abs(xy).max(initial=0)) * diameter

    def lowered(bounds: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return np.where(plain < bounds - rounding, plain, bounds)

    doubtful = np.arange(len(gaps))
    for _ in range(_TRIES):
        disk = gaps[doubtful].argmax(axis=1)
        apart = system.nearest_image(xy[doubtful] - xy[doubtful, disk, None])
        plain = (apart**2).sum(axis=-1) - system.contact_distance(disk[:, None], own) ** 2
        plain[np.arange(len(disk)), disk] = np.inf
        bounds = gaps[doubtful, disk]
        plain = system.scaled_gap(disk[:, None], own, plain).min(axis=1)
        gaps[doubtful, disk] = lowered(bounds, plain)
        if not len(doubtful := doubtful[gaps[doubtful, disk] < bounds]):
            break
    for row in doubtful:
        ratios = nearest_ratios(xy[row], system.cell, system.radii)
        gaps[row] = lowered(gaps[row], (ratios**2 - 1) * diameter**2)
    widest = gaps.max(axis=1)
    return gaps.argmax(axis=1), widest / (np.sqrt(widest + diameter**2) + diameter)
