"""The periodic box: wrapping, and the distance to the closest periodic image.

Call the methods that take working-precision numbers inside the arithmetic's scope.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import product
from math import floor, hypot, lcm, remainder, sqrt
from typing import Any, TypeGuard

from precise.boxes import reduced_cell
from precise.chains.arithmetic import Number, Real, Vector, exact, positive
from precise.errors import InputError

Point = tuple[float, float]
Exact = tuple[Fraction, Fraction]
Basis = tuple[Exact, Exact]
Length = Real | Sequence[Real] | Sequence[Sequence[Real]]


def is_sequence(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, Iterable) and not isinstance(value, str)


def cross(a: Exact, b: Exact) -> Fraction:
    return a[0] * b[1] - a[1] * b[0]


def reduced_basis(length: Length) -> Basis:
    """Return the shortest cell vectors for one side, two sides or two cell vectors."""
    rows: list[Any] = list(length) if is_sequence(length) else [length, length]
    if len(rows) == 2 and not any(map(is_sequence, rows)):
        width, height = (positive("the box length", side) for side in rows)
        return (width, Fraction(0)), (Fraction(0), height)
    if len(rows) != 2 or not all(is_sequence(row) and len(row) == 2 for row in rows):
        raise InputError(
            f"{length!r} is not a box. Give one length, two lengths, or two cell vectors as rows."
        )
    a, b = ((exact(x), exact(y)) for x, y in rows)
    if cross(a, b) == 0:
        raise InputError(f"the cell vectors {length!r} are parallel, so the box has no area.")
    scale = lcm(*(x.denominator for x in (*a, *b)))
    ax, ay, bx, by = (Decimal(int(x * scale)) for x in (*a, *b))
    first, second = (
        (m * a[0] + n * b[0], m * a[1] + n * b[1])
        for m, n in reduced_cell(((ax, ay), (bx, by))).combinations
    )
    return first, second


def image_of(point: Exact, basis: Basis) -> tuple[int, int]:
    """Return the whole parts of s and t for the point s a + t b."""
    a, b = basis
    return cross(point, b) // cross(a, b), cross(a, point) // cross(a, b)


def into_cell(point: Exact, basis: Basis) -> Exact:
    """Return the point's image s a + t b with s and t in [0, 1), without rounding."""
    (a, b), (m, n) = basis, image_of(point, basis)
    return point[0] - m * a[0] - n * b[0], point[1] - m * a[1] - n * b[1]


class Torus:
    """A box with the reduced cell vectors a and b."""

    def __init__(self, a: Vector, b: Vector) -> None:
        self.a, self.b = a, b
        self.rough = (ax, ay), (bx, by) = (float(a[0]), float(a[1])), (float(b[0]), float(b[1]))
        area = ax * by - ay * bx
        self._inverse = by / area, -bx / area, -ay / area, ax / area
        self.rough_length = sqrt(abs(area))
        # The distances between opposite edges.
        self.widths = abs(area) / hypot(bx, by), abs(area) / hypot(ax, ay)

    def fractional(self, x: float, y: float) -> Point:
        """Return the s and t for which the point is s a + t b."""
        sx, sy, tx, ty = self._inverse
        return sx * x + sy * y, tx * x + ty * y

    def shifted(self, x: Number, y: Number, m: int, n: int) -> Vector:
        a, b = self.a, self.b
        return x + (m * a[0] + n * b[0]), y + (m * a[1] + n * b[1])

    def wrap(self, x: Number, y: Number) -> Vector:
        """Return the image in the cell, to within the rounding of a double."""
        m, n = map(floor, self.fractional(float(x), float(y)))
        if m or n:
            x, y = self.shifted(x, y, -m, -n)
        return self.wrap(x, y) if abs(m) + abs(n) > 2 else (x, y)

    def rough_distance(self, p: Point, q: Point) -> float:
        """Return the distance to one image. It is the closest, if any is within half a width."""
        s, t = self.fractional(p[0] - q[0], p[1] - q[1])
        s, t, ((ax, ay), (bx, by)) = remainder(s, 1), remainder(t, 1), self.rough
        return hypot(s * ax + t * bx, s * ay + t * by)

    def shortest(self, dx: Number, dy: Number) -> Vector:
        """Return the shortest image of a vector between two points of the cell."""
        (s, t), ((ax, ay), (bx, by)) = self.fractional(float(dx), float(dy)), self.rough
        images = [
            (hypot((s + m) * ax + (t + n) * bx, (s + m) * ay + (t + n) * by), m, n)
            for m, n in product(*(range(-round(c) - 1, -round(c) + 2) for c in (s, t)))
        ]
        tied = min(images)[0] + 1e-13 * sum(self.widths)
        close = (self.shifted(dx, dy, m, n) for length, m, n in images if length <= tied)
        return min(close, key=lambda r: r[0] * r[0] + r[1] * r[1])

    def distance2(self, p: Vector, q: Vector) -> Number:
        dx, dy = self.shortest(q[0] - p[0], q[1] - p[1])
        return dx * dx + dy * dy


class Rectangle(Torus):
    """The box [0, Lx) × [0, Ly), in which x and y wrap exactly and on their own."""

    def __init__(self, a: Vector, b: Vector) -> None:
        super().__init__(a, b)
        self._sides, self.widths = (a[0], b[1]), (float(a[0]), float(b[1]))

    def wrap(self, x: Number, y: Number) -> Vector:
        width, height = self._sides
        if 0 <= x < width and 0 <= y < height:
            return x, y
        return x % width % width, y % height % height  # −1e-99 % L rounds to L.

    def rough_distance(self, p: Point, q: Point) -> float:
        width, height = self.widths
        return hypot(remainder(p[0] - q[0], width), remainder(p[1] - q[1], height))

    def distance2(self, p: Vector, q: Vector) -> Number:
        width, height = self._sides
        dx, dy = abs(q[0] - p[0]), abs(q[1] - p[1])
        dx, dy = min(dx, width - dx), min(dy, height - dy)
        return dx * dx + dy * dy


def torus(a: Vector, b: Vector) -> Torus:
    return (Rectangle if a[0] > 0 == a[1] and b[1] > 0 == b[0] else Torus)(a, b)
