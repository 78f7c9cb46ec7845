"""Turn what users pass into numbers, or refuse it by name."""

import math
import sys
from decimal import Decimal, InvalidOperation
from typing import Any

from precise import InputError

Number = float | str | Decimal
LARGEST_COUNT = 2**62


def decimal(name: str, value: Any) -> Decimal:
    """A float is read as the decimal that it prints as: 1e-30 means 10⁻³⁰."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite():
        raise InputError(f"{name} must be a finite number, such as 0.5 or 1e-6, not {value!r}.")
    return number


def real(name: str, value: Any) -> float:
    exact = decimal(name, value)
    number = float(exact)
    if math.isinf(number) or (exact and abs(number) < sys.float_info.min):
        raise InputError(f"{name} = {value} is outside the range of doubles (1e-307 to 1e308).")
    return number


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


def count(name: str, value: Any, least: int = 1, most: int = LARGEST_COUNT) -> int:
    number = decimal(name, value)
    if not least <= number <= most or number != int(number):
        raise InputError(f"{name} must be a whole number from {least} to {most:.3g}, not {value}.")
    return int(number)


def seed(value: Any) -> int:
    return count("seed", value, 0, 2**64 - 1)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if value not in options:
        raise InputError(f"unknown {name} {value!r}. Choose one of: {', '.join(options)}.")
    return str(value)
