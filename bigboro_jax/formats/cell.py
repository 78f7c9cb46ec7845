"""Find the periodic box from what a file states and what the caller gives."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

from bigboro_jax.formats.contents import AS_VECTORS, CELL, SIDES, Contents
from bigboro_jax.formats.text import significant_digits
from precise import InputError, arrays, boxes
from precise.boxes import Box
from precise.decimals import arithmetic, quote, unit
from precise.digits import EXACT, apparent_digits

_NOISE = 4e-15  # The relative error of a side that was computed from a few doubles.


class Cell(NamedTuple):
    """Two cell vectors in any orientation, and the decimal places that they are written with."""

    vectors: Box
    digits: int

    @property
    def entries(self) -> tuple[Decimal, ...]:
        return *self.vectors[0], *self.vectors[1]

    def __str__(self) -> str:
        width, rise, tilt, height = self.entries
        if rise or tilt:
            return "({:.17g}, {:.17g}) and ({:.17g}, {:.17g})".format(*self.entries)
        return quote(width) if width == height else f"{quote(width)} by {quote(height)}"


def _cell(vectors: Box) -> Cell:
    """Judge the places by the entry with the most digits, since others may have ended in zeros."""
    entries = [x for vector in vectors for x in vector if x]
    largest, longest = max(x.copy_abs() for x in entries), max(entries, key=significant_digits)
    if (digits := apparent_digits([longest], largest)) != EXACT:
        digits = min(digits, significant_digits(longest) - 1 - largest.adjusted())
    return Cell(vectors, digits)


def _without_noise(entries: list[Decimal]) -> Box:
    noise = _NOISE * max(abs(float(x)) for x in entries)
    width, rise, tilt, height = (x if abs(float(x)) > noise else boxes.ZERO for x in entries)
    if not (rise or tilt) and abs(float(width) - float(height)) <= noise:
        height = width
    return (width, rise), (tilt, height)


def _stated(contents: Contents) -> Cell | None:
    header = contents.header
    sides = [key for key in SIDES if key in header]
    if not sides:
        return None
    place = header[sides[0]].place
    numbers = {k: header[k].number for k in CELL if k in header}
    if "rise" not in header:  # Only a cell vector can have a negative entry.
        numbers |= {key: contents.positive(key) for key in sides}
    side = numbers[sides[0]]
    entries = [numbers.get(key, side if key in ("width", "height") else boxes.ZERO) for key in CELL]
    if "length" in header:
        length = contents.positive("length")
        for x, y in entries[:2], (entries[2] if entries[1] else 0, entries[3]):
            if not math.isclose(other := math.hypot(x, y), length, rel_tol=_NOISE):
                raise InputError(
                    f"{header['length'].place} gives the length as {quote(length)}, but the box "
                    f"has a side of {other:.17g}. Remove one of them, or call the sides Lx and Ly."
                )
    try:
        cell = _cell(arrays.cell([entries[:2], entries[2:]]))
        boxes.check_shape(cell.vectors)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    # A box with more places than doubles have is exact, however little it differs from a square.
    if not 20 < cell.digits <= (contents.stated_digits() or 0):
        cell = _cell(_without_noise(entries))
    return cell if contents.length_digits is None else Cell(cell.vectors, contents.length_digits)


def _given(length: Any) -> Cell:
    if isinstance(length, str) and len(listed := re.findall(r"[^][()\s,;x×]+", length)) > 1:
        length = [listed[:2], listed[2:]] if len(listed) == 4 else listed
    return _cell(arrays.cell(length))


def cell_of(contents: Contents, length: Any) -> Cell:
    """Return the file's box or the caller's. If both give one, they must agree."""
    sides = contents.header.keys() & SIDES
    if lone := sides in ({"width"}, {"height"}) and sides.pop():
        contents.advice["length"] = (
            f"{contents.header[lone].place} gives the {lone} of the box but not its other side, so "
            "the sides are taken to be equal. State both Lx and Ly, or give --length Lx,Ly."
        )
    stated = _stated(contents)
    if length is None:
        if stated is None:
            raise InputError(
                f"{contents.source} does not state the box length. Give it with --length L (for a "
                f"rectangle --length Lx,Ly), or add a first line '# System length: L' or "
                f"{AS_VECTORS}."
                + f" These are not used: {', '.join(contents.unused[:5])}."
                * bool(contents.unused)
            )
        return stated
    given = _given(length)
    if stated and lone and given.entries[0] != given.entries[3]:
        # The caller gives the side that the file lacks.
        other = "height" if lone == "width" else "width"
        contents.state(other, given.entries[CELL.index(other)], "--length")
        stated = _stated(contents)
    if stated is None:
        if tilt := contents.header.get("tilt"):
            (width, rise), (own, height) = given.vectors
            return given if own or rise else _cell(((width, rise), (tilt.number, height)))
        return given
    with arithmetic():
        apart = max(abs(x - y) for x, y in zip(stated.entries, given.entries, strict=True))
    if apart > unit(min(stated.digits, given.digits)):
        key = next(key for key in SIDES if key in contents.header)
        raise InputError(
            f"{contents.header[key].place} gives the box length as {stated}, but --length is "
            f"{given}. Leave out --length, or correct the file."
        )
    return given if given.digits >= stated.digits else stated
