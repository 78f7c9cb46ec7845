"""The constraint graph of straight ECMC: which disk can hit which while all move one way.

Motion along the direction keeps the sideways offset y of two disks, so they touch when they are
b = √(4σ² − y²) apart along it. Disk i can hit j unless the disks between them need more room.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from precise import InputError, Packing
from precise.contacts import check_no_overlap
from precise.decimals import Number, parse_decimal, quote
from precise.pairs import rounding

_HORIZON = 2  # In box lengths. Along an axis or a diagonal a disk meets its own image sooner.


@dataclass(frozen=True)
class ConstraintGraph:
    """Disk `edges[e, 0]` can hit the image of disk `edges[e, 1]` that is `vectors[e]` away."""

    edges: np.ndarray = field(repr=False)
    vectors: np.ndarray = field(repr=False)
    radius: float
    direction: float


class _Lanes:
    """The disks and their images within `margin` of the box, in lanes one diameter wide."""

    def __init__(self, packing: Packing, turn: np.ndarray, diameter: float, margin: float) -> None:
        length = float(packing.length)
        span = range(-math.ceil(margin / length), math.ceil(margin / length) + 1)
        disks, places = [], []
        for image in itertools.product(span, span):
            moved = packing.xy + np.multiply(image, length)
            disks.append(np.flatnonzero((np.abs(moved - length / 2) < length / 2 + margin).all(1)))
            places.append(moved[disks[-1]] @ turn.T)
        self.diameter, place = diameter, np.vstack(places)
        # Complex numbers sort by lane, then along it.
        keys = np.floor(place[:, 1] / diameter) + 1j * place[:, 0]
        order = np.argsort(keys)
        self.keys, self.place, self.disk = keys[order], place[order], np.hstack(disks)[order]

    def ahead(self, origin: np.ndarray, start: float, reach: float) -> list[list[float]]:
        """Rows (x, y, disk) from `origin`, sorted, with start < x < reach and |y| up to 4σ."""
        lanes = math.floor(origin[1] / self.diameter) + np.arange(-2, 3)
        ends = (np.searchsorted(self.keys, lanes + 1j * (origin[0] + x)) for x in (start, reach))
        found = np.hstack([np.arange(*bounds) for bounds in zip(*ends, strict=True)])
        return sorted(np.column_stack([self.place[found] - origin, self.disk[found]]).tolist())


def _targets(ahead: list[list[float]], width: float) -> tuple[list[list[float]], bool]:
    """Those of `ahead` that can be hit, and whether they hide every disk further on."""

    def touch(offset: float) -> float:
        return math.sqrt(1 - (offset / width) ** 2) if abs(offset) < width else -math.inf

    targets, left, right = [], 0, 0
    pushed: list[tuple[float, float]] = []  # Offset, and the least distance from the moving disk.
    for row in ahead:
        y = row[1]
        through = max((least + touch(y - other) for other, least in pushed), default=-math.inf)
        if abs(y) < width:
            if touch(y) >= through - 1e-7:
                targets.append(row)
            left, right = left + (y > -1e-12 * width), right + (y < 1e-12 * width)
            if min(left, right) >= 2:  # Two disks on one side hide any third on that side.
                return targets, True
        if (least := max(through, touch(y))) > -math.inf:
            # Of a row of disks at one offset, only the last matters.
            pushed = [*(old for old in pushed if abs(old[0] - y) > 1e-12 * width), (y, least)]
    return targets, False


def constraint_graph(packing: Packing, epsilon: Number, direction: Number = 0) -> ConstraintGraph:
    """The possible collisions at radius (1 − ε)σ, for motion at `direction` degrees from +x."""
    relaxation = parse_decimal(epsilon, "epsilon")
    if not 0 <= relaxation < 1 or float(relaxation) == 1:
        raise InputError(f"epsilon is {quote(epsilon)}. Give a number from 0 up to, but below, 1.")
    check_no_overlap(packing)
    degrees = float(parse_decimal(direction, "the direction"))
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.array([[cosine, sine], [-sine, cosine]])
    radius = float(packing.radius) * (1 - float(relaxation))
    # Disks that graze within the precision of the positions pass each other.
    slack = 4 * rounding(packing) + (0 if packing.recipe else float(packing.tolerance))
    horizon = _HORIZON * float(packing.length)

    hits: list[list[float]] = []
    waiting, reach = list(range(packing.disks)), min(16 * float(packing.radius), horizon)
    while waiting:
        lanes, unsettled = _Lanes(packing, turn, 2 * radius, reach + 6 * radius), []
        for disk in waiting:
            ahead = lanes.ahead(turn @ packing.xy[disk], rounding(packing), reach)
            targets, settled = _targets(ahead, 2 * radius - slack)
            if settled or reach == horizon:
                hits += [[disk, target, x, y] for x, y, target in targets if target != disk]
            else:
                unsettled.append(disk)
        waiting, reach = unsettled, min(4 * reach, horizon)
    table = np.array(sorted(hits)).reshape(-1, 4)
    return ConstraintGraph(table[:, :2].astype(int), table[:, 2:] @ turn, radius, degrees)
