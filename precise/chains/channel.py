"""Cross in one step a flight that winds round the box many times, or for ever.

Each time the line of flight passes a disk's column, its height above that disk has changed by the
same amount, modulo a cell vector. Euclid's algorithm finds the first pass that is close enough to
collide.
"""

from fractions import Fraction
from math import ceil

from precise.chains.arithmetic import Number, Vector, exact
from precise.chains.disks import Disks
from precise.chains.torus import Basis, Exact, cross, image_of, into_cell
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
    time, number = min(times), disks.arithmetic.number
    (x, y), (vx, vy) = _exact(disks.cells.positions[active]), _exact(velocity)
    end, basis = (x + time * vx, y + time * vy), _basis(disks)
    disks.cells.count_images(active, *image_of(end, basis))
    disks.cells.place(active, *map(number, into_cell(end, basis)))
    return number(time)


def _exact(vector: Vector) -> Exact:
    return exact(vector[0]), exact(vector[1])


def _basis(disks: Disks) -> Basis:
    return _exact(disks.cells.torus.a), _exact(disks.cells.torus.b)


def _free_time(disks: Disks, active: int, velocity: Vector) -> Fraction | None:
    """Return a flight time that ends within a few diameters before the next collision, if any.

    A point is s a + t b, with the cell vectors named and signed so that s grows faster than |t|.
    """
    v, (a, b), mp = _exact(velocity), _basis(disks), disks.context
    if abs(cross(v, b)) < abs(cross(v, a)):
        a, b = b, a
    if cross(v, b) / cross(a, b) < 0:
        a = -a[0], -a[1]
    area = cross(a, b)
    rate, slope = cross(v, b) / area, cross(a, v) / cross(v, b)
    # What a unit of length amounts to: in s at most, and in t if it is across the line of flight.
    in_s, in_t = (exact(mp.hypot(*map(mp.mpf, r))) for r in (b, v))
    in_s, in_t = in_s / abs(area), in_t / abs(cross(v, b))
    radii, graze = [exact(r) for r in disks.cells.radii], _GRAZE * exact(disks.resolution)
    x0, y0 = _exact(disks.cells.positions[active])
    entries = []
    for other, (x, y) in enumerate(map(_exact, disks.cells.positions)):
        if other == active:
            continue
        contact, r = radii[active] + radii[other], (x - x0, y - y0)
        depth, window = contact * in_s, (contact - graze) * in_t
        ahead = (cross(r, b) / area + depth) % 1 - depth
        height = slope * ahead - cross(a, r) / area
        laps = _first_entry(height + window, slope, Fraction(1), 2 * window)
        if laps is not None:
            entries.append(ahead + laps - depth)
    return max(min(entries), Fraction(0)) / rate if entries else None


def _first_entry(
    start: Fraction, stride: Fraction, period: Fraction, width: Fraction
) -> int | None:
    """Return the least k ≥ 0 with (start + k × stride) mod period ≤ width, if there is one."""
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
