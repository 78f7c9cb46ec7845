"""Disks of any radii in a periodic box, stored without rounding."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from precise import arrays, boxes
from precise.boxes import Box, ReducedCell
from precise.boxes import Point as Point
from precise.decimals import MAX_DIGITS, arithmetic, parse_whole, unit
from precise.errors import InputError
from precise.picture import svg
from precise.sizes import CellVectors, UnequalRadii


@dataclass(frozen=True)
class Recipe:
    """The arguments of `construct` that determine a Böröczky packing.

    Attributes:
        core: "kahle" or "boro".
        chain: "geometric" or "circle".
        layers: The paper's k.
        phi: The attenuation φ, as text.
        disks: The number of disks that these give.
        contacts: The number of contacts.
    """

    core: str
    chain: str
    layers: int
    phi: str

    @property
    def disks(self) -> int:
        if not self.layers:
            return 20 if self.core == "boro" else 8
        return 20 * self.layers + (12 if self.core == "boro" else -4)

    @property
    def contacts(self) -> int:
        if not self.layers:
            return 32 if self.core == "boro" else 14
        return 32 * self.layers + (20 if self.core == "boro" else 4)


def _are_decimals(positions: Any) -> bool:
    return (
        isinstance(positions, tuple)
        and set(map(type, positions)) <= {tuple}
        and set(map(len, positions)) <= {2}
        and set(map(type, chain.from_iterable(positions))) <= {Decimal}
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Packing:
    """An immutable configuration of disks in a periodic box. A notebook shows it as a picture.

    Its exact numbers are `Decimal`s. As arguments, `length` and `radius` take all that
    `from_positions` takes.

    Attributes:
        positions: The exact centres.
        disks: Their number, N.
        radius: The radius of equal disks. For others, computing with it raises `InputError`.
        length: The side of a square box. For another, computing with it raises `InputError`.
        equal_disks: Whether `radius` is a number.
        in_square: Whether `length` is a number.
        largest_radius: The largest of the `radii`.
        digits: The decimal places to which the positions and the box can be trusted.
        tolerance: The largest gap that counts as a contact.
        recipe: The `Recipe`, if the positions are known to be those of that construction.
        source: The name of the file that they were read from, or None.
    """

    positions: tuple[Point, ...] = field(repr=False)
    length: Decimal
    digits: int
    radius: Decimal = Decimal(1)
    recipe: Recipe | None = None
    source: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        """Turn arrays and floats into the decimals that the rest of the code expects."""
        if not isinstance(self.digits, int):
            object.__setattr__(self, "digits", parse_whole(self.digits, "digits", 0, MAX_DIGITS))
        exact = _are_decimals(self.positions)
        if not (exact and isinstance(self.length, Decimal | CellVectors)):
            points = (
                list(self.positions)
                if exact
                else arrays.points(arrays.decimals(arrays.table(self.positions)))
            )
            positions, length = arrays.placed(points, arrays.cell(self.length), self.digits)
            object.__setattr__(self, "positions", positions)
            object.__setattr__(self, "length", length)
        if not isinstance(self.radius, Decimal):
            object.__setattr__(self, "radius", arrays.radii(self.radius, self.disks))
        if not self.equal_disks_in_square:
            object.__setattr__(self, "recipe", None)

    @classmethod
    def from_positions(
        cls, xy: Any, length: Any, radius: Any = 1, *, digits: int | None = None
    ) -> Self:
        """Make a packing from an (N, 2) array of centres, in any units, and wrap them.

        `length` is the side of a square, the sides (Lx, Ly) of a rectangle, or two cell vectors as
        rows. The system is rotated so that the first vector lies along x, and the second vector of
        a left-handed cell is reversed, which keeps the periodic images. `radius` is one number or
        N of them, of which the largest is at most 3 times the smallest.

        Strings and Decimals keep every digit. `digits` is the number of decimal places that can be
        trusted. It is judged from the numbers unless you give it: floats have at most the digits of
        their type, and count as exact if they were rounded to fewer than five places, in radii.
        """
        vectors, table = arrays.cell(length), arrays.table(xy)
        sizes: Any = arrays.radii(radius, len(table))
        numbers = arrays.decimals(table)
        if digits is None:
            digits = arrays.trusted_digits(table, numbers, length, radius)
        digits = parse_whole(digits, "digits", 0, MAX_DIGITS)
        box: Any
        positions, box = arrays.placed(arrays.points(numbers), vectors, digits)
        return cls(positions, box, digits, sizes)

    @classmethod
    def exactly(
        cls, points: Iterable[Point], box: Box, digits: int, radii: Any, source: str | None = None
    ) -> Self:
        """Make a packing from Decimals and a box ((Lx, 0), (tilt, Ly)), and wrap the points."""
        length: Any = arrays.length_of(box)
        return cls(boxes.wrapped(points, box), length, digits, radii, source=source)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields, and none of the cached results."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def with_radii(self, radii: Any) -> Self:
        """Return a copy with other radii, given as one number or as one for each disk."""
        return replace(self, radius=radii)

    def _repr_svg_(self) -> str | None:
        """Return the picture that a notebook shows."""
        return svg(self.xy, self.float_box, self.float_radii)

    @property
    def disks(self) -> int:
        return len(self.positions)

    @property
    def equal_disks(self) -> bool:
        return isinstance(self.radius, Decimal)

    @property
    def in_square(self) -> bool:
        return isinstance(self.length, Decimal)

    @property
    def equal_disks_in_square(self) -> bool:
        """Whether `radius` and `length` are both numbers."""
        return self.equal_disks and self.in_square

    @cached_property
    def radii(self) -> tuple[Decimal, ...]:
        """The exact radius of each disk."""
        sizes: Any = self.radius
        return sizes.radii if isinstance(sizes, UnequalRadii) else (sizes,) * self.disks

    @property
    def smallest_radius(self) -> Decimal:
        """The unit of length of the Markov chains."""
        sizes: Any = self.radius
        return sizes.limits[0] if isinstance(sizes, UnequalRadii) else self.radius

    @property
    def largest_radius(self) -> Decimal:
        sizes: Any = self.radius
        return sizes.limits[1] if isinstance(sizes, UnequalRadii) else self.radius

    @property
    def box(self) -> Box:
        """The exact cell vectors as rows: ((Lx, 0), (tilt, Ly))."""
        sides: Any = self.length
        return sides.box if isinstance(sides, CellVectors) else boxes.rectangle(sides, sides)

    @cached_property
    def reduced_cell(self) -> ReducedCell:
        """The shortest cell vectors of the same lattice."""
        return boxes.reduced_cell(self.box)

    @cached_property
    def skew(self) -> int:
        """The factor by which errors of the cell vectors enter a distance, 1 in a reduced cell."""
        return max(abs(m) + abs(n) for m, n in self.reduced_cell.combinations)

    @property
    def extent(self) -> Decimal:
        """A bound on every coordinate, which is L for a square."""
        (width, _), (tilt, height) = self.box
        with arithmetic():
            return max(width + abs(tilt) if tilt else width, height)

    @property
    def density(self) -> float:
        """The fraction of the box that the disks cover."""
        with arithmetic(30):
            if self.equal_disks_in_square:
                return self.disks * np.pi * float((self.radius / self.length) ** 2)
            return np.pi * float(sum(r * r for r in self.radii) / boxes.area(self.box))

    @property
    def tolerance(self) -> Decimal:
        """The error of a distance at `digits` places, from its two positions and the box."""
        with arithmetic():
            return min(5 * self.skew * unit(self.digits), self.smallest_radius.scaleb(-2))

    @property
    def angle_tolerance(self) -> Decimal:
        """The error that `digits` allows in the angle between two contacts, in degrees."""
        with arithmetic(15):
            return 60 * self.tolerance / self.smallest_radius

    @cached_property
    def xy(self) -> np.ndarray:
        """The positions in doubles, as a read-only (N, 2) array. In a rectangle they are < L."""
        flat = np.fromiter((x for point in self.positions for x in point), float, 2 * self.disks)
        xy, sides = flat.reshape(-1, 2), self.float_box.diagonal()
        return _read_only(
            xy if self.box[1][0] else np.where(xy == sides, np.nextafter(sides, 0), xy)
        )

    @cached_property
    def float_radii(self) -> np.ndarray:
        """`radii` in doubles, as a read-only array."""
        if self.equal_disks:
            return _read_only(np.full(self.disks, float(self.radius)))
        return _read_only(np.array(self.radii, dtype=float))

    @cached_property
    def float_box(self) -> np.ndarray:
        """`box` in doubles, as a read-only 2 × 2 array."""
        return _read_only(np.array(self.box, dtype=float))


def check_packing(packing: object) -> None:
    """Refuse anything but a `Packing`, and say how to make one from what was given."""
    if isinstance(packing, Packing):
        return
    if isinstance(packing, str | bytes) or hasattr(packing, "__fspath__"):
        given, remedy = "a file name", "Read the file first, with read_packing(path)"
    elif hasattr(packing, "__len__"):
        given, remedy = "an array", "Make one with Packing.from_positions(xy, length, radius)"
    else:
        given = "None" if packing is None else f"a {type(packing).__name__}"
        remedy = "Use construct(), read_packing() or Packing.from_positions()"
    raise InputError(f"{given} is not a packing. {remedy}.")
