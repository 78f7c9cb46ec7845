"""Counts of steps. Those of the rejection-free engine exceed 64 bits, and are kept as doubles."""

import math
import sys
from decimal import Decimal
from typing import Any

from bigboro_jax.numbers import parse
from precise import InputError

REJECTION_FREE = "rejection-free"
MOST_TRIALS = 10**307
EXACT = 2**53  # A double holds every whole number up to this.


def dtype(engine: str) -> str:
    return "f8" if engine == REJECTION_FREE else "i8"


def budget(value: Any, engine: str) -> int:
    if engine != REJECTION_FREE:
        return parse.count("max_steps", value)
    try:
        return parse.count("max_steps", value, 1, MOST_TRIALS)
    except InputError:
        raise InputError(f"max_steps is {value}. Give a whole number from 1 to 1e307.") from None


def plain(count: float) -> float:
    """Return an integer if that is exact and fits 64 bits, and else a double, for JSON or CSV."""
    if isinstance(count, float):
        return int(count) if count <= EXACT else count
    return float(count) if 2**63 <= count <= sys.float_info.max else count


def in_words(count: float, form: str = ",.0f") -> str:
    """Format a count with all its digits, or with an exponent from 1e15 on."""
    return format(count, form) if abs(count) < 10**15 else f"{Decimal(count):.4e}"


def measured(value: float, error: float | None, separator: str = "") -> str:
    """Format a value and its error, both rounded to the second digit of the error."""
    if error is None or not 0 < error < math.inf or error < 1e-15 * abs(value):
        return f"{value:{separator}.7g}" + ("" if error is None else f" ± {error:.2g}")
    power = math.floor(math.log10(max(abs(value), error)))
    if not -5 < power < 9:
        return f"({measured(value / 10.0**power, error / 10.0**power)})e{power}"
    places = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(x, places):{separator}.{max(places, 0)}f}" for x in (value, error))
