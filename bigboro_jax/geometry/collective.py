"""Collective stability: no motion but a translation is possible in the fixed box.

A motion that closes no contact to first order closes none at all, since the second order only opens
them. By Stiemke's theorem there is no such motion if forces that are all positive can balance at
the contacts, and no motion keeps every contact as it is.
"""

from typing import TYPE_CHECKING

import numpy as np

from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.forces import (
    MAX_DISKS,
    WEAKEST,
    balanced_forces,
    direction_noise,
    escape_matrix,
)
from precise import Packing
from precise.contacts import contacts, deficit_angle, exact_recipe, is_locally_stable
from precise.memo import remembered
from precise.units import unrelaxed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SOFTEST = 1e-6  # The least singular value that the normal equations resolve in doubles.


def _least_singular_value(matrix: "csr_array") -> float:
    """Estimate it by inverse iteration, which converges from above."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    size = matrix.shape[1]
    factors = splu((matrix.T @ matrix + _SOFTEST**2 * eye_array(size)).tocsc())
    motion = np.random.default_rng(0).normal(size=size)
    for _ in range(20):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    return float(np.linalg.norm(matrix @ motion))


@remembered
def is_backbone_stable(packing: Packing) -> bool | None:
    """Say whether the backbone is collectively stable, or return None if it is too large.

    The answer is true only if the error of the positions could not change it. Most packings have
    too few contacts, and counting those is quick and needs no SciPy.
    """
    loose, recipe = set(rattlers(packing)), exact_recipe(packing)
    kept = [disk for disk in range(packing.disks) if disk not in loose]
    fewest = 2 * len(kept) - 1
    if not kept or (recipe and recipe.contacts < fewest):
        return False
    if len(kept) == 1:
        return True
    pairs = [p for p in contacts(packing) if p.i != p.j and loose.isdisjoint(p[:2])]
    if len(pairs) < fewest:
        return False
    if len(kept) > MAX_DISKS:
        return None
    noise = direction_noise(packing)
    # Holding the first disk removes the translations.
    columns = np.add.outer(2 * np.array(kept[1:]), [0, 1]).ravel()
    matrix = escape_matrix(packing.disks, pairs, normalised=True)[:, columns]
    if _least_singular_value(matrix) <= max(_SOFTEST, noise):
        return False
    forces = balanced_forces(matrix)
    return forces is not None and bool(forces.min() > max(WEAKEST, noise))


def is_collectively_stable(packing: Packing) -> bool | None:
    """Say whether the backbone is stable and there is no rattler, or None if it is too large."""
    if is_locally_stable(packing, deficit_angle(packing)):
        return is_backbone_stable(packing)
    return packing.disks == 1


def forbids_escape(packing: Packing) -> bool:
    """Say whether the packing is known to be collectively stable before ε relaxes it."""
    return bool(is_collectively_stable(unrelaxed(packing)))


def has_stable_backbone(packing: Packing) -> bool:
    """Say whether the backbone is known to be collectively stable before ε relaxes the radii."""
    return bool(is_backbone_stable(unrelaxed(packing)))
