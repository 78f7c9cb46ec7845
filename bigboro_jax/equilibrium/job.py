"""An equilibrium job, and the records that a worker makes of it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax.model import algorithms, parse
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.model.system import System

Arrays = dict[str, np.ndarray]
RECORDS = ("samples", "sums", "frames")


class SampleRow(NamedTuple):
    """A row of the record "samples", or its columns. Checkpoints store them in this order."""

    steps: Any
    distance: Any
    min_distance: Any
    psi6_real: Any
    psi6_imaginary: Any
    length: Any


class SumsRow(NamedTuple):
    """A row of the record "sums", or its columns: ECMC's running totals at a block's end."""

    steps: Any
    virial: Any  # Σ r·v
    action: Any  # ∫ |v|² dt


@dataclass(frozen=True)
class SamplingJob:
    system: System
    algorithm: Algorithm
    seed: int
    burn_in: int
    steps: int
    sampling: float  # trials, or Monte Carlo time
    pressure: float | None  # βP(2σ)², in the NPT ensemble
    trajectory: bool

    @property
    def end(self) -> int:
        return self.burn_in + self.steps

    @property
    def block(self) -> int:
        """A power of two, so that a longer run's blocks end where a shorter run's did."""
        return 1 << max(0, self.steps.bit_length() - 8)


@dataclass(frozen=True)
class Segment:
    state: Arrays
    records: Arrays  # rows to append to the run's
    seconds: float
    final: np.ndarray | None  # u, once the run is complete
    closest: float  # in the final configuration, in diameters


def sampling_interval(
    system: System, algorithm: Algorithm, given: Any, npt: bool
) -> tuple[float, float]:
    """The time between samples, and about how many steps that is."""
    disks = len(system.xy)
    steps = 4 * disks if npt else max(10 * disks, 10_000)
    if not algorithms.is_event_chain(algorithm):
        trials = steps if given is None else parse.count("sampling_time (in trials)", given)
        return trials, trials
    # Henderson's equation of state gives the collision rate well enough for this.
    density = disks * math.pi * (system.radius / system.length) ** 2
    rate = ((1 + density**2 / 8) / (1 - density) ** 2 - 1) / (math.pi * system.radius / 2)
    rate += 1 / algorithm.parameters.get("chain_time", math.inf)
    time = steps / rate if given is None else parse.positive("sampling_time", given)
    return time, time * rate
