"""ECMC's pressure: βPV/N = 1 + Σ r·v / ∫|v|² dt."""

import math

import numpy as np

from bigboro_jax.equilibrium.job import SumsRow
from bigboro_jax.statistics.estimates import mean_error


def _blocks(rows: np.ndarray, block: int) -> np.ndarray:
    """What each whole block added to the sums."""
    steps, first = np.unique(SumsRow._make(rows.T).steps, return_index=True)
    return np.diff(rows[first[(steps - steps[0]) % block == 0]], axis=0)


def excess_pressure(sums: list[np.ndarray], block: int) -> tuple[float, float | None, bool]:
    """βPV/N − 1, its error, and whether the runs were long enough to trust that error.

    Each run has `SumsRow`s from the end of its burn-in to its last step.
    """
    total = SumsRow._make(np.sum([rows[-1] - rows[0] for rows in sums], axis=0))
    virial, action = total.virial, total.action
    if not (virial > 0 and action > 0):
        return (0.0 if action > 0 else math.inf), None, False
    blocks = SumsRow._make(np.stack([_blocks(rows, block).T for rows in sums], axis=1))
    if blocks.steps.size < 4:
        return virial / action, None, False
    # To first order, the relative error of a ratio is that of the difference of the shares.
    residuals = (blocks.virial / virial - blocks.action / action) * blocks.steps.size
    error, trusted = mean_error(residuals)
    return float(virial / action), float(virial / action * error), trusted
