"""The periodic box, with a cell dictionary that finds the disks near a point in O(1).

Doubles serve only to discard disks that are too far away by more than `slack`. Every decision is
taken at the working precision, so call these methods inside the arithmetic's scope.
"""

from math import floor

from precise.chains.arithmetic import Number, Vector

Image = tuple[int, int]  # A periodic copy, in box lengths along x and y.
Nearby = tuple[int, Image, float, float]  # A disk, its copy and its rough offset from the point.

_CELL_RADII = 4


class Cells:
    def __init__(self, positions: list[Vector], length: Number, radius: Number) -> None:
        self.length = length
        self.contact2 = 4 * radius * radius
        self.rough_length = float(length)
        self.rough_diameter = 2 * float(radius)
        self.slack = self.rough_length * 2.0**-44  # Hundreds of times any rounding of doubles.
        # More cells a side than disks would only slow the flights through a dilute box.
        self._count = max(1, min(len(positions), int(length / (_CELL_RADII * radius))))
        self.side = self.rough_length / self._count
        self.positions = [self.wrap(x, y) for x, y in positions]
        self.rough = [(float(x), float(y)) for x, y in self.positions]
        self._homes = [self._cell(x, y) for x, y in self.rough]
        self._members: dict[tuple[int, int], list[int]] = {}
        for disk, cell in enumerate(self._homes):
            self._members.setdefault(cell, []).append(disk)

    def _cell(self, x: float, y: float) -> tuple[int, int]:
        last = self._count - 1
        return min(int(x / self.side), last), min(int(y / self.side), last)

    def wrap(self, x: Number, y: Number) -> Vector:
        length = self.length
        if 0 <= x < length and 0 <= y < length:
            return x, y
        return x % length % length, y % length % length  # −1e-99 % L rounds to L.

    def place(self, disk: int, x: Number, y: Number) -> None:
        x, y = self.positions[disk] = self.wrap(x, y)
        rough = self.rough[disk] = float(x), float(y)
        old, new = self._homes[disk], self._cell(*rough)
        if new != old:
            self._members[old].remove(disk)
            if not self._members[old]:
                del self._members[old]
            self._members.setdefault(new, []).append(disk)
            self._homes[disk] = new

    def around(self, x: float, y: float, reach: float, without: int) -> list[Nearby]:
        """Every copy of every other disk within `reach` of (x, y), and perhaps a little beyond."""
        side, count, length = self.side, self._count, self.rough_length
        members, rough = self._members, self.rough
        reach += self.slack
        reach2 = reach * reach
        rows = range(floor((y - reach) / side), floor((y + reach) / side) + 1)
        found = []
        for column in range(floor((x - reach) / side), floor((x + reach) / side) + 1):
            for row in rows:
                if disks := members.get((column % count, row % count)):
                    image = column // count, row // count
                    x0, y0 = x - image[0] * length, y - image[1] * length
                    for disk in disks:
                        dx, dy = rough[disk]
                        dx, dy = dx - x0, dy - y0
                        if dx * dx + dy * dy <= reach2 and disk != without:
                            found.append((disk, image, dx, dy))
        return found

    def separation(self, origin: Vector, disk: int, image: Image) -> Vector:
        x, y = self.positions[disk]
        if image == (0, 0):
            return x - origin[0], y - origin[1]
        return x - origin[0] + image[0] * self.length, y - origin[1] + image[1] * self.length

    def distance2(self, origin: Vector, disk: int) -> Number:
        """The squared distance to the closest copy of a disk."""
        x, y = self.positions[disk]
        dx, dy = abs(x - origin[0]), abs(y - origin[1])
        dx, dy = min(dx, self.length - dx), min(dy, self.length - dy)
        return dx * dx + dy * dy

    def nearest(self, disk: int) -> tuple[Number, int]:
        """The squared distance to the nearest other disk, and that disk."""
        origin, count = self.positions[disk], len(self.positions)
        reach = 0.6 * self.side
        while (reach / self.side) ** 2 < count:  # Beyond that, cells outnumber disks.
            nearby = self.around(*self.rough[disk], reach + self.slack, disk)
            if any(dx * dx + dy * dy <= reach * reach for _, _, dx, dy in nearby):
                return min((self.distance2(origin, other), other) for other, *_ in nearby)
            reach *= 2
        others = (other for other in range(count) if other != disk)
        return min((self.distance2(origin, other), other) for other in others)
