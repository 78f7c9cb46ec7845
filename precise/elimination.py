"""Solve sparse linear equations in decimals. SciPy has only doubles, and mpmath is dense."""

import heapq
from decimal import Decimal

Row = dict[int, Decimal]


def solve(rows: list[Row], right: list[Decimal]) -> list[Decimal]:
    """Solve a symmetric, positive definite system in the current decimal context.

    Both lists are overwritten. The shortest row is eliminated first, which limits the fill-in.
    """
    queue = [(len(row), index) for index, row in enumerate(rows)]
    heapq.heapify(queue)
    pivots: Row = {}
    while queue:
        size, index = heapq.heappop(queue)
        if index in pivots or size != len(rows[index]):
            continue
        pivots[index] = inverse = 1 / rows[index].pop(index)
        entries = list(rows[index].items())
        for place, (other, entry) in enumerate(entries):
            factor, row = entry * inverse, rows[other]
            del row[index]
            right[other] -= factor * right[index]
            for column, value in entries[place:]:
                row[column] = rows[column][other] = row.get(column, 0) - factor * value
            heapq.heappush(queue, (len(row), other))
    for index in reversed(pivots):
        known = sum(value * right[column] for column, value in rows[index].items())
        right[index] = (right[index] - known) * pivots[index]
    return right
