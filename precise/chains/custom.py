"""A caller's own collision rule or Metropolis proposal.

The functions get `mpf`s of `Disks.context`, and a vector is a pair of them. They may return any
real numbers, which are rounded once to the working precision.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot, isfinite
from typing import Any

from precise.chains.arithmetic import MOST_BITS, Arithmetic, Draw, Number, Real, Vector
from precise.errors import InputError

# The search for the next collision is narrowed down in doubles, which must hold the speed's square.
_SLOWEST, _FASTEST = 1e-150, 1e150


def _vector(numbers: Arithmetic, parts: Sequence[Real]) -> Vector | None:
    """Round a vector to the working precision. Return None if it is not finite as doubles."""
    if not all(isfinite(float(part)) for part in parts):
        return None
    # A number such as exp(−1e30) would fill the memory as a fraction.
    x, y = (
        numbers.number(p if float(p) or numbers.context.mag(p) > -MOST_BITS else 0) for p in parts
    )
    return x, y


@dataclass(frozen=True)
class Rule:
    """`function(velocity, normal, target_velocity, draw)` returns the target's new velocity.

    With `disk_velocities` it returns the stopped disk's and the target's. Without, it gets None
    for `target_velocity`. The speed need not be conserved: flights use the velocity as it is.
    """

    function: Callable[..., Any]
    disk_velocities: bool = False
    name: str = "the collision rule"

    def collide(
        self, numbers: Arithmetic, v: Vector, n: Vector, w: Vector | None, draw: Draw
    ) -> tuple[Vector, Vector]:
        """Return the velocities of the disk that stops (v, if disks carry none) and the target."""
        given = (pair and (numbers.export(pair[0]), numbers.export(pair[1])) for pair in (v, n, w))
        result = self.function(*given, draw)
        stopped = _vector(numbers, result[0]) if self.disk_velocities else v
        moving = _vector(numbers, result[1] if self.disk_velocities else result)
        if stopped is None or moving is None or not _SLOWEST < hypot(*moving) < _FASTEST:
            raise InputError(
                f"{self.name} produced a velocity that is zero or not finite, or a speed outside "
                f"{_SLOWEST:g} to {_FASTEST:g}. Check its function."
            )
        return stopped, moving


@dataclass(frozen=True)
class Proposal:
    """`function(delta, draw)` returns a displacement, from a symmetric distribution."""

    function: Callable[..., Any]
    name: str = "the proposal"

    def displacement(self, numbers: Arithmetic, delta: Number, draw: Draw) -> Vector:
        move = _vector(numbers, self.function(numbers.export(delta), draw))
        if move is None:
            raise InputError(f"{self.name} produced a move that is not finite. Check its function.")
        return move
