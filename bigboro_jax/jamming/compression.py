"""`jam`: an exact jammed packing of hard disks, from a seed or from any configuration."""

import math
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from bigboro_jax.geometry.collective import is_backbone_stable, is_clearly_stable
from bigboro_jax.jamming import soft
from bigboro_jax.jamming.growth import Growth, StuckError
from bigboro_jax.jamming.starts import DENSITY, start_of
from bigboro_jax.numbers import parse
from precise import InputError, Notice, Packing, boxes, refine
from precise.construction import MIN_DIGITS
from precise.decimals import MAX_DIGITS, arithmetic, unit
from precise.pairs import gap, narrow_pairs, smallest_gap, touching_pairs

_OVERLAPS = 1e-2, 1e-3, 1e-4, 1e-5  # of the soft disks in turn, in smallest radii
_FIRST_MOVE = Decimal("1e-2")
_LEAST_DIGITS = 30  # The result is verified to at least so many.
_ATTEMPTS = 15
_SHAKE = 0.05  # in smallest radii, for each attempt that has failed
_MOST_PROGRAMS = 300  # while the contacts still change
_CRYSTAL_DIGITS = 11  # The programs reach so many places before the rounding of a box stops them.
_SURE_CONTACTS = Decimal("1e-10")  # in smallest radii. Hardly any gap is so narrow by chance.


def _is_jammed(packing: Packing) -> bool:
    """Say whether the disks are hard and their backbone is stable, as far as the digits tell."""
    hard = smallest_gap(packing).copy_negate() <= packing.tolerance
    return hard and bool(is_backbone_stable(packing))


def _typical_overlap(packing: Packing) -> float:
    """Return the median overlap in smallest radii, or ∞ if the packing is far from jamming."""
    if _is_jammed(packing):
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


def _shrunk(packing: Packing, factor: Decimal, digits: int) -> Packing:
    """Divide the positions and the box by `factor`, and round them to `digits` places."""
    last = unit(digits)
    with arithmetic(digits + 30):
        (width, _), (tilt, height), *points = (
            ((x / factor).quantize(last), (y / factor).quantize(last))
            for x, y in (*packing.box, *packing.positions)
        )
    box = (width, boxes.ZERO), (tilt or boxes.ZERO, height)
    return Packing.exactly(points, box, digits, packing.radius)


def _verify(packing: Packing) -> None:
    """Check the result by the tests of `inspect`, which are independent of how it was made."""
    if smallest_gap(packing).copy_negate() > packing.tolerance:
        raise StuckError("some disks still overlapped")
    if is_clearly_stable(packing):
        return
    if any(pair.i == pair.j for pair in touching_pairs(packing)):
        raise StuckError("a disk touched its own image first, since the box is narrow")
    raise StuckError("the disks stopped growing, but no positive forces held the backbone")


def _exact(jammed: Packing, digits: int) -> Packing | None:
    """Return the jammed packing with its contacts solved to `digits` places, if they all hold."""
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            result = refine(jammed, digits)
    except InputError:
        return None
    return result if _is_jammed(result) else None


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


def _crystal(start: Packing, growth: Growth, digits: int) -> Packing | None:
    """Return the packing that the disks have nearly reached, to as many places as it holds.

    Redundant contacts can fix the shape of the box or the ratio of two radii, such as √3/2, which
    no decimal number gives. Under the tiny strain that is left, only straight rows would touch.
    """
    if _is_jammed(start):
        return start
    magnitude = start.smallest_radius.adjusted()
    places = min(start.digits - 1, _CRYSTAL_DIGITS - magnitude)
    if places + magnitude < 2:
        return None
    if not _is_jammed(rough := _shrunk(growth.packing, growth.factor, places)):
        return None
    exact = _exact(rough, digits)
    if exact and _same_shape(start, exact):
        return exact
    # Keeping the user's own packing is worth the loss of places. Keeping a chance one is not.
    return rough if _typical_move(start, rough) < _SHAKE else None


def _kept(start: Packing, digits: int) -> Packing | None:
    """Return a start that is jammed already, with `digits` places if its contacts hold to them.

    If they do not, and the start is coarse, some are probably gaps. The programs then tell which.
    """
    if not _is_jammed(start):
        return None
    with arithmetic():
        sure = start.tolerance <= _SURE_CONTACTS * start.smallest_radius
    return _exact(start, digits) or (start if sure else None)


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
            _verify(result := _shrunk(growth.packing, growth.factor, places))
        except StuckError as error:
            if not attempt:
                reason = str(error)
            if given and not attempt and (found := _crystal(start, growth, places)):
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
    result = _kept(packing, checked) or _compressed(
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
    _notice_lost_gaps(result, rounded := _shrunk(result, Decimal(1), precision))
    return rounded
