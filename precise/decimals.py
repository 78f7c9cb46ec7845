"""Decimal numbers that are never rounded by accident, and the limits on their size."""

import decimal
import numbers
import re
from contextlib import AbstractContextManager
from decimal import Decimal

from precise.errors import InputError

Number = str | int | float | Decimal

MAX_DIGITS = 10_000
MAX_MAGNITUDE = Decimal("1e12")
# Not Decimal's own grammar, which also takes NaN, "1_0" and the digits of other scripts.
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")


def arithmetic(digits: int = decimal.MAX_PREC) -> AbstractContextManager[decimal.Context]:
    """A context that ignores the caller's. By default +, − and × are exact in it."""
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


def quote(value: object) -> str:
    """The user's value, short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def parse_decimal(value: Number, name: str) -> Decimal:
    """Every digit of `value`. A float stands for its shortest decimal form."""
    text = str(value).strip().replace("−", "-")
    if not NUMBER.fullmatch(text):
        raise InputError(f"{name} is {quote(value)}. Give a finite number, such as 0.7 or 1e-30.")
    text = text.lower().replace("d", "e")
    if len(text.partition("e")[2].lstrip("+-0")) <= 6:
        number = Decimal(text)
        if number.copy_abs() <= MAX_MAGNITUDE and places(number) <= 2 * MAX_DIGITS:
            return number
    raise InputError(
        f"{name} is {quote(value)}, which is out of range. Give a number of size at most "
        f"{MAX_MAGNITUDE:.0e}, with at most {2 * MAX_DIGITS} decimal places."
    )


def parse_positive(value: Number, name: str) -> Decimal:
    number = parse_decimal(value, name)
    if number <= 0:
        raise InputError(f"{name} is {quote(value)}. Give a positive number.")
    return number


def check_whole(value: object, name: str, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {quote(value)}. Give a whole number from {least} to {most}.")
    return int(value)


def places(number: Decimal) -> int:
    """How many decimal places `number` is written with."""
    return -int(number.as_tuple().exponent)


def unit(digits: int) -> Decimal:
    """10^−digits."""
    return Decimal((0, (1,), -digits))


def wrap(x: Decimal, length: Decimal) -> Decimal:
    """The image of x in [0, length). Call it under `arithmetic()`."""
    if 0 < x < length:
        return x
    x %= length
    return x + length if x < 0 else x.copy_abs()
