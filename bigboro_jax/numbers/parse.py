"""Turn the users' arguments into numbers, or raise an error that names the argument."""

import math
import sys
from typing import Any

from precise import InputError
from precise.decimals import Number, parse_any_size, parse_whole

LARGEST_COUNT = 2**62


def real(name: str, value: Number) -> float:
    exact = parse_any_size(value, name)
    number = float(exact)
    if math.isinf(number) or (exact and abs(number) < sys.float_info.min):
        raise InputError(f"{name} = {value} is outside the range of doubles (1e-307 to 1e308).")
    return number


def positive(name: str, value: Number) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


def count(name: str, value: Any, least: int = 1, most: int = LARGEST_COUNT) -> int:
    return parse_whole(value, name, least, most)


def seed(value: Any) -> int:
    return count("seed", value, 0, 2**64 - 1)


def folded(value: Any) -> Any:
    """Return a word in lower case, and anything else as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """Return the option that `value` names, in any letter case."""
    if (name_given := folded(value)) not in options:
        raise InputError(f"unknown {name} {value!r}. Choose one of: {', '.join(options)}.")
    return str(name_given)


def check_progress(progress: Any) -> None:
    if progress and not callable(progress):
        raise InputError(f"progress must be a function that is told the state, not {progress!r}.")
