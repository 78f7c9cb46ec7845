"""Disks in a periodic square box, stored without rounding."""

from dataclasses import dataclass, field
from decimal import Decimal

Point = tuple[Decimal, Decimal]


@dataclass(frozen=True)
class Recipe:
    """The arguments that determine a Böröczky packing."""

    core: str
    chain: str
    layers: int
    phi: str


@dataclass(frozen=True)
class Packing:
    """A disk configuration in the periodic box [0, length)².

    `digits` is the number of decimal places to which positions and length can be trusted.
    `recipe` is set only if the positions are known to be those of that construction.
    """

    positions: tuple[Point, ...] = field(repr=False)
    length: Decimal
    digits: int
    radius: Decimal = Decimal(1)
    recipe: Recipe | None = None

    @property
    def disks(self) -> int:
        return len(self.positions)
