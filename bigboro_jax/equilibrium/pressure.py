"""ECMC's pressure: βPV/N = 1 + Σ r·v / ∫|v|² dt."""

import math

import numpy as np

from bigboro_jax.statistics.estimates import mean_error


def excess_pressure(sums: list[np.ndarray], block: int) -> tuple[float, float | None, bool]:
    """βPV/N − 1, its error, and whether the runs were long enough to trust that error.

    Each run has rows (steps, Σ r·v, ∫|v|² dt) from the end of its burn-in to its last step.
    """
    virial, action = np.sum([rows[-1, 1:] - rows[0, 1:] for rows in sums], axis=0)
    if not (virial > 0 and action > 0):
        return (0.0 if action > 0 else math.inf), None, False
    blocks = []
    for rows in sums:
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        blocks.append(np.diff(rows[(rows[:, 0] - rows[0, 0]) % block == 0, 1:], axis=0))
    shares = np.array(blocks) / (virial, action)
    if shares.shape[0] * shares.shape[1] < 4:
        return virial / action, None, False
    # To first order, the relative error of a ratio is that of the difference of the shares.
    residuals = (shares[..., 0] - shares[..., 1]) * shares[..., 0].size
    error, trusted = mean_error(residuals)
    return float(virial / action), float(virial / action * error), trusted
