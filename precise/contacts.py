"""Contacts and local stability of any configuration, in O(N)."""

from decimal import Decimal

from precise.construction import build, resolving_digits
from precise.memo import remembered
from precise.openings import Opening, opening, spokes
from precise.packing import Packing, Recipe
from precise.pairs import Pair, check_no_overlap, touching_pairs
from precise.refinement import rebuilt


def exact_recipe(packing: Packing) -> Recipe | None:
    """The recipe, if the disks also have the radius at which it makes them touch."""
    return packing.recipe if packing.smallest_radius == 1 else None


def sharpened(packing: Packing) -> Packing:
    """Give a constructed packing enough digits to tell contacts from gaps. Others stay."""
    recipe = exact_recipe(packing)
    return rebuilt(packing, resolving_digits(recipe)) if recipe else packing


@remembered
def _contacts(packing: Packing) -> tuple[Pair, ...]:
    if not exact_recipe(packing):
        check_no_overlap(packing)
    return tuple(touching_pairs(sharpened(packing)))


def contacts(packing: Packing) -> list[Pair]:
    """The pairs that touch: exactly if constructed, and otherwise to `packing.tolerance`."""
    return list(_contacts(packing))


def openings(packing: Packing) -> list[Opening]:
    """The opening angle of each disk."""
    return [opening(vectors) for vectors in spokes(packing.disks, contacts(packing))]


@remembered
def deficit_angle(packing: Packing) -> Decimal:
    """180° minus the widest opening angle, in degrees. It can be as small as 1e-4000.

    It is positive for a locally stable packing, and −180 if a disk has fewer than two contacts.
    """
    if recipe := exact_recipe(packing):
        return build(recipe).deficit_angle
    return min(openings(packing)).deficit


def is_locally_stable(packing: Packing, deficit: Decimal) -> bool:
    """Whether the packing's deficit angle is positive by more than its digits leave in doubt."""
    return deficit > (0 if exact_recipe(packing) else packing.angle_tolerance)


def has_zero_deficit(packing: Packing) -> bool:
    """Whether the widest opening angle is 180° to all of the packing's digits.

    That is so in a square lattice with a vacancy, and never in a constructed packing.
    """
    return (
        not exact_recipe(packing) and deficit_angle(packing).copy_abs() <= packing.angle_tolerance
    )
