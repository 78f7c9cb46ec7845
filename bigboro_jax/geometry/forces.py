"""Forces that balance at the contacts, and motions that open all contacts.

By Gordan's theorem a packing has exactly one of the two. They are sought in doubles, and then in
decimals if what was found does not hold to the packing's digits.
"""

import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.collective import is_clearly_stable
from bigboro_jax.geometry.programs import (
    MAX_DISKS,
    ROUNDING,
    WEAKEST,
    balanced_forces,
    direction_noise,
    entries,
    escape_matrix,
    fastest_opening,
)
from precise import Notice, Packing
from precise.contacts import contacts, sharpened
from precise.pairs import Pair
from precise.statics import Statics, Verdict

_FEW_CONTACTS = 600  # Up to this many, a dense matrix is quicker than importing SciPy.


def _even_opening(disks: int, pairs: list[Pair]) -> tuple[Any, np.ndarray]:
    """Return the matrix, and the motion that comes closest to opening all contacts equally."""
    count = len(pairs)
    if count <= _FEW_CONTACTS and disks <= _FEW_CONTACTS:
        dense = np.zeros((count, 2 * disks))
        values, places = entries(pairs, normalised=True)
        np.add.at(dense, places, values)
        with threadpool_limits(1, "blas"):
            square = dense @ dense.T + 1e-13 * np.eye(count)
            return dense, dense.T @ np.linalg.solve(square, np.ones(count))
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    matrix = escape_matrix(disks, pairs, normalised=True)
    with threadpool_limits(1, "blas"):
        factors = splu((matrix @ matrix.T + 1e-13 * eye_array(count)).tocsc())
        return matrix, matrix.T @ factors.solve(np.ones(count))


def _opening(packing: Packing) -> Verdict:
    pairs = contacts(packing)
    if not pairs:
        return Verdict(True)
    if len({disk for pair in pairs for disk in pair[:2]}) > MAX_DISKS:
        return Verdict(None)
    matrix, motion = _even_opening(packing.disks, pairs)
    least_rate = 2 * direction_noise(packing)

    def is_opening(motion: np.ndarray) -> bool:
        return bool((matrix @ motion).min() > (least_rate + ROUNDING) * np.abs(motion).max())

    if is_opening(motion):
        return Verdict(True)
    matrix = escape_matrix(packing.disks, pairs, normalised=True)
    if found := fastest_opening(matrix):
        motion, forces = found
        if is_opening(motion):
            return Verdict(True)
        # No motion opens the slowest contact faster than this imbalance, over the total force.
        if np.abs(matrix.T @ forces).sum() < (least_rate - ROUNDING) * forces.sum():
            return Verdict(False, forces.tolist())
        # The contacts that carry these forces are often few, and then quick to check alone.
        if 0 < len(loaded := np.flatnonzero(forces)) < len(pairs):
            part = Statics(sharpened(packing), [pairs[row] for row in loaded]).opening()
            if part.forces:
                forces[loaded] = part.forces
                return Verdict(False, forces.tolist())
    return Statics(sharpened(packing), pairs).opening()


def opens(packing: Packing) -> bool | None:
    """Say whether some motion opens every contact at first order, or None if that is unknown."""
    if is_clearly_stable(packing):
        return False
    found = _opening(packing)
    if found.rate and found.rate < WEAKEST:
        warnings.warn(
            f"the motion that was found opens some contacts at only {found.rate:.0e} of its "
            "speed. With positions that differ by about that many radii, forces could balance. "
            "This is usual for a symmetric packing that was refined from fewer digits.",
            Notice,
            stacklevel=3,
        )
    return found.opens


def contact_forces(packing: Packing) -> np.ndarray | None:
    """Return a force ≥ 0 for each of `contacts(packing)`, such that all forces balance.

    The mean over the contacts that carry a force is 1. If the contacts are redundant, this is the
    solution whose weakest force in the backbone is largest. The result is None if the packing
    opens, or if that is unknown.
    """
    pairs, loose = contacts(packing), set(rattlers(packing))
    rows = [row for row, pair in enumerate(pairs) if loose.isdisjoint(pair[:2])]
    forces = np.zeros(len(pairs))
    if not (rows and is_clearly_stable(packing)):
        if (proof := _opening(packing).forces) is None:
            return None
        forces[:] = proof
    matrix = escape_matrix(packing.disks, pairs, normalised=True)[rows]
    if rows and (found := balanced_forces(matrix)) and found[0].min() > WEAKEST:
        forces[:] = 0
        forces[rows] = found[0]
    if not forces.any():
        return None
    forces[forces < WEAKEST / 10 * forces.mean()] = 0
    return forces / forces[forces > 0].mean()
