"""Event-driven molecular dynamics of disks with equal masses. Each collision moves all of them."""

from collections.abc import Callable, Sequence
from math import hypot, inf
from typing import NamedTuple

from precise.chains import rules
from precise.chains.arithmetic import Draw, Mpf, Number, Real, positive
from precise.chains.cells import Nearby
from precise.chains.disks import Disks
from precise.chains.flight import FreePaths, time_to_touch

Pair = tuple[int, Nearby]


class Collision(NamedTuple):
    """All disks flew for `time`, and then these two met. `active` is the lower number."""

    active: int
    target: int
    time: Mpf


class MolecularDynamics:
    """It moves `disks` in place, from these `velocities`, or else from thermal ones."""

    timed = True

    def __init__(
        self, disks: Disks, draw: Draw, velocities: Sequence[tuple[Real, Real]] | None = None
    ) -> None:
        self.disks, self._numbers = disks, disks.arithmetic
        self.active = self.events = 0
        self.after_step: Callable[[], None] | None = None  # It is called after each collision.
        number = self._numbers.number
        with self._numbers.scope():
            if velocities is None:
                self._velocities = rules.thermal_velocities(self._numbers, len(disks), draw)
            else:
                self._velocities = [(number(vx), number(vy)) for vx, vy in velocities]
        self._clock, self._paths = number(0), FreePaths(disks)
        self._pairs: dict[int, list[Pair]] = {}  # the pairs of each disk that are listed
        self._times: dict[Pair, Number] = {}  # from now, of those that will collide
        self._slack = 0.0  # how far any disk may move before an unlisted pair could touch

    @property
    def clock(self) -> Mpf:
        return self._numbers.export(self._clock)

    @property
    def velocities(self) -> list[tuple[Mpf, Mpf]]:
        export = self._numbers.export
        return [(export(vx), export(vy)) for vx, vy in self._velocities]

    @property
    def gridlocked(self) -> bool:
        return self._paths.unresolved

    is_trapped = False  # All disks move at all times.

    def step(self) -> Collision:
        """Go to the next collision."""
        with self._numbers.scope():
            time, pair = self._move(self._numbers.from_float(inf))
        assert pair is not None
        return Collision(pair[0], pair[1][0], self._numbers.export(time))

    def advance(self, time: Real, max_events: float = inf) -> bool:
        """Run for a time. Return False if a gridlock comes first, or `max_events` is reached."""
        with self._numbers.scope():
            left = self._numbers.number(positive("the time to advance", time))
            while self.events < max_events and not self.gridlocked:
                flown, pair = self._move(left)
                if pair is None:
                    return True
                left -= flown
        return False

    def _list(self) -> None:
        cells, disks = self.disks.cells, range(len(self.disks))
        self._pairs, self._times, self._slack = {i: [] for i in disks}, {}, cells.segment / 2
        for i in disks:
            for near in cells.neighbours(i):
                if i < near[0]:
                    self._pairs[i].append((i, near))
                    self._pairs[near[0]].append((i, near))
                    self._predict((i, near))

    def _predict(self, pair: Pair) -> None:
        cells, (i, (j, dx, dy)) = self.disks.cells, pair
        (vx, vy), (wx, wy) = self._velocities[i], self._velocities[j]
        apart, contact2 = cells.separation(i, j, dx, dy), cells.pair_contact2(i, j)
        if (time := time_to_touch(self._numbers, apart, (vx - wx, vy - wy), contact2)) is None:
            self._times.pop(pair, None)
        else:
            self._times[pair] = time

    def _move(self, limit: Number) -> tuple[Number, Pair | None]:
        """Fly to the next collision and carry it out, unless `limit` comes first."""
        cells, flown = self.disks.cells, self._numbers.from_float(0)
        while True:
            if self._slack <= 0:
                self._list()
            fastest = max(hypot(*velocity) for velocity in self._velocities)
            known, left = self._numbers.from_float(self._slack / fastest), limit - flown
            pair = min(self._times, key=self._times.__getitem__, default=None)
            if pair is None or not self._times[pair] < min(known, left):
                pair, time = None, min(known, left)
            else:
                time = self._times[pair]
            for disk, ((x, y), (vx, vy)) in enumerate(
                zip(cells.positions, self._velocities, strict=True)
            ):
                cells.place(disk, x + time * vx, y + time * vy)
            self._times = {listed: ahead - time for listed, ahead in self._times.items()}
            self._slack = 0 if time == known else self._slack - float(time) * fastest
            self._clock, flown = self._clock + time, flown + time
            self._paths.add(time)
            if pair is not None:
                self._collide(pair)
            if pair is not None or left <= known:
                return flown, pair

    def _collide(self, pair: Pair) -> None:
        (i, (j, dx, dy)), velocities = pair, self._velocities
        x, y = self.disks.cells.separation(i, j, dx, dy)
        distance = self._numbers.sqrt(x * x + y * y)
        normal = x / distance, y / distance
        velocities[i], velocities[j] = rules.newtonian(velocities[i], velocities[j], normal)
        for changed in self._pairs[i] + self._pairs[j]:
            self._predict(changed)
        self.active, self.events = i, self.events + 1
        self._paths.close(self.events)
        if self.after_step:
            self.after_step()
