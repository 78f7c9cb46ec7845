"""Motions and forces at the contacts, in decimals, for the cases that doubles cannot decide.

A is the escape matrix of unit vectors: Au is the rate at which the motion u opens each contact, and
Aᵀf is the net force on each disk. A verdict rests only on a motion or on forces that were checked
against A. If the search finds neither, or would take too long, the verdict is None.
"""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from precise.boxes import ZERO
from precise.decimals import arithmetic
from precise.elimination import Row, solve
from precise.packing import Packing
from precise.pairs import Pair, contact_distance

Matrix = dict[int, Row]

_MOST_WORK = 4_000_000  # steps × contacts × decimal places, where under 100 places count as 100
_FEWEST_STEPS, _MOST_STEPS = 10, 200


class Verdict(NamedTuple):
    """Whether a motion opens every contact, which is None if that is unknown."""

    opens: bool | None
    forces: Sequence[float] | None = None  # that balance, one for each contact
    rate: Decimal | None = None  # of the slowest contact, for coordinates that move by at most 1


def _transposed(matrix: Matrix) -> Matrix:
    columns: Matrix = defaultdict(dict)
    for index, row in matrix.items():
        for column, value in row.items():
            columns[column][index] = value
    return columns


def _times(matrix: Matrix, vector: Row) -> Row:
    return {
        index: sum((value * vector.get(column, 0) for column, value in row.items()), ZERO)
        for index, row in matrix.items()
    }


def _largest(vector: Row) -> Decimal:
    return max(map(abs, vector.values()), default=ZERO)


def _norm(vector: Row) -> Decimal:
    return sum((value * value for value in vector.values()), ZERO).sqrt()


def _damped_solution(matrix: Matrix, right: Row, damping: Decimal) -> Row:
    """Solve (MMᵀ + damping) x = right."""
    numbered = dict(enumerate(matrix.values()))
    rows = [{index: damping} for index in numbered]
    for column in _transposed(numbered).values():
        for first, a in column.items():
            for second, b in column.items():
                rows[first][second] = rows[first].get(second, 0) + a * b
    return dict(zip(matrix, solve(rows, [right[index] for index in matrix]), strict=True))


class Statics:
    """The escape matrix of some contacts of a packing, while the disks `held` do not move."""

    def __init__(self, packing: Packing, pairs: list[Pair], held: Iterable[int] = ()) -> None:
        self._packing, self._pairs, self._held = packing, pairs, set(held)
        with arithmetic(15):
            self._noise = packing.tolerance / packing.smallest_radius  # of a direction
            # The damping hides only singular values far below the noise.
            self._damping = (self._noise / 10_000) ** 2
        self._digits = 30 - self._damping.adjusted()
        work = len(pairs) * max(-self._noise.adjusted(), 100)
        self._steps = min(_MOST_WORK // work, _MOST_STEPS)

    def _matrix(self) -> Matrix:
        matrix: Matrix = {}
        for index, pair in enumerate(self._pairs):
            distance = contact_distance(self._packing, pair)
            matrix[index] = {
                2 * disk + axis: sign * part / distance
                for disk, sign in ((pair.i, -1), (pair.j, 1))
                for axis, part in enumerate((pair.dx, pair.dy))
                if part and pair.i != pair.j and disk not in self._held
            }
        return matrix

    def _repulsions(self, matrix: Matrix, rates: Row) -> Iterator[Row]:
        """Yield forces f ≥ 0 that approach the least of |Aᵀf|² + damping |f|² − 2 f·rates.

        There the motion Aᵀf opens each contact at least at its rate, or the forces grow as
        1/damping because they balance. This is Lawson and Hanson's active-set method, except that
        all contacts which lag behind join the set together.
        """
        columns, forces = _transposed(matrix), dict.fromkeys(matrix, ZERO)
        for _ in range(self._steps):
            aim = _damped_solution({row: matrix[row] for row in forces}, rates, self._damping)
            # Go towards the aim only until some contact would begin to pull, and release that.
            if stops := {row: f / (f - aim[row]) for row, f in forces.items() if aim[row] < 0}:
                step = min(stops.values())
                forces = {
                    row: max(f + step * (aim[row] - f), ZERO)
                    for row, f in forces.items()
                    if stops.get(row) != step
                }
                continue
            yield aim
            reached = _times(matrix, _times(columns, aim))
            lagging = [row for row in matrix if row not in aim and reached[row] < rates[row]]
            if not lagging:
                return
            forces = aim | dict.fromkeys(lagging, ZERO)

    def opening(self) -> Verdict:
        """Find a motion that opens every contact, or forces that balance."""
        if self._steps < _FEWEST_STEPS:
            return Verdict(None)
        with arithmetic(self._digits):
            columns = _transposed(matrix := self._matrix())
            for forces in self._repulsions(matrix, dict.fromkeys(matrix, Decimal(1))):
                motion, total = _times(columns, forces), sum(forces.values())
                slowest = min(_times(matrix, motion).values())
                if slowest > 2 * self._noise * _largest(motion):
                    return Verdict(True, rate=slowest / _largest(motion))
                if total and sum(map(abs, motion.values())) <= 2 * self._noise * total:
                    return Verdict(False, [float(forces.get(row, ZERO) / total) for row in matrix])
        return Verdict(None)

    def _least_singular_value(self, matrix: Matrix) -> Decimal:
        """Estimate it by inverse iteration. Near the noise, each step gains many digits."""
        columns, draw = _transposed(matrix), random.Random(0)
        motion = {index: Decimal(draw.gauss()) for index in columns}
        for _ in range(2):
            motion = _damped_solution(columns, motion, self._damping)
        return _norm(_times(matrix, motion)) / _norm(motion)

    def is_stable(self) -> bool | None:
        """Say whether every motion closes some contact. Each disk must be locally stable."""
        if self._steps < _FEWEST_STEPS:
            return None
        with arithmetic(self._digits):
            columns = _transposed(matrix := self._matrix())
            if (softest := self._least_singular_value(matrix)) <= self._noise:
                return False
            # Every contact carries a force of 1, and the search adds what balances these.
            rates = _times(matrix, _times(columns, dict.fromkeys(matrix, Decimal(-1))))
            for added in self._repulsions(matrix, rates):
                forces = {index: 1 + added.get(index, ZERO) for index in matrix}
                motion = _times(columns, forces)
                mean = sum(forces.values(), ZERO) / len(forces)
                # Forces that balance exactly lie within |Aᵀf| / softest of these.
                if 10 * _norm(motion) < softest and self._noise * mean < 1:
                    return True
                if min(_times(matrix, motion).values()) >= -self._noise * _largest(motion):
                    return False
        return None
