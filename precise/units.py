"""A packing in units of its own radius, and back."""

from dataclasses import replace
from decimal import Decimal

from precise.decimals import arithmetic, wrap
from precise.memo import remembered
from precise.packing import Packing
from precise.pairs import closest_pair, touching_pairs

_GUARD_DIGITS = 40  # A box is at most 1e24 radii wide.


@remembered
def own_radius(packing: Packing) -> Decimal:
    """The radius that ε relaxes: 1 for a unit packing that is stored with a relaxed one."""
    if packing.radius == 1 or packing.recipe:
        return Decimal(1)
    if packing.radius > 1:
        return packing.radius
    unit = replace(packing, radius=Decimal(1))
    touching = closest_pair(unit).gap(unit.radius).copy_abs() <= unit.tolerance
    # A jam has more contacts than disks. One pair can be 2 apart by chance.
    return unit.radius if touching and len(touching_pairs(unit)) >= unit.disks else packing.radius


@remembered
def in_radii(packing: Packing) -> Packing:
    """The same configuration, shrunk or magnified to the radius 1."""
    radius = packing.radius
    with arithmetic():
        digits = max(0, packing.digits + (Decimal("2.1") * radius).adjusted())
    with arithmetic(digits + _GUARD_DIGITS):
        length = packing.length / radius
        points = [(x / radius, y / radius) for x, y in packing.positions]
    with arithmetic():
        positions = tuple((wrap(x, length), wrap(y, length)) for x, y in points)
    result = Packing(positions, length, digits, source=packing.source)
    # Digits come in tens, so the tolerance may have shrunk by about half. It must still cover
    # every contact.
    contacts = touching_pairs(packing)
    with arithmetic():
        allowed = result.tolerance * radius
    if any(pair.gap(radius).copy_abs() > allowed for pair in contacts):
        return replace(result, digits=max(0, digits - 1))
    return result


def magnified(packing: Packing, factor: Decimal) -> Packing:
    """Every length times `factor`, exactly."""
    if factor == 1:
        return packing
    with arithmetic():
        positions = tuple((x * factor, y * factor) for x, y in packing.positions)
        lost = factor.adjusted() + (factor > Decimal(1).scaleb(factor.adjusted()))
        digits = max(0, packing.digits - lost)
        return Packing(positions, packing.length * factor, digits, packing.radius * factor)
