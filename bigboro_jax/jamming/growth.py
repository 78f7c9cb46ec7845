"""The second stage of jamming: hard disks grow as far as a sequence of linear programs lets them.

Each program moves the disks by at most `max_move` along x and y, and maximises a common factor of
the radii under the linearised conditions for no overlap (Donev et al. 2004). Its dual solution is
the contact forces. The second-order terms only open gaps, so no step makes an overlap.

Positions and gaps are exact, and a program gets them in units of `max_move`. As that shrinks, the
programs in doubles therefore add digits without limit, and tell a contact from any tiny gap.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax.geometry.programs import escape_matrix, linear_program
from precise import Packing
from precise.decimals import arithmetic, unit
from precise.pairs import gap, narrow_pairs

LARGEST_MOVE = Decimal("0.1")  # in smallest radii
_LEAST_FACTOR = 1e-7  # One program multiplies `max_move` by at least this.
_TOLERANCE = 1e-10  # This is the smallest tolerance that the solver accepts.
_FORCE = 1e-9  # A force below this fraction of the mean counts as zero.


class StuckError(Exception):
    """The linear programs reach no jammed packing from this configuration."""


class _Contacts(NamedTuple):
    """The pairs that could touch after a step."""

    disks: np.ndarray  # rows (i, j)
    matrix: Any  # maps a motion to the change of the gaps
    gaps: np.ndarray  # in units of `max_move`


def _solved(cost: np.ndarray, matrix: Any, gaps: np.ndarray, bounds: Any) -> Any:
    strict = dict.fromkeys(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _TOLERANCE
    )
    for method, options in (("highs-ipm", strict), ("highs-ds", strict), ("highs-ipm", {})):
        found = linear_program(cost, method, options, A_ub=matrix, b_ub=gaps, bounds=bounds)
        if found.success:
            return found
    raise StuckError(f"a linear program failed ({found.message})")


@dataclass
class Growth:
    """Disks at the positions of `packing`, whose radii are `factor` times those of `packing`.

    The smallest of these radii must be close to 1.
    """

    packing: Packing
    factor: Decimal
    max_move: Decimal

    def _contacts(self, width: float) -> _Contacts:
        with arithmetic():
            grown = self.packing.with_radii([self.factor * r for r in self.packing.radii])
            pairs = narrow_pairs(grown, Decimal(width) * self.max_move)
        with arithmetic(17):
            gaps = np.array([gap(grown, pair) / self.max_move for pair in pairs], dtype=float)
        disks = np.array([pair[:2] for pair in pairs], dtype=int).reshape(-1, 2)
        return _Contacts(disks, escape_matrix(grown.disks, pairs, normalised=True), gaps)

    def _move(self, motion: np.ndarray, growth: float = 0) -> None:
        """Move the disks and grow the radii. Both amounts are in units of `max_move`."""
        old, last = self.packing, unit(18 - self.max_move.adjusted())
        with arithmetic():
            steps = [(Decimal(x) * self.max_move).quantize(last) for x in motion.flat]
            moves = zip(old.positions, steps[::2], steps[1::2], strict=True)
            points = [(x + u, y + v) for (x, y), u, v in moves]
            self.factor += Decimal(repr(float(growth / old.float_radii.min()))) * self.max_move
        self.packing = Packing.exactly(points, old.box, old.digits, old.radius)

    def step(self) -> None:
        """Solve one program. Reduce `max_move` if the forces balance, and otherwise raise it."""
        from scipy.sparse import hstack

        radii, size = (
            self.packing.float_radii / self.packing.float_radii.min(),
            2 * self.packing.disks,
        )
        # Two disks close in by at most 2√2 through their motion, and by 1 through their growth.
        disks, matrix, gaps = self._contacts(3.9)
        found = _solved(
            np.append(np.zeros(size), -4 * radii.sum()),  # The mean force is then about 1.
            hstack([-matrix, radii[disks].sum(axis=1, keepdims=True)]),
            gaps,
            [(-1, 1)] * size + [(None, 0.5 / radii.max())],
        )
        motion, loaded = found.x[:-1].reshape(-1, 2), disks[-found.ineqlin.marginals > _FORCE]
        backbone = np.isin(np.arange(len(radii)), loaded)
        if backbone.any():
            motion = motion - motion[backbone].mean(axis=0)
        self._move(motion, found.x[-1])
        # If a bound on the move carries a force, the contact forces do not balance.
        unbalanced = max(np.abs(side.marginals).max() for side in (found.lower, found.upper))
        balanced = unbalanced < _FORCE and backbone.any()
        change = max(_LEAST_FACTOR, 3 * np.abs(motion[backbone]).max()) if balanced else 4
        if change < 1:
            self._centre(~backbone)
        with arithmetic(3):
            self.max_move = min(self.max_move * Decimal(change), LARGEST_MOVE)

    def _centre(self, free: np.ndarray) -> None:
        """Move the disks that carry no force away from those that they touch."""
        from scipy.sparse import eye_array, hstack

        disks, matrix, gaps = self._contacts(2.9)
        rows, size = np.flatnonzero(free[disks].any(axis=1)), 2 * int(free.sum())
        if not (gaps[rows] < 0.01).any():
            return
        # Each pair gets a clearance, in two parts. The first is small and counts far more, so that
        # no pair is left touching in order to make room for another.
        count, parts = len(rows), [eye_array(len(rows))] * 2
        found = _solved(
            np.repeat([0, -1000, -1], [size, count, count]),
            hstack([-matrix[rows][:, np.flatnonzero(np.repeat(free, 2))], *parts]),
            np.maximum(gaps[rows], 0),
            [(-1, 1)] * size + [(0, 1e-3)] * count + [(0, 0.1)] * count,
        )
        motion = np.zeros((len(free), 2))
        motion[free] = found.x[:size].reshape(-1, 2)
        self._move(motion)
