"""The disks and the box in doubles, as the kernels start from them."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from precise import InputError

MOST_CELLS = 2**28
CELL_DIAGONAL = 1 - 1e-6  # at most, in smallest diameters, so that a cell holds one disk at most


@dataclass(frozen=True)
class ExactPairs:
    """Each disk's close pairs. An unused slot holds the disk itself, with a huge gap."""

    disk: np.ndarray  # N × K
    separation: np.ndarray  # N × K × 2
    gap: np.ndarray  # N × K


@dataclass(frozen=True)
class Shape:
    """A box that is not a square, as cell vectors in rows. A volume move scales both pairs."""

    given: np.ndarray  # ((Lx, 0), (tilt, Ly))
    reduced: np.ndarray  # the two shortest vectors of the same lattice

    @property
    def length(self) -> float:
        return math.sqrt(self.given[0, 0] * self.given[1, 1])


@dataclass(frozen=True)
class System:
    """With `exact_pairs`, kernels hold displacements from `xy`. Without, they hold plain positions.

    `unit` is what the length 1 measures in the packing that the user gave.
    """

    xy: np.ndarray
    length: float  # the square root of the box's area
    radius: float  # the smallest
    exact_pairs: ExactPairs | None = None
    unit: Decimal = Decimal(1)
    contacts: tuple[np.ndarray, ...] | None = None  # of the packing: i, j, separation and gap
    sizes: np.ndarray | None = None  # each radius over the smallest, or None for equal disks
    shape: Shape | None = None  # None for a square

    def __post_init__(self) -> None:
        if len(self.xy) < 2:
            raise InputError(f"a Markov chain needs at least two disks, not {len(self.xy)}.")
        if math.prod(self.cells) > MOST_CELLS:
            raise InputError(
                f"the box is {self.length / self.radius:.3g} radii wide, and the fast engine's "
                f"grid of cells covers {math.sqrt(2 * MOST_CELLS):.0f} at most. "
                "Use a smaller box or larger disks."
            )

    @property
    def equal_disks_in_square(self) -> bool:
        return self.sizes is None and self.shape is None

    @property
    def radii(self) -> np.ndarray:
        return self.radius * (np.ones(len(self.xy)) if self.sizes is None else self.sizes)

    @property
    def size_ratio(self) -> float:
        """The largest radius over the smallest."""
        return 1.0 if self.sizes is None else float(self.sizes.max())

    @property
    def covered(self) -> float:
        """The area of all disks together."""
        squares = len(self.xy) if self.sizes is None else float(self.sizes @ self.sizes)
        return squares * math.pi * self.radius**2

    def contact_distance(self, i: Any, j: Any) -> Any:
        """Return σi + σj for arrays of disks. It is one number if the disks are equal."""
        if self.sizes is None:
            return 2 * self.radius
        return self.radius * self.sizes[i] + self.radius * self.sizes[j]

    def scaled_gap(self, i: Any, j: Any, gap: Any) -> Any:
        """Return the gap that two of the smallest disks have at the same r/(σi + σj)."""
        return gap * (2 * self.radius / self.contact_distance(i, j)) ** 2

    @property
    def box(self) -> np.ndarray:
        """The cell vectors as rows, as the user gave them."""
        if self.shape is None:
            return self.length * np.eye(2)
        return self.shape.given * (self.length / self.shape.length)

    @property
    def cell(self) -> np.ndarray:
        """The shortest cell vectors as rows. The kernels work with these."""
        if self.shape is None:
            return self.box
        return self.shape.reduced * (self.length / self.shape.length)

    @property
    def widths(self) -> np.ndarray:
        """The distances between the opposite edges of `cell`."""
        if self.shape is None:
            return np.full(2, self.length)
        return self.length**2 / np.hypot(*self.cell.T)[::-1]

    @property
    def least_width(self) -> float:
        return float(self.widths.min())

    def nearest_image(self, apart: np.ndarray) -> np.ndarray:
        """Find the shortest periodic images of separations (… × 2)."""
        cell = self.cell
        best = apart = apart - np.rint(apart @ np.linalg.inv(cell)) @ cell
        for vector in cell:  # In an oblique cell, rounding can miss by one cell vector.
            other = apart - np.sign(apart @ vector)[..., None] * vector
            best = np.where(((other**2).sum(-1) < (best**2).sum(-1))[..., None], other, best)
        return best

    @property
    def widest_cell(self) -> float:
        """The largest width that a cell of the grid may have, in smallest diameters."""
        if self.shape is None:
            return CELL_DIAGONAL / 2**0.5
        first, second = self.shape.reduced
        cosine = abs(first @ second) / math.sqrt((first @ first) * (second @ second))
        return CELL_DIAGONAL * math.sqrt((1 - cosine) / 2)

    @property
    def cells(self) -> tuple[int, int]:
        """The number of cells of the grid along each vector of `cell`."""
        across, up = (self.widths / (self.widest_cell * 2 * self.radius)).tolist()
        return math.ceil(across), math.ceil(up)


def collision_rate(disks: int, radius: Any, length: Any) -> Any:
    """Estimate the collisions in a unit of Monte Carlo time, by Henderson's equation of state."""
    density = disks * math.pi * (radius / length) ** 2
    return ((1 + density**2 / 8) / (1 - density) ** 2 - 1) / (math.pi * radius / 2)
