"""Event-driven molecular dynamics."""

import math
from dataclasses import dataclass, field
from typing import Any

from bigboro_jax.algorithms.base import Algorithm


@dataclass(frozen=True)
class MolecularDynamics(Algorithm):
    """Molecular dynamics: all disks fly at once, and collide elastically. A step is a collision.

    The masses are equal. The velocities start as in Newtonian ECMC: Gaussian, with no total
    momentum and a mean square speed of 1.
    """

    name: str = field(default="molecular-dynamics", init=False, repr=False)
    step_name = "collisions"
    timed = True
    side_by_side = False

    def step_rate(self, collision_rate: Any, disks: int) -> Any:
        # The mean relative speed is √(π/2), and a collision takes two disks.
        return collision_rate * math.sqrt(math.pi / 2) * disks / 2
