"""Nearby disks on the torus: found in doubles, then measured exactly."""

import itertools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from precise.decimals import arithmetic
from precise.errors import InputError
from precise.memo import remembered
from precise.packing import Packing
from precise.proximity import Points, nearest


class Pair(NamedTuple):
    """Disks i ≤ j, and the exact vector from i to one image of j."""

    i: int
    j: int
    dx: Decimal
    dy: Decimal

    @property
    def squared(self) -> Decimal:
        with arithmetic():
            return self.dx * self.dx + self.dy * self.dy

    def gap(self, radius: Decimal) -> Decimal:
        """The distance minus 2·radius, to 30 significant digits however small it is."""
        squared = self.squared
        with arithmetic():
            excess = squared - 4 * radius * radius
        with arithmetic(30):
            return excess / ((+squared).sqrt() + 2 * radius)


def rounding(packing: Packing) -> float:
    """A bound on the error of a distance that is computed from `packing.xy`."""
    return 16 * math.ulp(float(packing.length))


def candidate_pairs(packing: Packing, reach: float) -> np.ndarray:
    """Rows (i, j, m, n), sorted: disk j, moved by (mL, nL), is within about `reach` of disk i."""
    xy, length = packing.xy, float(packing.length)
    reach = reach * (1 + 1e-14) + rounding(packing)
    points = Points(xy)
    inside = points.pairs(reach)
    rows = [np.hstack([inside, np.zeros_like(inside)])]
    span = math.ceil(reach / length)
    for image in itertools.product(range(span + 1), range(-span, span + 1)):
        if image <= (0, 0):
            continue  # The opposite image finds the same pairs.
        moved = xy + np.multiply(image, length)
        near = np.flatnonzero(((moved > -reach) & (moved < length + reach)).all(axis=1))
        i, found = points.near(moved[near], reach)
        j = near[found]
        shift = np.outer(np.where(i <= j, 1, -1), image)
        rows.append(np.column_stack([np.minimum(i, j), np.maximum(i, j), shift]))
    table = np.vstack(rows)
    return table[np.lexsort(table.T[::-1])]


def separations(packing: Packing, rows: np.ndarray) -> np.ndarray:
    """The vectors of `candidate_pairs`, in doubles."""
    return packing.xy[rows[:, 1]] - packing.xy[rows[:, 0]] + rows[:, 2:] * float(packing.length)


def _measure(packing: Packing, rows: Iterable[list[int]]) -> list[Pair]:
    at, length = packing.positions, packing.length
    with arithmetic():
        return [
            Pair(i, j, at[j][0] - at[i][0] + m * length, at[j][1] - at[i][1] + n * length)
            for i, j, m, n in rows
        ]


def close_pairs(
    packing: Packing, reach: float | Decimal, around: Sequence[int] | None = None
) -> list[Pair]:
    """Every pair with centres at most `reach` apart (and a disk in `around`), sorted by (i, j).

    In a tiny box two disks can be close through several images, and a disk to its own (i = j).
    """
    rows = candidate_pairs(packing, float(reach))
    if around is not None:
        rows = rows[np.isin(rows[:, :2], around).any(axis=1)]
    distances = np.hypot(*separations(packing, rows).T)
    certain = distances < float(reach) * (1 - 1e-14) - rounding(packing)
    pairs = _measure(packing, rows.tolist())
    with arithmetic():
        limit = Decimal(reach) * Decimal(reach)
    return [p for p, sure in zip(pairs, certain, strict=True) if sure or p.squared <= limit]


@remembered
def closest_pair(packing: Packing) -> Pair:
    """The pair at the smallest distance. Fast even if the disks lie in a heap."""
    length = float(packing.length)
    xy = packing.xy % length
    order = np.lexsort(xy.T)
    twins = np.flatnonzero((xy[order[1:]] == xy[order[:-1]]).all(axis=1))
    if twins.size:  # A k-d tree cannot split equal points.
        i, j = sorted(order[twins[0] : twins[0] + 2].tolist())
        image = np.rint((packing.xy[i] - packing.xy[j]) / length).astype(int).tolist()
        return _measure(packing, [[i, j, *image]])[0]
    # A disk's nearest is itself. A lone disk has only its images.
    least = nearest(xy, xy[order], length, rank=2)[0].min() if packing.disks > 1 else length
    rows = candidate_pairs(packing, min(least + rounding(packing), length))
    return min(_measure(packing, rows.tolist()), key=lambda pair: pair.squared)


def check_no_overlap(packing: Packing) -> None:
    """Refuse an overlap that is larger than the rounding of the positions can explain."""
    pair = closest_pair(packing)
    depth = pair.gap(packing.radius).copy_negate()
    if depth > packing.tolerance:
        first, second = pair.i + 1, pair.j + 1
        disks = f"disks {first} and {second}" if first != second else f"disk {first} and its image"
        with arithmetic(17):
            radius = +packing.radius
        raise InputError(
            f"{disks} (counted from 1) of {packing.source or 'the configuration'} overlap by "
            f"{depth:.3g} at radius {radius}. Check the positions, the box length and the radius."
        )


def touching_pairs(packing: Packing, around: Sequence[int] | None = None) -> list[Pair]:
    """The pairs whose gap is zero, or negative, as far as the digits tell."""
    with arithmetic():
        return close_pairs(packing, 2 * packing.radius + packing.tolerance, around)
