"""What a configuration file states, in any format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from bigboro_jax.formats.text import value
from bigboro_jax.formats.words import Statement
from precise import InputError, Packing
from precise.boxes import Point
from precise.decimals import arithmetic, parse_decimal, parse_positive, quote, unit
from precise.digits import EXACT

VERSION = 2  # of our tables and XYZ files. Equal disks in a square are written in version 1.
CELL = "width", "rise", "tilt", "height"  # The cell vectors are (width, rise) and (tilt, height).
SIZES = "radius", "diameter"
AS_VECTORS = "'# Cell vectors: ax ay bx by'"
_PERIODIC = re.compile("t|true|1|yes|on|p|pp|pbc|periodic|xy|torus")


class Entry(NamedTuple):
    text: str
    place: str  # Such as "packing.txt, line 4".


class Sizes(NamedTuple):
    """Radii that are not all equal: one for each disk, or in a heading one for each type."""

    radii: list[Decimal]
    place: str

    @classmethod
    def of(cls, key: str, numbers: list[Decimal], place: str) -> "Sizes":
        """Take radii or diameters, as `key` says."""
        with arithmetic():
            return cls(numbers if key == "radius" else [x * Decimal("0.5") for x in numbers], place)


def items(text: str) -> list[str]:
    """Split a list. A comma is a decimal mark where it cannot be a separator."""
    if not re.search(r"[.\[]|,[0-9]+,[0-9]", text):
        text = re.sub("(?<=[0-9]),(?=[0-9])", ".", text)
    return re.findall(r"[^][{}\s,;]+", text) or [text]


def _same(first: str, second: str) -> bool:
    if first == second or value(first) is None or value(second) is None:
        return first.lower() == second.lower()
    return parse_decimal(first, "a number") == parse_decimal(second, "a number")


def magnified(place: str) -> InputError:
    return InputError(
        f"{place}: this frame of a film is magnified, so it is not a configuration of hard disks. "
        "To keep a configuration, use `bigboro run --final`."
    )


@dataclass
class Contents:
    """What a file states. A reader only fills it in, and `assemble` resolves the conflicts.

    `header` may hold length, the keys in `CELL` and `SIZES`, disks, accuracy, format, core, chain,
    layers and phi.
    """

    source: str
    points: list[Point] = field(default_factory=list)
    header: dict[str, Entry] = field(default_factory=dict)
    sizes: Sizes | None = None  # from a column
    listed_sizes: Sizes | None = None  # from a heading
    types: list[str] | None = None  # of each disk
    type_order: list[str] | None = None  # if the file has an order of its own
    mentions: list[Statement] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    frames: int = 1
    first_row: str | None = None  # Its place, if that row might be the box.
    # Notices that are dropped if the caller gives the "length" or the "radius".
    advice: dict[str, str] = field(default_factory=dict)
    sized_rows: bool = False  # Each disk has a size of its own, though all may be equal.
    possible_sizes: str | None = None  # The unknown name of a column that could hold radii.
    default_radius: Decimal = Decimal(1)
    expects_size: bool = False  # The format has no convention that disks have radius 1.
    length_digits: int | None = None  # If the box is rounded to fewer places than it shows.
    coarse_digits: int | None = None  # If the coordinates are rounded to two places or fewer.
    foreign: bool = False  # Another program may have rounded it, as in XYZ or single precision.
    original_digits: int | None = None  # The places that it had when we wrote it.

    def take(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            if statement.binding and statement.key:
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
        elif key == "format":
            if value(first) not in range(1, VERSION + 1):
                raise InputError(f"{place} has format {quote(first)}. Upgrade bigboro-jax.")
        elif key == "xy":
            self._state_tilt(parse_decimal(first, f"{place}: the tilt"), place, "a length")
        elif key == "vectors" or (key in ("length", "cell", "width", "height") and others):
            self._state_box(key, listed, place)
        elif key == "cell":  # One number may also be the spacing of a lattice.
            self.mentions.append(Statement("length", text, place, binding=False))
        elif key in SIZES and not all(_same(first, other) for other in others):
            numbers = [parse_positive(item, f"{place}: a {key}") for item in listed]
            self.listed_sizes = Sizes.of(key, numbers, place)
        else:
            earlier = self.header.setdefault(key, Entry(first, place))
            if not _same(earlier.text, first):
                raise InputError(
                    f"{place} gives the {key} as {quote(first)}, but {earlier.place} gives "
                    f"{quote(earlier.text)}. Remove one of them."
                )

    def _state_tilt(self, tilt: Decimal, place: str, reading: str) -> None:
        """Record a tilt, which LAMMPS gives as a length and HOOMD-blue as a fraction of Ly."""
        self.state("tilt", str(tilt), place)
        if tilt:
            self.notices.append(
                f"the tilt in {place} is read as {reading}, so the second cell vector has "
                f"x = {float(tilt):.10g}. If that is wrong, state the box as {AS_VECTORS}."
            )

    def _state_vectors(self, box: list[Decimal], place: str) -> None:
        if len(box) == 9:
            if max(abs(float(box[2])), abs(float(box[5]))) > 1e-12 * max(
                abs(float(x)) for x in box
            ):
                raise InputError(
                    f"{place}: the first two cell vectors do not lie in the plane of x and y. "
                    "Rotate the system into that plane."
                )
            box = box[:2] + box[3:5]
        for name, number in zip(CELL, box, strict=True):
            self.state(name, str(number), place)

    def _state_box(self, key: str, listed: list[str], place: str) -> None:
        """Take cell vectors, lower and upper bounds, or the sides and HOOMD-blue's tilts."""
        box = [parse_decimal(item, f"{place}: an entry of the box") for item in listed]
        count, sides = len(box), box[:2]
        rows = count == 4 and (
            key == "vectors"
            or box[1] == box[2] == 0
            or (box[0] > 0 and (key == "cell" or not box[1]))
        )
        if count == 9 or rows:
            if key == "length" and box[1] and not box[3]:
                self.notices.append(
                    f"the rows of the matrix in {place} are read as the cell vectors. If its "
                    f"columns are meant, as in HOOMD-blue and freud, state the box as {AS_VECTORS}."
                )
            return self._state_vectors(box, place)
        # Two corners, as in 'xlo ylo xhi yhi', must not be taken for 'xlo xhi ylo yhi'.
        corners = count in (4, 6) and max(box[: count // 2]) <= 0 < min(box[count // 2 :][:2])
        bounds = count in (2, 4, 6) and (box[0] <= 0 or key in ("width", "height"))
        if key != "vectors" and bounds and not corners:
            with arithmetic():
                sides = [box[k + 1] - box[k] for k in range(0, count, 2)]
        elif (
            key == "vectors"
            or corners
            or count not in (2, 3, 6)
            or (count == 6 and box[3] == 90 != box[5])
        ):
            raise InputError(
                f"{place} gives the box as {count} number(s), whose meaning is not clear. Give its "
                f"two sides, or {AS_VECTORS}."
            )
        elif count == 6 and box[3] != 90:  # 90 is an angle of a crystallographic cell.
            with arithmetic():
                self._state_tilt(box[3] * box[1], place, "a fraction of Ly, as in HOOMD-blue")
        elif count == 3 and (key != "cell" or box[2] in (60, 120)) and box[2] not in (0, 1, *sides):
            self.notices.append(
                f"the third number of the box in {place} is read as its depth, which is not used. "
                f"If it is a tilt or an angle, state the box as {AS_VECTORS}."
            )
        if key not in ("width", "height") and len(sides) == 1:  # The bounds of a square.
            sides *= 2
        names = (key,) if key == "height" else ("width", "height")
        for name, side in zip(names, sides, strict=False):
            self.state(name, str(side), place)
        return None

    def state_sizes(self, key: str, numbers: list[Decimal], place: str) -> None:
        """Take the radius or the diameter of each disk."""
        self.sized_rows = True
        if len(set(numbers)) == 1:
            return self.state(key, str(numbers[0]), place)
        sizes = Sizes.of(key, numbers, place)
        for one, other in zip(sizes.radii, (self.sizes or sizes).radii, strict=True):
            if abs(float(one) / float(other) - 1) > 1e-5:  # LAMMPS rounds each to six digits.
                raise InputError(f"{place} has two columns of sizes that disagree. Remove one.")
        self.sizes = self.sizes or sizes
        return None

    def reorder(self, order: list[int]) -> None:
        """Put the disks in this order, each with its size and type."""
        self.points = [self.points[row] for row in order]
        if self.sizes:
            self.sizes = Sizes([self.sizes.radii[row] for row in order], self.sizes.place)
        if self.types:
            self.types = [self.types[row] for row in order]

    def read_last_of(self, frames: int) -> None:
        if frames > 1:
            self.frames = frames
            self.notices.append(f"{self.source} has {frames} frames, and the last one is read.")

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


class Written(NamedTuple):
    """The numbers of a packing as text, from which `assemble` recovers it."""

    entries: dict[str, str]  # the recipe, the format if it is not 1, and the accuracy
    cell: tuple[str, str, str]  # the width, the tilt and the height
    rows: list[str]  # "x y"


def written(packing: Packing) -> Written:
    recipe = vars(packing.recipe) if packing.recipe else {}
    entries = {key: str(value) for key, value in recipe.items()}
    (width, _), (tilt, height) = packing.box
    points: Iterable[Point] = packing.positions
    with arithmetic():
        # Trailing zeros keep a short number from being read as a rounded one.
        zeros = 0 * unit(packing.digits) if packing.digits < EXACT else 0
        cell = f"{width + zeros:f}", f"{tilt + zeros:f}" if tilt else "0", f"{height + zeros:f}"
        if not packing.equal_disks_in_square:
            entries["format"] = str(VERSION)
            points = ((x + zeros, y + zeros) for x, y in points)
        rows = [f"{x:f} {y:f}" for x, y in points]
    return Written(entries | {"accuracy": f"5E-{packing.digits}"}, cell, rows)
