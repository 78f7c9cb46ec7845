"""The escape matrix in doubles, and the linear programs on it.

HiGHS drops coefficients below 1e-9, and meets constraints only to about that. So what a program
returns is a candidate, which its caller must check against the matrix.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from precise import Packing
from precise.contacts import sharpened
from precise.pairs import Pair

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_DISKS = 5000
WEAKEST = 1e-8  # The least force, relative to the mean, that a linear program resolves.
ROUNDING = 2e-15  # The error of a row of the matrix times a motion, for coordinates up to 1.
_MOST_ITERATIONS = 1000  # of the interior-point method, which converges in under 100 or never


def entries(
    pairs: list[Pair], normalised: bool
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return the values of the escape matrix, with their rows and columns."""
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

    return csr_array(entries(pairs, normalised), (len(pairs), 2 * disks))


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
    """Return the solution, or None if the program has none or HiGHS finds none."""
    options = {"primal_feasibility_tolerance": WEAKEST / 10}
    for method in ("highs-ipm", "highs-ds"):
        found = linear_program(cost, method, options, **problem)
        if found.status in (0, 2):  # 2 means that the program has no solution.
            break
    return found if found.success else None


def balanced_forces(matrix: "csr_array") -> tuple[np.ndarray, np.ndarray] | None:
    """Return balanced forces of mean 1 that maximise the weakest, and the dual motion.

    If the weakest force is not positive, that motion closes no contact.
    """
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
    return (found.x[:-1] + found.x[-1], -found.eqlin.marginals[:-1]) if found else None


def fastest_opening(matrix: "csr_array") -> tuple[np.ndarray, np.ndarray] | None:
    """Return the motion that opens the slowest contact fastest, and the forces that resist it."""
    from scipy.sparse import hstack

    count, size = matrix.shape
    found = _solved(
        np.append(np.zeros(size), -1),
        A_ub=hstack([-matrix, np.ones((count, 1))]),
        b_ub=np.zeros(count),
        bounds=[(-1, 1)] * size + [(None, None)],
    )
    return (found.x[:-1], np.maximum(-found.ineqlin.marginals, 0)) if found else None
