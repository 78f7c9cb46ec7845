"""Binary floating point of a given precision, independent of the caller's settings.

Numbers are those of a private mpmath context. Where mpmath runs on gmpy2, the chains compute on
gmpy2's own floats, which spares mpmath's Python layer. Both round +, −, ×, / and √ correctly and
the other functions always come from mpmath, so the results are the same bit for bit.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath
from mpmath import libmp

from precise.errors import InputError

Number = Any  # It has the working precision only inside `Arithmetic.scope()`.
Vector = tuple[Number, Number]
Mpf = Any  # It belongs to the private context, so it keeps its precision anywhere.
Real = Decimal | Fraction | str | float | Mpf
Draw = Callable[[], float]

FEWEST_BITS = 53  # Draws are doubles, and are used without rounding.
MOST_BITS = 1_000_000


def _ratio(value: Real) -> tuple[int, int]:
    try:
        if isinstance(value, str):
            value = Decimal(value)
        # An absurd exponent would fill the memory as a fraction.
        if not (isinstance(value, Decimal) and abs(value.adjusted()) > MOST_BITS):
            numerator, denominator = value.as_integer_ratio()
            return int(numerator), int(denominator)
    except (ArithmeticError, AttributeError, ValueError):
        pass
    raise InputError(f"cannot compute with {value!r}. Give a finite number of ordinary size.")


def exact(value: Real) -> Fraction:
    return Fraction(*_ratio(value))


def positive(name: str, value: Real) -> Fraction:
    number = exact(value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


class Arithmetic:
    """Compute inside `with scope():`, and pass results to callers through `export`."""

    def __init__(self, bits: int) -> None:
        self.context = mpmath.MPContext()
        self.context.prec = bits
        self.scope: Callable[[], AbstractContextManager[Any]] = nullcontext
        self.from_float: Callable[[float], Number] = self.context.mpf
        self.sqrt: Callable[[Number], Number] = self.context.sqrt

    def number(self, value: Real) -> Number:
        """Convert with a single rounding."""
        return self.context.make_mpf(libmp.from_rational(*_ratio(value), self.context.prec, "n"))

    def export(self, number: Number) -> Mpf:
        return number

    def log(self, number: Number) -> Number:
        return self.number(self.context.ln(self.export(number)))

    def polar(self, radius: Number, turns: Number) -> Vector:
        """Return the vector of that length at the angle 2π × turns."""
        cos, sin = self.context.cospi_sinpi(self.export(self.from_float(turns) * 2))
        return radius * self.number(cos), radius * self.number(sin)


class _GmpyArithmetic(Arithmetic):
    def __init__(self, bits: int) -> None:
        import gmpy2

        super().__init__(bits)
        self._rounding = gmpy2.context(precision=bits)
        self.scope = self._rounding.copy  # One gmpy2 context cannot be entered twice.
        self.from_float = partial(self._rounding.add, gmpy2.mpfr(0))  # mpfr(x) is slower.
        self.sqrt = gmpy2.sqrt

    def number(self, value: Real) -> Number:
        with self.scope():  # Before 2.3, gmpy2 rounds a ratio of integers in the current context.
            return self._rounding.div(*_ratio(value))

    def export(self, number: Number) -> Mpf:
        mantissa, exponent = number.as_mantissa_exp()
        return self.context.make_mpf(libmp.from_man_exp(mantissa, int(exponent)))


@lru_cache(maxsize=16)  # An mpmath context takes milliseconds to make.
def arithmetic(bits: int) -> Arithmetic:
    if not isinstance(bits, int) or not FEWEST_BITS <= bits <= MOST_BITS:
        raise InputError(
            f"bits must be a whole number from {FEWEST_BITS} to {MOST_BITS}, not {bits!r}."
        )
    return _GmpyArithmetic(bits) if libmp.BACKEND == "gmpy" else Arithmetic(bits)
