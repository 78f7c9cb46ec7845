"""A hard-disk configuration and what is measured on it."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from precise.chains.arithmetic import Draw, Mpf, Real, Vector, arithmetic, exact, positive
from precise.chains.cells import Cells
from precise.chains.torus import Basis, Length, into_cell, is_sequence, reduced_basis, torus
from precise.errors import InputError

_ROUNDING_OVERLAP = 256  # Rounding can lower r² − 4σ² by so many times σ × resolution.


def _extent(basis: Basis, radii: Sequence[Fraction], radius: Real, length: Length) -> Fraction:
    """Check that the sizes are in range, and return a bound on the coordinates."""
    if 4 * max(radii) ** 2 > min(x * x + y * y for x, y in basis):
        raise InputError(f"disks of radius {radius} do not fit in a box of size {length}.")
    extent = max(abs(a) + abs(b) for a, b in zip(*basis, strict=True))
    if not (min(radii) > 1e-100 and extent < 1e100 and extent < min(radii) * 10**10):
        raise InputError(
            f"radius {radius} and box size {length} are out of range. Keep them between 1e-100 "
            "and 1e100, and within a factor of 1e10."
        )
    return extent


class Disks:
    """Disks in a periodic box, with `bits` bits of mantissa.

    `length` is the side of a square, the sides (Lx, Ly) of a rectangle, or two cell vectors as
    rows. `radius` is one number, or one for each disk. Positions are kept in the cell that `box`
    spans, which has the shortest cell vectors of the same lattice.

    Each input is rounded once. Numbers come back as `mpf`s of `context`, which is private to the
    engine: compute with it, but leave its precision alone.
    """

    def __init__(
        self,
        positions: Iterable[tuple[Real, Real]],
        length: Length,
        radius: Real | Sequence[Real],
        bits: int,
    ) -> None:
        self.bits = bits
        self.arithmetic = arithmetic(bits)
        self.context = self.arithmetic.context
        number, points, basis = self.arithmetic.number, list(positions), reduced_basis(length)
        if len(points) < 2:
            raise InputError(f"a Markov chain needs at least two disks, not {len(points)}.")
        sizes = list(radius) if is_sequence(radius) else [radius] * len(points)
        if len(sizes) != len(points):
            raise InputError(f"{len(points)} disks need {len(points)} radii, not {len(sizes)}.")
        distinct = {size: positive("the radius", size) for size in set(sizes)}
        largest = max(distinct, key=distinct.__getitem__)
        extent = _extent(basis, list(distinct.values()), largest, length)
        # The resolution is the value of the coordinates' last bit.
        self.resolution = self.context.ldexp(self.arithmetic.export(number(extent)), -bits)
        rounded = {size: number(value) for size, value in distinct.items()}
        space = torus(*((number(x), number(y)) for x, y in basis))

        def inside(x: Real, y: Real) -> Vector:
            point = number(x), number(y)
            if max(map(abs, point)) < 1e100 and space.wrap(*point) == point:
                return point
            x, y = into_cell((exact(x), exact(y)), basis)
            return number(x), number(y)

        with self.arithmetic.scope():
            wrapped = [inside(x, y) for x, y in points]
            self.cells = Cells(wrapped, space, [rounded[size] for size in sizes])
        self._start = list(self.cells.positions)
        self._smallest = min(self.cells.rough_radii)
        self._partners = [(disk + 1) % len(self) for disk in range(len(self))]

    @property
    def box(self) -> tuple[tuple[Mpf, Mpf], tuple[Mpf, Mpf]]:
        return self._export(self.cells.torus.a), self._export(self.cells.torus.b)

    @property
    def radii(self) -> list[Mpf]:
        return [self.arithmetic.export(radius) for radius in self.cells.radii]

    @property
    def length(self) -> Mpf:
        """The side of a square box."""
        (width, rise), (tilt, height) = self.box
        if rise or tilt or not width == height > 0:
            raise InputError("the box is not a square, so it has no single length. Use `box`.")
        return width

    @property
    def radius(self) -> Mpf:
        """The radius of equal disks."""
        if self.cells.contact2 is None:
            raise InputError("the disks are not equal, so they have no single radius. Use `radii`.")
        return self.arithmetic.export(self.cells.radii[0])

    def _export(self, vector: Vector) -> tuple[Mpf, Mpf]:
        return self.arithmetic.export(vector[0]), self.arithmetic.export(vector[1])

    def shortest_image(self, dx: Real, dy: Real) -> tuple[Mpf, Mpf]:
        """Return the shortest vector that differs from (dx, dy) by whole cell vectors."""
        with self.arithmetic.scope():
            vector = self.arithmetic.number(dx), self.arithmetic.number(dy)
            return self._export(self.cells.torus.shortest(*vector))

    def __len__(self) -> int:
        return len(self.cells.positions)

    def position(self, disk: int) -> tuple[Mpf, Mpf]:
        return self._export(self.cells.positions[disk])

    @property
    def positions(self) -> list[tuple[Mpf, Mpf]]:
        return [self.position(disk) for disk in range(len(self))]

    def _displacement(self, disk: int) -> Vector:
        (x, y), (x0, y0) = self.cells.positions[disk], self._start[disk]
        return self.cells.torus.shifted(x - x0, y - y0, *self.cells.images[disk])

    def displacement(self, disk: int) -> tuple[Mpf, Mpf]:
        """Return the displacement from the position that was given. It is never wrapped."""
        with self.arithmetic.scope():
            return self._export(self._displacement(disk))

    @property
    def displacements(self) -> list[tuple[Mpf, Mpf]]:
        return [self.displacement(disk) for disk in range(len(self))]

    def displace(self, disk: int, dx: Real, dy: Real) -> None:
        """Move a disk by (dx, dy), even if it then overlaps another."""
        (x, y), number = self.cells.positions[disk], self.arithmetic.number
        with self.arithmetic.scope():
            self.cells.place(disk, x + number(dx), y + number(dy))

    def farthest_moved(self) -> tuple[int, Mpf]:
        """Return the disk that has moved farthest, and how far, less the mean displacement."""
        with self.arithmetic.scope():
            moves = [self._displacement(disk) for disk in range(len(self))]
            x0, y0 = (sum(parts) / len(self) for parts in zip(*moves, strict=True))
            squares = [(x - x0) * (x - x0) + (y - y0) * (y - y0) for x, y in moves]
            disk = max(range(len(self)), key=squares.__getitem__)
            return disk, self.arithmetic.export(self.arithmetic.sqrt(squares[disk]))

    def max_nearest_distance(self) -> Mpf:
        """Return the paper's d = max_i min_j |r_ij|.

        For unequal disks each distance is multiplied by 2σ_min / (σ_i + σ_j). With σ = (1 − ε)R
        and the smallest R as the unit of length, that makes d = 2 max_i min_j |r_ij| / (R_i + R_j).
        """
        with self.arithmetic.scope():
            largest = max(self.cells.nearest(disk)[0] for disk in range(len(self)))
            return self.arithmetic.export(self.arithmetic.sqrt(largest))

    def loneliest(self) -> int:
        """Return the disk whose nearest neighbour is at the distance d."""
        with self.arithmetic.scope():
            return max(range(len(self)), key=lambda disk: self.cells.nearest(disk)[0])

    def has_isolated_disk(self, distance: Real) -> bool:
        """Test whether d > distance. Each disk's last nearest neighbour is tried first."""
        cells, limit = self.cells, self.arithmetic.number(distance)
        rough, radii, apart = cells.rough, cells.rough_radii, cells.rough_distance
        ratio, uncertainty = float(limit) / (2 * self._smallest), cells.uncertainty
        close_to_any = float(limit) - uncertainty
        with self.arithmetic.scope():
            for disk, partner in enumerate(self._partners):
                if (r := apart(rough[disk], rough[partner])) < close_to_any:
                    continue
                if r >= ratio * (radii[disk] + radii[partner]) - uncertainty:
                    distance2, self._partners[disk] = cells.nearest(disk)
                    if self.arithmetic.sqrt(distance2) > limit:
                        return True
        return False

    def smallest_gap(self) -> Mpf:
        """Return the least r² − (σ_i + σ_j)² over all pairs, which is negative for an overlap."""
        with self.arithmetic.scope():
            return self.arithmetic.export(self.cells.smallest_gap())

    def refuse_overlap(self) -> None:
        """Raise `InputError` if two disks overlap by more than rounding explains."""
        gap, diameter = self.smallest_gap(), self.cells.rough_diameter
        if gap < -_ROUNDING_OVERLAP * diameter / 2 * self.resolution:
            depth = self.context.nstr(-gap / (2 * diameter), 3)
            raise InputError(
                f"two disks overlap by about {depth}. Use a smaller radius, less rattling, "
                "or positions with more digits."
            )

    def rattle(self, r: Real, draw: Draw) -> None:
        """Move each disk to a uniform point within r of its place. Overlaps are not rejected."""
        numbers, reach = self.arithmetic, self.arithmetic.number(r)
        if reach < 0:
            raise InputError(f"the rattle radius must not be negative, not {r}.")
        if reach == 0:
            return
        with numbers.scope():
            for disk, (x, y) in enumerate(self.cells.positions):
                dx, dy = numbers.polar(reach * numbers.sqrt(numbers.from_float(draw())), draw())
                self.cells.place(disk, x + dx, y + dy)
