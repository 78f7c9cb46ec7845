"""Velocities in event-chain Monte Carlo: at a collision, and at the start of a Newtonian chain.

As in section 3.1.2 of the paper, v is the active disk's velocity and n the unit vector from that
disk to the target.
"""

from precise.chains.arithmetic import Arithmetic, Draw, Number, Vector
from precise.errors import InputError


def reflective(v: Vector, n: Vector) -> Vector:
    """Mirror v in the line through the centres, which gives 2(v·n)n − v."""
    twice = 2 * (v[0] * n[0] + v[1] * n[1])
    return twice * n[0] - v[0], twice * n[1] - v[1]


def forward(numbers: Arithmetic, v: Vector, n: Vector, u: Number) -> Vector:
    """Return √(1 − u²) n − sign(v·t) u t, where t is n turned by +90° and sign(0) = +1."""
    t = -n[1], n[0]
    along = numbers.sqrt(1 - u * u)
    across = -u if v[0] * t[0] + v[1] * t[1] >= 0 else u
    return along * n[0] + across * t[0], along * n[1] + across * t[1]


def newtonian(v: Vector, w: Vector, n: Vector) -> tuple[Vector, Vector]:
    """Exchange the components along n between v and the target's velocity w."""
    transfer = (v[0] - w[0]) * n[0] + (v[1] - w[1]) * n[1]
    kx, ky = transfer * n[0], transfer * n[1]
    return (v[0] - kx, v[1] - ky), (w[0] + kx, w[1] + ky)


def maxwell(numbers: Arithmetic, mean_speed2: int, u1: float, u2: float) -> Vector:
    """Draw a Gaussian velocity by the Box–Muller method."""
    speed2 = -mean_speed2 * numbers.log(1 - numbers.from_float(u1))
    return numbers.polar(numbers.sqrt(speed2), u2)


def thermal_velocities(numbers: Arithmetic, count: int, draw: Draw) -> list[Vector]:
    """Draw Gaussian velocities, with zero total momentum and a root-mean-square speed of 1."""
    drawn = [maxwell(numbers, 2, draw(), draw()) for _ in range(count)]
    mean_x, mean_y = (sum(components) / count for components in zip(*drawn, strict=True))
    shifted = [(vx - mean_x, vy - mean_y) for vx, vy in drawn]
    speed = numbers.sqrt(sum(vx * vx + vy * vy for vx, vy in shifted) / count)
    if speed == 0:
        raise InputError("every disk drew the same velocity. Give a `draw` that varies.")
    return [(vx / speed, vy / speed) for vx, vy in shifted]
