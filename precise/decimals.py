"""Decimal numbers that are never rounded by accident, and the limits on their size."""

import decimal
import re
from contextlib import AbstractContextManager
from decimal import Decimal
from fractions import Fraction

from precise.errors import InputError

Number = str | int | float | Decimal | Fraction

MAX_DIGITS = 10_000
MAX_MAGNITUDE = Decimal("1e12")
_EXPONENT_DIGITS = 15  # Decimal itself fails at 19.
# Decimal's own grammar would also take NaN, "1_0" and the digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")


def arithmetic(digits: int = decimal.MAX_PREC) -> AbstractContextManager[decimal.Context]:
    """Return a context that ignores the caller's. By default +, − and × are exact in it."""
    return decimal.localcontext(
        decimal.Context(
            prec=digits,
            rounding=decimal.ROUND_HALF_EVEN,
            Emin=decimal.MIN_EMIN,
            Emax=decimal.MAX_EMAX,
            clamp=0,
            traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
        )
    )


def quote(value: object, most: int = 40) -> str:
    """Quote a user's value, shortened to fit in a message."""
    text = str(value)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def _out_of_range(value: Number, name: str, remedy: str) -> InputError:
    return InputError(f"{name} is {quote(value)}, which is out of range. Give {remedy}.")


def from_fraction(value: Fraction, digits: int = 60) -> Decimal:
    """Convert a fraction exactly if its decimal form is finite, and otherwise to `digits`."""
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    most = min(top.adjusted() + 1 + value.denominator.bit_length(), 3 * MAX_DIGITS)
    with arithmetic(most) as context:
        exact = top / bottom
        if not context.flags[decimal.Inexact]:
            return exact
    with arithmetic(digits):
        return top / bottom


def parse_any_size(value: Number, name: str) -> Decimal:
    """Parse a number and keep every digit. A float stands for its shortest decimal form.

    Bound the result before any exact arithmetic: 1 + 1e-999999999 would fill the memory.
    """
    if isinstance(value, Fraction):
        return from_fraction(value)
    text = str(value).strip().replace("−", "-")
    if not NUMBER.fullmatch(text):
        raise InputError(f"{name} is {quote(value)}. Give a finite number, such as 5 or 1e-6.")
    text = text.lower().replace("d", "e")
    if len(text.partition("e")[2].lstrip("+-0")) > _EXPONENT_DIGITS:
        raise _out_of_range(value, name, "a number with a shorter exponent")
    return Decimal(text)


def parse_decimal(value: Number, name: str) -> Decimal:
    """Parse a number, and refuse it if it is too large or too long for exact arithmetic."""
    number = parse_any_size(value, name)
    if number.copy_abs() > MAX_MAGNITUDE or places(number) > 2 * MAX_DIGITS:
        size = f"size at most {MAX_MAGNITUDE:.0e}, with at most {2 * MAX_DIGITS} decimal places"
        raise _out_of_range(value, name, f"a number of {size}")
    return number


def parse_positive(value: Number, name: str) -> Decimal:
    number = parse_decimal(value, name)
    if number <= 0:
        raise InputError(f"{name} is {quote(value)}. Give a positive number.")
    return number


def parse_whole(value: Number, name: str, least: int, most: int) -> int:
    """Parse a whole number, which may be given as a float or as text, such as "1e6"."""
    number = parse_any_size(value, name)
    if not least <= number <= most or number != int(number):
        raise InputError(f"{name} is {quote(value)}. Give a whole number from {least} to {most}.")
    return int(number)


def places(number: Decimal) -> int:
    """Count the decimal places that `number` is written with."""
    return -int(number.as_tuple().exponent)


def unit(digits: int) -> Decimal:
    """Return 10^−digits."""
    return Decimal((0, (1,), -digits))


def wrap(x: Decimal, length: Decimal) -> Decimal:
    """Return the image of x in [0, length). Call it under `arithmetic()`."""
    if 0 < x < length:
        return x
    x %= length
    return x + length if x < 0 else x.copy_abs()
