"""Collective stability: no motion but a translation is possible in the fixed box.

A motion that closes no contact to first order closes none at all, since the second order only opens
them. By Stiemke's theorem there is no such motion if forces that are all positive can balance at
the contacts, and no motion keeps every contact as it is.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from precise import Packing
from precise.contacts import contacts
from precise.openings import opening, spokes
from precise.pairs import Pair
from precise.units import own_radius

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_DISKS = 5000
_SOFTEST = 1e-6  # singular value that the normal equations resolve in doubles
_WEAKEST = 1e-8  # force, as a share of the mean, that the linear program resolves


def escape_matrix(disks: int, pairs: list[Pair]) -> "csr_array":
    """One row a pair, as in the paper: x_i − x_j under disk i, and its negative under disk j."""
    from scipy.sparse import csr_array

    table = np.array(pairs, dtype=float).reshape(-1, 4)
    columns = 2 * table[:, [0, 0, 1, 1]].astype(int) + [0, 1, 0, 1]
    values = np.hstack([-table[:, 2:], table[:, 2:]])
    rows = np.repeat(np.arange(len(pairs)), 4)
    return csr_array((values.ravel(), (rows, columns.ravel())), (len(pairs), 2 * disks))


def _least_singular_value(matrix: "csr_array") -> float:
    """By inverse iteration, so from above."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    size = matrix.shape[1]
    factors = splu((matrix.T @ matrix + _SOFTEST**2 * eye_array(size)).tocsc())
    motion = np.random.default_rng(0).normal(size=size)
    for _ in range(20):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    return float(np.linalg.norm(matrix @ motion))


def _weakest_force(matrix: "csr_array") -> float:
    """The largest t such that forces of t + s, with s ≥ 0 and a mean of 1, balance."""
    from scipy.optimize import linprog
    from scipy.sparse import hstack, vstack

    count = matrix.shape[0]
    balance = vstack([matrix.T, np.ones((1, count))])
    found = linprog(
        np.append(np.zeros(count), -1),
        A_eq=hstack([balance, (balance @ np.ones(count))[:, None]]),
        b_eq=np.append(np.zeros(matrix.shape[1]), count),
        bounds=[(0, None)] * count + [(None, None)],
        method="highs-ipm",
        options={"primal_feasibility_tolerance": _WEAKEST / 10},
    )
    if found.status not in (0, 2):  # 2: no forces balance at all
        raise RuntimeError(f"the linear program failed ({found.message}); please report this")
    return -found.fun if found.success else 0.0


def is_collectively_stable(packing: Packing) -> bool | None:
    """True only if it holds by more than the digits leave in doubt. None if too large to decide.

    Most packings fail by a count or by one loose disk, which takes neither time nor SciPy.
    """
    fewest = 2 * packing.disks - 1
    if packing.recipe and packing.recipe.contacts < fewest:
        return False
    pairs = [pair for pair in contacts(packing) if pair.i != pair.j]
    if packing.disks == 1:
        return True
    if len(pairs) < fewest:
        return False
    if min(map(opening, spokes(packing.disks, pairs))).deficit <= packing.angle_tolerance:
        return False
    if packing.disks > MAX_DISKS:
        return None
    radius = float(packing.radius)
    noise = float(packing.tolerance) / radius
    # Holding the first disk removes the translations.
    matrix = escape_matrix(packing.disks, pairs)[:, 2:] / (2 * radius)
    rigid = _least_singular_value(matrix) > max(_SOFTEST, noise)
    return rigid and bool(_weakest_force(matrix) > max(_WEAKEST, noise))


def forbids_escape(packing: Packing) -> bool:
    """Whether the packing that ε relaxes is known to be collectively stable."""
    return bool(is_collectively_stable(replace(packing, radius=own_radius(packing))))
