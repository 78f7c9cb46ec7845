"""Gaps that are so narrow that they may be contacts, in a file less accurate than it looks."""

import warnings
from dataclasses import replace
from decimal import Decimal

from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.collective import is_clearly_stable
from precise import Notice, Packing
from precise.contacts import contacts, exact_recipe
from precise.decimals import arithmetic
from precise.pairs import gap, narrow_pairs

_WIDEST = Decimal("5e-4")  # in smallest radii. Wider gaps are common in any dense configuration.
_MOST_TRIALS = 10  # A flat Böröczky packing has true gaps in hundreds of decades.


def _closing_digits(packing: Packing) -> list[int]:
    """Return, in falling order, the last decimal place that is 0 in each narrow gap."""
    with arithmetic(30):
        gaps = (gap(packing, p) for p in narrow_pairs(packing, _WIDEST * packing.smallest_radius))
        found = {(1 / g).adjusted() for g in gaps if g > packing.tolerance}
    return sorted((digits for digits in found if digits >= 0), reverse=True)


def notice_near_contacts(packing: Packing) -> None:
    """Give a notice if fewer trusted places would hold more disks, or make the backbone stable."""
    if exact_recipe(packing) or is_clearly_stable(packing):
        return
    best = packing
    for digits in _closing_digits(packing)[:_MOST_TRIALS]:
        rough = replace(packing, digits=digits)
        if is_clearly_stable(rough):
            best = rough
            break
        if len(rattlers(rough)) < len(rattlers(best)):
            best = rough
    if best is packing:
        return
    count, loose = len(contacts(best)), len(rattlers(best))
    warnings.warn(
        f"{count - len(contacts(packing))} pairs of disks are within {best.tolerance:.0e} of "
        f"touching, but count as apart at {packing.digits} decimal places. If the positions are "
        f"less accurate than that, give --digits {best.digits} (digits= in Python), which finds "
        f"{count} contacts and {loose} rattler{'s' * (loose != 1)}.",
        Notice,
        stacklevel=3,
    )
