"""How many decimal places of some numbers mean something."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from precise.decimals import arithmetic, places, unit

EXACT = 1000  # The digits of numbers such as 3 or 12.25, which are typed rather than rounded.
_SAMPLE = 5000


def binary_digits(largest: float, kind: type[np.floating] = np.float64) -> int:
    """The decimal places that floats of this kind hold, up to the size `largest`."""
    return math.floor(-math.log10(2 * np.spacing(kind(largest))))


def _could_be_double(number: Decimal) -> bool:
    with arithmetic():
        return abs(Decimal(float(number)) - number) <= unit(places(number))


def apparent_digits(numbers: Sequence[Decimal], largest: Decimal) -> int:
    """The places that all of `numbers` share, if printed in one format, fixed or floating."""
    sample = numbers[:: len(numbers) // _SAMPLE | 1]
    # Not the most places, which one stray −1e-17 would set, nor the fewest, which a 0 would.
    digits = sorted(map(places, sample))[(len(sample) - 1) * 9 // 10]
    if digits <= 2:
        return EXACT
    significant = max(len(number.as_tuple().digits) for number in sample)
    digits = min(digits, significant - 1 - max(x.copy_abs() for x in sample).adjusted())
    # A double has only 16 digits, however many are printed.
    if 10 * sum(map(_could_be_double, sample)) >= 9 * len(sample):
        return min(digits, binary_digits(float(largest)))
    return digits
