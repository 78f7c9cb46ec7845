"""The shortest Metropolis move that takes a disk out of its cage (Figure 3c of the paper)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from typing import NamedTuple

from precise import Packing
from precise.contacts import deficit_angle, is_locally_stable, sharpened
from precise.decimals import arithmetic
from precise.memo import remembered
from precise.packing import Point
from precise.pairs import contact_distance, narrow_pairs

Vector = tuple[float, float]


class _Obstacle(NamedTuple):
    """A neighbour at r, which the disk touches at a distance D. Floats are in smallest radii."""

    x: float
    y: float
    gap: float  # |r|² − D², which is exactly 0 for a contact
    touch: float  # D
    exact: Point  # r in the packing's units


@dataclass(frozen=True)
class EscapeMove:
    """A displacement of one disk that makes no overlap."""

    disk: int
    move: Vector

    @property
    def range(self) -> float:
        """The half-width δ of the smallest square displacement set that holds the move."""
        return max(map(abs, self.move))


def _size(u: Vector) -> float:
    return max(abs(u[0]), abs(u[1]))


def _crossings(a: _Obstacle, b: _Obstacle) -> Iterator[Vector]:
    """Yield the places where a disk touches both a and b."""
    dx, dy = b.x - a.x, b.y - a.y
    apart = dx * dx + dy * dy
    along = 0.5 + (a.touch**2 - b.touch**2) / (2 * apart)
    squared = a.touch**2 / apart - along * along
    if squared > -1e-12:
        out = math.sqrt(max(squared, 0))
        for side in (out, -out):
            yield a.x + dx * along + side * dy, a.y + dy * along - side * dx


def _mirrored(a: _Obstacle, b: _Obstacle) -> Point:
    """Return the second place where a disk touches its contacts a and b, however near it is."""
    (px, py), (qx, qy) = a.exact, b.exact
    if a.touch == b.touch:  # The fourth corner of a rhombus.
        return px + qx, py + qy
    dx, dy, cross = qx - px, qy - py, px * qy - py * qx
    with arithmetic(20):
        factor = 2 * cross / (dx * dx + dy * dy)
        return factor * dy, -factor * dx


def _diagonals(a: _Obstacle) -> Iterator[Vector]:
    """Yield the places on the diagonals, other than the origin, where a disk touches a."""
    for sign in (1, -1):
        along = a.x + sign * a.y
        if (squared := along * along - 2 * a.gap) > 0:
            far = (along + math.copysign(math.sqrt(squared), along)) / 2
            for t in (far, a.gap / 2 / far) if a.gap else (far,):
                yield t, sign * t


def _free_places(near: list[_Obstacle], packing: Packing, bound: float) -> Iterator[Vector]:
    """Yield the places where a growing square of moves can first leave the excluded region.

    That happens at a cusp of the region, or at a corner of the square.
    """
    radius, tolerance = float(packing.smallest_radius), packing.tolerance
    places = [(u, (a, a)) for a in near for u in _diagonals(a)]
    with arithmetic():
        for a, b in combinations(near, 2):
            if a.gap or b.gap:
                places += [(u, (a, b)) for u in _crossings(a, b) if _size(u) > 1e-7]
            elif max(map(abs, exact := _mirrored(a, b))) > 2 * tolerance:
                places.append(((float(exact[0]) / radius, float(exact[1]) / radius), (a, b)))
    error = 1e-12 + 4 * float(tolerance) / radius
    for (ux, uy), (a, b) in places:
        if (size := _size((ux, uy))) <= bound and all(
            c is a or c is b or c.gap + ux * (ux - 2 * c.x) + uy * (uy - 2 * c.y) >= -error * size
            for c in near
        ):
            yield ux * radius, uy * radius


def _obstacles(packing: Packing, width: float) -> list[list[_Obstacle]]:
    """List for each disk the others whose surfaces are within `width` smallest radii of it."""
    radius, tolerance = float(packing.smallest_radius), packing.tolerance
    near: list[list[_Obstacle]] = [[] for _ in range(packing.disks)]
    for pair in narrow_pairs(packing, width * radius):
        i, j, dx, dy = pair
        if i == j:
            continue
        touch, squared, gap = contact_distance(packing, pair), pair.squared, 0.0
        with arithmetic():
            if squared > (touch + tolerance) ** 2:
                # A gap that underflows must not count as a contact.
                gap = max(float(squared - touch * touch) / radius**2, 5e-324)
            x, y, reach = float(dx) / radius, float(dy) / radius, float(touch) / radius
            near[i].append(_Obstacle(x, y, gap, reach, (dx, dy)))
            near[j].append(_Obstacle(-x, -y, gap, reach, (-dx, -dy)))
    return near


def _shortest_move(packing: Packing, deficit: Decimal) -> EscapeMove | None:
    packing = sharpened(packing)
    ratio = float(packing.largest_radius) / float(packing.smallest_radius)
    # The first search goes only as far as the jump through the widest opening, which is nearly
    # always free. Among equal disks, one on the rim of any hole reaches it within a diameter.
    for bound in (min(4.004 * math.sin(math.radians(deficit) / 2), 2.001) * ratio, 2.001 * ratio):
        moves = [
            EscapeMove(disk, move)
            for disk, near in enumerate(_obstacles(packing, 0.001 + math.sqrt(2) * bound))
            for move in _free_places(near, packing, bound)
        ]
        if moves:
            return min(moves, key=lambda move: move.range)
    return None


@remembered
def escape_move(packing: Packing) -> EscapeMove | None:
    """Return the single-disk move of least range, if the packing is locally stable and has one.

    The search ends at a range of the largest diameter.
    """
    deficit = deficit_angle(packing)
    return _shortest_move(packing, deficit) if is_locally_stable(packing, deficit) else None
