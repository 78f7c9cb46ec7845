"""Disks in a periodic square box, stored without rounding."""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from precise import arrays
from precise.decimals import MAX_DIGITS, Number, arithmetic, parse_whole, unit
from precise.picture import svg

Point = tuple[Decimal, Decimal]


@dataclass(frozen=True)
class Recipe:
    """The arguments that determine a Böröczky packing."""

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


@dataclass(frozen=True)
class Packing:
    """A disk configuration in the periodic box [0, length)².

    `digits` is the number of decimal places to which positions and length can be trusted.
    `recipe` is set only if the positions are known to be those of that construction.
    `source` names the file that they were read from.
    """

    positions: tuple[Point, ...] = field(repr=False)
    length: Decimal
    digits: int
    radius: Decimal = Decimal(1)
    recipe: Recipe | None = None
    source: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        """Turn arrays and floats into the decimals that all else relies on."""
        for name in ("length", "radius"):
            if not isinstance(value := getattr(self, name), Decimal):
                object.__setattr__(self, name, arrays.size(value, name))
        if not isinstance(self.digits, int):
            object.__setattr__(self, "digits", parse_whole(self.digits, "digits", 0, MAX_DIGITS))
        if not _are_decimals(self.positions):
            points = arrays.points(arrays.decimals(arrays.table(self.positions)), self.length)
            object.__setattr__(self, "positions", points)

    @classmethod
    def from_positions(
        cls, xy: Any, length: Number, radius: Number = 1, *, digits: int | None = None
    ) -> Self:
        """Disks at the rows of an (N, 2) array, in any units, wrapped into the box.

        Strings and Decimals keep every digit. `digits` is judged from the numbers unless given.
        """
        box, sigma = arrays.size(length, "length"), arrays.size(radius, "radius")
        table = arrays.table(xy)
        numbers = arrays.decimals(table)
        if digits is None:
            digits = arrays.trusted_digits(table, numbers, length, radius)
        digits = parse_whole(digits, "digits", 0, MAX_DIGITS)
        return cls(arrays.points(numbers, box), box, digits, sigma)

    def _repr_svg_(self) -> str | None:
        """What a notebook shows."""
        return svg(self.xy, float(self.length), float(self.radius))

    @property
    def disks(self) -> int:
        return len(self.positions)

    @property
    def density(self) -> float:
        with arithmetic(30):
            return self.disks * np.pi * float((self.radius / self.length) ** 2)

    @property
    def tolerance(self) -> Decimal:
        """The error that `digits` allows in a distance: two positions and L enter, on two axes."""
        with arithmetic():
            return min(5 * unit(self.digits), self.radius.scaleb(-2))

    @property
    def angle_tolerance(self) -> Decimal:
        """The error that `digits` allows in the angle between two contacts, in degrees."""
        with arithmetic(15):
            return 60 * self.tolerance / self.radius

    @cached_property
    def xy(self) -> np.ndarray:
        """The positions rounded to doubles, as a read-only (N, 2) array in [0, length)."""
        flat = np.fromiter((x for point in self.positions for x in point), float, 2 * self.disks)
        flat[flat == float(self.length)] = np.nextafter(float(self.length), 0)
        flat.flags.writeable = False
        return flat.reshape(-1, 2)
