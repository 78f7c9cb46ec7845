"""Local chains whose step is written with `fits`, `flight` and `moved`, such as the heat bath."""

from collections.abc import Callable, Iterator, Mapping
from math import hypot
from typing import Any, NamedTuple

from precise.chains.arithmetic import Draw, Mpf, Number, Real, Vector, positive
from precise.chains.disks import Disks
from precise.chains.flight import time_to_touch
from precise.errors import Fault

_ROUNDING = 1024  # A move to a contact can lower a gap by so many times σ × resolution.
Shifts = Mapping[int, tuple[Mpf, Mpf]]


class Flight(NamedTuple):
    length: Mpf
    target: int  # or −1
    normal: tuple[Mpf, Mpf]


class Shifted:
    """The disks as they would be if some were shifted. It changes nothing in them."""

    def __init__(self, disks: Disks, shifts: Shifts) -> None:
        self._disks, self._numbers = disks, disks.arithmetic
        number = self._numbers.number
        self._shifts = {disk: (number(x), number(y)) for disk, (x, y) in shifts.items()}

    def _pairs(self, disk: int, beyond: float) -> Iterator[tuple[int, Vector, Number]]:
        """Yield the disks within `beyond` of touching this one, their separations and contacts²."""
        cells, (x0, y0) = self._disks.cells, self._shifts.get(disk, (0, 0))
        beyond += sum(hypot(*shift) for shift in self._shifts.values())
        nearby = cells.around(cells.rough[disk], cells.touching_range(disk) + beyond, disk)
        for other, dx, dy in sorted(nearby):
            (rx, ry), (x, y) = (
                cells.separation(disk, other, dx, dy),
                self._shifts.get(other, (0, 0)),
            )
            yield other, (rx + x - x0, ry + y - y0), cells.pair_contact2(disk, other)

    def least_gap(self, disk: int) -> Mpf:
        """Return the least r² − (σ_i + σ_j)² of a disk if that is negative, or else 0."""
        with self._numbers.scope():
            gaps = (x * x + y * y - contact2 for _, (x, y), contact2 in self._pairs(disk, 0))
            return self._numbers.export(min([self._numbers.from_float(0), *gaps]))

    def flight(self, disk: int, direction: tuple[Mpf, Mpf], longest: Mpf) -> Flight:
        numbers, export = self._numbers, self._numbers.export
        with numbers.scope():
            ex, ey, first = map(numbers.number, (*direction, longest))
            target, nx, ny = -1, 0 * first, 0 * first
            for other, (x, y), contact2 in self._pairs(disk, float(longest) * hypot(ex, ey)):
                length = time_to_touch(numbers, (x, y), (ex, ey), contact2)
                if length is not None and length < first:
                    first, target, contact = length, other, numbers.sqrt(contact2)
                    nx, ny = (x - length * ex) / contact, (y - length * ey) / contact
            return Flight(export(first), target, (export(nx), export(ny)))


Step = Callable[[Disks, Any, Draw], tuple[Shifts, Any]]


def heat_bath(delta: Real) -> Step:
    """Return the step that moves a disk along x or y, uniformly within a free window."""

    def step(disks: Disks, state: None, draw: Draw) -> tuple[Shifts, None]:
        number, present = disks.context.mpf, Shifted(disks, {})
        window = disks.arithmetic.export(disks.arithmetic.number(positive("delta", delta)))
        disk, x = int(draw() * len(disks)), int(draw() < 0.5)
        ahead = window * number(draw())
        high = present.flight(disk, (x, 1 - x), ahead).length
        low = -present.flight(disk, (-x, x - 1), window - ahead).length
        shift = low + number(draw()) * (high - low)
        return {disk: (x * shift, (1 - x) * shift)}, None

    return step


class Sampler:
    """A chain whose `step(disks, state, draw)` returns the shifts of some disks, and its state."""

    timed = False

    def __init__(
        self, disks: Disks, step: Step, draw: Draw, state: Any = None, name: str = "the sampler"
    ) -> None:
        self.disks, self.state = disks, state
        self.after_step: Callable[[], None] | None = None  # It is called after each step.
        self._step, self._draw, self._name = step, draw, name

    def step(self) -> list[int]:
        """Make a step, and return the disks that it moved. An overlap raises `InputError`."""
        disks = self.disks
        shifts, self.state = self._step(disks, self.state, self._draw)
        before, after = Shifted(disks, {}), Shifted(disks, shifts)
        allowed = _ROUNDING * disks.cells.rough_diameter * disks.resolution
        for disk in shifts:
            if (gap := after.least_gap(disk) + allowed) < 0 and gap < before.least_gap(disk):
                raise Fault.OVERLAP.error(self._name, 0)
        for disk, (dx, dy) in shifts.items():
            disks.displace(disk, dx, dy)
        if self.after_step:
            self.after_step()
        return list(shifts)
