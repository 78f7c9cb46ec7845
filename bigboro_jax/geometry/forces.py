"""Forces that balance at the contacts, and motions that open all contacts.

By Gordan's theorem a packing has exactly one of the two. Both are found by linear programs.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from bigboro_jax.geometry.backbone import rattlers
from precise import Packing
from precise.contacts import contacts, sharpened
from precise.pairs import Pair

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_DISKS = 5000
WEAKEST = 1e-8  # The least force, relative to the mean, that the linear program resolves.
_FEW_CONTACTS = 600  # Up to this many, a dense matrix is quicker than importing SciPy.
_MOST_ITERATIONS = 1000  # of the interior-point method, which converges in under 100 or never


def _entries(
    pairs: list[Pair], normalised: bool
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    table = np.array(pairs, dtype=float).reshape(-1, 4)
    columns = 2 * table[:, [0, 0, 1, 1]].astype(int) + [0, 1, 0, 1]
    vectors = table[:, 2:] / np.hypot(*table[:, 2:].T)[:, None] if normalised else table[:, 2:]
    values = np.hstack([-vectors, vectors])
    return values.ravel(), (np.repeat(np.arange(len(pairs)), 4), columns.ravel())


def escape_matrix(disks: int, pairs: list[Pair], normalised: bool = False) -> "csr_array":
    """Return the paper's escape matrix, which has one row for each pair.

    A row has x_i − x_j in the columns of disk i, and its negative in those of disk j. If
    `normalised`, these are unit vectors, and the matrix maps a motion to the change of the gaps.
    """
    from scipy.sparse import csr_array

    return csr_array(_entries(pairs, normalised), (len(pairs), 2 * disks))


def direction_noise(packing: Packing) -> float:
    """Return the error in the direction of a contact, in radians."""
    return float(sharpened(packing).tolerance) / float(packing.smallest_radius)


def linear_program(cost: np.ndarray, method: str, options: dict[str, float], **problem: Any) -> Any:
    """Call SciPy's `linprog`, and stop an interior-point method that cycles, as on a crystal."""
    from scipy.optimize import OptimizeWarning, linprog

    # SciPy's own `maxiter` would also limit the simplex method, which needs far more iterations.
    options = options | {"ipm_iteration_limit": _MOST_ITERATIONS}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options", OptimizeWarning)
        return linprog(cost, method=method, options=options, **problem)


def _solved(cost: np.ndarray, **problem: Any) -> Any:
    options = {"primal_feasibility_tolerance": WEAKEST / 10}
    for method in ("highs-ipm", "highs-ds"):
        found = linear_program(cost, method, options, **problem)
        if found.status in (0, 2):  # 2 means that the program has no solution.
            return found
    raise RuntimeError(f"the linear program failed ({found.message}); please report this")


def balanced_forces(matrix: "csr_array") -> np.ndarray | None:
    """Return balanced forces of mean 1 that maximise the weakest, which may be negative."""
    from scipy.sparse import hstack, vstack

    count = matrix.shape[0]
    balance = vstack([matrix.T, np.ones((1, count))])
    # The unknowns are the excess of each force over the weakest, and the weakest.
    found = _solved(
        np.append(np.zeros(count), -1),
        A_eq=hstack([balance, (balance @ np.ones(count))[:, None]]),
        b_eq=np.append(np.zeros(matrix.shape[1]), count),
        bounds=[(0, None)] * count + [(None, None)],
    )
    return found.x[:-1] + found.x[-1] if found.success else None


def _fastest_opening(matrix: "csr_array") -> tuple[np.ndarray, np.ndarray]:
    """Return the motion that opens the slowest contact fastest, and the forces that resist it."""
    from scipy.sparse import hstack

    count, size = matrix.shape
    found = _solved(
        np.append(np.zeros(size), -1),
        A_ub=hstack([-matrix, np.ones((count, 1))]),
        b_ub=np.zeros(count),
        bounds=[(-1, 1)] * size + [(None, None)],
    )
    return found.x[:-1], -found.ineqlin.marginals


def _even_opening(disks: int, pairs: list[Pair]) -> tuple[Any, np.ndarray]:
    """Return the matrix, and the motion that comes closest to opening all contacts equally."""
    count = len(pairs)
    if count <= _FEW_CONTACTS and disks <= _FEW_CONTACTS:
        dense = np.zeros((count, 2 * disks))
        values, places = _entries(pairs, normalised=True)
        np.add.at(dense, places, values)
        return dense, dense.T @ np.linalg.solve(
            dense @ dense.T + 1e-13 * np.eye(count), np.ones(count)
        )
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    matrix = escape_matrix(disks, pairs, normalised=True)
    factors = splu((matrix @ matrix.T + 1e-13 * eye_array(count)).tocsc())
    return matrix, matrix.T @ factors.solve(np.ones(count))


def opens(packing: Packing) -> bool | None:
    """Say whether some motion opens every contact at first order, or None if it is too large."""
    pairs = contacts(packing)
    if not pairs:
        return True
    if len({disk for pair in pairs for disk in pair[:2]}) > MAX_DISKS:
        return None
    matrix, motion = _even_opening(packing.disks, pairs)
    least_rate = 2 * direction_noise(packing) + 1e-12

    def is_opening(motion: np.ndarray) -> bool:
        return bool((matrix @ motion).min() > least_rate * np.abs(motion).max())

    return is_opening(motion) or is_opening(
        _fastest_opening(escape_matrix(packing.disks, pairs, normalised=True))[0]
    )


def contact_forces(packing: Packing) -> np.ndarray | None:
    """Return a force ≥ 0 for each of `contacts(packing)`, such that all forces balance.

    The mean over the contacts that carry a force is 1. If the contacts are redundant, this is one
    of many solutions. The result is None if the packing opens, or is too large to decide.
    """
    if opens(packing) is not False:
        return None
    pairs, loose = contacts(packing), set(rattlers(packing))
    matrix = escape_matrix(packing.disks, pairs, normalised=True)
    rows = [row for row, pair in enumerate(pairs) if loose.isdisjoint(pair[:2])]
    forces = np.zeros(len(pairs))
    if rows and (found := balanced_forces(matrix[rows])) is not None and found.min() > -WEAKEST:
        forces[rows] = found
    else:  # Only some contacts carry a force, or the forces balance only to the packing's digits.
        forces = _fastest_opening(matrix)[1]
    forces[forces < WEAKEST / 10 * forces.mean()] = 0
    return forces / forces[forces > 0].mean()
