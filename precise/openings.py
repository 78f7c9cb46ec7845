"""Opening angles: the widest angle between two successive contacts of a disk."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from precise.decimals import arithmetic
from precise.packing import Point
from precise.pairs import Pair


class Opening(NamedTuple):
    """An angle of 180° − `deficit` that runs anticlockwise from the direction `start` (degrees)."""

    deficit: Decimal
    start: float


def spokes(disks: int, pairs: Iterable[Pair]) -> list[list[Point]]:
    """Return for each disk the vectors to the disks that it is paired with."""
    vectors: list[list[Point]] = [[] for _ in range(disks)]
    for i, j, dx, dy in pairs:
        vectors[i].append((dx, dy))
        vectors[j].append((dx.copy_negate(), dy.copy_negate()))
    return vectors


def _degrees(sine: Decimal, cosine: Decimal) -> Decimal:
    """Return atan2 in degrees to 15 digits, also where a double would underflow."""
    with arithmetic(15):
        if abs(sine) < cosine.scaleb(-20):
            return sine / cosine * Decimal(math.degrees(1))
        return +Decimal(math.degrees(math.atan2(sine, cosine)))


def opening(vectors: list[Point]) -> Opening:
    """Return the widest angle between successive contacts, or 360° for fewer than two."""
    around = sorted((math.degrees(math.atan2(y, x)), x, y) for x, y in vectors)
    if len(around) < 2:
        return Opening(Decimal(-180), around[0][0] if around else 0.0)
    sectors = list(zip(around, around[1:] + around[:1], strict=True))
    widths = [(last[0] - first[0]) % 360 for first, last in sectors]
    widest = []
    for width, ((start, ax, ay), (_, bx, by)) in zip(widths, sectors, strict=True):
        if width > max(widths) - 1e-9:  # Doubles cannot tell these apart.
            with arithmetic():
                widest.append(Opening(_degrees(ax * by - ay * bx, -ax * bx - ay * by), start))
    return min(widest)
