"""Disks in a periodic square box, stored without rounding."""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np

from precise.decimals import arithmetic, unit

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
        return 20 * self.layers + (12 if self.core == "boro" else -4)

    @property
    def contacts(self) -> int:
        return 32 * self.layers + (20 if self.core == "boro" else 4)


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
