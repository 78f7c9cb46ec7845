"""Judge from a file's numbers and contacts how many decimal places can be trusted."""

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from bigboro_jax.formats.cell import Cell
from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.text import significant_digits
from precise import Packing
from precise.decimals import arithmetic, places, unit
from precise.digits import EXACT, apparent_digits
from precise.pairs import Pair, closest_pair, gap, narrow_pairs, smallest_gap

_SAMPLE = 5000
_PRINTED = 6  # significant digits, as C's %g writes by default
_SURELY_ROUNDED = 7  # decimal places of a length, which nobody types as an exact value
_LAST_DIGITS = 6  # Numbers that end in this many different digits were rounded, not typed.


def _coordinates(contents: Contents) -> list[Decimal]:
    return [x for point in contents.points for x in point]


def _largest(coordinates: list[Decimal], cell: Cell) -> Decimal:
    extremes = max(coordinates), min(coordinates), *cell.entries
    return max(x.copy_abs() for x in extremes)


def _are_padded(contents: Contents, cell: Cell) -> bool:
    """Say whether the numbers are short, and filled up with zeros to the stated places.

    Such numbers are exact, though a double could hold them.
    """
    if (stated := contents.stated_digits()) is None or stated <= 20:
        return False
    numbers = (*filter(None, cell.entries), *_coordinates(contents))
    with arithmetic():
        return all(places(x) >= stated and places(x.normalize()) <= 10 for x in numbers)


def written_digits(contents: Contents, cell: Cell) -> int:
    """Return the places that the coordinates are written with, up to those that the file states."""
    stated, coordinates = contents.stated_digits(), _coordinates(contents)
    if stated is not None and _are_padded(contents, cell):
        return stated
    digits = apparent_digits(coordinates, _largest(coordinates, cell))
    return digits if stated is None else min(digits, stated)


def _coarse_digits(contents: Contents, packing: Packing) -> int | None:
    """Return the places of coordinates that were rounded to two or fewer, or None if exact.

    Rounded numbers end in many different digits. They also have six significant digits, or else
    their rounding makes disks overlap.
    """
    coordinates = _coordinates(contents)
    sample = coordinates[:: len(coordinates) // _SAMPLE | 1]
    if len({x.as_tuple().digits[-1] for x in sample}) < _LAST_DIGITS:
        return None
    longest = max(map(significant_digits, sample))
    last = longest - 1 - max(x.copy_abs() for x in sample).adjusted()
    digits = min(last, max(map(places, sample)), 2)
    if longest >= _PRINTED or 0 < smallest_gap(packing).copy_negate() <= 2 * unit(digits):
        return digits
    return None


def _near_contacts(packing: Packing, width: Decimal) -> list[Pair]:
    """Return the pairs with a gap up to `width`, or none if the disks lie in a heap.

    That is so if the radius is far too large for the box, and there would be too many to list.
    """
    is_heap = float(closest_pair(packing).squared) < float(packing.smallest_radius) ** 2
    return [] if is_heap else narrow_pairs(packing, width)


def _shows_rounded_box(packing: Packing, digits: int) -> bool:
    """Say whether a box of so few `digits` spoils some contacts of a packing, and not the rest."""
    pairs = _near_contacts(packing, replace(packing, digits=digits).tolerance)
    exact = sum(gap(packing, pair).copy_abs() <= packing.tolerance for pair in pairs)
    return max(2, len(pairs) / 4) <= exact < len(pairs)


def _radius_digits(packing: Packing) -> int:
    """Return `packing.digits`, or the places of the radii if the contacts show them to be rounded.

    The error of a radius opens or closes all contacts between two kinds of disk alike, by a
    fraction of its last place. A radius that is meant, such as 1 − ε, does so by whole places.
    """
    with arithmetic():
        # The file may have given the diameter.
        forms = [(r.normalize(), (2 * r).normalize()) for r in set(packing.radii)]
        longest = max((min(pair, key=places) for pair in forms), key=places)
        digits = apparent_digits([longest], packing.extent)
        if digits >= packing.digits:
            return packing.digits
        last, written = unit(digits), unit(places(longest))  # They differ for a double.
        noise, errors = max(packing.tolerance, written.scaleb(-3)), []
        for pair in _near_contacts(packing, 2 * last):
            x = gap(packing, pair)
            if abs(x) < 2 * last and abs(x.remainder_near(last if x < 0 else written)) > noise:
                errors.append(x)
    alike = max(Counter(f"{x:.2e}" for x in errors).values(), default=0)
    overlap = digits >= _SURELY_ROUNDED and any(x < 0 for x in errors)
    return digits if overlap or alike >= max(2, packing.disks / 4) else packing.digits


def _contact_digits(contents: Contents, packing: Packing) -> int:
    """Return `packing.digits`, or fewer if some of its contacts hold to fewer places than the rest.

    A program with more bits than a double prints up to three places more than they hold. BigBoro
    closes a branch to about half the digits that it prints, and says so only in its header.
    """
    if not 15 < packing.digits < EXACT:
        return packing.digits
    with arithmetic():
        noise, closest = 1000 * packing.tolerance, smallest_gap(packing)
        held = -closest.adjusted() - 1 if packing.tolerance < -closest <= noise else packing.digits
        if packing.digits <= 20 or closest.copy_abs() > unit(15):
            return held
    gaps = [gap(packing, pair).copy_abs() for pair in narrow_pairs(packing, unit(7))]
    if 2 * sum(width <= noise for width in gaps) < len(gaps):
        return held
    # Errors lie far below the real gaps, which in a flat branch come in all sizes.
    sizes = sorted({width.adjusted() for width in gaps if width > packing.tolerance} | {-7})
    errors = [size for size, above in pairwise(sizes) if size <= -15 and 2 * above > size]
    if not errors:
        return held
    digits = -errors[-1] - 1
    if errors[-1] > noise.adjusted():
        contents.notices.append(
            f"{packing.source} prints {packing.digits} decimal places, but some of its contacts "
            f"miss by about 1e{errors[-1]}, so only {digits} places are trusted."
        )
    return digits


def trusted_digits(contents: Contents, packing: Packing, cell: Cell) -> int:
    """Lower `packing.digits`, the written places, to what the box, radii and contacts allow."""
    if _are_padded(contents, cell):
        return packing.digits
    if packing.digits == EXACT and contents.stated_digits() is None:
        contents.coarse_digits = _coarse_digits(contents, packing)
        if contents.coarse_digits is not None:
            packing = replace(packing, digits=max(0, contents.coarse_digits))
    # A length such as 15.125 may be exact or rounded. Only the contacts can tell.
    rounded = cell.digits >= _SURELY_ROUNDED or cell.digits == contents.length_digits
    if rounded or _shows_rounded_box(packing, cell.digits):
        # Wrapping an unwrapped coordinate multiplies the error of the box.
        with arithmetic():
            turns = int(_largest(_coordinates(contents), cell) // packing.extent)
        lost = len(str(turns // 3)) if turns >= 3 else 0
        packing = replace(packing, digits=max(0, min(packing.digits, cell.digits - lost)))
    if contents.stated_digits() is None:
        return _contact_digits(contents, replace(packing, digits=_radius_digits(packing)))
    return packing.digits
