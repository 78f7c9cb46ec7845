"""Flights that wind round the box many times, or for ever, crossed in one go.

Each time the line of flight passes a disk's column, its height above that disk has changed by the
same amount, modulo L. Euclid's algorithm finds the first pass that is close enough to collide.
"""

from fractions import Fraction
from math import ceil

from precise.chains.arithmetic import Number, Vector, exact
from precise.chains.disks import Disks
from precise.errors import InputError

_GRAZE = 1024  # A pass that cuts into a disk by fewer resolutions than this may miss it.


def skip_channel(disks: Disks, active: int, velocity: Vector, limit: Number | None) -> Number:
    """Move a disk to just before its next collision, or for the time `limit`. Return the time."""
    free = _free_time(disks, active, velocity)
    times = [exact(time) for time in (free, limit) if time is not None]
    if not times:
        raise InputError(
            f"disk {active} flies along an empty channel and never collides. Give a chain time."
        )
    time, length, number = min(times), exact(disks.length), disks.arithmetic.number
    start = disks.cells.positions[active]
    end = ((exact(x) + time * exact(v)) % length for x, v in zip(start, velocity, strict=True))
    disks.cells.place(active, *map(number, end))
    return number(time)


def _free_time(disks: Disks, active: int, velocity: Vector) -> Fraction | None:
    """A time that ends less than three diameters before the next collision, if there is one."""
    along, across = (0, 1) if abs(velocity[0]) >= abs(velocity[1]) else (1, 0)
    forwards, rate = (1 if velocity[along] > 0 else -1), exact(abs(velocity[along]))
    slope = exact(velocity[across]) / rate
    length, diameter = exact(disks.length), 2 * exact(disks.radius)
    secant = exact(disks.context.hypot(1, disks.context.mpf(slope)))
    window = (diameter - _GRAZE * exact(disks.resolution)) * secant
    points = [(exact(point[along]), exact(point[across])) for point in disks.cells.positions]
    x0, y0 = points.pop(active)
    columns = []
    for x, y in points:
        ahead = (forwards * (x - x0) + diameter) % length - diameter
        height = y0 + slope * ahead - y
        laps = _first_entry(height + window, slope * length, length, 2 * window)
        if laps is not None:
            columns.append(ahead + laps * length)
    return max(min(columns) - diameter, Fraction(0)) / rate if columns else None


def _first_entry(
    start: Fraction, stride: Fraction, period: Fraction, width: Fraction
) -> int | None:
    """The least k ≥ 0 with (start + k × stride) mod period ≤ width, if there is one."""
    start, stride = start % period, stride % period
    if start <= width:
        return 0
    if stride == 0:
        return None
    if 2 * stride > period:
        return _first_entry(width - start, -stride, period, width)
    # Only the first point after a wrap can enter, and those points step by −period, modulo stride.
    wraps = _first_entry(start - period, -period, stride, width)
    return None if wraps is None else ceil(((wraps + 1) * period - start) / stride)
