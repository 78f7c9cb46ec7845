"""Starts that are jammed already, or nearly so, and that `jam` must not shake."""

import warnings
from decimal import Decimal

import numpy as np

from bigboro_jax.geometry.collective import is_backbone_stable
from bigboro_jax.jamming.growth import Growth
from precise import InputError, Notice, Packing, boxes, refine
from precise.decimals import arithmetic, unit
from precise.pairs import smallest_gap

_CRYSTAL_DIGITS = 11  # The programs reach so many places before the rounding of a box stops them.
_SURE_CONTACTS = Decimal("1e-10")  # in smallest radii. Hardly any gap is so narrow by chance.
_SAME_PLACE = 0.05  # in smallest radii


def is_jammed(packing: Packing) -> bool:
    """Say whether the disks are hard and their backbone is stable, as far as the digits tell."""
    hard = smallest_gap(packing).copy_negate() <= packing.tolerance
    return hard and bool(is_backbone_stable(packing))


def shrunk(packing: Packing, factor: Decimal, digits: int) -> Packing:
    """Divide the positions and the box by `factor`, and round them to `digits` places."""
    last = unit(digits)
    with arithmetic(digits + 30):
        (width, _), (tilt, height), *points = (
            ((x / factor).quantize(last), (y / factor).quantize(last))
            for x, y in (*packing.box, *packing.positions)
        )
    box = (width, boxes.ZERO), (tilt or boxes.ZERO, height)
    return Packing.exactly(points, box, digits, packing.radius)


def _exact(jammed: Packing, digits: int) -> Packing | None:
    """Return the jammed packing with its contacts solved to `digits` places, if they all hold."""
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            result = refine(jammed, digits)
    except InputError:
        return None
    return result if is_jammed(result) else None


def _same_shape(start: Packing, result: Packing) -> bool:
    with arithmetic(result.digits + 30):
        # The longest side is the one that the start gives most accurately.
        given, found = ([*box[0], *box[1]] for box in (start.box, result.box))
        scale = max(given) / max(found)
        change = max(abs(new * scale - old) for new, old in zip(found, given, strict=True))
        return change <= max(start.tolerance, result.tolerance * scale)


def _typical_move(start: Packing, result: Packing) -> float:
    """Return the median move in smallest radii, apart from a scaling and a translation."""
    before, after = (p.xy @ np.linalg.inv(p.float_box) for p in (start, result))
    moves = (after - before) - (after[0] - before[0])
    lengths = np.hypot(*((moves - np.rint(moves)) @ result.float_box).T)
    return float(np.median(lengths)) / float(result.smallest_radius)


def crystal(start: Packing, growth: Growth, digits: int) -> Packing | None:
    """Return the packing that the disks have nearly reached, to as many places as it holds.

    Redundant contacts can fix the shape of the box or the ratio of two radii, such as √3/2, which
    no decimal number gives. Under the tiny strain that is left, only straight rows would touch.
    """
    if is_jammed(start):
        return start
    magnitude = start.smallest_radius.adjusted()
    places = min(start.digits - 1, _CRYSTAL_DIGITS - magnitude)
    if places + magnitude < 2:
        return None
    if not is_jammed(rough := shrunk(growth.packing, growth.factor, places)):
        return None
    exact = _exact(rough, digits)
    if exact and _same_shape(start, exact):
        return exact
    # Keeping the user's own packing is worth the loss of places. Keeping a chance one is not.
    return rough if _typical_move(start, rough) < _SAME_PLACE else None


def kept(start: Packing, digits: int) -> Packing | None:
    """Return a start that is jammed already, with `digits` places if its contacts hold to them.

    If those of a coarse start do not, or only in a box of another shape, some are probably gaps.
    The result is then None, and the programs tell which.
    """
    if not is_jammed(start):
        return None
    with arithmetic():
        sure = start.tolerance <= _SURE_CONTACTS * start.smallest_radius
    exact = _exact(start, digits)
    if sure:
        return exact or start
    return exact if exact and _same_shape(start, exact) else None
