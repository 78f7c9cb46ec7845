"""The tables of pairs that serve all runs of a job while their disks stay near their places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax.system.relaxation import TIGHT_RANGE, System
from precise.proximity import Points

OCTANTS = 8
CANDIDATES = 4
WIDE_RANGE = 5.2  # Every disk within it is in the wide table, which then reaches about 1.5.
FIRST, FURTHER = 4, 2  # Lockstep tests so many neighbours at once, and then so many at a time.
CAGED_WIDTH, LOCKSTEP_WIDTH = 16, 32  # runs that a CPU core steps side by side
FEWEST = 6  # runs for which that pays
GROUP = 128  # consecutive Metropolis runs that share an order of disks
SAFETY = 1 - 1e-6  # far above any rounding of a displacement


def octant(x: Any, y: Any) -> Any:
    """Of the direction (x, y), for NumPy and JAX arrays alike."""
    return 4 * (x < 0) + 2 * (y < 0) + (abs(x) < abs(y))


@dataclass(frozen=True)
class PairTable:
    """It is valid while one circle of radius `reach` holds all displacements."""

    disk: np.ndarray  # rows × K
    separation: np.ndarray  # rows × K × 2
    gap: np.ndarray  # rows × K
    reach: float


def _middles() -> np.ndarray:
    """The angle in the middle of each octant."""
    angles = (np.arange(OCTANTS) + 0.5) * (2 * np.pi / OCTANTS)
    return angles[np.argsort(octant(np.cos(angles), np.sin(angles)))]


def caged_table(system: System, sight: float) -> PairTable:
    """Row OCTANTS × i + k holds all that disk i can meet when it moves in octant k.

    Such a disk can meet only disks within an arc of 225°. Five touching disks need 240°, so four
    candidates suffice, for any packing and any rule, until two disks have shifted far enough to
    bring a fifth into that arc. Within the reach, each disk also has a neighbour within `sight`.
    """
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
    return PairTable(
        disk=close.disk[listed].reshape(-1, CANDIDATES),
        separation=close.separation[listed].reshape(-1, CANDIDATES, 2),
        gap=close.gap[listed].reshape(-1, CANDIDATES),
        reach=float(min(left_out, unlisted, escape)) / 2 * SAFETY,
    )


def _pairs_within(system: System, distance: float) -> tuple[np.ndarray, ...]:
    """Each ordered pair of two disks, periodic images apart, and its separation."""
    xy, sides = system.xy, np.arange(-(count := int(distance // system.length) + 1), count + 1)
    shifts = system.length * np.stack(np.meshgrid(sides, sides), axis=-1).reshape(-1, 2)
    copies = (shifts[:, None] + xy).reshape(-1, 2)
    near = np.flatnonzero((abs(copies - system.length / 2) <= system.length / 2 + distance).all(1))
    i, copy = Points(xy).near(copies[near], distance)
    image, j = np.divmod(near[copy], len(xy))
    # Summed as in `Lists`, so that a pair has the same gap in both.
    return tuple(part[i != j] for part in (i, j, xy[j] + shifts[image] - xy[i]))


def wide_table(system: System, sight: float) -> PairTable:
    """Row i holds the disks nearest to disk i, in order. Within the reach, no other is in `sight`.

    Its width depends on the packing alone, and not on ε or `sight`.
    """
    close, disks, searched = system.tight, len(system.xy), WIDE_RANGE + 1
    assert close is not None
    i, j, apart = _pairs_within(system, searched)
    order = np.lexsort((distance := np.hypot(*apart.T), i))
    i, j, apart, distance = i[order], j[order], apart[order], distance[order]
    rank = np.arange(len(i)) - np.searchsorted(i, i)
    width = max(FIRST, int(rank[distance <= WIDE_RANGE].max(initial=0)) + 1)
    width += -width % FURTHER
    disk = np.repeat(np.arange(disks, dtype=np.uint32)[:, None], width, axis=1)
    separation, gap = np.zeros((disks, width, 2)), np.full((disks, width), 1e100)
    listed = rank < width
    slots = i[listed], rank[listed]
    disk[slots], separation[slots] = j[listed], apart[listed]
    gap[slots] = (apart[listed] ** 2).sum(axis=1) - 4 * system.radius**2
    for slot in range(close.disk.shape[1]):
        same = (disk == close.disk[:, slot, None]) & (gap < 1e100)
        same &= np.abs(separation - close.separation[:, slot, None]).sum(axis=2) < 1e-3
        rows = np.nonzero(same)[0]
        separation[same], gap[same] = close.separation[rows, slot], close.gap[rows, slot]
    unlisted = distance[~listed].min(initial=searched)
    return PairTable(disk, separation, gap, float(unlisted - sight) / 2 * SAFETY)
