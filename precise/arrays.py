"""Convert a caller's arrays to exact positions, radii and cell vectors, and judge their digits."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from precise import boxes
from precise.boxes import Box, Point
from precise.decimals import (
    MAX_DIGITS,
    Number,
    arithmetic,
    from_fraction,
    parse_decimal,
    parse_positive,
    places,
    unit,
)
from precise.digits import EXACT, apparent_digits, binary_digits, contact_error
from precise.errors import InputError
from precise.sizes import CellVectors, UnequalRadii

MAX_SIZE_RATIO = 3
_TYPED = 5  # A float with at most this many significant digits counts as exact.


def size(value: Number, name: str) -> Decimal:
    """Parse a box length or a radius."""
    number = parse_positive(value, f"the {name}")
    if number < Decimal("1e-12"):
        raise InputError(f"the {name} is {value}, which is below 1e-12. Rescale the packing.")
    return number


def _entries(value: Any) -> np.ndarray:
    """Return the numbers of a `radius` or a `length`, each in the type that it was given in."""
    if isinstance(value, UnequalRadii | CellVectors):
        value = value.radii if isinstance(value, UnequalRadii) else value.box
    if np.ma.is_masked(value):
        raise InputError("some radii or box lengths are masked. Fill them in.")
    try:
        return np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    except ValueError:
        raise InputError("the rows of the radii or of the box differ in length.") from None


def _values(array: np.ndarray) -> list[Any]:
    # NumPy's print options can shorten the text of its own scalars.
    if array.dtype == float:
        return array.ravel().tolist()
    # A fraction is exact, so it is expanded beyond the places that an exact number is trusted to.
    return [from_fraction(x, EXACT + 30) if isinstance(x, Fraction) else x for x in array.flat]


def radii(radius: Any, disks: int) -> Decimal | UnequalRadii:
    """Return one radius if all disks are equal, and otherwise one for each disk."""
    if isinstance(radius, UnequalRadii) and len(radius.radii) == disks:
        return radius
    given = _entries(radius)
    if not given.ndim:
        return size(_values(given)[0], "radius")
    if given.shape != (disks,):
        raise InputError(
            f"the radii have the shape {given.shape}, and there are {disks} disks. Give one "
            "radius, or one for each disk."
        )
    values = _values(given)
    known: dict[str, Decimal] = {}
    for disk, text in enumerate(map(str, values)):
        if text not in known:
            known[text] = size(values[disk], f"radius of disk {disk}")
    least, most = min(known.values()), max(known.values())
    if float(most) / float(least) > MAX_SIZE_RATIO * (1 + 1e-6):  # Radii may have been rounded.
        raise InputError(
            f"the radii range from {float(least):.6g} to {float(most):.6g}, a size ratio of "
            f"{float(most) / float(least):.6g}. The largest ratio that is supported is "
            f"{MAX_SIZE_RATIO}."
        )
    return least if least == most else UnequalRadii(tuple(known[str(x)] for x in values))


def cell(length: Any) -> Box:
    """Return the cell vectors, in any orientation, that L, (Lx, Ly) or two rows stand for."""
    given = _entries(length)
    values = _values(given)
    if given.shape in ((), (2,)):
        return boxes.rectangle(size(values[0], "length"), size(values[-1], "length"))
    if given.shape != (2, 2):
        raise InputError(
            f"the box has the shape {given.shape}. Give the side L of a square, the sides "
            "(Lx, Ly) of a rectangle, or two cell vectors as the rows of a 2 × 2 array."
        )
    ax, ay, bx, by = (parse_decimal(x, "an entry of the cell vectors") for x in values)
    vectors = (ax, ay), (bx, by)
    if abs(float(boxes.area(vectors))) <= 1e-12 * float(
        max(map(Decimal.copy_abs, (ax, ay, bx, by)))
    ):
        raise InputError(
            f"the cell vectors ({float(ax):g}, {float(ay):g}) and ({float(bx):g}, {float(by):g}) "
            "enclose no area. Give two vectors that are not parallel."
        )
    return vectors


def placed(
    points: list[Point], vectors: Box, digits: int
) -> tuple[tuple[Point, ...], Decimal | CellVectors]:
    """Rotate the first cell vector onto x, and return the wrapped points and the box."""
    (ax, ay), (bx, by) = vectors
    written = max(places(x) for x in (ax, ay, bx, by))
    with arithmetic(30):
        noise = Decimal("1e-15") * max(abs(x) for x in (ax, ay, bx, by)) if ay or bx else 0
        if ax and ay:
            noise = max(noise, 2 * unit(written))
            written = max(written, *(places(x) for point in points[:100] for x in point))
        noise = min(Decimal(noise), 2 * unit(digits))
    box, points = boxes.turned_back(vectors, points, min(max(digits, written), MAX_DIGITS) + 5)
    box = boxes.without_noise(box, noise)
    boxes.check_shape(box)
    return boxes.wrapped(points, box), length_of(box)


def length_of(box: Box) -> Decimal | CellVectors:
    """Return what `Packing.length` holds for this box."""
    (width, _), (tilt, height) = box
    return CellVectors(box) if tilt or width != height else width


def table(xy: Any) -> np.ndarray:
    advice = "Give one row (x, y) a disk, as an array of shape (N, 2)."
    try:
        array = np.asarray(xy)
    except ValueError:
        raise InputError(f"the rows of the positions differ in length. {advice}") from None
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise InputError(f"the positions have the shape {array.shape}. {advice}")
    if np.ma.is_masked(xy):
        raise InputError("some positions are masked. Fill them in, or leave those disks out.")
    return array


def decimals(array: np.ndarray) -> list[Decimal]:
    """Return the coordinates in the order x₀, y₀, x₁, …"""
    values = enumerate(_values(array))
    return [parse_decimal(x, f"{'xy'[n % 2]} of disk {n // 2}") for n, x in values]


def points(numbers: list[Decimal]) -> list[Point]:
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _significant(number: Decimal) -> int:
    with arithmetic():
        return len(number.normalize().as_tuple().digits)


def trusted_digits(array: np.ndarray, numbers: list[Decimal], length: Any, radius: Any) -> int:
    """Return the decimal places that the numbers are written with, or that their floats hold."""
    sides = [x.copy_abs() for vector in cell(length) for x in vector]
    each = _values(_entries(radius))
    sizes = [(x, parse_decimal(x, "a radius")) for x in set(each)]
    sigma = min(number for _, number in sizes)
    sizes += [(x, parse_decimal(x, "the length")) for x in _values(_entries(length))]
    largest = max(*sides, *(x.copy_abs() for x in numbers))
    bounds = [apparent_digits(numbers, largest)]
    if bounds[0] < _TYPED and array.dtype == object and Fraction in set(map(type, array.flat)):
        bounds = [EXACT]
    if array.dtype.kind == "f":
        if bounds[0] + sigma.adjusted() < _TYPED:  # A typed 2.001 is no rounded contact.
            bounds = [binary_digits(float(largest))]
        if max(map(_significant, numbers)) > _TYPED:
            bounds.append(binary_digits(float(largest), array.dtype.type))
    # The entry with the most places tells the format, since the others may have ended in zeros.
    if rounded := [x for x in sides if x and places(x) + sigma.adjusted() >= 7]:
        bounds.append(max(apparent_digits([x], max(sides)) for x in rounded))
    for given, number in sizes:
        kind = np.float32 if isinstance(given, np.float32) else np.float64
        if (
            isinstance(given, float | np.floating)
            and _significant(number) >= np.finfo(kind).precision
        ):
            bounds.append(binary_digits(float(largest), kind))
    digits = max(0, min(bounds))
    if digits + sigma.adjusted() > 16:
        # Exact arithmetic on rounded numbers, such as a change of units, adds wrong places.
        exact = dict(sizes)
        error = contact_error(points(numbers), [exact[x] for x in each] * (len(array) // len(each)))
        with arithmetic(5):
            if error:
                digits = min(digits, -(2 * error).adjusted() - 1)
    return digits
