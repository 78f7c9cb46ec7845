"""The constraint graph of straight ECMC: which disk can hit which while all move one way.

Motion along the direction keeps the sideways offset y of two disks, so they touch when they are
√((R_i + R_j)² − y²) apart along it. Disk i can hit j unless the disks between them need more room.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from precise import InputError, Packing
from precise.contacts import check_no_overlap
from precise.decimals import Number, parse_decimal, quote
from precise.packing import check_packing
from precise.pairs import rounding
from precise.proximity import into_cell

_HORIZON = 2  # In box lengths. Along an axis or a diagonal a disk meets its own image sooner.


@dataclass(frozen=True)
class ConstraintGraph:
    """Which disk can hit which in straight ECMC.

    Attributes:
        edges: Disk `edges[e, 0]` can hit an image of disk `edges[e, 1]`.
        vectors: That image is `vectors[e]` away, in the packing's units.
        radius: The smallest radius after it was relaxed by ε.
        direction: The direction of the motion, in degrees from +x.
    """

    edges: np.ndarray = field(repr=False)
    vectors: np.ndarray = field(repr=False)
    radius: float
    direction: float


class _Strips:
    """The disks and their images within `cutoff` of the cell, in strips one diameter wide."""

    def __init__(
        self, xy: np.ndarray, cell: np.ndarray, turn: np.ndarray, diameter: float, cutoff: float
    ) -> None:
        inverse = np.linalg.inv(cell)
        fractions, padding = xy @ inverse, cutoff * np.hypot(*inverse)
        disks, places = [], []
        for image in itertools.product(*(range(-n, n + 1) for n in map(math.ceil, padding))):
            disks.append(np.flatnonzero((np.abs(fractions + image - 0.5) < 0.5 + padding).all(1)))
            places.append((xy[disks[-1]] + image @ cell) @ turn.T)
        self.diameter, place = diameter, np.vstack(places)
        # Complex numbers sort by strip, then along it.
        keys = np.floor(place[:, 1] / diameter) + 1j * place[:, 0]
        order = np.argsort(keys)
        self.keys, self.place, self.disk = keys[order], place[order], np.hstack(disks)[order]

    def ahead(self, origin: np.ndarray, start: float, distance: float) -> list[list[float]]:
        """Return sorted rows (x, y, disk) near the line ahead, with start < x < distance.

        x and y are measured from `origin`.
        """
        strips = math.floor(origin[1] / self.diameter) + np.arange(-2, 3)
        ends = (
            np.searchsorted(self.keys, strips + 1j * (origin[0] + x)) for x in (start, distance)
        )
        found = np.hstack([np.arange(*bounds) for bounds in zip(*ends, strict=True)])
        return sorted(np.column_stack([self.place[found] - origin, self.disk[found]]).tolist())


def _covers(intervals: list[tuple[float, float]], half: float) -> bool:
    """Say whether the intervals leave nothing of (−half, half) free."""
    reached, tolerance = -half, 1e-12 * half
    for left, right in sorted(intervals):
        if left <= reached + tolerance:
            reached = max(reached, right)
    return reached >= half - tolerance


def _targets(
    ahead: list[list[float]], own: float, radii: list[float], limits: tuple[float, float]
) -> tuple[list[list[float]], bool]:
    """Return the disks that one of radius `own` can hit, and whether they hide all beyond."""
    smallest, largest = limits

    def touch(offset: float, width: float) -> float:
        return math.sqrt(width**2 - offset**2) if abs(offset) < width else -math.inf

    targets, left, right, hidden = [], 0, 0, []
    # The offset and radius of each disk that can be pushed, and its least distance from the mover.
    pushed: list[tuple[float, float, float]] = []
    for row in ahead:
        y, radius = row[1], radii[int(row[2])]
        width = own + radius
        through = max((at + touch(y - y0, radius + r) for y0, r, at in pushed), default=-math.inf)
        if abs(y) < width:
            if touch(y, width) >= through - 1e-7 * width:
                targets.append(row)
            left, right = left + (y > -1e-12 * width), right + (y < 1e-12 * width)
            if smallest == largest and min(left, right) >= 2:
                return targets, True  # Two equal disks on one side hide any third on that side.
        if (least := max(through, touch(y, width))) == -math.inf:
            continue
        # Of a row of disks of one size at one offset, only the last matters.
        pushed = [old for old in pushed if abs(old[0] - y) > 1e-12 * width or old[1] != radius]
        pushed.append((y, radius, least))
        if smallest < largest <= least - own:  # Nothing behind this disk can be hit.
            hidden.append((y - radius - smallest, y + radius + smallest))
            if _covers(hidden, own + smallest):
                return targets, True
    return targets, False


def constraint_graph(packing: Packing, epsilon: Number, direction: Number = 0) -> ConstraintGraph:
    """Find which disk can hit which in straight ECMC, at radii that are shrunk by 1 − ε.

    All disks move at `direction` degrees from +x. The result has a row in `edges` for each ordered
    pair, and the vector between the two centres, in the packing's units, in `vectors`.

    Disks that only graze, within the precision of their positions, have no edge. The search ends
    two box lengths ahead, which leaves nothing out along a side or along the diagonal of a square.
    """
    check_packing(packing)
    relaxation = parse_decimal(epsilon, "epsilon")
    if not 0 <= relaxation < 1 or float(relaxation) == 1:
        raise InputError(f"epsilon is {quote(epsilon)}. Give a number from 0 up to, but below, 1.")
    check_no_overlap(packing)
    degrees = float(parse_decimal(direction, "the direction"))
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.array([[cosine, sine], [-sine, cosine]])
    shrink, largest = 1 - float(relaxation), float(packing.largest_radius)
    # Disks that graze within the precision of the positions pass each other.
    error = 4 * rounding(packing) + (0 if packing.recipe else float(packing.tolerance))
    radii = (packing.float_radii * shrink - error / 2).tolist()
    limits, diameter = (min(radii), max(radii)), 2 * largest * shrink
    cell = np.array(packing.reduced_cell.vectors, dtype=float)
    xy, horizon = into_cell(packing.xy, cell)[0], _HORIZON * np.hypot(*cell.T).max()

    hits: list[list[float]] = []
    waiting, distance = list(range(packing.disks)), min(16 * largest, horizon)
    while waiting:
        strips, unsettled = _Strips(xy, cell, turn, diameter, distance + 3 * diameter), []
        for disk in waiting:
            ahead = strips.ahead(turn @ xy[disk], rounding(packing), distance)
            targets, settled = _targets(ahead, radii[disk], radii, limits)
            if settled or distance == horizon:
                hits += [[disk, target, x, y] for x, y, target in targets if target != disk]
            else:
                unsettled.append(disk)
        waiting, distance = unsettled, min(4 * distance, horizon)
    table = np.array(sorted(hits)).reshape(-1, 4)
    radius = float(packing.smallest_radius) * shrink
    return ConstraintGraph(table[:, :2].astype(int), table[:, 2:] @ turn, radius, degrees)
