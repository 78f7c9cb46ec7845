"""Periodic boxes as two exact cell vectors, (Lx, 0) and (tilt, Ly), with Lx > 0 and Ly > 0."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from precise.decimals import arithmetic, unit, wrap
from precise.errors import InputError

Point = tuple[Decimal, Decimal]
Box = tuple[Point, Point]

ZERO = Decimal(0)
# Doubles hold a distance to 4e-15 of this measure of a box, and that must stay far below its sides.
_MOST_DISTORTION = 1e12


class ReducedCell(NamedTuple):
    """The two shortest cell vectors of a lattice: `vectors` = `combinations` @ box."""

    vectors: Box
    combinations: tuple[tuple[int, int], tuple[int, int]]


def rectangle(width: Decimal, height: Decimal) -> Box:
    return (width, ZERO), (ZERO, height)


def area(box: Box) -> Decimal:
    """Return the signed area, which is negative for a left-handed pair of vectors."""
    (ax, ay), (bx, by) = box
    with arithmetic():
        return ax * by - ay * bx


def reduced_cell(box: Box) -> ReducedCell:
    """Apply Gauss's reduction, after which the vectors enclose an angle of 60° to 120°.

    The cell stays right-handed and is not rotated, so its first vector need not lie along x. A cell
    that is reduced already, such as any rectangle, is returned as it is.
    """
    vectors, whole = list(box), [(1, 0), (0, 1)]
    with arithmetic():
        while True:
            squares = [x * x + y * y for x, y in vectors]
            short, long = (0, 1) if squares[0] <= squares[1] else (1, 0)
            (ax, ay), (bx, by) = vectors[short], vectors[long]
            dot = ax * bx + ay * by
            if 2 * abs(dot) <= squares[short]:
                return ReducedCell((vectors[0], vectors[1]), (whole[0], whole[1]))
            times = int((dot - dot.remainder_near(squares[short])) // squares[short])
            vectors[long] = bx - times * ax, by - times * ay
            (m, n), (p, q) = whole[long], whole[short]
            whole[long] = m - times * p, n - times * q


def check_shape(box: Box) -> None:
    """Refuse a box so tilted or so thin that neighbours in it cannot be found in doubles."""
    (width, rise), (tilt, height) = ((float(x), float(y)) for x, y in box)
    vectors, combinations = reduced_cell(box)
    skew = max(abs(m) + abs(n) for m, n in combinations)
    shortest = min(math.hypot(x, y) for x, y in vectors)
    if skew * max(abs(width) + abs(tilt), abs(rise) + abs(height)) <= _MOST_DISTORTION * shortest:
        return
    remedy = "Check its sides."
    if skew > 1:
        listed = " ".join(f"{float(x):.17g}" for vector in vectors for x in vector)
        remedy = f"The shorter cell vectors {listed} describe the same periodic system."
    raise InputError(
        f"the box with the cell vectors ({width:.12g}, {rise:.12g}) and ({tilt:.12g}, "
        f"{height:.12g}) is too {'tilted' if skew > 1 else 'thin'} for distances to be computed "
        f"in it. {remedy}"
    )


def _floor(numerator: Decimal, denominator: Decimal) -> Decimal:
    whole, rest = divmod(numerator, denominator)
    return whole - (rest < 0)


def wrapped(points: Iterable[Point], box: Box) -> tuple[Point, ...]:
    """Return the exact images s·box[0] + t·box[1] of the points, with s and t in [0, 1)."""
    (width, _), (tilt, height) = box
    with arithmetic():
        if not tilt:
            return tuple((wrap(x, width), wrap(y, height)) for x, y in points)
        inside, whole = [], width * height
        for x, y in points:
            if rows := _floor(y, height):
                x, y = x - rows * tilt, y - rows * height
            if columns := _floor(x * height - y * tilt, whole):
                x -= columns * width
            inside.append((x, y.copy_abs()))
        return tuple(inside)


def scaled(box: Box, factor: Decimal) -> Box:
    """Multiply the box by `factor`, exactly."""
    (width, _), (tilt, height) = box
    with arithmetic():
        return (width * factor, ZERO), (tilt * factor if tilt else ZERO, height * factor)


def turned_back(cell: Box, points: Iterable[Point], places: int) -> tuple[Box, list[Point]]:
    """Rotate two cell vectors and the points, so that the first vector lies along +x.

    A rotation by a multiple of 90° is exact, and any other is rounded to `places`. The second
    vector of a left-handed cell is reversed, which keeps the lattice and does not mirror the
    points.
    """
    (ax, ay), second = cell
    if area(cell) < 0:
        second = second[0].copy_negate(), second[1].copy_negate()
    given = [second, *points]
    with arithmetic():
        width = abs(ax + ay)
        if not ay:
            turned = given if ax > 0 else [(-x, -y) for x, y in given]
        elif not ax:
            turned = [(y, -x) if ay > 0 else (-y, x) for x, y in given]
    if ax and ay:
        last = unit(places)
        with arithmetic(places + 30):
            width = (ax * ax + ay * ay).sqrt()
            cos, sin, width = ax / width, ay / width, width.quantize(last)
            turned = [
                ((cos * x + sin * y).quantize(last), (cos * y - sin * x).quantize(last))
                for x, y in given
            ]
    return ((width, ZERO), turned[0]), turned[1:]


def without_noise(box: Box, noise: Decimal) -> Box:
    """Remove a tilt, and a difference between the sides, that is at most `noise`."""
    (width, _), (tilt, height) = box
    with arithmetic():
        if abs(tilt) > noise:
            return box
        return rectangle(width, width if abs(height - width) <= noise else height)
