"""Judge how many decimal places of given numbers can be trusted."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from precise.boxes import Point
from precise.decimals import arithmetic, places, unit
from precise.proximity import Points

EXACT = 1000  # The trusted places of a number that was not rounded, such as 3 or 12.25.
_SAMPLE = 5000
_NEIGHBOURHOOD = 300  # disks


def binary_digits(largest: float, kind: type[np.floating] = np.float64) -> int:
    """Return the decimal places that floats of this kind hold, up to the size `largest`."""
    return math.floor(-math.log10(2 * np.spacing(kind(largest))))


def _could_be_double(number: Decimal) -> bool:
    with arithmetic():
        return abs(Decimal(float(number)) - number) <= unit(places(number))


def apparent_digits(numbers: Sequence[Decimal], largest: Decimal) -> int:
    """Return the places that all `numbers` share, if one fixed or floating format printed them."""
    sample = numbers[:: len(numbers) // _SAMPLE | 1]
    # A quantile is used, since one stray −1e-17 would set the maximum, and one 0 the minimum.
    digits = sorted(map(places, sample))[(len(sample) - 1) * 9 // 10]
    if digits <= 2:
        return EXACT
    significant = max(len(number.as_tuple().digits) for number in sample)
    digits = min(digits, significant - 1 - max(x.copy_abs() for x in sample).adjusted())
    # A double has only 16 digits, however many are printed.
    if 10 * sum(map(_could_be_double, sample)) >= 9 * len(sample):
        return min(digits, binary_digits(float(largest)))
    return digits


def contact_error(points: list[Point], radii: list[Decimal]) -> Decimal:
    """Return the typical error of the contacts if doubles cannot resolve it, and otherwise 0.

    Rounding leaves overlaps and gaps of the same size, which a wrong radius or position does not.
    """
    xy = np.array(points, dtype=float)
    sample = np.argsort(np.hypot(*(xy - xy[0]).T))[:_NEIGHBOURHOOD]
    i, j = sample[Points(xy[sample]).pairs(2.001 * float(max(radii)))].T.tolist()
    gaps = []
    for first, second in zip(i, j, strict=True):
        (ax, ay), (bx, by) = points[first], points[second]
        with arithmetic():
            touch = radii[first] + radii[second]
            excess = (bx - ax) ** 2 + (by - ay) ** 2 - touch**2
        with arithmetic(5):
            if abs(gap := excess / (2 * touch)) < touch.scaleb(-16):
                gaps.append(gap)
    with arithmetic(5):
        if len(overlaps := sorted(-gap for gap in gaps if gap < 0)) < max(2, len(gaps) / 20):
            return Decimal(0)
        typical = overlaps[len(overlaps) // 2]
        alike = sum(typical / 100 < gap < 10 * typical for gap in gaps)
        return typical if 5 * alike >= len(overlaps) else Decimal(0)
