"""The contact equations |x_j − x_i| = R_i + R_j, solved for the positions and the box.

Each step is the shortest that solves the linearised equations, damped as by Levenberg and
Marquardt. All of it is done in decimals: a straight row of disks makes the equations singular to
within the rounding of the input, which doubles cannot resolve.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from precise.boxes import ZERO, Box
from precise.decimals import arithmetic, unit
from precise.elimination import Row, solve
from precise.errors import InputError, Notice
from precise.openings import opening, spokes
from precise.packing import Packing
from precise.pairs import (
    Pair,
    check_no_overlap,
    contact_distance,
    narrow_pairs,
    smallest_gap,
    touching_pairs,
)
from precise.units import unrelaxed

_GUARD_DIGITS = 10
_LARGEST_SHIFT = 1000  # In tolerances. A solution that is further away is another packing.
_STEPS_TO_HALVE = 12  # The residual must halve within so many steps.

# Disks i and j, the multiples of the two cell vectors that are added to x_j − x_i, and R_i + R_j.
Contact = tuple[int, int, int, int, Decimal]
# An unknown of the box: its first value, and how much of it goes into Lx, the tilt and Ly.
BoxUnknown = tuple[Decimal, tuple[Decimal | int, Decimal | int, Decimal | int]]


def _contact(packing: Packing, pair: Pair) -> Contact:
    (xi, yi), (xj, yj) = packing.positions[pair.i], packing.positions[pair.j]
    (width, _), (tilt, height) = packing.box
    with arithmetic(30):
        n = round((pair.dy - yj + yi) / height)
        m = round((pair.dx - xj + xi - n * tilt) / width)
    return pair.i, pair.j, m, n, contact_distance(packing, pair)


def _box_unknowns(packing: Packing, digits: int) -> Iterator[list[BoxUnknown]]:
    """Yield the unknowns to try in turn: the box's size, and then its shape too.

    The contacts of a crystal fix the shape. A square stays a square, and a rectangle a rectangle.
    """
    (width, _), (tilt, height) = packing.box
    with arithmetic(digits + 3 * _GUARD_DIGITS + 24):
        shape = 1, tilt / width, height / width
    yield [(width, shape)]
    if not packing.in_square:
        sides: list[BoxUnknown] = [(width, (1, 0, 0)), (height, (0, 0, 1))]
        yield [*sides, (tilt, (0, 1, 0))] if tilt else sides


def _sides(values: list[Decimal], unknowns: list[BoxUnknown]) -> list[Decimal]:
    """Return Lx, the tilt and Ly."""
    terms = list(zip(values[-len(unknowns) :], unknowns, strict=True))
    return [sum((x * shares[k] for x, (_, shares) in terms), ZERO) for k in range(3)]


def _linearised(
    values: list[Decimal], contacts: list[Contact], unknowns: list[BoxUnknown]
) -> tuple[list[Decimal], dict[int, Row]]:
    """Return the gaps, and their derivatives by `values`: x₀, y₀, x₁, …, and the box."""
    gaps, (width, tilt, height) = [], _sides(values, unknowns)
    scales = {touch: 1 / touch for touch in {contact[-1] for contact in contacts}}
    columns: dict[int, Row] = defaultdict(dict)
    for row, (i, j, m, n, touch) in enumerate(contacts):
        dx = values[2 * j] - values[2 * i] + (m * width + n * tilt)
        dy = values[2 * j + 1] - values[2 * i + 1] + n * height
        scale = scales[touch]
        gaps.append((dx * dx + dy * dy - touch * touch) * scale / 2)
        if i != j:
            for axis, slope in enumerate((dx * scale, dy * scale)):
                columns[2 * i + axis][row], columns[2 * j + axis][row] = -slope, slope
        if m or n:
            for index, (_, (a, b, c)) in enumerate(unknowns, len(values) - len(unknowns)):
                columns[index][row] = ((m * a + n * b) * dx + n * c * dy) * scale
    return gaps, columns


def _step(gaps: list[Decimal], columns: dict[int, Row], damping: Decimal) -> Row:
    """Return Jᵀ(JJᵀ + damping)⁻¹ gaps, where J is the Jacobian."""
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


def _rounded(packing: Packing, flat: list[Decimal], sides: list[Decimal], digits: int) -> Packing:
    with arithmetic():
        *flat, width, tilt, height = (x.quantize(unit(digits)) for x in (*flat, *sides))
    box: Box = (width, ZERO), (tilt or ZERO, height)
    return Packing.exactly(zip(flat[::2], flat[1::2], strict=True), box, digits, packing.radius)


def _solution(
    packing: Packing, pairs: list[Pair], unknowns: list[BoxUnknown], digits: int
) -> Packing | None:
    """Return the packing in which these pairs touch, or None if there is none nearby."""
    contacts, radius = [_contact(packing, pair) for pair in pairs], packing.smallest_radius
    start = [x for point in packing.positions for x in point] + [x for x, _ in unknowns]
    values, best, idle = list(start), Decimal("Infinity"), 0
    with arithmetic(_GUARD_DIGITS):
        limit = min(_LARGEST_SHIFT * packing.tolerance, radius / 10)
    while idle < _STEPS_TO_HALVE:
        with arithmetic(digits + 3 * _GUARD_DIGITS + max(0, packing.extent.adjusted())):
            gaps, columns = _linearised(values, contacts, unknowns)
            if max(abs(x - x0) for x, x0 in zip(values, start, strict=True)) > limit:
                return None
            if (residual := max(map(abs, gaps))) < unit(digits + _GUARD_DIGITS):
                return _rounded(packing, values[: -len(unknowns)], _sides(values, unknowns), digits)
            best, idle = (residual, 0) if 2 * residual < best else (best, idle + 1)
            # This leaves out the directions in which a step would exceed the limit.
            damping = (residual / limit) ** 2
            # These digits resolve 1 + damping, and let a step double the correct places.
            with arithmetic(3 * _GUARD_DIGITS + abs(damping.adjusted()) + min(packing.digits, 30)):
                step = _step(gaps, columns, damping)
            for index, change in step.items():
                values[index] -= change
    return None


def _notice_doubts(packing: Packing, pairs: list[Pair], name: str) -> None:
    with arithmetic():
        threshold = min(10 * packing.tolerance, packing.smallest_radius / 50)
        narrow = len(narrow_pairs(packing, threshold)) - len(pairs)
    if narrow:
        warnings.warn(
            f"{narrow} gaps of {name} are below {threshold:.0e}, so its {packing.digits} decimal "
            f"places hardly tell gaps from contacts. {len(pairs)} pairs are taken to touch, which "
            "may be more than in the packing that was meant.",
            Notice,
            stacklevel=4,
        )
    deficits = [opening(vectors).deficit for vectors in spokes(packing.disks, pairs)]
    if loose := sum(deficit <= packing.angle_tolerance for deficit in deficits):
        warnings.warn(
            f"as far as its {packing.digits} decimal places tell, the {len(pairs)} contacts of "
            f"{name} do not hold {loose} of its disks in place. Refining does not change that.",
            Notice,
            stacklevel=4,
        )


def _shrunk_for_rounding(packing: Packing) -> bool:
    """Say whether the radii fall short of 1 by about the rounding of the positions."""
    with arithmetic():
        return unit(packing.digits + 2) <= 1 - packing.smallest_radius <= packing.tolerance


def solved(packing: Packing, digits: int) -> Packing:
    """Return the nearest configuration whose contacts hold to `digits` places."""
    check_no_overlap(packing)
    name, start = packing.source or "the configuration", unrelaxed(packing)
    if not (pairs := touching_pairs(start)):
        raise InputError(
            f"{name} has no contacts to solve: its smallest gap is "
            f"{smallest_gap(start):.3g}, and it is trusted to {packing.digits} "
            "decimal places. Check the radius and the box, or jam it with `bigboro jam`."
        )
    for unknowns in _box_unknowns(start, digits):
        result = _solution(start, pairs, unknowns, digits)
        if result and smallest_gap(result).copy_negate() <= result.tolerance:
            _notice_doubts(start, pairs, name)
            # With more digits, such radii would leave a gap at every contact.
            radius = (start if _shrunk_for_rounding(packing) else packing).radius
            return replace(result, radius=radius, source=packing.source)
    raise InputError(
        f"the equations of the {len(pairs)} contacts of {name} have no solution without overlap "
        f"near its positions. Some pairs may only seem to touch at {packing.digits} decimal "
        f"places. Give positions{'' if packing.equal_disks else ' and radii'} with more digits."
    )
