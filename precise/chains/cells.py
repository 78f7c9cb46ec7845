"""The periodic box, with a cell dictionary that finds the disks near a point in O(1).

The cells hold rough positions: doubles that follow a disk only once it has drifted a little. They
serve to discard disks that are out of range by more than `slack`. What is left is decided at the
working precision, so call these methods inside the arithmetic's scope.
"""

from math import floor, hypot, remainder

from precise.chains.arithmetic import Number, Vector

Point = tuple[float, float]
Nearby = tuple[int, float, float]  # A disk, and the rough offset of one of its periodic copies.

_CELL_RADII = 4
_DRIFT_RADII = 1 / 128


class Cells:
    def __init__(self, positions: list[Vector], length: Number, radius: Number) -> None:
        self.length = length
        self.contact2 = 4 * radius * radius
        self.rough_length = float(length)
        self.rough_diameter = 2 * float(radius)
        self._drift = _DRIFT_RADII * float(radius)
        self.slack = 3 * self._drift  # The error of a rough offset: two drifts, and rounding.
        # More cells a side than disks would only slow the flights through a dilute box.
        self._count = max(1, min(len(positions), int(length / (_CELL_RADII * radius))))
        self._side = self.rough_length / self._count
        self.leg = self._side / 8  # How far a disk can go and meet only its `neighbours`.
        self.positions = [self.wrap(x, y) for x, y in positions]
        self.rough = [(float(x), float(y)) for x, y in self.positions]
        self._members: dict[tuple[int, int], list[int]] = {}
        self._neighbours: dict[int, list[Nearby]] = {}
        for disk in range(len(positions)):
            self._members.setdefault(self._cell(disk), []).append(disk)

    def _cell(self, disk: int) -> tuple[int, int]:
        (x, y), last = self.rough[disk], self._count - 1
        return min(int(x / self._side), last), min(int(y / self._side), last)

    def rough_distance(self, a: Point, b: Point) -> float:
        length = self.rough_length
        return hypot(remainder(a[0] - b[0], length), remainder(a[1] - b[1], length))

    def wrap(self, x: Number, y: Number) -> Vector:
        length = self.length
        if 0 <= x < length and 0 <= y < length:
            return x, y
        return x % length % length, y % length % length  # −1e-99 % L rounds to L.

    def place(self, disk: int, x: Number, y: Number) -> None:
        x, y = self.positions[disk] = self.wrap(x, y)
        point = float(x), float(y)
        if self.rough_distance(point, self.rough[disk]) > self._drift:
            old = self._cell(disk)
            self._members[old].remove(disk)
            if not self._members[old]:
                del self._members[old]
            self.rough[disk] = point
            self._members.setdefault(self._cell(disk), []).append(disk)
            self._neighbours.clear()

    def around(self, point: Point, reach: float, without: int) -> list[Nearby]:
        """Every copy of every other disk within `reach` of a point, and perhaps a little beyond."""
        side, count, length = self._side, self._count, self.rough_length
        (x, y), reach = point, reach + self.slack
        rows = range(floor((y - reach) / side), floor((y + reach) / side) + 1)
        found = []
        for column in range(floor((x - reach) / side), floor((x + reach) / side) + 1):
            for row in rows:
                if disks := self._members.get((column % count, row % count)):
                    x0, y0 = x - column // count * length, y - row // count * length
                    for disk in disks:
                        dx, dy = self.rough[disk]
                        if hypot(dx - x0, dy - y0) <= reach and disk != without:
                            found.append((disk, dx - x0, dy - y0))
        return found

    def neighbours(self, disk: int) -> list[Nearby]:
        """The copies that a disk can touch within one leg, in order of their numbers."""
        if disk not in self._neighbours:
            reach = self.rough_diameter + self.leg
            self._neighbours[disk] = sorted(self.around(self.rough[disk], reach, disk))
        return self._neighbours[disk]

    def separation(self, disk: int, other: int, dx: float, dy: float) -> Vector:
        """The vector from a disk to the copy of another that lies at roughly (dx, dy) from it."""
        (x0, y0), (x, y) = self.positions[disk], self.positions[other]
        rx, ry = x - x0, y - y0
        missing_x, missing_y = dx - float(rx), dy - float(ry)
        if hypot(missing_x, missing_y) > self.slack:
            rx += round(missing_x / self.rough_length) * self.length
            ry += round(missing_y / self.rough_length) * self.length
        return rx, ry

    def distance2(self, origin: Vector, disk: int) -> Number:
        """The squared distance to the closest copy of a disk."""
        x, y = self.positions[disk]
        dx, dy = abs(x - origin[0]), abs(y - origin[1])
        dx, dy = min(dx, self.length - dx), min(dy, self.length - dy)
        return dx * dx + dy * dy

    def nearest(self, disk: int) -> tuple[Number, int]:
        """The squared distance to the nearest other disk, and that disk."""
        origin, count = self.positions[disk], len(self.positions)
        reach = 0.6 * self._side
        while (reach / self._side) ** 2 < count:  # Beyond that, cells outnumber disks.
            nearby = self.around(self.rough[disk], reach + self.slack, disk)
            if any(hypot(dx, dy) <= reach for _, dx, dy in nearby):
                return min((self.distance2(origin, other), other) for other, *_ in nearby)
            reach *= 2
        others = (other for other in range(count) if other != disk)
        return min((self.distance2(origin, other), other) for other in others)
