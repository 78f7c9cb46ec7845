"""Collective escape modes: displacements that keep every contact to first order."""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from bigboro_jax.geometry.near_contacts import notice_near_contacts
from bigboro_jax.geometry.programs import escape_matrix
from precise import InputError, Packing
from precise.contacts import contacts, sharpened
from precise.decimals import arithmetic, unit
from precise.packing import check_packing
from precise.pairs import gap as pairs_gap
from precise.pairs import narrow_pairs

MAX_DISKS = 2500
_THREADED_DISKS = 500  # With fewer, the threads of BLAS mostly wait for each other.
_LEAST_GAP = 1000  # The ratio of two singular values that counts as a gap.


@dataclass(frozen=True)
class EscapeModes:
    """An orthonormal basis of the escape matrix's null space. Its `len` is the number of modes.

    Attributes:
        basis: One mode in each row, as Δx₁ Δy₁ Δx₂ …. The first two are the translations.
        matrix: The paper's escape matrix, as a SciPy sparse array.
        singular_values: Its singular values.
        gap: The ratio of the smallest non-zero singular value to the rounding noise below it.
        step: A move by this length times any mode makes no overlap. It is about 1e-8 radii, or
            less if the packing has a smaller open gap.
    """

    basis: np.ndarray = field(repr=False)
    matrix: sparse.csr_array = field(repr=False)
    singular_values: np.ndarray = field(repr=False)
    gap: float
    step: Decimal

    def __len__(self) -> int:
        return len(self.basis)


def _null_space(matrix: sparse.csr_array, noise: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a basis, the singular values, and the gap above those that count as zero."""
    rows, columns = matrix.shape
    if not matrix.count_nonzero():
        return np.eye(columns), np.zeros(min(rows, columns)), np.inf
    if rows < columns:
        # Independent contacts need no singular vectors, which are most of the work. Squaring
        # halves the digits, so this shortcut is taken only if the smallest value is far from 0.
        squares = linalg.eigvalsh((matrix @ matrix.T).toarray(), overwrite_a=True)[::-1]
        if squares[-1] > max(1e-11 * squares[0], noise**2):
            values = np.sqrt(squares)
            complement = linalg.qr(matrix.toarray().T, overwrite_a=True)[0][:, rows:]
            return complement.T, values, values[-1] / (np.finfo(float).eps * values[0])
    # LAPACK is faster on the transpose, which is also in its memory order.
    left, values, _ = linalg.svd(matrix.toarray().T, full_matrices=rows < columns, overwrite_a=True)
    rank = int((values > noise).sum())
    below = values[rank:].max(initial=np.finfo(float).eps * values[0])
    if not rank or values[rank - 1] < _LEAST_GAP * below:
        raise InputError(
            "the singular values of the escape matrix have no clear gap at the precision of the "
            "positions, so its rank is in doubt. Give a file with more digits."
        )
    return left[:, rank:].T, values, values[rank - 1] / below


def _translations_first(basis: np.ndarray) -> np.ndarray:
    disks = basis.shape[1] // 2
    translations = np.tile(np.eye(2), disks) / np.sqrt(disks)
    weights = basis @ translations.T
    if np.abs(weights.T @ basis - translations).max() > 1e-8:
        raise RuntimeError("the escape modes do not span the translations; please report this")
    return np.vstack([translations, linalg.qr(weights)[0][:, 2:].T @ basis])


def _safe_step(packing: Packing, basis: np.ndarray, noise: float) -> Decimal:
    """Return a step below the smallest open gap, checked for every nearby pair and mode."""
    radius = float(packing.smallest_radius)
    pairs = narrow_pairs(packing, 0.001 * radius)
    gaps = [pairs_gap(packing, pair) for pair in pairs]
    with arithmetic(3):
        gaps = [gap if gap > packing.tolerance else Decimal(0) for gap in gaps]
        limit = min([packing.smallest_radius.scaleb(-8), *(gap / 4 for gap in gaps if gap)])
        step = unit(-limit.adjusted())
        room = np.array([float(min(gap / step, Decimal(1000))) for gap in gaps])
    # The change of each distance, in steps. The second-order term can only add to it.
    change = escape_matrix(packing.disks, pairs, normalised=True) @ basis.T
    if (room[:, None] + change < -noise / radius).any():
        raise RuntimeError("a step along an escape mode makes an overlap; please report this")
    return step


def escape_modes(packing: Packing) -> EscapeModes:
    """Find the collective escape modes of a configuration of at most 2500 disks.

    These are the displacements that keep every contact to first order. The result's `basis` has one
    orthonormal mode in each row, as Δx₁ Δy₁ Δx₂ …, and starts with the two translations.
    """
    check_packing(packing)
    if packing.disks > MAX_DISKS:
        raise InputError(
            f"{packing.disks} disks are too many for the dense singular-value decomposition. "
            f"Give at most {MAX_DISKS} (124 layers of a Böröczky packing)."
        )
    notice_near_contacts(packing)
    packing = sharpened(packing)
    matrix = escape_matrix(packing.disks, contacts(packing))
    # Errors in the entries move a singular value by at most their norm. Among equal disks each
    # has at most 6 contacts, and that number grows more slowly than the size ratio.
    ratio = float(packing.largest_radius) / float(packing.smallest_radius)
    noise = ratio * (4 * float(packing.tolerance) + 1e-12 * float(packing.smallest_radius))
    with threadpool_limits(1 if packing.disks < _THREADED_DISKS else None, "blas"):
        basis, values, gap = _null_space(matrix, noise)
        basis = _translations_first(basis)
    return EscapeModes(basis, matrix, values, gap, _safe_step(packing, basis, noise))
