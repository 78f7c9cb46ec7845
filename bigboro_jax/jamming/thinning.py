"""`thin`: a sparser packing that is still locally stable."""

import warnings
from decimal import Decimal

import numpy as np

from bigboro_jax.geometry.backbone import ContactNetwork, rattlers, subset
from bigboro_jax.numbers import parse
from precise import InputError, Notice, Packing
from precise.contacts import contacts, sharpened
from precise.packing import check_packing

# In degrees. Nearly crystalline packings have angles that miss 180° by less than doubles resolve.
LEAST_DEFICIT = Decimal("1e-6")


def thin(packing: Packing, seed: int = 0) -> Packing:
    """Remove the rattlers, and then disks in a random order while the rest stays locally stable.

    `seed` decides that order. No single disk can be removed from the packing that is returned. Its
    disks keep their order, their positions and their digits, and the box stays as it is.
    """
    check_packing(packing)
    order = np.random.default_rng(parse.seed(seed)).permutation(packing.disks).tolist()
    name = packing.source or "the configuration"
    if len(loose := rattlers(packing)) == packing.disks:
        raise InputError(
            f"no disk of {name} is held in place by its contacts, so nothing would remain. "
            "Jam it first, with `bigboro jam` or `jam`."
        )
    packing = sharpened(packing)  # The result has no recipe to tell its contacts.
    least = max(LEAST_DEFICIT, packing.angle_tolerance)
    network = ContactNetwork(packing.disks, contacts(packing))
    network.remove_rattlers(least)
    if not network.kept:  # No subset is stable by more than `least`.
        network.kept = set(range(packing.disks)).difference(loose)
    count = 0
    while count != len(network.kept):
        count = len(network.kept)
        for disk in order:
            if disk in network.kept and len(network.kept) > 1:
                network.kept.remove(disk)
                if not all(network.holds(other, least) for other in network.neighbours(disk)):
                    network.kept.add(disk)
    if len(network.kept) == packing.disks:
        warnings.warn(
            f"every disk of {name} is needed to hold another in place, so none was removed.",
            Notice,
            stacklevel=2,
        )
    return subset(packing, network.kept)
