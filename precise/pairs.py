"""Find nearby disks in a periodic box in doubles, and then measure their distances exactly."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from precise.decimals import arithmetic
from precise.errors import InputError
from precise.memo import remembered
from precise.packing import Packing
from precise.proximity import Points, into_cell, nearest, nearest_ratios, periodic_pairs

_TINY_OVERLAP, _SOFT_OVERLAP = Decimal("1e-4"), Decimal("0.3")  # in radii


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
        """Return the distance minus 2·radius, to 30 significant digits however small it is.

        For unequal disks `radius` is the mean of the two, as in `gap(packing, pair)`.
        """
        squared = self.squared
        with arithmetic():
            excess = squared - 4 * radius * radius
        with arithmetic(30):
            return excess / ((+squared).sqrt() + 2 * radius)


def contact_distance(packing: Packing, pair: Pair) -> Decimal:
    """Return R_i + R_j, exactly."""
    with arithmetic():
        return packing.radii[pair.i] + packing.radii[pair.j]


def gap(packing: Packing, pair: Pair) -> Decimal:
    """Return the distance between the surfaces, to 30 significant digits however small it is."""
    if packing.equal_disks:
        return pair.gap(packing.radius)
    with arithmetic():
        return pair.gap(contact_distance(packing, pair) * Decimal("0.5"))


def rounding(packing: Packing) -> float:
    """Return a bound on the error of a distance that is computed from `packing.xy`."""
    return 16 * packing.skew * math.ulp(float(packing.extent))


def _reduced(packing: Packing) -> np.ndarray:
    return np.array(packing.reduced_cell.vectors, dtype=float)


def candidate_pairs(packing: Packing, cutoff: float) -> np.ndarray:
    """Return sorted rows (i, j, m, n) of the pairs within `cutoff`, up to rounding.

    Each row means disk i and the image of disk j that is shifted by (m, n) @ box.
    """
    cutoff = cutoff * (1 + 1e-14) + rounding(packing)
    table = periodic_pairs(packing.xy, _reduced(packing), cutoff)
    if packing.skew > 1:
        table[:, 2:] = table[:, 2:] @ packing.reduced_cell.combinations
    return table[np.lexsort(table.T[::-1])]


def separations(packing: Packing, rows: np.ndarray) -> np.ndarray:
    """Return the vectors of `candidate_pairs`, in doubles."""
    return packing.xy[rows[:, 1]] - packing.xy[rows[:, 0]] + rows[:, 2:] @ packing.float_box


def measured(packing: Packing, rows: Iterable[Sequence[int]]) -> list[Pair]:
    """Return the exact pairs for rows (i, j, m, n)."""
    at, ((width, _), (tilt, height)) = packing.positions, packing.box
    with arithmetic():
        return [
            Pair(
                i,
                j,
                at[j][0] - at[i][0] + (m * width + n * tilt if n and tilt else m * width),
                at[j][1] - at[i][1] + n * height,
            )
            for i, j, m, n in rows
        ]


def close_pairs(
    packing: Packing, cutoff: float | Decimal, around: Sequence[int] | None = None
) -> list[Pair]:
    """Return the pairs with centres at most `cutoff` apart, sorted by (i, j).

    With `around`, one disk of each pair is from that list. In a tiny box two disks can be close
    through several images, and a disk can be close to its own image (i = j).
    """
    return _within(packing, Decimal(cutoff), around, surfaces=False)


def narrow_pairs(
    packing: Packing, width: float | Decimal, around: Sequence[int] | None = None
) -> list[Pair]:
    """Return the pairs whose surfaces are at most `width` apart, as `close_pairs` does."""
    return _within(packing, Decimal(width), around, surfaces=True)


def touching_pairs(packing: Packing, around: Sequence[int] | None = None) -> list[Pair]:
    """Return the pairs whose gap is zero, or negative, as far as the digits tell."""
    return narrow_pairs(packing, packing.tolerance, around)


def _within(
    packing: Packing, width: Decimal, around: Sequence[int] | None, surfaces: bool
) -> list[Pair]:
    rows = candidate_pairs(packing, float(width) + surfaces * 2 * float(packing.largest_radius))
    if around is not None:
        rows = rows[np.isin(rows[:, :2], around).any(axis=1)]
    limits = float(width) + surfaces * packing.float_radii[rows[:, :2]].sum(axis=1)
    excess = np.hypot(*separations(packing, rows).T) - limits
    error = 1e-14 * limits + rounding(packing)
    possible = excess <= error
    pairs, certain = measured(packing, rows[possible].tolist()), (excess < -error)[possible]
    radii = packing.radii
    with arithmetic():

        def is_within(i: int, j: int, dx: Decimal, dy: Decimal) -> bool:
            limit = width + radii[i] + radii[j] if surfaces else width
            return dx * dx + dy * dy <= limit * limit

        return [p for p, sure in zip(pairs, certain, strict=True) if sure or is_within(*p)]


def _nearly_least(packing: Packing, rows: np.ndarray, values: np.ndarray) -> list[Pair]:
    """Return the pairs whose `values`, lengths in doubles, are the least up to rounding."""
    return measured(packing, rows[values <= values.min() + 8 * rounding(packing)].tolist())


@remembered
def closest_pair(packing: Packing) -> Pair:
    """Return the pair whose centres are closest. This is fast even if many disks overlap."""
    cell = _reduced(packing)
    xy = into_cell(packing.xy, cell)[0]
    order = np.lexsort(xy.T)
    twins = np.flatnonzero((xy[order[1:]] == xy[order[:-1]]).all(axis=1))
    if twins.size:  # A k-d tree cannot split equal points.
        i, j = sorted(order[twins[0] : twins[0] + 2].tolist())
        image = np.rint((packing.xy[i] - packing.xy[j]) @ np.linalg.inv(packing.float_box))
        return measured(packing, [[i, j, *image.astype(int).tolist()]])[0]
    least = min(Points(xy).least_distance(), np.hypot(*cell.T).min())
    rows = candidate_pairs(packing, least + rounding(packing))
    pairs = _nearly_least(packing, rows, np.hypot(*separations(packing, rows).T))
    return min(pairs, key=lambda pair: pair.squared)


@remembered
def narrowest_pair(packing: Packing, relative: bool = False) -> Pair:
    """Return the pair with the least gap, or if `relative` with the least |r_ij| / (R_i + R_j).

    If two centres are closer than the smallest radius, that pair is returned without a search.
    """
    closest = closest_pair(packing)
    distance, least = math.sqrt(closest.squared), float(packing.smallest_radius)
    if packing.equal_disks or distance < least:
        return closest
    most = float(packing.largest_radius)
    cutoff = distance * most / least if relative else distance + 2 * (most - least)
    rows = candidate_pairs(packing, cutoff)
    distances = np.hypot(*separations(packing, rows).T)
    sums = packing.float_radii[rows[:, :2]].sum(axis=1)
    if not relative:
        return min(_nearly_least(packing, rows, distances - sums), key=lambda p: gap(packing, p))
    pairs = _nearly_least(packing, rows, distances * least / sums)
    with arithmetic(30):
        return min(pairs, key=lambda p: gap(packing, p) / contact_distance(packing, p))


def smallest_gap(packing: Packing) -> Decimal:
    """Return the least distance between two surfaces, which is negative for an overlap."""
    return gap(packing, narrowest_pair(packing))


def largest_nearest_distance(packing: Packing) -> float:
    """Return the paper's d in the packing's units: 2 R_min max_i min_j |r_ij| / (R_i + R_j)."""
    cell = _reduced(packing)
    if packing.disks == 1:
        return float(np.hypot(*cell.T).min())
    if packing.equal_disks_in_square:
        xy = packing.xy % cell[0, 0]
        return float(nearest(xy, xy, cell[0, 0], rank=2)[0].max())
    ratios = nearest_ratios(packing.xy, cell, packing.float_radii)
    return 2 * float(packing.smallest_radius) * float(ratios.max())


def check_no_overlap(packing: Packing) -> None:
    """Refuse an overlap that is larger than the rounding of the positions can explain."""
    pair = narrowest_pair(packing)
    depth = gap(packing, pair).copy_negate()
    if depth <= packing.tolerance:
        return
    first, second = pair.i + 1, pair.j + 1
    disks = f"disks {first} and {second}" if first != second else f"disk {first} and its image"
    with arithmetic(17):
        one, other = +packing.radii[pair.i], +packing.radii[pair.j]
        share = depth / packing.smallest_radius
        # Other contacts may be open by much more than the deepest overlap.
        fewer = -(20 * depth).adjusted() - 1
    sizes = f"radius {one}" if one == other else f"radii {one} and {other}"
    remedy = "Check the positions, the box length and the radius."
    if share < _TINY_OVERLAP and fewer > 0:
        remedy = (
            f"That is more than its {packing.digits} decimal places explain. If fewer can be "
            f"trusted, give --digits {fewer} (digits= in Python). If these are soft disks, "
            "`bigboro jam --init FILE` turns them into a jammed packing of hard disks."
        )
    elif share < _SOFT_OVERLAP:
        remedy += " If these are soft disks, `bigboro jam --init FILE` makes them hard."
    raise InputError(
        f"{disks} (counted from 1) of {packing.source or 'the configuration'} overlap by "
        f"{depth:.3g} at {sizes}. {remedy}"
    )
