"""Counts of steps. Those of the rejection-free engine outgrow 64 bits, and are kept as doubles."""

import sys
from decimal import Decimal
from typing import Any

from bigboro_jax.model import parse
from precise import InputError

REJECTION_FREE = "rejection-free"
MOST_TRIALS = 10**307
EXACT = 2**53  # up to which a double holds every whole number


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
    """For JSON and CSV: an integer where that is exact and fits 64 bits, and else a double."""
    if isinstance(count, float):
        return int(count) if count <= EXACT else count
    return float(count) if 2**63 <= count <= sys.float_info.max else count


def in_words(count: float, form: str = ",.0f") -> str:
    """Every digit while they are few enough to read."""
    return format(count, form) if abs(count) < 10**15 else f"{Decimal(count):.4e}"
