"""Remove the overlaps that another program's rounding has made, and say so."""

from dataclasses import replace
from decimal import ROUND_FLOOR

from bigboro_jax.formats.contents import Contents
from precise import Packing
from precise.contacts import exact_recipe, sharpened
from precise.decimals import arithmetic, unit
from precise.digits import binary_digits
from precise.pairs import contact_distance, narrowest_pair, smallest_gap

_MOST_SHRINKING = 0.05  # the deepest overlap that is removed, in smallest radii


def _shrunk(packing: Packing) -> tuple[Packing, str]:
    pair, last = narrowest_pair(packing, True), unit(packing.digits + 2)
    with arithmetic(packing.digits + 40):
        if packing.equal_disks:
            radius = (pair.squared.sqrt() / 2).quantize(last, ROUND_FLOOR)
            return replace(packing, radius=radius), f"the radius was reduced to {radius}"
        factor = pair.squared.sqrt() / contact_distance(packing, pair)
        factor = factor.quantize(
            last.scaleb(-max(0, packing.largest_radius.adjusted())), ROUND_FLOOR
        )
    with arithmetic():  # An exact product keeps the ratios of the radii.
        radii = [radius * factor for radius in packing.radii]
    return packing.with_radii(radii), f"all radii were multiplied by {factor}"


def _was_rounded(contents: Contents, packing: Packing) -> bool:
    if not contents.foreign or packing.digits == contents.original_digits:
        return False
    # Doubles keep their radii, except for equal disks in a square, whose digests sweeps store.
    doubles = packing.digits >= binary_digits(float(packing.extent)) - 1
    return packing.equal_disks_in_square or not doubles


def without_overlap(contents: Contents, packing: Packing, may_shrink: bool) -> Packing:
    """Rebuild the packing from its recipe, or shrink its disks, if rounding made them overlap."""
    coarse, rounded = contents.coarse_digits, may_shrink and _was_rounded(contents, packing)
    if coarse is None and not rounded:
        return packing
    depth = smallest_gap(packing).copy_negate()
    # The tolerance is at most a hundredth of the radius, and coarse rounding can exceed it.
    beyond = coarse is not None and packing.tolerance < depth <= 2 * unit(coarse)
    if not (beyond or (rounded and 0 < depth <= packing.tolerance)):
        return packing
    cause = f"rounding to {packing.digits} places made disks in {packing.source} overlap"
    more = "" if coarse is None else " Contacts may be missed: write the file with more digits."
    if not may_shrink or float(depth) > _MOST_SHRINKING * float(packing.smallest_radius):
        contents.notices.append(f"{cause} by {depth:.2g}. Write the file with more digits.")
        return packing
    if exact_recipe(packing):
        packing, remedy = sharpened(packing), "it was rebuilt from the construction in its header"
    else:
        packing, remedy = _shrunk(packing)
    contents.notices.append(f"{cause}, so {remedy}.{more}")
    return packing
