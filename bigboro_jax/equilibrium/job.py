"""An equilibrium job, and the records that a worker makes of it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax import algorithms, parse
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.system.relaxation import System

Arrays = dict[str, np.ndarray]
RECORDS = ("samples", "looks", "sums", "frames")
STATUSES = ("done", "gridlocked", "stalled")
LONG_TRAP = 2**22  # events in a trap, after which a run is given up
LOOKS_BITS = 11  # After 2**this looks, their spacing doubles whenever the steps have.
IDLE_SAMPLES = 2**17  # without a step, beyond ten times the run's expected samples


class SampleRow(NamedTuple):
    """A row of the record "samples", or its columns. Checkpoints store them in this order."""

    steps: Any
    distance: Any
    min_distance: Any
    psi6_real: Any
    psi6_imaginary: Any
    length: Any


class LookRow(NamedTuple):
    """A row of the record "looks", or its columns: what a run is judged by.

    Unlike samples, looks come at set steps, and as often whatever the sampling time.
    """

    steps: Any
    psi6_real: Any
    psi6_imaginary: Any
    moves: Any  # Metropolis trials accepted so far
    xx: Any  # mean products of the disks' relative moves since the first look, in box lengths
    xy: Any
    yy: Any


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
    steps_per_sample: float  # roughly
    pressure: float | None = None  # βP(2σ)², in the NPT ensemble
    follows_volume: bool = False  # whether `sampling` changes so as to keep `steps_per_sample`
    trajectory: bool = False
    rattle: float = 0.0
    samples: int | None = None  # with which the run ends, if its steps do not end it first

    @property
    def end(self) -> int:
        return self.burn_in + self.steps

    @property
    def block(self) -> int:
        """A power of two, so that a longer run's blocks end where a shorter run's did."""
        return 1 << max(0, self.steps.bit_length() - 8)

    @property
    def look(self) -> int:
        """Steps between the first looks: a power of two, and enough to outweigh their cost."""
        disks = len(self.system.xy)
        return 1 << (disks * min(max(disks // 16, 1), 32) - 1).bit_length()

    @property
    def patience(self) -> int:
        """Samples without a step, after which the run has stalled."""
        expected = self.samples or 10 * self.end / self.steps_per_sample
        return int(min(IDLE_SAMPLES + expected, parse.LARGEST_COUNT))

    @property
    def largest_length(self) -> float:
        """That the box is likely to reach: the larger of the start's and a loose gas's."""
        system, disks = self.system, len(self.system.xy)
        if self.pressure is None:
            return system.length
        area = disks + (disks + 4 * math.sqrt(disks) + 8) / self.pressure
        return max(system.length, 2 * system.radius * math.sqrt(min(area, 1e300)))


def no_records(job: SamplingJob) -> Arrays:
    kinds: dict[str, Any] = {"samples": SampleRow, "looks": LookRow, "sums": SumsRow}
    empty = {name: np.empty((0, len(kind._fields))) for name, kind in kinds.items()}
    return empty | {"frames": np.empty((0, *job.system.xy.shape))}


@dataclass(frozen=True)
class End:
    """A run's last configuration, and why it is the last."""

    u: np.ndarray
    length: float
    closest: float  # in diameters
    status: str


@dataclass(frozen=True)
class Segment:
    state: Arrays
    records: Arrays  # rows to append to the run's
    seconds: float
    end: End | None


def collision_rate(disks: int, radius: Any, length: Any) -> Any:
    """In a unit of Monte Carlo time, by Henderson's equation of state, which is good enough."""
    density = disks * math.pi * (radius / length) ** 2
    return ((1 + density**2 / 8) / (1 - density) ** 2 - 1) / (math.pi * radius / 2)


def sampling_interval(
    system: System, algorithm: Algorithm, given: Any, npt: bool
) -> tuple[float, float]:
    """The time between samples, and about how many steps that is."""
    disks = len(system.xy)
    steps = 4 * disks if npt else max(10 * disks, 10_000)
    if not algorithms.is_event_chain(algorithm):
        trials = steps if given is None else parse.count("sampling_time (in trials)", given)
        return trials, trials
    rate = collision_rate(disks, system.radius, system.length)
    rate += 1 / algorithm.parameters.get("chain_time", math.inf)
    time = steps / rate if given is None else parse.positive("sampling_time", given)
    return time, time * rate
