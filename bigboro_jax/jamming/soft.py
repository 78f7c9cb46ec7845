"""The first stage of jamming: harmonic disks, relaxed at lower and lower pressure.

The box stays fixed and the radii share a factor. This stage works in doubles and is much cheaper
than a linear program, so it makes the large rearrangements.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from precise.proximity import periodic_pairs

_SKIN = 0.6  # in smallest radii
_MOST_ITERATIONS = 3000  # at each pressure
_DENSITIES = 0.01, 1.2  # Without these bounds, a long trial step could make the pair list huge.


class _Enthalpy:
    """½ Σ overlap² − P ln(factor of the radii), with its gradient and a Verlet list."""

    def __init__(self, cell: np.ndarray, radii: np.ndarray) -> None:
        self._cell, self._radii = cell, radii
        self._listed_at, self._listed_factor = np.full(len(radii), np.inf + 0j), 0.0
        # With this weight the factor is about as stiff as a coordinate.
        self.weight = math.sqrt(8 * (radii**2).sum())

    def _update_list(self, z: np.ndarray, factor: float) -> None:
        largest = self._radii.max()
        if np.abs(z - self._listed_at).max() + largest * (factor - self._listed_factor) < _SKIN / 2:
            return
        rows = periodic_pairs(
            z.view(float).reshape(-1, 2), self._cell, 2 * largest * factor + _SKIN
        )
        (i, j), shifts = rows[:, :2].T, rows[:, 2:] @ self._cell @ [1, 1j]
        touch = self._radii[i] + self._radii[j]
        near = np.abs(z[j] - z[i] + shifts) < factor * touch + _SKIN
        self._pairs = i[near], j[near], shifts[near], touch[near]
        self._listed_at, self._listed_factor = z.copy(), factor

    def __call__(self, values: np.ndarray, overlap: float) -> tuple[float, np.ndarray]:
        """Evaluate it at the pressure at which a typical contact has this overlap."""
        z, log_factor = values[:-1].view(complex), values[-1] / self.weight
        factor, pressure = math.exp(log_factor), 4 * overlap * self._radii.sum()
        self._update_list(z, factor)
        i, j, shifts, touch = self._pairs
        apart = z[j] - z[i] + shifts
        distance = np.maximum(np.abs(apart), 1e-100)
        depth = np.maximum(factor * touch - distance, 0)
        push, gradient = depth / distance * apart, np.empty_like(values)
        for axis, part in enumerate((push.real, push.imag)):
            gradient[axis:-1:2] = np.bincount(i, part, len(z)) - np.bincount(j, part, len(z))
        gradient[-1] = (factor * (depth * touch).sum() - pressure) / self.weight
        return (depth * depth).sum() / 2 - pressure * log_factor, gradient


def relaxed(
    xy: np.ndarray,
    cell: np.ndarray,
    radii: np.ndarray,
    overlaps: Sequence[float],
    report: Callable[[int], None],
) -> tuple[np.ndarray, float]:
    """Relax at each typical overlap in turn. Return the positions and the factor of the radii."""
    from scipy.optimize import Bounds, minimize

    enthalpy = _Enthalpy(cell, radii)
    density = math.pi * (radii**2).sum() / abs(np.linalg.det(cell))
    low, high = np.full(xy.size + 1, -np.inf), np.full(xy.size + 1, np.inf)
    low[-1], high[-1] = (enthalpy.weight * math.log(eta / density) / 2 for eta in _DENSITIES)
    values, bounds = np.append(xy, 0.0), Bounds(low, high)
    for stage, overlap in enumerate(overlaps, 1):
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 0, "gtol": 1e-3 * overlap}
        # The minimiser's matrices are tiny, so further threads of BLAS would only spin.
        with threadpool_limits(1, "blas"):
            values = minimize(
                enthalpy, values, (overlap,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
        report(stage)
    return values[:-1].reshape(-1, 2), math.exp(values[-1] / enthalpy.weight)
