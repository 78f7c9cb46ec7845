"""What a configuration file states, in any format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from precise import InputError, Packing
from precise.boxes import Point
from precise.decimals import arithmetic, parse_decimal, parse_positive, quote, unit
from precise.digits import EXACT

VERSION = 2  # of our tables and XYZ files. Equal disks in a square are written in version 1.
CELL = "width", "rise", "tilt", "height"  # The cell vectors are (width, rise) and (tilt, height).
SIDES = "width", "height", "length"
SIZES = "radius", "diameter"
RECIPE = "core", "chain", "layers", "phi"
AS_VECTORS = "'# Cell vectors: ax ay bx by'"


class Entry(NamedTuple):
    number: Decimal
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


def magnified(place: str) -> InputError:
    return InputError(
        f"{place}: this frame of a film is magnified, so it is not a configuration of hard disks. "
        "To keep a configuration, use `bigboro run --final`."
    )


@dataclass
class Contents:
    """What a file states. A reader only fills it in, and `assemble` resolves the conflicts.

    `header` may hold disks, accuracy, and the keys in `CELL`, `SIDES` and `SIZES`.
    """

    source: str
    points: list[Point] = field(default_factory=list)
    header: dict[str, Entry] = field(default_factory=dict)
    recipe: dict[str, tuple[str, str]] = field(default_factory=dict)  # the text and its place
    sizes: Sizes | None = None  # from a column
    listed_sizes: Sizes | None = None  # from a heading
    types: list[str] | None = None  # of each disk
    type_order: list[str] | None = None  # if the file has an order of its own
    unit: str | None = None  # of length, if a name has one
    unused: list[str] = field(default_factory=list)  # keys and columns, as the notice lists them
    notices: list[str] = field(default_factory=list)
    frames: int = 1
    first_row: str | None = None  # Its place, if that row might be the box.
    # Notices that are dropped if the caller gives the "length" or the "radius".
    advice: dict[str, str] = field(default_factory=dict)
    sized_rows: bool = False  # Each disk has a size of its own, though all may be equal.
    default_radius: Decimal = Decimal(1)
    expects_size: bool = False  # The format has no convention that disks have radius 1.
    length_digits: int | None = None  # If the box is rounded to fewer places than it shows.
    coarse_digits: int | None = None  # If the coordinates are rounded to two places or fewer.
    foreign: bool = False  # Another program may have rounded it, as in XYZ or single precision.
    original_digits: int | None = None  # The places that it had when we wrote it.

    def state(self, key: str, given: Decimal | str, place: str) -> None:
        number = parse_decimal(given, f"{place}: the {key}")
        earlier = self.header.setdefault(key, Entry(number, place))
        if earlier.number != number:
            raise InputError(
                f"{place} gives the {key} as {quote(number)}, but {earlier.place} gives "
                f"{quote(earlier.number)}. Remove one of them."
            )

    def state_vectors(self, matrix: Sequence[Decimal], place: str) -> None:
        """Take the rows of a 2 × 2 or a 3 × 3 matrix."""
        if len(matrix) == 9:
            sizes = [abs(float(x)) for x in matrix]
            if max(sizes[2], sizes[5]) > 1e-12 * max(sizes):
                raise InputError(
                    f"{place}: the first two cell vectors do not lie in the plane of x and y. "
                    "Rotate the system into that plane."
                )
            matrix = [*matrix[:2], *matrix[3:5]]
        for key, number in zip(CELL, matrix, strict=True):
            self.state(key, number, place)

    def state_sizes(self, key: str, numbers: list[Decimal], place: str) -> None:
        """Take the radius or the diameter of each disk."""
        self.sized_rows = True
        if len(set(numbers)) == 1:
            self.state(key, numbers[0], place)
            return
        sizes = Sizes.of(key, numbers, place)
        for one, other in zip(sizes.radii, (self.sizes or sizes).radii, strict=True):
            if abs(float(one) / float(other) - 1) > 1e-5:  # LAMMPS rounds each to six digits.
                raise InputError(f"{place} has two columns of sizes that disagree. Remove one.")
        self.sizes = self.sizes or sizes

    def state_unit(self, name: str | None, place: str) -> None:
        if name and self.unit not in (None, name):
            raise InputError(
                f"{place} has a length in {name}, but the file also has one in {self.unit}. Give "
                "all lengths in one unit."
            )
        self.unit = name or self.unit

    def state_walls(self, boundaries: str, place: str) -> None:
        self.notices.append(
            f"{place} gives the boundaries as {quote(boundaries)}, but the box is taken as "
            "periodic in x and y: walls are ignored."
        )

    def read_last_of(self, frames: int, which: str = "") -> None:
        if frames > 1:
            self.frames = frames
            self.notices.append(
                f"{self.source} has {frames} frames, and the last one is read{which}."
            )

    def positive(self, key: str) -> Decimal:
        number, place = self.header[key]
        return parse_positive(number, f"{place}: the {key}")

    def stated_digits(self) -> int | None:
        # ASE reads an accuracy as a double, which is 0 below 1e-324.
        if "accuracy" not in self.header or not self.header["accuracy"].number:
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
