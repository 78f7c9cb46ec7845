"""A hard-disk configuration and what is measured on it."""

from collections.abc import Iterable

from precise.chains.arithmetic import Draw, Mpf, Number, Real, arithmetic, exact, positive
from precise.chains.cells import Cells
from precise.errors import InputError

_ROUNDING_OVERLAP = 256  # In units of σ × resolution: what rounding can take from r² − 4σ².


class Disks:
    """Disks of one radius in the periodic box [0, length)², with `bits` bits of mantissa.

    Each input is rounded once. Numbers come back as `mpf`s of `context`, which is private to the
    engine: compute with it, but leave its precision alone.
    """

    def __init__(
        self, positions: Iterable[tuple[Real, Real]], length: Real, radius: Real, bits: int
    ) -> None:
        self.bits = bits
        self.arithmetic = arithmetic(bits)
        self.context = self.arithmetic.context
        box, sigma = positive("the box length", length), positive("the radius", radius)
        if 2 * sigma > box:
            raise InputError(f"disks of radius {radius} do not fit in a box of length {length}.")
        if not (sigma > 1e-100 and box < 1e100 and box < sigma * 10**10):
            raise InputError(
                f"radius {radius} and box length {length} are out of range. Keep them between "
                "1e-100 and 1e100, and within a factor of 1e10."
            )
        number = self.arithmetic.number
        side = number(box)

        def coordinate(value: Real) -> Number:
            rounded = number(value)
            return rounded if 0 <= rounded < side else number(exact(value) % box)

        wrapped = [(coordinate(x), coordinate(y)) for x, y in positions]
        if len(wrapped) < 2:
            raise InputError(f"a Markov chain needs at least two disks, not {len(wrapped)}.")
        self.length = self.arithmetic.export(side)
        self.radius = self.arithmetic.export(number(sigma))
        self.resolution = self.context.ldexp(self.length, -bits)  # The coordinates' last bit.
        with self.arithmetic.scope():
            self.cells = Cells(wrapped, side, number(sigma))
        self._partners = [(disk + 1) % len(self) for disk in range(len(self))]

    def __len__(self) -> int:
        return len(self.cells.positions)

    def position(self, disk: int) -> tuple[Mpf, Mpf]:
        x, y = self.cells.positions[disk]
        return self.arithmetic.export(x), self.arithmetic.export(y)

    @property
    def positions(self) -> list[tuple[Mpf, Mpf]]:
        return [self.position(disk) for disk in range(len(self))]

    def max_nearest_distance(self) -> Mpf:
        """The paper's d = max_i min_j |x_ij|."""
        with self.arithmetic.scope():
            largest = max(self.cells.nearest(disk)[0] for disk in range(len(self)))
            return self.arithmetic.export(self.arithmetic.sqrt(largest))

    def loneliest(self) -> int:
        """The disk whose nearest neighbour is at the distance d."""
        with self.arithmetic.scope():
            return max(range(len(self)), key=lambda disk: self.cells.nearest(disk)[0])

    def has_isolated_disk(self, distance: Real) -> bool:
        """Whether d > distance. Quick, as a disk's last neighbour is usually still close."""
        cells, limit = self.cells, self.arithmetic.number(distance)
        surely_close = float(limit) - cells.slack
        with self.arithmetic.scope():
            for disk, partner in enumerate(self._partners):
                if cells.rough_distance(cells.rough[disk], cells.rough[partner]) >= surely_close:
                    distance2, self._partners[disk] = cells.nearest(disk)
                    if self.arithmetic.sqrt(distance2) > limit:
                        return True
        return False

    def smallest_gap(self) -> Mpf:
        """The least r² − 4σ² over all pairs, negative for an overlap."""
        with self.arithmetic.scope():
            smallest = min(self.cells.nearest(disk)[0] for disk in range(len(self)))
            return self.arithmetic.export(smallest - self.cells.contact2)

    def refuse_overlap(self) -> None:
        """Raise `InputError` if two disks overlap by more than rounding explains."""
        gap = self.smallest_gap()
        if gap < -_ROUNDING_OVERLAP * self.radius * self.resolution:
            depth = self.context.nstr(-gap / (4 * self.radius), 3)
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
