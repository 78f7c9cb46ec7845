"""A packing gets more digits from its construction if that is known, or from its contacts."""

import warnings
from dataclasses import replace
from decimal import Decimal

import numpy as np

from precise.construction import build, most_digits, rounded
from precise.decimals import MAX_DIGITS, arithmetic, parse_any_size, parse_whole, wrap
from precise.equations import solved
from precise.errors import InputError, Notice
from precise.memo import remembered
from precise.packing import Packing, Recipe, check_packing
from precise.proximity import nearest


def _centre(packing: Packing) -> np.ndarray:
    """Locate the core as the circular mean of the positions, since the branches cross there."""
    wave = 2 * np.pi / float(packing.length)
    return np.angle(np.exp(1j * wave * packing.xy).sum(axis=0)) / wave


def _align(model: Packing, packing: Packing) -> Packing | None:
    """Give `model` the disk order and origin of `packing`. Return None if they differ."""
    length, tolerance = model.length, packing.tolerance
    with arithmetic():
        if model.disks != packing.disks or abs(length - packing.length) > tolerance:
            return None
        box, half = float(length), length * Decimal("0.5")
        moved = packing.xy - _centre(packing) + _centre(model)
        order = nearest(model.xy % box, moved, box)[1].tolist()
        if len(set(order)) != packing.disks:
            return None
        axes = []
        for axis in (0, 1):
            given = [point[axis] for point in packing.positions]
            exact = [model.positions[index][axis] for index in order]
            # Try the two usual origins first: a measured shift carries the file's rounding.
            for shift in (Decimal(0), half, given[0] - exact[0]):
                errors = ((e + shift - g) for e, g in zip(exact, given, strict=True))
                if all(abs(error.remainder_near(length)) <= tolerance for error in errors):
                    axes.append([wrap(e + shift, length) for e in exact])
                    break
            else:
                return None
    return replace(model, positions=tuple(zip(*axes, strict=True)), radius=packing.radius)


def follows(packing: Packing, recipe: Recipe) -> bool:
    """Say whether the positions are those of `recipe`, in any order and with any origin."""
    if not packing.equal_disks_in_square:
        return False
    if packing.disks != recipe.disks or packing.digits > most_digits(recipe):
        return False
    return _align(build(recipe, packing.digits).packing, packing) is not None


@remembered
def rebuilt(packing: Packing, digits: int) -> Packing:
    """Refine a packing by constructing it again. Unlike `refine`, this gives no notice."""
    if packing.digits >= digits:
        return packing
    name = packing.source or "the configuration"
    if packing.recipe is None:
        raise InputError(
            f"{digits} decimal places are needed, but {name} has only {packing.digits}, and no "
            "construction to rebuild it from. Solve its contacts with `refine`."
        )
    aligned = _align(build(packing.recipe, digits).packing, packing)
    if aligned is None:
        raise InputError(
            f"{digits} decimal places are needed, but {name} has only {packing.digits}, and its "
            "positions are not those of its recipe. Construct the packing again."
        )
    return rounded(aligned, digits)


def refine(packing: Packing, digits: int) -> Packing:
    """Return `packing` to at least `digits` decimal places, with its own disk order and origin.

    A packing with a recipe is constructed again. For any other, the result is the nearest
    configuration whose contacts hold to `digits` places. `InputError` says why if there is none.
    The radii stay, except that a smallest radius which is short of 1 by a rounding error becomes 1.
    """
    check_packing(packing)
    if parse_any_size(digits, "digits") <= packing.digits:
        return packing
    digits = parse_whole(digits, "digits", 1, MAX_DIGITS)
    if packing.recipe is None:
        return solved(packing, digits)
    result = rebuilt(packing, digits)
    if packing.source is not None:
        warnings.warn(
            f"{packing.source} has {packing.digits} decimal places and {digits} are needed. Its "
            "positions agree with the construction in its header, so it was rebuilt from that.",
            Notice,
            stacklevel=2,
        )
    return result
