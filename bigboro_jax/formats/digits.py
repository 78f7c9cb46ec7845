"""What a file's contacts show of its decimal places."""

import warnings
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from precise import Notice, Packing
from precise.decimals import arithmetic, places, unit
from precise.digits import EXACT
from precise.pairs import close_pairs, closest_pair


def is_padded(number: Decimal, digits: int) -> bool:
    """Whether it is short, with zeros up to `digits` places: exact, though a double may hold it."""
    with arithmetic():
        return places(number) >= digits > 20 and places(number.normalize()) <= 10


def shows_rounded_length(packing: Packing, digits: int) -> bool:
    """Whether a length of so few `digits` spoils some contacts of a packing, and not the rest."""
    with arithmetic():
        pairs = close_pairs(packing, 2 * packing.radius + replace(packing, digits=digits).tolerance)
    exact = sum(pair.gap(packing.radius).copy_abs() <= packing.tolerance for pair in pairs)
    return max(2, len(pairs) / 4) <= exact < len(pairs)


def contact_digits(packing: Packing) -> int:
    """`packing.digits`, or fewer if some of its contacts hold to fewer places than the rest.

    A program with more bits than a double prints up to three places more than they hold. BigBoro
    closes a branch to about half the digits that it prints, and says so only in its header.
    """
    if not 15 < packing.digits < EXACT:
        return packing.digits
    with arithmetic():
        noise, closest = 1000 * packing.tolerance, closest_pair(packing).gap(packing.radius)
        held = -closest.adjusted() - 1 if packing.tolerance < -closest <= noise else packing.digits
        if packing.digits <= 20 or closest.copy_abs() > unit(15):
            return held
        pairs = close_pairs(packing, 2 * packing.radius + unit(7))
    gaps = [pair.gap(packing.radius).copy_abs() for pair in pairs]
    if 2 * sum(gap <= noise for gap in gaps) < len(gaps):
        return held
    # Errors lie far below the real gaps, which in a flat branch come in all sizes.
    sizes = sorted({gap.adjusted() for gap in gaps if gap > packing.tolerance} | {-7})
    errors = [size for size, above in pairwise(sizes) if size <= -15 and 2 * above > size]
    if not errors:
        return held
    digits = -errors[-1] - 1
    if errors[-1] <= noise.adjusted():
        return digits
    warnings.warn(
        f"{packing.source} prints {packing.digits} decimal places, but some of its contacts miss "
        f"by about 1e{errors[-1]}, so only {digits} places are trusted.",
        Notice,
        stacklevel=5,
    )
    return digits
