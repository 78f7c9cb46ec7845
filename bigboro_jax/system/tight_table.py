"""The one table that serves all runs of a job while their disks stay near their places.

A disk that moves within an octant of directions can meet only disks within an arc of 225°. Five
touching disks need 240°, so four candidates suffice, for any packing and any rule, until two disks
have shifted far enough against each other to bring a fifth into that arc.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax.system.relaxation import TIGHT_RANGE, System

OCTANTS = 8
CANDIDATES = 4
WIDTH = 16  # runs that a CPU core steps side by side
_SAFETY = 1 - 1e-6  # far above any rounding of a displacement


def octant(x: Any, y: Any) -> Any:
    """Of the direction (x, y), for NumPy and JAX arrays alike."""
    return 4 * (x < 0) + 2 * (y < 0) + (abs(x) < abs(y))


@dataclass(frozen=True)
class TightTable:
    """Row OCTANTS × i + k holds all that disk i can meet when it moves in octant k.

    That holds, and no sample can show an escape, while one circle of radius `reach` holds all
    displacements. A job whose reach is not positive has no tight phase.
    """

    disk: np.ndarray  # rows × CANDIDATES
    separation: np.ndarray  # rows × CANDIDATES × 2
    gap: np.ndarray  # rows × CANDIDATES
    reach: float


def _middles() -> np.ndarray:
    """The angle in the middle of each octant."""
    angles = (np.arange(OCTANTS) + 0.5) * (2 * np.pi / OCTANTS)
    return angles[np.argsort(octant(np.cos(angles), np.sin(angles)))]


def tight_table(system: System, sight: float) -> TightTable:
    """`sight` is the distance from its nearest neighbour at which a disk has escaped."""
    close, diameter = system.tight, 2 * system.radius
    assert close is not None
    apart = (close.separation @ [1, 1j])[:, None]
    distance = np.sqrt(close.gap + diameter**2)[:, None]
    # The least shift that puts each neighbour in contact somewhere on each octant's arc.
    aside = np.abs(np.angle(apart * np.exp(-1j * _middles())[:, None]))
    beyond = np.maximum(aside - (np.pi / 2 + np.pi / OCTANTS), 0)
    shift = np.abs(distance - diameter * np.exp(1j * beyond))
    order = np.argsort(shift, axis=2, kind="stable")
    left_out = np.take_along_axis(shift, order[..., CANDIDATES:], axis=2).min()
    unlisted = TIGHT_RANGE * system.radius - diameter
    escape = sight - distance.min(axis=2).max()
    listed = np.arange(len(order))[:, None, None], order[..., :CANDIDATES]
    return TightTable(
        disk=close.disk[listed].reshape(-1, CANDIDATES),
        separation=close.separation[listed].reshape(-1, CANDIDATES, 2),
        gap=close.gap[listed].reshape(-1, CANDIDATES),
        reach=float(min(left_out, unlisted, escape)) / 2 * _SAFETY,
    )
