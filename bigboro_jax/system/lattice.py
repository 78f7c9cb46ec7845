"""A generated start without overlaps, for any number of disks."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bigboro_jax.numbers import parse
from bigboro_jax.system import soft_disks
from bigboro_jax.system.disks import Shape, System
from bigboro_jax.system.memory import check_memory
from precise import InputError, arrays

MOST_DISKS = 10**8
_MOST_RELAXED = 400
_ROOM = 1 + 1e-4  # the least distance between two disks, over their contact distance


def parse_radii(radii: Any, disks: int) -> list[Decimal]:
    """Check radii such as (1, 1.4) or "1,1.4", which generated disks take in turn."""
    given = radii.split(",") if isinstance(radii, str) else np.ravel(np.array(radii, object))
    sizes = [arrays.size(value, "radius") for value in given]
    if not 0 < len(sizes) <= disks:
        raise InputError(f"{len(sizes)} radii are given for {disks} disks. Give from 1 to {disks}.")
    arrays.radii(sizes, len(sizes))  # This refuses too large a size ratio.
    return sizes


@dataclass(frozen=True)
class Lattice:
    """A start of `disks` disks that cover the fraction `density` of a box with Ly/Lx = `aspect`.

    The disks take the `radii` in turn, so that (1, 1.4) gives a mixture in equal numbers. Equal
    disks are put on a nearly triangular lattice if one fits, and a mixture is disordered.

    In a square, equal disks reach the density 0.72 for every number but 3. Radii 1 and 1.4 reach
    0.80, unless the disks are so few that they jam earlier. From 2000 disks on, a mixture repeats
    one tile. The start does not depend on the seed, and is not in equilibrium.
    """

    disks: int
    density: float
    radii: Any = (1.0,)
    aspect: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "disks", parse.count("disks", self.disks, 2, MOST_DISKS))
        object.__setattr__(self, "density", parse.positive("density", self.density))
        object.__setattr__(self, "radii", tuple(map(float, parse_radii(self.radii, self.disks))))
        object.__setattr__(self, "aspect", float(arrays.size(self.aspect, "aspect")))
        if self.density >= math.pi / math.sqrt(12):
            raise InputError(
                f"density {self.density} is above the close packing of equal disks. "
                "Stay below 0.9069."
            )
        if (narrowest := self.box.diagonal().min()) < 2 * _ROOM * max(self.radii):
            raise InputError(
                f"the box is only {narrowest:.3g} wide, so a disk would overlap its own image. "
                "Give more disks, a lower density, or an aspect that is closer to 1."
            )

    @property
    def length(self) -> float:
        """Return the side of a square box, and otherwise the square root of the box's area."""
        each, rest = divmod(self.disks, len(self.radii))
        squares = math.fsum((each + (n < rest)) * r * r for n, r in enumerate(self.radii))
        return math.sqrt(squares * math.pi / self.density)

    @property
    def box(self) -> np.ndarray:
        """Return the cell vectors as rows."""
        root = math.sqrt(self.aspect)
        return np.diag([self.length / root, self.length * root])

    def positions(self) -> np.ndarray:
        """Return the centres of the disks (N × 2), which are the same at every call."""
        check_memory(self.disks, self.length / min(self.radii))
        sides, found = self.box.diagonal(), None
        remedy = "Give a lower density. A disordered mixture jams near 0.84, and few disks earlier."
        if min(self.radii) == max(self.radii):
            disks, needed = self.disks, 2 * _ROOM * self.radii[0] / sides[0]
            root = math.isqrt(int(disks / self.aspect))
            choices = range(root // 2 + 1, root + 3)
            spacing, columns = max((_spacing(disks, n, self.aspect), n) for n in choices)
            points = _sites(disks, columns)
            if spacing >= needed:
                if self.aspect != 1:  # In a square, released checkpoints fix the start.
                    # On a perfect lattice, straight chains can close a ring round a narrow box.
                    shake = np.random.default_rng(0).uniform(-1, 1, points.shape)
                    points = (points + shake * (spacing - needed) / 4 / (1, self.aspect)) % 1
                return points * sides
            if self.aspect == 1 and disks <= _MOST_RELAXED:
                found = soft_disks.relaxed_lattice(points, needed)
                found = None if found is None else found * sides
            remedy = (
                f"Up to {math.floor(1000 * self.density * (spacing / needed) ** 2) / 1000} works."
            )
        if found is None and (self.aspect != 1 or min(self.radii) < max(self.radii)):
            found = soft_disks.disordered(self.disks, _ROOM * np.array(self.radii), sides)
        if found is None:
            raise InputError(
                f"found no way to fit {self.disks} disks in this periodic box at density "
                f"{self.density}. {remedy}"
            )
        return found


def system_of(start: Lattice) -> System:
    """Return the generated start as the kernels take it."""
    xy, radius = start.positions(), min(start.radii)
    sizes = None if max(start.radii) == radius else np.resize(start.radii, start.disks) / radius
    if start.aspect == 1:
        return System(xy, start.length, radius, sizes=sizes)
    shape = Shape(start.box, start.box)
    return System(xy, shape.length, radius, sizes=sizes, shape=shape)


def _rows(disks: int, columns: int) -> tuple[int, float]:
    """Return the number of rows, and their shift: about half a spacing, and periodic."""
    rows = -(-disks // columns)
    return rows, rows // 2 / rows


def _spacing(disks: int, columns: int, aspect: float) -> float:
    """Return the least distance between two sites, in units of the box's width."""
    rows, shift = _rows(disks, columns)
    offsets = (math.remainder(up * shift, 1) / columns for up in (1, 2, 3))
    return min(1 / columns, *(math.hypot(x, aspect * up / rows) for up, x in enumerate(offsets, 1)))


def _sites(disks: int, columns: int) -> np.ndarray:
    """Return the sites in units of the box's two sides. The vacancies are spread evenly."""
    rows, shift = _rows(disks, columns)
    row, column = np.divmod(np.arange(disks) * (rows * columns) // disks, columns)
    return np.column_stack([(column + row * shift + 0.25) / columns % 1, (row + 0.5) / rows])
