"""Local stability, and the shortest Metropolis move that escapes it (Figure 3c of the paper)."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations

from bigboro_jax.geometry.collective import is_collectively_stable
from precise import Notice, Packing
from precise.contacts import (
    contacts,
    deficit_angle,
    exact_recipe,
    is_locally_stable,
    sharpened,
)
from precise.decimals import arithmetic
from precise.memo import remembered
from precise.openings import spokes
from precise.packing import Point
from precise.pairs import close_pairs, closest_pair
from precise.pairs import largest_nearest_distance as largest_nearest_distance

Vector = tuple[float, float]
# A neighbour at r, in units of the radius, and |r|² − 4, which is exactly 0 for a contact.
Obstacle = tuple[float, float, float]


@dataclass(frozen=True)
class EscapeMove:
    """A displacement of one disk that makes no overlap."""

    disk: int
    move: Vector

    @property
    def range(self) -> float:
        """The half-width δ of the smallest square displacement set that holds the move."""
        return max(map(abs, self.move))


@dataclass(frozen=True)
class Inspection:
    """What `inspect` finds. Angles are in degrees; see docs/packings.md."""

    disks: int
    length: Decimal
    radius: Decimal
    digits: int
    density: float
    contacts: int
    locally_stable: bool
    deficit_angle: Decimal
    critical_range: float | None
    escape_move: EscapeMove | None
    min_distance: float
    collectively_stable: bool | None


def _crossings(a: Obstacle, b: Obstacle) -> Iterator[Vector]:
    """The places where a disk touches both a and b."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    squared = 4 / (dx * dx + dy * dy) - 0.25
    if squared > -1e-12:
        out = math.sqrt(max(squared, 0))
        for side in (out, -out):
            yield a[0] + dx / 2 + side * dy, a[1] + dy / 2 - side * dx


def _diagonals(a: Obstacle) -> Iterator[Vector]:
    """The places on the diagonals, other than the origin, where a disk touches a."""
    x, y, gap = a
    for sign in (1, -1):
        along = x + sign * y
        if (squared := along * along - 2 * gap) > 0:
            far = (along + math.copysign(math.sqrt(squared), along)) / 2
            for t in (far, gap / 2 / far) if gap else (far,):
                yield t, sign * t


def _free_places(vectors: list[Point], packing: Packing, bound: float) -> Iterator[Vector]:
    """Where a growing square can first leave the excluded region: a cusp, or its own corner."""
    with arithmetic():
        radius = float(packing.radius)
        touching = (2 * packing.radius + packing.tolerance) ** 2
        gaps = [0.0 if x * x + y * y <= touching else _gap(x, y, packing) for x, y in vectors]
        near = [
            (float(x) / radius, float(y) / radius, gap)
            for (x, y), gap in zip(vectors, gaps, strict=True)
        ]
        places = [(u, (a, a)) for a in near for u in _diagonals(a)]
        for (p, a), (q, b) in combinations(zip(vectors, near, strict=True), 2):
            if a[2] or b[2]:
                places += [(u, (a, b)) for u in _crossings(a, b) if _size(u) > 1e-7]
            elif max(abs(p[0] + q[0]), abs(p[1] + q[1])) > 2 * packing.tolerance:
                # The fourth corner of a rhombus, exact however flat that is.
                u = float(p[0] + q[0]) / radius, float(p[1] + q[1]) / radius
                places.append((u, (a, b)))
        slack = 1e-12 + 4 * float(packing.tolerance) / radius
    for (ux, uy), touched in places:
        if (size := _size((ux, uy))) <= bound and all(
            c in touched or c[2] + ux * (ux - 2 * c[0]) + uy * (uy - 2 * c[1]) >= -slack * size
            for c in near
        ):
            yield ux * radius, uy * radius


def _gap(x: Decimal, y: Decimal, packing: Packing) -> float:
    # A gap that underflows must not pass for a contact.
    return max(float(x * x + y * y - 4 * packing.radius**2) / float(packing.radius) ** 2, 5e-324)


def _size(u: Vector) -> float:
    return max(abs(u[0]), abs(u[1]))


def _shortest_move(packing: Packing, deficit: Decimal) -> EscapeMove | None:
    packing = sharpened(packing)
    # First only as far as the jump through the widest opening, which is nearly always free.
    # If there is a hole anywhere, a disk on its rim reaches it with a range of at most 2 radii.
    for bound in (min(4.004 * math.sin(math.radians(deficit) / 2), 2.001), 2.001):
        reach = float(packing.radius) * (2.001 + math.sqrt(2) * bound)
        pairs = [pair for pair in close_pairs(packing, reach) if pair.i != pair.j]
        moves = [
            EscapeMove(disk, move)
            for disk, vectors in enumerate(spokes(packing.disks, pairs))
            for move in _free_places(vectors, packing, bound)
        ]
        if moves:
            return min(moves, key=lambda move: move.range)
    return None


@remembered
def escape_move(packing: Packing) -> EscapeMove | None:
    """The single-disk move of least range, if the packing is locally stable and has one."""
    deficit = deficit_angle(packing)
    return _shortest_move(packing, deficit) if is_locally_stable(packing, deficit) else None


def critical_range(packing: Packing) -> float | None:
    """δ_c, below which Metropolis (square set) cannot move a disk. None as for `escape_move`."""
    move = escape_move(packing)
    return move.range if move else None


def inspect(packing: Packing) -> Inspection:
    """Density, contacts, stability and the critical range of any configuration."""
    deficit = deficit_angle(packing)
    stable = is_locally_stable(packing, deficit)
    if not exact_recipe(packing) and deficit.copy_abs() <= packing.angle_tolerance:
        warnings.warn(
            f"the widest opening angle is 180° as far as {packing.digits} decimal places tell, so "
            "the configuration counts as not locally stable. More digits could change that.",
            Notice,
            stacklevel=2,
        )
    move = _shortest_move(packing, deficit) if stable else None
    with arithmetic(30):
        distance = 2.0 if exact_recipe(packing) else float(closest_pair(packing).squared.sqrt())
    return Inspection(
        disks=packing.disks,
        length=packing.length,
        radius=packing.radius,
        digits=packing.digits,
        density=packing.density,
        contacts=len(contacts(packing)),
        locally_stable=stable,
        deficit_angle=deficit,
        critical_range=move.range if move else None,
        escape_move=move,
        min_distance=distance,
        collectively_stable=is_collectively_stable(packing),
    )
