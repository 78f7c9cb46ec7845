"""How many bits a run needs."""

import math
from fractions import Fraction

from precise.chains.arithmetic import FEWEST_BITS, Real, exact, positive

_GUARD_BITS = 32  # Rounding adds up over a run, and gridlock is declared 10 bits above it.
_SPARE_BITS = 64  # Newtonian runs recover from gaps far below their first ones.


def _log2(value: Fraction) -> float:
    return math.log2(value.numerator) - math.log2(value.denominator)


def minimum_bits(epsilon: Real, length: Real, deficit_angle: Real | None = None) -> int:
    """Return the bits with which coordinates up to `length` resolve an ε-relaxed packing's gaps.

    A small deficit angle θ, which is given in degrees, narrows some gaps from ε to about εθ.
    """
    span = _log2(positive("the box length", length) / positive("epsilon", epsilon))
    if deficit_angle is not None and (angle := abs(exact(deficit_angle))):
        span += max(0, -_log2(angle * Fraction(math.pi / 180)))
    return max(FEWEST_BITS, math.ceil(span) + _GUARD_BITS)


def default_bits(epsilon: Real, length: Real, deficit_angle: Real | None = None) -> int:
    return minimum_bits(epsilon, length, deficit_angle) + _SPARE_BITS
