"""What a configuration file states, in any format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from bigboro_jax.formats.text import value
from bigboro_jax.formats.words import Statement
from precise import InputError, Packing
from precise.decimals import (
    arithmetic,
    parse_decimal,
    parse_positive,
    quote,
    unit,
)
from precise.digits import EXACT
from precise.packing import Point

_PERIODIC = re.compile("t|true|1|yes|on|p|pp|pbc|periodic|xy|torus")


class Entry(NamedTuple):
    text: str
    place: str  # Such as "packing.txt, line 4".


def items(text: str) -> list[str]:
    """The items of a list. A comma is a decimal mark where it cannot be a separator."""
    if not re.search(r"[.\[]|,[0-9]+,[0-9]", text):
        text = re.sub("(?<=[0-9]),(?=[0-9])", ".", text)
    return re.findall(r"[^][{}\s,;]+", text) or [text]


def _same(first: str, second: str) -> bool:
    if first == second or value(first) is None or value(second) is None:
        return first.lower() == second.lower()
    return parse_decimal(first, "a number") == parse_decimal(second, "a number")


def not_square(place: str, how: str) -> InputError:
    return InputError(f"{place}: the box is not square: {how}. Give disks in a periodic square.")


def magnified(place: str) -> InputError:
    return InputError(
        f"{place}: this frame of a film is magnified, so it is no configuration. To keep one, "
        "use `bigboro run --final`."
    )


def unequal(place: str, key: str, one: object, other: object) -> InputError:
    return InputError(
        f"{place}: the disks are not equal: there are two sizes, of {key} {quote(one)} and "
        f"{quote(other)}. Give disks of one size."
    )


@dataclass
class Contents:
    """What a file states. Its readers only report: conflicts are settled here.

    `header` may hold length, width, height, radius, diameter, disks, accuracy, core, chain,
    layers and phi.
    """

    source: str
    points: list[Point] = field(default_factory=list)
    header: dict[str, Entry] = field(default_factory=dict)
    mentions: list[Statement] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    first_row: str | None = None  # Its place, if that row might be the box.
    # Notices that fall away if the caller gives the "length" or the "radius".
    advice: dict[str, str] = field(default_factory=dict)
    length_digits: int | None = None  # If the length is rounded to fewer than it shows.
    foreign: bool = False  # In XYZ or single precision, whose rounding is undone if it overlaps.
    original_digits: int | None = None  # What it had when we wrote it.

    def take(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            if statement.firm and statement.key:
                self.state(statement.key, statement.text, statement.place)
            else:
                self.mentions.append(statement)

    def state(self, key: str, text: str, place: str) -> None:
        first, *others = listed = items(text)
        if key == "boundary":
            if not all(_PERIODIC.fullmatch(item.lower()) for item in listed[:2]):
                self.notices.append(
                    f"{place} gives the boundaries as {quote(text)}, but the box is taken as "
                    "periodic in x and y: walls are ignored."
                )
        elif key == "tilt":
            if value(first) != 0:
                raise not_square(place, f"it is tilted by {quote(first)}")
        elif key in ("length", "cell", "width", "height") and others:
            self._state_box(key, listed, place)
        elif key == "cell":  # One number may also be the spacing of a lattice.
            self.mentions.append(Statement("length", text, place, firm=False))
        else:
            for other in others if key in ("radius", "diameter") else ():
                if not _same(first, other):
                    raise unequal(place, key, first, other)
            earlier = self.header.setdefault(key, Entry(first, place))
            if not _same(earlier.text, first):
                raise InputError(
                    f"{place} gives the {key} as {quote(first)}, but {earlier.place} gives "
                    f"{quote(earlier.text)}. Remove one of them."
                )

    def _state_box(self, key: str, listed: list[str], place: str) -> None:
        """From a matrix, from lower and upper bounds, or from the sides and HOOMD's tilts."""
        box = [parse_decimal(item, f"{place}: an entry of the box") for item in listed]
        sides, tilts = box[:2], box[3:4]
        if len(box) == 9:
            sides, tilts = [box[0], box[4]], [box[index] for index in (1, 2, 3, 5)]
        elif len(box) == 4 and box[1] == box[2] == 0:
            sides, tilts = [box[0], box[3]], []
        elif len(box) in (2, 4, 6) and (box[0] <= 0 or key in ("width", "height")):
            with arithmetic():
                sides, tilts = [box[k + 1] - box[k] for k in range(0, len(box), 2)], []
        elif len(box) not in (2, 3, 6):
            raise InputError(f"{place} gives the box as {len(box)} numbers. Give its two sides.")
        if any(tilts):
            raise not_square(place, "its sides are tilted, and do not run along x and y")
        for name, side in zip(
            (key,) if key == "height" else ("width", "height"), sides, strict=False
        ):
            self.state(name, str(side), place)

    def read_last_of(self, frames: int) -> None:
        if frames > 1:
            self.notices.append(f"{self.source} has {frames} frames: reading the last.")

    def has_types(self, count: int, place: str) -> None:
        """For disks whose sizes are not stated one by one."""
        if count > 1:
            self.notices.append(
                f"{place} has {count} types of particle, and no size for each. They are all "
                "taken as equal disks."
            )

    def positive(self, key: str) -> Decimal:
        text, place = self.header[key]
        return parse_positive(text, f"{place}: the {key}")

    def count(self, key: str) -> int:
        text, place = self.header[key]
        number = parse_decimal(text, f"{place}: the number of {key}")
        if number != int(number):
            raise InputError(f"{place}: the number of {key} is {quote(text)}. Give a whole number.")
        return int(number)

    def stated_digits(self) -> int | None:
        # ASE reads an accuracy as a double, which is 0 below 1e-324.
        if "accuracy" not in self.header or _same(self.header["accuracy"].text, "0"):
            return None
        return -self.positive("accuracy").adjusted()


def describe(packing: Packing) -> dict[str, str]:
    """The header entries from which `assemble` recovers `packing`."""
    with arithmetic():
        # Trailing zeros, so that a short length does not read as a rounded one.
        length = packing.length + (0 * unit(packing.digits) if packing.digits < EXACT else 0)
    entries = {"length": f"{length:f}", "accuracy": f"5E-{packing.digits}"}
    recipe = vars(packing.recipe) if packing.recipe else {}
    return {key: str(value) for key, value in recipe.items()} | entries
