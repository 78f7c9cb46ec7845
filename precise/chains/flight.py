"""The straight flight of one disk, up to its first collision."""

from math import hypot, inf

from precise.chains.arithmetic import Number, Vector
from precise.chains.cells import Cells, Nearby
from precise.chains.channel import skip_channel
from precise.chains.disks import Disks

Hit = tuple[int, Vector]  # The target, and the separation from the active disk to it at contact.

_LAPS = 4  # A flight of this many box lengths runs along a channel.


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

    The time solves |r − vt| = σ_i + σ_j. Of simultaneous targets, the lowest-numbered is hit.
    """
    cells = disks.cells
    vx, vy = velocity
    speed2 = vx * vx + vy * vy
    first, target, separation = horizon, None, (0, 0)
    for other, dx, dy in _in_the_way(cells, active, float(vx), float(vy)):
        rx, ry = cells.separation(active, other, dx, dy)
        approach = rx * vx + ry * vy
        gap = rx * rx + ry * ry - (cells.contact2 or cells.pair_contact2(active, other))
        discriminant = approach * approach - gap * speed2
        if approach > 0 and discriminant > 0:
            # Rounding can leave disks in contact with a gap just below zero.
            time = (gap if gap > 0 else 0) / (approach + disks.arithmetic.sqrt(discriminant))
            if time < first:
                first, target, separation = time, other, (rx, ry)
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
