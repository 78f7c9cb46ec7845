"""The local Metropolis algorithm (section 3.1.1 of the paper)."""

from collections.abc import Callable
from math import hypot
from typing import NamedTuple

from precise.chains.arithmetic import Draw, Real, Vector, positive
from precise.chains.custom import Proposal
from precise.chains.disks import Disks
from precise.errors import InputError


class Trial(NamedTuple):
    disk: int
    accepted: bool


class Metropolis:
    """A chain whose moves of range `delta` come from the "cross" or "square" set, or a `Proposal`.

    A trial takes one draw for the disk, and one more for a move of the cross, or two of the square.
    """

    timed = False

    def __init__(self, disks: Disks, kind: str | Proposal, delta: Real, draw: Draw) -> None:
        if not isinstance(kind, Proposal) and kind not in ("cross", "square"):
            raise InputError(f"unknown displacement set {kind!r}. Choose cross or square.")
        self.disks = disks
        self.kind = kind
        self._delta = disks.arithmetic.number(positive("delta", delta))
        self.after_step: Callable[[], None] | None = None  # It is called after each trial.
        self._draw = draw

    def step(self) -> Trial:
        cells = self.disks.cells
        with self.disks.arithmetic.scope():
            disk = int(self._draw() * len(cells.positions))
            (x, y), (dx, dy) = cells.positions[disk], self._displacement()
            trial = cells.wrap(x + dx, y + dy)
            accepted = not self._overlaps(disk, trial, float(dx), float(dy))
            if accepted:
                cells.place(disk, x + dx, y + dy)
        if self.after_step:
            self.after_step()
        return Trial(disk, accepted)

    def _displacement(self) -> Vector:
        if isinstance(self.kind, Proposal):
            return self.kind.displacement(self.disks.arithmetic, self._delta, self._draw)
        number = self.disks.arithmetic.from_float
        first = number(self._draw())
        if self.kind == "square":
            return self._delta * (2 * first - 1), self._delta * (2 * number(self._draw()) - 1)
        if first < 0.5:
            return self._delta * (4 * first - 1), 0
        return 0, self._delta * (4 * first - 3)

    def _overlaps(self, disk: int, trial: Vector, dx: float, dy: float) -> bool:
        cells = self.disks.cells
        reach, distance2 = cells.touching_range(disk), cells.torus.distance2
        if hypot(dx, dy) <= cells.segment:
            nearby = [(other, x - dx, y - dy) for other, x, y in cells.neighbours(disk)]
        else:
            nearby = cells.around((float(trial[0]), float(trial[1])), reach, disk)
        reach += cells.uncertainty
        return any(
            distance2(trial, cells.positions[other])
            < (cells.contact2 or cells.pair_contact2(disk, other))
            for other, x, y in nearby
            if hypot(x, y) < reach
        )
