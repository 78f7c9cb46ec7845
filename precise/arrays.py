"""From a caller's array to decimal coordinates, and the places to which they can be trusted."""

from decimal import Decimal
from typing import Any

import numpy as np

from precise.decimals import Number, arithmetic, parse_decimal, parse_positive, places, wrap
from precise.digits import apparent_digits, binary_digits
from precise.errors import InputError

_TYPED = 5  # A float of so few significant digits is taken to be meant as it stands.


def size(value: Number, name: str) -> Decimal:
    """A box length or a radius."""
    number = parse_positive(value, f"the {name}")
    if number < Decimal("1e-12"):
        raise InputError(f"the {name} is {value}, which is below 1e-12. Rescale the packing.")
    return number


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
    """x₀, y₀, x₁, …"""
    # NumPy's print options can shorten the text of its own scalars.
    values = array.ravel().tolist() if array.dtype == float else array.flat
    return [parse_decimal(x, f"{'xy'[n % 2]} of disk {n // 2}") for n, x in enumerate(values)]


def points(numbers: list[Decimal], length: Decimal) -> tuple[tuple[Decimal, Decimal], ...]:
    with arithmetic():
        inside = [wrap(x, length) for x in numbers]
    return tuple(zip(inside[::2], inside[1::2], strict=True))


def _significant(number: Decimal) -> int:
    with arithmetic():
        return len(number.normalize().as_tuple().digits)


def trusted_digits(
    array: np.ndarray, numbers: list[Decimal], length: Number, radius: Number
) -> int:
    """As for a file, except that floats also tell their own precision."""
    box, sigma = size(length, "length"), size(radius, "radius")
    largest = max(box, *(x.copy_abs() for x in numbers))
    bounds = [apparent_digits(numbers, largest)]
    if array.dtype.kind == "f":
        if bounds[0] + sigma.adjusted() < _TYPED:  # Such as 2.001, which is no rounded contact.
            bounds = [binary_digits(float(largest))]
        if max(map(_significant, numbers)) > _TYPED:
            bounds.append(binary_digits(float(largest), array.dtype.type))
    if places(box) + sigma.adjusted() >= 7:
        bounds.append(apparent_digits([box], box))
    for given, number in ((length, box), (radius, sigma)):
        kind = np.float32 if isinstance(given, np.float32) else np.float64
        if (
            isinstance(given, float | np.floating)
            and _significant(number) >= np.finfo(kind).precision
        ):
            bounds.append(binary_digits(float(largest), kind))
    return max(0, min(bounds))
