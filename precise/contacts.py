"""Contacts and local stability of any configuration, in O(N)."""

from decimal import Decimal

from precise.construction import build, resolving_digits
from precise.memo import remembered
from precise.openings import Opening, opening, spokes
from precise.packing import Packing, Recipe
from precise.pairs import Pair, check_no_overlap, touching_pairs
from precise.refinement import rebuilt


def exact_recipe(packing: Packing) -> Recipe | None:
    """Return the recipe, if the disks also have the radius at which it makes them touch."""
    return packing.recipe if packing.smallest_radius == 1 else None


def sharpened(packing: Packing) -> Packing:
    """Give a constructed packing enough digits to tell contacts from gaps.

    Any other packing is returned as it is.
    """
    recipe = exact_recipe(packing)
    return rebuilt(packing, resolving_digits(recipe)) if recipe else packing


@remembered
def _contacts(packing: Packing) -> tuple[Pair, ...]:
    if not exact_recipe(packing):
        check_no_overlap(packing)
    return tuple(touching_pairs(sharpened(packing)))


def contacts(packing: Packing) -> list[Pair]:
    """Return the pairs of disks that touch.

    Each has the disks `i` ≤ `j`, counted from 0, and the exact vector (`dx`, `dy`) from i to the
    image of j that it touches. The list is exact for a constructed packing. In any other, a pair
    touches if its gap is at most `packing.tolerance`.
    """
    return list(_contacts(packing))


def openings(packing: Packing) -> list[Opening]:
    """Return the opening angle of each disk."""
    return [opening(vectors) for vectors in spokes(packing.disks, contacts(packing))]


@remembered
def deficit_angle(packing: Packing) -> Decimal:
    """Return 180° minus the widest opening angle of any disk, in degrees.

    It is positive for a locally stable packing, and −180 if a disk has fewer than two contacts. It
    is a `Decimal`, because it can be as small as 1e-4000.
    """
    if recipe := exact_recipe(packing):
        return build(recipe).deficit_angle
    return min(openings(packing)).deficit


def is_locally_stable(packing: Packing, deficit: Decimal) -> bool:
    """Say whether the deficit angle is positive by more than the error of the positions."""
    return deficit > (0 if exact_recipe(packing) else packing.angle_tolerance)


def has_zero_deficit(packing: Packing) -> bool:
    """Say whether the widest opening angle is 180° to all of the packing's digits.

    That is so in a square lattice with a vacancy, and never in a constructed packing.
    """
    return (
        not exact_recipe(packing) and deficit_angle(packing).copy_abs() <= packing.angle_tolerance
    )
