"""From a packing and ε to the doubles that the kernels start from."""

import math
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from bigboro_jax.system.disks import ExactPairs, Shape
from bigboro_jax.system.disks import System as System
from bigboro_jax.system.lattice import Lattice, system_of
from precise import InputError, Notice, Packing, boxes, refine
from precise.construction import most_digits
from precise.contacts import (
    check_no_overlap,
    contacts,
    deficit_angle,
    has_zero_deficit,
    is_locally_stable,
)
from precise.decimals import MAX_DIGITS, Number, arithmetic, parse_any_size, quote
from precise.memo import remembered
from precise.pairs import candidate_pairs, close_pairs, closest_pair, separations, smallest_gap
from precise.refinement import rebuilt
from precise.units import in_radii, magnified, own_radius, with_smallest_radius

SMALLEST_EPSILON = Decimal("1e-300")
SMALLEST_DEFICIT = 1e-13  # radians: a thousand times what rounding turns a contact by
EXACT_RANGE = 2.29  # in mean radii of a pair: pairs that are closer have exact gaps
EXACT_SLOTS = 6  # at least. No more equal disks fit within 2.3σ of a disk.
# What neighbour lists serve, in radii:
LONGEST_MOVE = 0.1  # of a Metropolis trial
LONGEST_CUTOFF = 2.7  # beyond it their skin could shrink to nothing
LEAST_LISTED_RADIUS = 0.9
_PLAIN_GAP = 1e-8  # in box lengths: plain doubles resolve it to eight digits
_FEWEST_DIGITS, _AMPLE_DIGITS = 4, 20  # beyond those of ε


def parse_epsilon(value: Number) -> Decimal:
    epsilon = parse_any_size(value, "epsilon")
    if epsilon <= 0 or float(epsilon) >= 1:
        raise InputError(
            f"epsilon must lie between 0 and 1, as it shrinks the radius, not {value}."
        )
    least = 1 - MAX_DIGITS // 2
    if epsilon.adjusted() < least or len(epsilon.as_tuple().digits) > MAX_DIGITS:
        raise InputError(
            f"epsilon is {quote(value)}, which no engine takes. Give at least 1e{least}, "
            f"with at most {MAX_DIGITS} digits."
        )
    return epsilon


def radius_at(epsilon: Decimal) -> Decimal:
    """Return 1 − ε exactly."""
    with arithmetic():
        return 1 - epsilon


def _check_packing(packing: Packing) -> None:
    if not isinstance(packing, Packing):
        raise InputError(f"{packing!r} is not a packing. Use construct() or read_packing().")
    check_no_overlap(packing)


def unit_packing(packing: Packing) -> Packing:
    """Check the packing for overlaps, and return it in units of its smallest radius."""
    _check_packing(packing)
    if own_radius(packing) != 1:
        return in_radii(packing)
    if (radius := packing.smallest_radius) != 1:
        warnings.warn(
            f"the disks touch at radius 1, so their own radius, {radius}, counts as "
            "already relaxed, and is replaced by 1 − ε.",
            Notice,
            stacklevel=3,
        )
        return with_smallest_radius(packing, Decimal(1))
    return packing


def relaxed(packing: Packing, epsilon: Decimal) -> Packing:
    """Return the `unit_packing` with enough digits for ε. Its smallest radius is still 1."""
    given, packing, digits = packing, unit_packing(packing), -epsilon.adjusted()
    if not packing.recipe and packing.digits < digits + _FEWEST_DIGITS:
        # Solving moves the disks, which is for the user to ask.
        lost = given.digits - packing.digits
        ample = digits + _AMPLE_DIGITS + lost
        remedy = (
            f"Solve its contacts to more digits with `bigboro convert FILE OUT --precision {ample}`"
            f" or `refine(packing, {ample})`"
            if contacts(packing)
            else "It has no contacts to solve, so jam it with `bigboro jam --init FILE`"
        )
        raise InputError(
            f"{digits + _FEWEST_DIGITS + lost} decimal places are needed, but "
            f"{given.source or 'the configuration'} has only {given.digits}, and no construction "
            f"to rebuild it from. {remedy}, or give a larger epsilon."
        )
    if packing.recipe and packing.digits < digits + 12:
        with suppress(InputError):
            packing = refine(packing, digits + _AMPLE_DIGITS)
    return refine(packing, digits + _FEWEST_DIGITS)


def as_precise_as(packing: Packing, bits: int) -> Packing:
    """Rebuild the packing with enough digits to fill `bits`, if its construction is known."""
    if packing.recipe is None:
        return packing
    return rebuilt(packing, min(math.ceil(bits * math.log10(2)), most_digits(packing.recipe)))


def stable_deficit(packing: Packing) -> Decimal | None:
    """Return the deficit angle in degrees, if the packing is locally stable."""
    deficit = deficit_angle(packing)
    return deficit if is_locally_stable(packing, deficit) else None


def _is_flat(packing: Packing) -> bool:
    return deficit_angle(packing).copy_abs() < Decimal.from_float(math.degrees(SMALLEST_DEFICIT))


def slides(packing: Packing) -> bool:
    """Say whether the deficit angle is 0, or falls short of it by less than doubles resolve.

    Refining a square lattice with a vacancy turns the rounding of its positions into such an angle.
    """
    return has_zero_deficit(packing) or (deficit_angle(packing) < 0 and _is_flat(packing))


def check_fits_doubles(packing: Packing, epsilon: Decimal) -> None:
    remedy = "Use the precise engine (bigboro escape --engine precise)."
    if epsilon < SMALLEST_EPSILON:
        raise InputError(f"epsilon = {epsilon} is below 1e-300, where doubles end. {remedy}")
    # A disk slides about √ε in its cage, which hides any smaller angle.
    hidden = float(epsilon) >= SMALLEST_DEFICIT**2 and slides(packing)
    if _is_flat(packing) and not (hidden or has_zero_deficit(packing)):
        deficit = deficit_angle(packing)
        raise InputError(
            f"the packing is too flat for doubles: its deficit angle is {deficit:.2g}°, and "
            f"{math.degrees(SMALLEST_DEFICIT):.0e}° is the least that they resolve. {remedy}"
        )


def check_rattle(packing: Packing, radius: Decimal, value: Number) -> float:
    rattle = parse_any_size(value, "rattle")
    if rattle < 0:
        raise InputError(f"rattle must not be negative, not {value}.")
    if rattle:
        # The margin forgives the rounding of a packing's last digits when rattle = ε.
        if packing.equal_disks:
            room = closest_pair(packing).gap(radius)
        else:
            room = smallest_gap(with_smallest_radius(packing, radius))
        with arithmetic(30):
            if 2 * rattle > room + packing.tolerance + abs(room) * Decimal("1e-20"):
                raise InputError(
                    f"rattle = {value} could make disks overlap. Use at most {room / 2:.3g}."
                )
    return float(rattle)


def _plain_system(packing: Packing, radius: Decimal) -> System:
    """`radius` is that of the smallest disks, here and below. The others keep their ratio to it."""
    xy, radii = packing.xy.copy(), packing.float_radii
    sizes = None if packing.equal_disks else radii / radii.min()
    if not packing.in_square:
        shape = Shape(packing.float_box, np.array(packing.reduced_cell.vectors, float))
        return System(xy, shape.length, float(radius), sizes=sizes, shape=shape)
    # A checkpoint knows its start by the nearest doubles, which `xy` leaves just below the length.
    for disk, axis in np.argwhere(xy == np.nextafter(float(packing.length), 0)):
        xy[disk, axis] = float(packing.positions[disk][axis])
    return System(xy, float(packing.length), float(radius), sizes=sizes)


@remembered
def _slots(packing: Packing, radius: float) -> tuple[tuple[int, int, float, float, Decimal], ...]:
    """List each close pair from both ends: i, j, their separation, and its exact square."""
    slots, radii = [], packing.float_radii * (radius / float(packing.smallest_radius))
    for pair in close_pairs(packing, EXACT_RANGE * radii.max()):
        i, j, dx, dy = pair.i, pair.j, float(pair.dx), float(pair.dy)
        if i != j and math.hypot(dx, dy) <= EXACT_RANGE * (radii[i] + radii[j]) / 2 * (1 + 1e-14):
            slots += [(i, j, dx, dy, pair.squared), (j, i, -dx, -dy, pair.squared)]
    return tuple(slots)


def displacement_system(packing: Packing, radius: Decimal) -> System:
    """The gaps of close pairs are formed exactly, and only then rounded."""
    # The pairs of the unrelaxed packing serve every ε, and set the number of slots.
    slots = _slots(packing, float(max(radius, packing.smallest_radius)))
    disks, radii = packing.disks, with_smallest_radius(packing, radius).radii
    width = max([EXACT_SLOTS, *Counter(slot[0] for slot in slots).values()])
    own = np.repeat(np.arange(disks, dtype=np.uint32)[:, None], width, axis=1)
    close = ExactPairs(own, np.zeros((disks, width, 2)), np.full((disks, width), 1e100))
    used = [0] * disks
    with arithmetic():
        limit = Decimal(EXACT_RANGE / 2) ** 2
        for i, j, dx, dy, squared in slots:
            if squared <= limit * (touching := (radii[i] + radii[j]) ** 2):
                slot = i, used[i]
                close.disk[slot], close.gap[slot] = j, float(squared - touching)
                close.separation[slot] = dx, dy
                used[i] += 1
    return replace(_plain_system(packing, radius), exact_pairs=close)


def with_contacts(system: System, packing: Packing, radius: Decimal) -> System:
    """Add the contacts, whose gaps a user's function sees. `system` is made from the others."""
    pairs, radii = contacts(packing), with_smallest_radius(packing, radius).radii
    with arithmetic():
        gaps = np.array([float(p.squared - (radii[p.i] + radii[p.j]) ** 2) for p in pairs])
    i, j = np.array([pair[:2] for pair in pairs], np.uint32).reshape(-1, 2).T
    apart = np.array([pair[2:] for pair in pairs], float).reshape(-1, 2)
    return replace(system, contacts=(i, j, apart, gaps))


def tie_breaking_rattle(packing: Packing, epsilon: Decimal) -> Decimal:
    """Choose a rattle that is above all rounding, and too small to matter otherwise.

    In a symmetric packing a chain can hit two disks at once. Rounding would decide such ties in a
    fixed way, which biases the escape time.
    """
    with arithmetic():
        return max(epsilon.scaleb(-6), Decimal(1).scaleb(2 - packing.digits))


def packing_at(system: System, start: Packing | None, u: np.ndarray, radius: Decimal) -> Packing:
    """Return the configuration that a kernel's `u` stands for. `system` is made from `start`."""
    (width, _), (tilt, height) = system.box.tolist()
    box = (Decimal(repr(width)), boxes.ZERO), (Decimal(repr(tilt or 0)), Decimal(repr(height)))
    extent = 2 * max(width + abs(tilt), height)
    largest = np.abs(u).max() if system.exact_pairs else extent
    # Once disks have left their cages, pairs with gaps formed in doubles can meet.
    largest = extent if largest > 0.1 * system.radius else largest
    digits = math.floor(-math.log10(4 * np.spacing(max(largest, 1e-300))))
    points = [(Decimal(repr(x)), Decimal(repr(y))) for x, y in u.tolist()]
    if system.exact_pairs and start:
        box, digits = start.box, min(digits, start.digits)
        with arithmetic():
            points = [
                (x + a, y + b) for (x, y), (a, b) in zip(points, start.positions, strict=True)
            ]
    radii: Any = radius
    if system.sizes is not None:
        radii = with_smallest_radius(start, radius).radii if start else system.radii
    return magnified(Packing.exactly(points, box, digits, radii), system.unit)


def sampling_system(packing: Packing, radius: Decimal) -> System:
    """Use plain positions, which are faster, unless the gaps are too small for them."""
    plain = _plain_system(packing, radius)
    # In equilibrium a few gaps are always tiny. In a jam, many are.
    tiny = _PLAIN_GAP * float(packing.extent)
    rows = candidate_pairs(packing, 2 * plain.radius * plain.size_ratio + tiny)
    gaps = np.hypot(*separations(packing, rows).T) - plain.contact_distance(*rows.T[:2])
    touching = ((gaps <= tiny) & (rows[:, 0] != rows[:, 1])).sum()
    return plain if touching <= packing.disks // 100 else displacement_system(packing, radius)


def general_start(
    start: Packing | Lattice, epsilon: Number | None, plain: bool = False
) -> tuple[System, Packing | None, Decimal]:
    """Return the system for an equilibrium run, the packing that it came from, and the radius.

    With `epsilon`, all three are in units of the packing's own smallest radius.
    """
    if isinstance(start, Lattice):
        if epsilon is not None:
            raise InputError("a generated start takes no epsilon: its density sets the gaps.")
        return system_of(start), None, Decimal(repr(min(start.radii))).normalize()
    if epsilon is None and isinstance(start, Packing) and start.recipe and start.radius < 1:
        with arithmetic():
            start, epsilon = replace(start, radius=Decimal(1)), 1 - start.radius
    if epsilon is None:
        _check_packing(start)
        packing, radius = start, start.smallest_radius
    else:
        exact = parse_epsilon(epsilon)
        packing, radius = relaxed(start, exact), radius_at(exact)
    system = (_plain_system if plain else sampling_system)(packing, radius)
    if epsilon is not None:
        system = replace(system, unit=own_radius(start))
    if system.exact_pairs and epsilon is not None:
        check_fits_doubles(packing, exact)
    elif system.exact_pairs and stable_deficit(packing) is not None:
        raise InputError(
            "the packing is jammed: no disk can move. Give epsilon or a smaller radius."
        )
    return system, packing, radius
