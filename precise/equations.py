"""The contact equations |x_j − x_i|² = 4σ², solved for the positions and the box length.

Each step is the shortest that solves the linearised equations, damped as by Levenberg and
Marquardt. All of it is done in decimals: a straight row of disks makes the equations singular to
within the rounding of the input, which doubles cannot resolve.
"""

import warnings
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from precise.decimals import arithmetic, unit, wrap
from precise.elimination import Row, solve
from precise.errors import InputError, Notice
from precise.openings import opening, spokes
from precise.packing import Packing
from precise.pairs import Pair, check_no_overlap, close_pairs, closest_pair, touching_pairs
from precise.units import own_radius

_GUARD = 10  # digits
_REACH = 1000  # in tolerances: a solution that is further away is another packing
_PATIENCE = 12  # steps in which the residual must halve

# Disks i and j, and the box lengths that are added to x_j − x_i and to y_j − y_i.
Contact = tuple[int, int, int, int]


def _contact(packing: Packing, pair: Pair) -> Contact:
    (xi, yi), (xj, yj) = packing.positions[pair.i], packing.positions[pair.j]
    with arithmetic(30):
        m, n = (round(x / packing.length) for x in (pair.dx - xj + xi, pair.dy - yj + yi))
    return pair.i, pair.j, m, n


def _linearised(
    values: list[Decimal], contacts: list[Contact], radius: Decimal
) -> tuple[list[Decimal], dict[int, Row]]:
    """The gaps, and their derivatives by each of `values`, which are x₀, y₀, x₁, …, L."""
    gaps, scale = [], 1 / (2 * radius)
    columns: dict[int, Row] = defaultdict(dict)
    for row, (i, j, m, n) in enumerate(contacts):
        dx = values[2 * j] - values[2 * i] + m * values[-1]
        dy = values[2 * j + 1] - values[2 * i + 1] + n * values[-1]
        gaps.append((dx * dx + dy * dy - 4 * radius * radius) * scale / 2)
        if i != j:
            for axis, slope in enumerate((dx * scale, dy * scale)):
                columns[2 * i + axis][row], columns[2 * j + axis][row] = -slope, slope
        if m or n:
            columns[len(values) - 1][row] = (m * dx + n * dy) * scale
    return gaps, columns


def _step(gaps: list[Decimal], columns: dict[int, Row], damping: Decimal) -> Row:
    """Jᵀ(JJᵀ + damping)⁻¹ gaps."""
    rows = [{row: damping} for row in range(len(gaps))]
    for column in columns.values():
        for first, a in column.items():
            for second, b in column.items():
                rows[first][second] = rows[first].get(second, 0) + a * b
    forces = solve(rows, gaps)
    return {
        index: sum((slope * forces[row] for row, slope in column.items()), Decimal(0))
        for index, column in columns.items()
    }


def _solution(packing: Packing, pairs: list[Pair], digits: int) -> list[Decimal] | None:
    """x₀, y₀, x₁, …, L, or None if there is none within reach."""
    contacts, radius = [_contact(packing, pair) for pair in pairs], packing.radius
    start = [x for point in packing.positions for x in point] + [packing.length]
    values, best, idle = list(start), Decimal("Infinity"), 0
    with arithmetic(_GUARD):
        reach = min(_REACH * packing.tolerance, radius / 10)
    while idle < _PATIENCE:
        with arithmetic(digits + 3 * _GUARD + max(0, packing.length.adjusted())):
            gaps, columns = _linearised(values, contacts, radius)
            if max(abs(x - x0) for x, x0 in zip(values, start, strict=True)) > reach:
                return None
            if (residual := max(map(abs, gaps))) < unit(digits + _GUARD):
                return values
            best, idle = (residual, 0) if 2 * residual < best else (best, idle + 1)
            # This leaves out the directions in which a step would lead beyond reach.
            damping = (residual / reach) ** 2
            # The damping must show beside 1, and a step should double the digits that hold.
            with arithmetic(3 * _GUARD + abs(damping.adjusted()) + min(packing.digits, 30)):
                step = _step(gaps, columns, damping)
            for index, change in step.items():
                values[index] -= change
    return None


def _notice_doubts(packing: Packing, pairs: list[Pair], name: str) -> None:
    with arithmetic():
        margin = min(10 * packing.tolerance, packing.radius / 50)
        narrow = len(close_pairs(packing, 2 * packing.radius + margin)) - len(pairs)
    if narrow:
        warnings.warn(
            f"{narrow} gaps of {name} are below {margin:.0e}, so its {packing.digits} decimal "
            f"places hardly tell gaps from contacts. {len(pairs)} pairs are taken to touch, which "
            "may be more than in the packing that was meant.",
            Notice,
            stacklevel=4,
        )
    deficits = [opening(vectors).deficit for vectors in spokes(packing.disks, pairs)]
    if loose := sum(deficit <= packing.angle_tolerance for deficit in deficits):
        warnings.warn(
            f"as far as its {packing.digits} decimal places tell, the {len(pairs)} contacts of "
            f"{name} do not hold {loose} of its disks in place. Refining does not mend that.",
            Notice,
            stacklevel=4,
        )


def solved(packing: Packing, digits: int) -> Packing:
    """The nearest configuration in which the contacts of `packing` hold to `digits` places."""
    check_no_overlap(packing)
    name, start = (
        packing.source or "the configuration",
        replace(packing, radius=own_radius(packing)),
    )
    if not (pairs := touching_pairs(start)):
        raise InputError(
            f"{name} has no contacts to solve: its smallest gap is "
            f"{closest_pair(start).gap(start.radius):.3g}, and it is trusted to {packing.digits} "
            "decimal places. Check the radius and the box length."
        )
    if values := _solution(start, pairs, digits):
        with arithmetic():
            *flat, length = (x.quantize(unit(digits)) for x in values)
            flat = [wrap(x, length) for x in flat]
        result = Packing(
            tuple(zip(flat[::2], flat[1::2], strict=True)), length, digits, start.radius
        )
        if closest_pair(result).gap(result.radius).copy_negate() <= result.tolerance:
            _notice_doubts(start, pairs, name)
            return replace(result, radius=packing.radius, source=packing.source)
    raise InputError(
        f"the equations of the {len(pairs)} contacts of {name} have no solution without overlap "
        f"near its positions. Some pairs may only seem to touch at {packing.digits} decimal "
        "places. Give positions with more digits."
    )
