"""Observables whose equilibrium mean is known from the symmetry of the box.

A run that is stuck keeps such an observable away from its mean, however quickly it fluctuates.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bigboro_jax.system.disks import System

WAVELENGTH = 3  # in mean spacings √(V/N). A wave decays as disks move past their neighbours.
_ROUNDING = 1e-12


def _cell(system: System) -> tuple[complex, complex]:
    first, second = system.cell @ [1, 1j]
    return first, second


def is_square(system: System) -> bool:
    """Tell whether the box's lattice is a square one, whichever cell vectors describe it."""
    first, second = _cell(system)
    return abs((second / first) ** 2 + 1) < _ROUNDING


def unknown_part(system: System, mean: complex) -> complex:
    """Return the part of a measured mean of ψ₆ that symmetry does not force to vanish.

    A quarter turn of a square reverses ψ₆, and a reflection of a rectangle conjugates it.
    """
    first, second = _cell(system)
    if is_square(system):
        return 0
    if abs((first / second).real) > _ROUNDING * abs(first / second):
        return mean
    axis = (first / abs(first)) ** 6
    return (mean / axis).real * axis


def needs_waves(system: System) -> bool:
    """ψ₆ suffices only in a square, and says nothing about the mixing of different sizes."""
    return system.sizes is not None or not is_square(system)


@dataclass(frozen=True)
class Waves:
    """Sums of sin k·(ri − rj) over fixed pairs of disks, for a wave vector k along each axis.

    Every periodic box is symmetric under r → −r, so these have the mean 0 for any radii. They
    reach it only if disks move past each other, and a drift of all disks does not change them.
    """

    vectors: np.ndarray  # the two k as columns, for positions in units of √V
    order: np.ndarray  # Each disk in this order forms a pair with the next.
    weights: np.ndarray

    @classmethod
    def of(cls, system: System) -> Self:
        disks, radii = len(system.xy), system.radii / system.radius
        periods = np.rint(system.widths / system.length * math.sqrt(disks) / WAVELENGTH)
        vectors = 2 * math.pi * np.linalg.inv(system.cell / system.length) * np.maximum(periods, 1)
        # Large disks are the slowest, so they form pairs with each other and count the most.
        # The random order keeps the pairs of a lattice from having one phase.
        order = np.lexsort((np.random.default_rng(0).random(disks), radii))
        weights = (radii[order[1:]] * radii[order[:-1]]) ** 2
        return cls(vectors, order, weights / np.linalg.norm(weights))

    def amplitudes(self, scaled: np.ndarray) -> np.ndarray:
        """Return the two sums for each frame of positions (frames × N × 2) in units of √V."""
        phases = np.diff(scaled[:, self.order] @ self.vectors, axis=1)
        return (np.sin(phases) * self.weights[:, None]).sum(axis=1)
