"""`jam`: an exact jammed packing of hard disks, from a seed or from any configuration."""

import math
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from bigboro_jax.geometry.collective import is_clearly_stable
from bigboro_jax.jamming import soft
from bigboro_jax.jamming.growth import Growth, StuckError
from bigboro_jax.jamming.jammed import crystal, is_jammed, kept, shrunk
from bigboro_jax.jamming.starts import DENSITY, start_of
from bigboro_jax.numbers import parse
from precise import InputError, Notice, Packing, boxes
from precise.construction import MIN_DIGITS
from precise.decimals import MAX_DIGITS
from precise.pairs import gap, narrow_pairs, smallest_gap, touching_pairs

_OVERLAPS = 1e-2, 1e-3, 1e-4, 1e-5  # of the soft disks in turn, in smallest radii
_FIRST_MOVE = Decimal("1e-2")
_LEAST_DIGITS = 30  # The result is verified to at least so many.
_ATTEMPTS = 15
_SHAKE = 0.05  # in smallest radii, for each attempt that has failed
_MOST_PROGRAMS = 300  # while the contacts still change


def _typical_overlap(packing: Packing) -> float:
    """Return the median overlap in smallest radii, or ∞ if the packing is far from jamming."""
    if is_jammed(packing):
        return 0
    radius = float(packing.smallest_radius)
    if not 0.75 < packing.density < 1 or smallest_gap(packing) < -radius / 2:
        return math.inf
    pairs = narrow_pairs(packing, max(float(packing.tolerance), 1e-6 * radius))
    if len(pairs) < 1.5 * packing.disks:
        return math.inf
    return -float(np.median([float(gap(packing, pair)) for pair in pairs])) / radius


def _nearly_jammed(
    packing: Packing, random: np.random.Generator, shake: float, report: Callable[[int], None]
) -> Growth:
    """Relax the disks as soft ones, and return them in units of the smallest radius."""
    overlap, radius = _typical_overlap(packing), float(packing.smallest_radius)
    scale = (math.sqrt(packing.density / DENSITY) if overlap == math.inf else 1) / radius
    xy, factor = scale * packing.xy, 1.0
    if overlaps := [value for value in _OVERLAPS if value < overlap or shake]:
        cell = scale * np.array(packing.reduced_cell.vectors, dtype=float)
        # A little noise separates disks that coincide, and breaks the symmetry of a lattice.
        xy = xy + random.normal(scale=max(shake, 1e-7), size=xy.shape)
        xy, factor = soft.relaxed(xy, cell, packing.float_radii / radius, overlaps, report)
    points = [(Decimal(repr(x)), Decimal(repr(y))) for x, y in (xy / factor).tolist()]
    box = boxes.scaled(packing.box, Decimal(repr(scale / factor)))
    start = Packing.exactly(points, box, 0, packing.radius)
    return Growth(start, Decimal(repr(1 / radius)), _FIRST_MOVE)


def _grow(growth: Growth, digits: int, report: Callable[[int], None]) -> None:
    """Solve linear programs until the positions have converged to `digits` places, in radii."""
    early, late = 0, 0
    while (settled := -growth.max_move.adjusted()) <= digits:
        early, late = (early + 1, late) if settled < 6 else (early, late + 1)
        if early > _MOST_PROGRAMS:
            raise StuckError(f"the contacts still changed after {_MOST_PROGRAMS} linear programs")
        # A program adds about five digits, unless forces are too weak for doubles to resolve.
        if late > 8 + settled / 2:
            raise StuckError("some forces were too weak to resolve")
        report(settled)
        growth.step()


def _verify(packing: Packing) -> None:
    """Check the result by the tests of `inspect`, which are independent of how it was made."""
    if smallest_gap(packing).copy_negate() > packing.tolerance:
        raise StuckError("some disks still overlapped")
    if is_clearly_stable(packing):
        return
    if any(pair.i == pair.j for pair in touching_pairs(packing)):
        raise StuckError("a disk touched its own image first, since the box is narrow")
    raise StuckError("the disks stopped growing, but no positive forces held the backbone")


def _compressed(
    start: Packing,
    given: bool,
    random: np.random.Generator,
    places: int,
    report: Callable[[int], None],
) -> Packing:
    """Jam the disks, and shake them if that fails. `given` says that the start is the user's."""
    stages, reason = len(_OVERLAPS), ""
    for attempt in range(_ATTEMPTS):
        growth = _nearly_jammed(start, random, _SHAKE * attempt, report)
        try:
            _grow(growth, _grown_digits(start, places), lambda settled: report(stages + settled))
            _verify(result := shrunk(growth.packing, growth.factor, places))
        except StuckError as error:
            if not attempt:
                reason = str(error)
            if given and not attempt and (found := crystal(start, growth, places)):
                return found
            continue
        if given and attempt:
            warnings.warn(
                f"in the packing next to the start, {reason}. The disks were therefore shaken by "
                f"about {_SHAKE * attempt:.2g} radii, and jammed again. The start has the density "
                f"{start.density:.7f}, and the result has {result.density:.7f}.",
                Notice,
                stacklevel=3,
            )
        return result
    raise InputError(
        f"no jammed packing of these {start.disks} disks was found in {_ATTEMPTS} attempts: "
        f"{reason}. Try another seed, number of disks or shape of the box."
    )


def _grown_digits(start: Packing, places: int) -> int:
    """Return the places, in radii, to which the programs must converge for a result of `places`."""
    return places + start.smallest_radius.adjusted() + 3


def _notice_lost_gaps(verified: Packing, rounded: Packing) -> None:
    true, seeming = len(touching_pairs(verified)), len(touching_pairs(rounded))
    if seeming > true:
        warnings.warn(
            f"the packing has {true} contacts, but {rounded.digits} decimal places do not resolve "
            f"its smallest gaps, so {seeming} pairs will count as touching. Give more precision.",
            Notice,
            stacklevel=3,
        )


def jam(
    start: Packing | int | None = None,
    *,
    disks: int | None = None,
    radii: Any = None,
    aspect: parse.Number | None = None,
    seed: int = 0,
    precision: int = 50,
    progress: Callable[[int, int], None] | None = None,
) -> Packing:
    """Compress hard disks until they jam, and return the packing to `precision` decimal places.

    The start is a `Packing`, in which disks may overlap, or a number of `disks` at random places.
    These have the given `radii` in equal numbers (default 1), in a box with Ly/Lx = `aspect`
    (default 1). The radii, their order and the shape of the box stay, and only its size changes.
    If a start is a crystal, its contacts decide the digits of that shape which it does not give.
    A start that is jammed already is kept. If its contacts cannot all hold to `precision` places,
    as with a rounded radius, the result has fewer, and a notice says so.

    The result is verified: it has no overlap, and positive forces hold its backbone collectively
    stable. If no such packing is found, `InputError` says why. `progress(done, total)` is called
    as the work goes on.
    """
    parse.check_progress(progress)
    precision = parse.count("precision", precision, MIN_DIGITS, MAX_DIGITS)
    random = np.random.default_rng(parse.seed(seed))
    packing = start_of(start, disks, radii, aspect, random)
    magnitude = packing.smallest_radius.adjusted()
    if precision + magnitude < MIN_DIGITS - 1:
        raise InputError(
            f"{precision} decimal places do not resolve disks of radius "
            f"{packing.smallest_radius:.3g}. Give a precision of at least {MIN_DIGITS - magnitude}."
        )
    checked = max(precision, _LEAST_DIGITS - magnitude)
    total, done = len(_OVERLAPS) + _grown_digits(packing, checked) + 1, 0

    def report(reached: int) -> None:
        nonlocal done
        done = max(done, reached)
        if progress:
            progress(done, total)

    report(0)
    result = kept(packing, checked) or _compressed(
        packing, packing is start, random, checked, report
    )
    report(total)
    if result.digits < precision:
        warnings.warn(
            f"the disks are jammed to {result.digits} decimal places, and the result has only "
            f"those. Its contacts cannot all hold to {precision}, as when they fix a ratio of the "
            "radii or of the box's sides that is given with fewer.",
            Notice,
            stacklevel=2,
        )
    if result.digits <= precision:
        return result
    _notice_lost_gaps(result, rounded := shrunk(result, Decimal(1), precision))
    return rounded
