"""The straight flight of one disk, up to its first collision."""

from math import hypot, inf

from precise.chains.arithmetic import Arithmetic, Number, Vector
from precise.chains.cells import Cells, Nearby
from precise.chains.channel import skip_channel
from precise.chains.disks import Disks

Hit = tuple[int, Vector]  # The target, and the separation from the active disk to it at contact.

_GRIDLOCK_WINDOW = 1024  # The free path is averaged over so many events.
_GRIDLOCK_PATH = 1024  # A free path below so many times the resolution is a gridlock.
_LAPS = 4  # A flight of this many box lengths runs along a channel.


def time_to_touch(
    numbers: Arithmetic, apart: Vector, velocity: Vector, contact2: Number
) -> Number | None:
    """Solve |r − vt| = σ_i + σ_j for the first time ahead. Return None if the disks miss."""
    (rx, ry), (vx, vy) = apart, velocity
    if (approach := rx * vx + ry * vy) <= 0:
        return None
    gap = rx * rx + ry * ry - contact2
    if (discriminant := approach * approach - gap * (vx * vx + vy * vy)) <= 0:
        return None
    # Rounding can leave disks in contact with a gap just below zero.
    return (gap if gap > 0 else 0) / (approach + numbers.sqrt(discriminant))


class FreePaths:
    """Tells whether the latest mean free path was lost in rounding, which is a gridlock."""

    def __init__(self, disks: Disks) -> None:
        self._disks, self._path, self.unresolved = disks, disks.arithmetic.number(0), False

    def add(self, path: Number) -> None:
        self._path += path

    def close(self, events: int) -> None:
        """Call it after each event."""
        if events % _GRIDLOCK_WINDOW == 0:
            free_path = self._disks.arithmetic.export(self._path / _GRIDLOCK_WINDOW)
            self.unresolved = free_path <= _GRIDLOCK_PATH * self._disks.resolution
            self._path *= 0


def fly(disks: Disks, active: int, velocity: Vector, limit: Number) -> tuple[Number, Hit | None]:
    """Move a disk until it hits another, or for the time `limit`. Return the time and the hit."""
    cells = disks.cells
    vx, vy = velocity
    segment_time = disks.arithmetic.from_float(cells.segment / hypot(vx, vy))
    flown, travelled = 0, 0.0
    while True:
        left = limit - flown
        time, target, separation = _first_collision(
            disks, active, velocity, min(left, segment_time)
        )
        x, y = cells.positions[active]
        dx, dy = time * vx, time * vy
        cells.place(active, x + dx, y + dy)
        if target is not None:
            return min(flown + time, limit), (target, (separation[0] - dx, separation[1] - dy))
        if left <= segment_time:
            return limit, None
        flown += time
        travelled += cells.segment
        if travelled > _LAPS * cells.torus.rough_length:
            left = limit - flown
            skipped = skip_channel(disks, active, velocity, None if left == inf else left)
            if skipped >= left:
                return limit, None
            flown, travelled = flown + skipped, 0.0


def _first_collision(
    disks: Disks, active: int, velocity: Vector, horizon: Number
) -> tuple[Number, int | None, Vector]:
    """Return the time, target and present separation of the first collision before `horizon`.

    Of simultaneous targets, the lowest-numbered is hit.
    """
    cells = disks.cells
    first, target, separation = horizon, None, (0, 0)
    for other, dx, dy in _in_the_way(cells, active, float(velocity[0]), float(velocity[1])):
        apart, contact2 = (
            cells.separation(active, other, dx, dy),
            cells.pair_contact2(active, other),
        )
        time = time_to_touch(disks.arithmetic, apart, velocity, contact2)
        if time is not None and time < first:
            first, target, separation = time, other, apart
    return first, target, separation


def _in_the_way(cells: Cells, active: int, vx: float, vy: float) -> list[Nearby]:
    """Select the neighbours that are not clearly behind the disk or off its line of flight."""
    speed, doubt = hypot(vx, vy), cells.uncertainty
    behind, wide = -doubt * speed, (cells.touching_range(active) + doubt) * speed
    return [
        (other, dx, dy)
        for other, dx, dy in cells.neighbours(active)
        if dx * vx + dy * vy > behind and abs(dx * vy - dy * vx) < wide
    ]
