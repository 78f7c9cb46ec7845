"""The disks in their box, with a cell dictionary that finds those near a point in O(1).

The cells hold rough positions, which are doubles that are updated only once a disk has drifted a
little. They serve to discard disks that are out of range by more than `uncertainty`. The others are
tested at the working precision, so call these methods inside the arithmetic's scope.
"""

from math import floor, hypot, sqrt

from precise.chains.arithmetic import Number, Vector
from precise.chains.torus import Point, Torus

Nearby = tuple[int, float, float]  # A disk, and the rough offset of one of its periodic images.

_CELL_RADII = 4
_DRIFT_RADII = 1 / 128


class Cells:
    def __init__(self, positions: list[Vector], torus: Torus, radii: list[Number]) -> None:
        self.torus, self.radii = torus, radii
        self.wrap, self.rough_distance = torus.wrap, torus.rough_distance
        self._smallest, largest = min(radii), max(radii)
        # The squared distance at contact if all pairs share one, and else None.
        self.contact2 = 4 * largest * largest if largest == self._smallest else None
        self.rough_radii = [float(radius) for radius in radii]
        self.rough_diameter = 2 * float(largest)
        self._drift = _DRIFT_RADII * float(self._smallest)
        self.uncertainty = 3 * self._drift  # A rough offset has two drifts, and rounding.
        narrowest = _CELL_RADII * float(self._smallest + largest) / 2
        # More cells a side than disks would only slow the flights through a dilute box.
        self._counts = [
            max(1, round(min(len(radii) * width / torus.rough_length, width / narrowest)))
            for width in torus.widths
        ]
        self._sides = [width / n for width, n in zip(torus.widths, self._counts, strict=True)]
        self._side = max(sqrt(self._sides[0] * self._sides[1]), self.rough_diameter)
        self.segment = self._side / 8  # Within this path a disk meets only its `neighbours`.
        self.positions = [self.wrap(x, y) for x, y in positions]
        self.rough = [(float(x), float(y)) for x, y in self.positions]
        # The whole cell vectors that wrapping has taken off each disk's position since the start.
        self.images = [(0, 0)] * len(positions)
        self._members: dict[tuple[int, int], list[int]] = {}
        self._neighbours: dict[int, list[Nearby]] = {}
        for disk in range(len(positions)):
            self._members.setdefault(self._cell(disk), []).append(disk)

    def _cell(self, disk: int) -> tuple[int, int]:
        (s, t), (columns, rows) = self.torus.fractional(*self.rough[disk]), self._counts
        return min(int(s * columns), columns - 1), min(int(t * rows), rows - 1)

    def place(self, disk: int, x: Number, y: Number) -> None:
        """Move a disk to (x, y), which may lie outside the cell."""
        inside = self.positions[disk] = self.wrap(x, y)
        if inside != (x, y):
            s, t = self.torus.fractional(float(x - inside[0]), float(y - inside[1]))
            self.count_images(disk, round(s), round(t))
        point = float(inside[0]), float(inside[1])
        if self.rough_distance(point, self.rough[disk]) > self._drift:
            old = self._cell(disk)
            self._members[old].remove(disk)
            if not self._members[old]:
                del self._members[old]
            self.rough[disk] = point
            self._members.setdefault(self._cell(disk), []).append(disk)
            self._neighbours.clear()

    def count_images(self, disk: int, m: int, n: int) -> None:
        self.images[disk] = self.images[disk][0] + m, self.images[disk][1] + n

    def around(self, point: Point, reach: float, without: int) -> list[Nearby]:
        """Find all images of the other disks within `reach` of a point, and a few beyond it."""
        (columns, rows), ((ax, ay), (bx, by)) = self._counts, self.torus.rough
        (x, y), (s, t), reach = point, self.torus.fractional(*point), reach + self.uncertainty
        s, t, across, up = s * columns, t * rows, reach / self._sides[0], reach / self._sides[1]
        window = range(floor(t - up), floor(t + up) + 1)
        members, rough, found = self._members, self.rough, []
        for column in range(floor(s - across), floor(s + across) + 1):
            for row in window:
                if disks := members.get((column % columns, row % rows)):
                    m, n = column // columns, row // rows
                    x0, y0 = (x - m * ax - n * bx, y - m * ay - n * by) if m or n else point
                    for disk in disks:
                        dx, dy = rough[disk]
                        if hypot(dx - x0, dy - y0) <= reach and disk != without:
                            found.append((disk, dx - x0, dy - y0))
        return found

    def touching_range(self, disk: int) -> float:
        """Return the distance at which a disk touches one of the largest."""
        return self.rough_radii[disk] + self.rough_diameter / 2

    def neighbours(self, disk: int) -> list[Nearby]:
        """Find the images that a disk can touch within one `segment`, sorted by disk."""
        if disk not in self._neighbours:
            reach = self.touching_range(disk) + self.segment
            self._neighbours[disk] = sorted(self.around(self.rough[disk], reach, disk))
        return self._neighbours[disk]

    def separation(self, disk: int, other: int, dx: float, dy: float) -> Vector:
        """Return the exact vector from a disk to the image of another at roughly (dx, dy)."""
        (x0, y0), (x, y) = self.positions[disk], self.positions[other]
        rx, ry = x - x0, y - y0
        missing_x, missing_y = dx - float(rx), dy - float(ry)
        if hypot(missing_x, missing_y) > self.uncertainty:
            s, t = self.torus.fractional(missing_x, missing_y)
            return self.torus.shifted(rx, ry, round(s), round(t))
        return rx, ry

    def pair_contact2(self, disk: int, other: int) -> Number:
        """Return (σ_i + σ_j)²."""
        if self.contact2:
            return self.contact2
        contact = self.radii[disk] + self.radii[other]
        return contact * contact

    def distance2(self, origin: Vector, disk: int) -> Number:
        """Return the squared distance to the closest image of a disk."""
        return self.torus.distance2(origin, self.positions[disk])

    def _scaled_distance2(self, disk: int, other: int) -> Number:
        distance2 = self.torus.distance2(self.positions[disk], self.positions[other])
        if self.contact2:
            return distance2
        return distance2 * (4 * self._smallest * self._smallest) / self.pair_contact2(disk, other)

    def nearest(self, disk: int) -> tuple[Number, int]:
        """Return the least square of |r_ij| 2σ_min / (σ_i + σ_j) over the other disks, and j."""
        radii, count, farthest = self.rough_radii, len(self.positions), self.touching_range(disk)
        reach = 0.6 * self._side * 2 * farthest / (self.rough_diameter + 2 * float(self._smallest))
        while (reach / self._side) ** 2 < count:  # Beyond that, cells outnumber disks.
            # No disk beyond the reach has a smaller |r_ij| / (σ_i + σ_j) than this.
            ratio = reach / farthest
            doubt = self.uncertainty * farthest / (radii[disk] + float(self._smallest))
            nearby = self.around(self.rough[disk], reach + doubt, disk)
            if any(hypot(dx, dy) <= ratio * (radii[disk] + radii[j]) for j, dx, dy in nearby):
                return min((self._scaled_distance2(disk, other), other) for other, *_ in nearby)
            reach *= 2
        others = (other for other in range(count) if other != disk)
        return min((self._scaled_distance2(disk, other), other) for other in others)

    def smallest_gap(self) -> Number:
        """Return the least r² − (σ_i + σ_j)² over all pairs."""

        def gap(disk: int, other: int) -> Number:
            return self.distance2(self.positions[disk], other) - self.pair_contact2(disk, other)

        disks = range(len(self.positions))
        least = min(gap(disk, self.nearest(disk)[1]) for disk in disks)
        if self.contact2:
            return least
        # The pair with the least gap need not be the closest in proportion to its radii.
        reach = sqrt(max(float(least), 0) + self.rough_diameter**2)
        return min(gap(i, j) for i in disks for j, *_ in self.around(self.rough[i], reach, i))
