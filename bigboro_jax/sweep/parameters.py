"""What a series may give for a parameter, besides a number: a power of ε, or a search."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from bigboro_jax.numbers import parse
from precise import InputError
from precise.decimals import arithmetic

OPTIMAL = "optimal"
UP_TO = "optimal_up_to"
STEEPEST_POWER = 10


@dataclass(frozen=True)
class Scaled:
    """The value factor × ε^power. `power` is a fraction in lowest terms, such as "1/3"."""

    factor: float
    power: str

    def at(self, epsilon: str) -> float:
        power = Fraction(self.power)
        with arithmetic(30):
            scale = Decimal(epsilon) ** (Decimal(power.numerator) / power.denominator)
            # Rounding makes 3 × (1e-6)^(1/3) the same double as 0.03.
            return parse.real(str(self), f"{Decimal(repr(self.factor)) * scale:.14e}")

    def __str__(self) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:.15g}·"
        return factor + ("ε" if self.power == "1" else f"ε^({self.power})")


Value = float | str | Scaled


def _power(name: str, value: Any) -> str:
    numerator, slash, denominator = str(value).partition("/")
    try:
        above, below = (parse.real(name, part) for part in (numerator, denominator if slash else 1))
        power = Fraction(repr(above)) / Fraction(repr(below))
    except (InputError, ZeroDivisionError):
        power = None
    if power is None or abs(power) > STEEPEST_POWER:
        raise InputError(
            f"the power of {name} is {value!r}. Give a number from −{STEEPEST_POWER} to "
            f'{STEEPEST_POWER}, or a fraction in quotes such as "1/3".'
        )
    # Python's 1 / 3 is meant to be a third.
    simple = power.limit_denominator(1000)
    return str(simple if float(simple) == float(power) else power)


def value_of(name: str, given: Any) -> tuple[Any, float | None]:
    """Return `OPTIMAL`, a `Scaled`, or else what was given; and any limit on the search."""
    if not isinstance(given, Mapping):
        return OPTIMAL if parse.folded(given) == OPTIMAL else given, None
    if given.keys() == {UP_TO}:
        return OPTIMAL, parse.positive(f"{UP_TO} of {name}", given[UP_TO])
    if given.keys() - {"factor"} == {"power"}:
        factor = parse.real(f"the factor of {name}", given.get("factor", 1))
        return Scaled(factor, _power(name, given["power"])), None
    raise InputError(
        f'{name} has the keys {list(given)}. Write {name} = {{ factor = 3, power = "1/3" }} for '
        f"3 ε^(1/3), or {name} = {{ {UP_TO} = 0.5 }} for a search."
    )


def stored(value: Any) -> Any:
    """Convert a value to JSON. `restored` converts it back."""
    return dict(vars(value)) if isinstance(value, Scaled) else value


def restored(value: Any) -> Any:
    return Scaled(**value) if isinstance(value, dict) else value
