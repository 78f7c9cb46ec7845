"""Neighbour tables that serve all runs of a job while their disks stay near their places.

The size of a table depends on the packing alone, and not on ε or γ, so that problems can be
stacked. A `cutoff` is the distance at which two of the smallest disks stop being neighbours for
the escape criterion. For other pairs it grows with σi + σj.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigboro_jax.system.disks import System
from bigboro_jax.system.relaxation import EXACT_RANGE
from precise.proximity import periodic_pairs

OCTANTS = 8
FEWEST_CANDIDATES = 4
CAGED_REACH = 0.005  # The caged table takes more candidates if that gives it this reach.
WIDE_RANGE = 3.2  # The wide table lists the disks whose surfaces are this close. It reaches 1.5.
FIRST, FURTHER = 4, 2  # Lockstep tests so many neighbours at once, and then so many at a time.
CAGED_WIDTH, LOCKSTEP_WIDTH = 16, 32  # A CPU core steps so many runs side by side.
FEWEST = 6  # That pays from this many runs on.
GROUP = 128  # So many consecutive Metropolis runs share an order of disks.
SAFETY = 1 - 1e-6  # It is far above any rounding of a displacement.
LEAST_SKIN = 0.2  # A neighbour list must leave room for the longest move of two disks.
LIST_VECTOR = 4  # The length of a neighbour list is a multiple of this.


def octant(x: Any, y: Any) -> Any:
    """Number the octant of the direction (x, y), for NumPy and JAX arrays alike."""
    return 4 * (x < 0) + 2 * (y < 0) + (abs(x) < abs(y))


@dataclass(frozen=True)
class PairTable:
    """It is valid while one circle of radius `reach` holds all displacements."""

    disk: np.ndarray  # rows × K
    separation: np.ndarray  # rows × K × 2
    gap: np.ndarray  # rows × K
    reach: float


def list_length(system: System, cutoff: float) -> int | None:
    """Bound the number of disks that fit within the cutoff of one disk, plus `LEAST_SKIN`.

    The most fit if they are the smallest, around the largest. Their centres then lie in a ring,
    where two of them are some least angle apart. The result is None if the ring is too wide.
    """
    small, large = system.radius, system.radius * system.size_ratio
    inner = small + large
    outer = inner + (cutoff / small - 2) * large + LEAST_SKIN
    cosine = max(
        1 - 2 * (small / outer) ** 2, (inner**2 + outer**2 - 4 * small**2) / (2 * inner * outer)
    )
    if cosine > math.cos(2 * math.pi / 33):
        return None
    most = max(math.floor(2 * math.pi / math.acos(cosine)), 8)
    return most + -most % LIST_VECTOR


def _nearest_first(system: System, spacing: float) -> tuple[np.ndarray, ...]:
    """Find the ordered pairs (i, j) whose surfaces are within `spacing` at ε = 0, and a few more.

    The arrays are i, the pair's rank among those of i, j, the separation, and the spacing.
    """
    xy, cell, unrelaxed = system.xy, system.cell, replace(system, radius=1.0)
    rows = periodic_pairs(xy, cell, spacing + 2 * system.size_ratio)
    rows = rows[rows[:, 0] != rows[:, 1]]
    rows = np.vstack([rows, np.column_stack([rows[:, 1::-1], -rows[:, 2:]])])
    i, j = rows.T[:2]
    # Summed as in `Lists`, so that a pair has the same gap in both.
    apart = xy[j] - xy[i] + rows[:, 2:] @ cell
    spacings = np.hypot(*apart.T) - unrelaxed.contact_distance(i, j)
    order = np.lexsort((j, spacings, i))
    rank = np.arange(len(i)) - np.searchsorted(i[order], i[order])
    return i[order], rank, j[order], apart[order], spacings[order]


def _shifts(apart: np.ndarray, distance: np.ndarray, contact: Any) -> np.ndarray:
    """Find the least shift that lets a disk hit a neighbour, for each octant of its direction.

    The arguments are N × K, with complex separations, and the result is N × OCTANTS × K.
    """
    angles = (np.arange(OCTANTS) + 0.5) * (2 * np.pi / OCTANTS)
    middles = angles[np.argsort(octant(np.cos(angles), np.sin(angles)))]
    aside = np.abs(np.angle(apart[:, None] * np.exp(-1j * middles)[:, None]))
    beyond = np.maximum(aside - (np.pi / 2 + np.pi / OCTANTS), 0)
    contact = np.broadcast_to(contact, distance.shape)
    return np.abs(distance[:, None] - contact[:, None] * np.exp(1j * beyond))


def _candidates(system: System) -> int:
    """Count the disks that a row of the caged table needs.

    A disk that moves within an octant can hit only disks within an arc of 225°. Five equal disks
    in contact need 240°, so four suffice. Small disks around a large one need less.
    """
    if system.sizes is None:
        return FEWEST_CANDIDATES
    i, rank, j, apart, _ = _nearest_first(system, 2 * CAGED_REACH)
    separation = np.full((len(system.xy), rank.max(initial=0) + 1), 1e50, complex)
    contact = np.ones(separation.shape)
    separation[i, rank], contact[i, rank] = apart @ [1, 1j], system.sizes[i] + system.sizes[j]
    near = _shifts(separation, abs(separation), contact) < 2 * CAGED_REACH
    return max(FEWEST_CANDIDATES, int(near.sum(axis=2).max()))


def caged_table(system: System, cutoff: float) -> PairTable:
    """Row OCTANTS × i + k holds all that disk i can hit when it moves in octant k.

    That holds for any collision rule, until two disks have shifted far enough to bring another
    into the way. Within the reach, each disk also has a neighbour within the cutoff.
    """
    close, own, count = system.exact_pairs, np.arange(len(system.xy))[:, None], _candidates(system)
    assert close is not None
    contact = system.contact_distance(own, close.disk)
    distance = np.sqrt(close.gap + contact**2)
    shift = _shifts(close.separation @ [1, 1j], distance, contact)
    order = np.argsort(shift, axis=2, kind="stable")
    left_out = np.take_along_axis(shift, order[..., count:], axis=2).min(initial=np.inf)
    unlisted = (EXACT_RANGE - 2) * system.radius
    escape = (cutoff * (contact / (2 * system.radius)) - distance).max(axis=1).min()
    listed = own[..., None], order[..., :count]
    return PairTable(
        disk=close.disk[listed].reshape(-1, count),
        separation=close.separation[listed].reshape(-1, count, 2),
        gap=close.gap[listed].reshape(-1, count),
        reach=float(min(left_out, unlisted, escape)) / 2 * SAFETY,
    )


def wide_table(system: System, cutoff: float) -> PairTable:
    """Row i holds the disks nearest to disk i, in order.

    Within the reach, no other disk comes within the cutoff.
    """
    close, disks, searched = system.exact_pairs, len(system.xy), WIDE_RANGE + 1
    assert close is not None
    i, rank, j, apart, spacing = _nearest_first(system, searched)
    width = max(FIRST, int(rank[spacing <= WIDE_RANGE].max(initial=0)) + 1)
    width += -width % FURTHER
    disk = np.repeat(np.arange(disks, dtype=np.uint32)[:, None], width, axis=1)
    separation, gap = np.zeros((disks, width, 2)), np.full((disks, width), 1e100)
    listed = rank < width
    slots = i[listed], rank[listed]
    disk[slots], separation[slots] = j[listed], apart[listed]
    gap[slots] = ((apart**2).sum(axis=1) - system.contact_distance(i, j) ** 2)[listed]
    for slot in range(close.disk.shape[1]):
        same = (disk == close.disk[:, slot, None]) & (gap < 1e100)
        same &= np.abs(separation - close.separation[:, slot, None]).sum(axis=2) < 1e-3
        rows = np.nonzero(same)[0]
        separation[same], gap[same] = close.separation[rows, slot], close.gap[rows, slot]
    beyond_contact = (cutoff - 2) * (system.size_ratio if cutoff > 2 else 1)
    skin = spacing[~listed].min(initial=searched) - beyond_contact
    return PairTable(disk, separation, gap, float(skin) / 2 * SAFETY)
