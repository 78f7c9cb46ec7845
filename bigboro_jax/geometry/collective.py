"""Collective stability: no motion but a translation is possible in the fixed box.

A motion that closes no contact to first order closes none at all, since the second order only opens
them. By Stiemke's theorem there is no such motion if forces that are all positive can balance at
the contacts, and no motion keeps every contact as it is.
"""

from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.programs import (
    MAX_DISKS,
    ROUNDING,
    WEAKEST,
    balanced_forces,
    direction_noise,
    escape_matrix,
)
from precise import Packing
from precise.contacts import contacts, deficit_angle, exact_recipe, is_locally_stable, sharpened
from precise.memo import remembered
from precise.pairs import Pair
from precise.statics import Statics
from precise.units import unrelaxed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SOFTEST = 1e-6  # The least singular value that the normal equations resolve in doubles.


def _decided_in_doubles(matrix: "csr_array", noise: float) -> bool | None:
    """Return True for forces, or False for a motion, that hold in spite of rounding."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    size = matrix.shape[1]
    with threadpool_limits(1, "blas"):
        factors = splu((matrix.T @ matrix + _SOFTEST**2 * eye_array(size)).tocsc())
        motion = np.random.default_rng(0).normal(size=size)
        for _ in range(20):  # Inverse iteration approaches the least singular value from above.
            motion = factors.solve(motion)
            motion /= np.linalg.norm(motion)
        if (softest := np.linalg.norm(matrix @ motion)) + ROUNDING <= noise:
            return False
        if softest <= _SOFTEST or not (found := balanced_forces(matrix)):
            return None
        forces, motion = found
        for _ in range(3):  # This removes the imbalance that the linear program has left.
            forces = forces - matrix @ factors.solve(matrix.T @ forces)
        # Forces that balance exactly lie within this distance.
        error = (np.linalg.norm(matrix.T @ forces) + ROUNDING) / softest
    if forces.min() > max(WEAKEST, noise, error):
        return True
    return False if (matrix @ motion).min() > (ROUNDING - noise) * np.abs(motion).max() else None


def _backbone_contacts(packing: Packing) -> list[Pair]:
    loose = set(rattlers(packing))
    return [p for p in contacts(packing) if p.i != p.j and loose.isdisjoint(p[:2])]


@remembered
def _quick_verdict(packing: Packing) -> bool | None:
    """Most packings have too few contacts, and counting those is quick and needs no SciPy."""
    loose, recipe = set(rattlers(packing)), exact_recipe(packing)
    kept = [disk for disk in range(packing.disks) if disk not in loose]
    fewest = 2 * len(kept) - 1
    if not kept or (recipe and recipe.contacts < fewest):
        return False
    if len(kept) == 1:
        return True
    if len(pairs := _backbone_contacts(packing)) < fewest:
        return False
    if len(kept) > MAX_DISKS:
        return None
    # Holding the first disk removes the translations.
    columns = np.add.outer(2 * np.array(kept[1:]), [0, 1]).ravel()
    matrix = escape_matrix(packing.disks, pairs, normalised=True)[:, columns]
    return _decided_in_doubles(matrix, direction_noise(packing))


def is_clearly_stable(packing: Packing) -> bool:
    """Say whether doubles suffice to show that the backbone is collectively stable."""
    return _quick_verdict(packing) is True


@remembered
def is_backbone_stable(packing: Packing) -> bool | None:
    """Say whether the backbone is collectively stable, or return None if that is unknown.

    The answer is true only if the error of the positions could not change it.
    """
    if (verdict := _quick_verdict(packing)) is not None:
        return verdict
    pairs = _backbone_contacts(packing)
    return Statics(sharpened(packing), pairs, held=[pairs[0].i]).is_stable()


def is_collectively_stable(packing: Packing) -> bool | None:
    """Say whether the backbone is stable and there is no rattler, or None if that is unknown."""
    if is_locally_stable(packing, deficit_angle(packing)):
        return is_backbone_stable(packing)
    return packing.disks == 1


def forbids_escape(packing: Packing) -> bool:
    """Say whether the packing is known to be collectively stable before ε relaxes it."""
    return bool(is_collectively_stable(unrelaxed(packing)))


def has_stable_backbone(packing: Packing) -> bool:
    """Say whether the backbone is known to be collectively stable before ε relaxes the radii."""
    return is_clearly_stable(unrelaxed(packing))
