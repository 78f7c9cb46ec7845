"""Everything that changes during a run."""

from jax import Array

from bigboro_jax.kernels.arrays import Vec, pytree
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.neighbours.cells import Cells
from bigboro_jax.kernels.neighbours.lists import Lists

Space = Cells | Lists


@pytree
class Chain:
    """ECMC's lifting variables and clocks."""

    active: Array
    velocity: Vec
    velocities: Vec | None  # of the resting disks; the active disk's entry means nothing
    to_end: Array
    elapsed: Array  # Monte Carlo time since someone last set it to zero
    virial: Array | None  # Σ r·v over collisions
    action: Array | None  # ∫ |v|² dt


@pytree
class State:
    space: Space
    chain: Chain | None
    stream: Stream
    steps: Array  # trials, or collisions and chain ends
    to_sample: Array  # trials, or Monte Carlo time
    broken: Array  # a user's function returned what this space cannot take
