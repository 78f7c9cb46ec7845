"""A start without overlaps for any number of disks."""

import math
from dataclasses import dataclass

import numpy as np

from bigboro_jax import parse
from bigboro_jax.system.memory import check_memory
from precise import InputError

MOST_DISKS = 10**8
_MOST_RELAXED = 400
_ATTEMPTS = 60
_ROOM = 1 + 1e-4  # the least distance, in diameters


@dataclass(frozen=True)
class Lattice:
    """`disks` disks of radius 1 at this density, on a nearly triangular lattice if one fits."""

    disks: int
    density: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "disks", parse.count("disks", self.disks, 2, MOST_DISKS))
        object.__setattr__(self, "density", parse.positive("density", self.density))
        if self.density >= math.pi / math.sqrt(12):
            raise InputError(f"density {self.density} is above close packing. Stay below 0.9069.")

    @property
    def length(self) -> float:
        return math.sqrt(self.disks * math.pi / self.density)

    def positions(self) -> np.ndarray:
        check_memory(self.disks, self.length)
        disks, needed = self.disks, 2 * _ROOM / self.length
        root = math.isqrt(disks)
        spacing, columns = max((_spacing(disks, n), n) for n in range(root // 2 + 1, root + 3))
        points = _sites(disks, columns)
        if spacing >= needed:
            return points * self.length
        if disks <= _MOST_RELAXED and needed <= 1 and (found := _relax(points, needed)) is not None:
            return found * self.length
        raise InputError(
            f"found no way to fit {disks} disks in a periodic square at density {self.density}. "
            f"Up to {math.floor(250 * disks * math.pi * (spacing / _ROOM) ** 2) / 1000} works."
        )


def _rows(disks: int, columns: int) -> tuple[int, float]:
    """The rows, and a shift from row to row near half a spacing that closes round the box."""
    rows = -(-disks // columns)
    return rows, rows // 2 / rows


def _spacing(disks: int, columns: int) -> float:
    rows, shift = _rows(disks, columns)
    offsets = (math.remainder(up * shift, 1) / columns for up in (1, 2, 3))
    return min(1 / columns, *(math.hypot(x, up / rows) for up, x in enumerate(offsets, 1)))


def _sites(disks: int, columns: int) -> np.ndarray:
    rows, shift = _rows(disks, columns)
    row, column = np.divmod(np.arange(disks) * (rows * columns) // disks, columns)
    return np.column_stack([(column + row * shift + 0.25) / columns % 1, (row + 0.5) / rows])


def _relax(points: np.ndarray, needed: float) -> np.ndarray | None:
    """Push soft disks apart in the unit box. Some small N fit in no lattice."""
    from scipy.optimize import minimize

    def pairs(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = flat.reshape(-1, 1, 2) - flat.reshape(1, -1, 2)
        apart -= np.rint(apart)
        return apart, np.linalg.norm(apart, axis=2) + 9 * np.eye(len(points))

    def energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        apart, distance = pairs(flat)
        depth = np.maximum(1.001 - distance / needed, 0)
        force = (depth / (distance * needed))[..., None] * apart
        return (depth**2).sum() / 4, -force.sum(axis=1).ravel()

    shake = np.random.default_rng(0)
    for attempt in range(_ATTEMPTS if len(points) <= 50 else 4):
        start = points + shake.normal(size=points.shape) * needed * min(0.1 * (attempt + 1), 1)
        flat = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-12).x
        if pairs(flat)[1].min() >= needed:
            return flat.reshape(-1, 2) % 1
    return None
