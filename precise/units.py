"""Convert a packing to units of its smallest radius, and back."""

from dataclasses import replace
from decimal import Decimal

from precise import boxes
from precise.decimals import arithmetic
from precise.memo import remembered
from precise.packing import Packing
from precise.pairs import gap, smallest_gap, touching_pairs

_GUARD_DIGITS = 40  # A box is at most 1e24 radii wide.


def with_smallest_radius(packing: Packing, radius: Decimal) -> Packing:
    """Scale all radii alike so that the smallest is `radius`, and keep the centres and the box."""
    least = packing.smallest_radius
    if packing.equal_disks or radius == least:
        return packing if radius == least else replace(packing, radius=radius)
    with arithmetic(packing.digits + _GUARD_DIGITS):
        ratios = {old: old / least for old in set(packing.radii)}
    with arithmetic():
        return packing.with_radii([ratios[old] * radius for old in packing.radii])


@remembered
def own_radius(packing: Packing) -> Decimal:
    """Return the smallest radius before ε relaxes it. It is 1 if the disks touch at that radius."""
    least = packing.smallest_radius
    if least == 1 or packing.recipe:
        return Decimal(1)
    if least > 1:
        return least
    unit = with_smallest_radius(packing, Decimal(1))
    touching = smallest_gap(unit).copy_abs() <= unit.tolerance
    # A jammed packing has more contacts than disks. One pair can be 2 apart by chance.
    return Decimal(1) if touching and len(touching_pairs(unit)) >= unit.disks else least


def unrelaxed(packing: Packing) -> Packing:
    """Return the packing with the radii that it has before ε relaxes them."""
    return with_smallest_radius(packing, own_radius(packing))


@remembered
def in_radii(packing: Packing) -> Packing:
    """Scale all lengths so that the smallest radius is 1."""
    radius = packing.smallest_radius
    with arithmetic():
        digits = max(0, packing.digits + (Decimal("2.1") * radius).adjusted())
    with arithmetic(digits + _GUARD_DIGITS):
        (width, zero), (tilt, height) = packing.box
        box = (width / radius, zero), (tilt / radius if tilt else zero, height / radius)
        points = [(x / radius, y / radius) for x, y in packing.positions]
        radii = Decimal(1) if packing.equal_disks else [r / radius for r in packing.radii]
    result = Packing.exactly(points, box, digits, radii, packing.source)
    # The tolerance is tied to a power of ten, so it may have shrunk by about half. It must still
    # cover every contact.
    contacts = touching_pairs(packing)
    with arithmetic():
        allowed = result.tolerance * radius
    if any(gap(packing, pair).copy_abs() > allowed for pair in contacts):
        return replace(result, digits=max(0, digits - 1))
    return result


def magnified(packing: Packing, factor: Decimal) -> Packing:
    """Multiply every length by `factor`, exactly."""
    if factor == 1:
        return packing
    with arithmetic():
        points = [(x * factor, y * factor) for x, y in packing.positions]
        lost = factor.adjusted() + (factor > Decimal(1).scaleb(factor.adjusted()))
        radii = (
            packing.radius * factor if packing.equal_disks else [r * factor for r in packing.radii]
        )
    box = boxes.scaled(packing.box, factor)
    return Packing.exactly(points, box, max(0, packing.digits - lost), radii)
