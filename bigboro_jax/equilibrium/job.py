"""An equilibrium job, and the records that a worker makes of it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.shipping import Shipped
from bigboro_jax.system.disks import System, collision_rate

Arrays = dict[str, np.ndarray]
STATUSES = ("done", "gridlocked", "stalled")
LONG_TRAP = 2**22  # events in a trap, after which a run is given up
DIAGNOSTIC_BITS = 11  # After 2**this diagnostic samples, their spacing grows with the steps.
IDLE_SAMPLES = 2**17  # without a step, beyond ten times the run's expected samples


class SampleRow(NamedTuple):
    """A row of the record "samples", or its columns. Checkpoints store them in this order."""

    steps: Any
    distance: Any
    min_distance: Any
    psi6_real: Any
    psi6_imaginary: Any
    length: Any


class DiagnosticRow(NamedTuple):
    """A row of the record "looks", or its columns: a diagnostic sample, by which a run is judged.

    Diagnostic samples are taken at fixed steps, which do not depend on the sampling time.
    """

    steps: Any
    psi6_real: Any
    psi6_imaginary: Any
    moves: Any  # Metropolis trials accepted so far
    xx: Any  # mean products of the disks' relative displacements since the first row, over V
    xy: Any
    yy: Any


class SumsRow(NamedTuple):
    """A row of the record "sums", or its columns: the running totals at a block's end."""

    steps: Any
    virial: Any  # Σ r·v, or in molecular dynamics Σ r·Δv
    action: Any  # ∫ |v|² dt, or in molecular dynamics 2NkT times the time


@dataclass(frozen=True)
class Observer:
    """A user's observable, and empty arrays with the shapes of its samples."""

    function: Shipped
    tree: Any  # the arrays as the function returns them
    leaves: tuple[np.ndarray, ...]

    @property
    def sample_bytes(self) -> int:
        return sum(leaf.itemsize * math.prod(leaf.shape[1:]) for leaf in self.leaves)


@dataclass(frozen=True)
class SamplingJob:
    """All that a worker needs to make any of the runs of one call."""

    system: System
    algorithm: Algorithm
    seed: int
    burn_in: int
    steps: int
    sampling: float  # steps, or Monte Carlo time
    steps_per_sample: float  # roughly
    pressure: float | None = None  # βP(2σ)² for the smallest radius σ, in the NPT ensemble
    follows_volume: bool = False  # whether `sampling` changes so as to keep `steps_per_sample`
    trajectory: bool = False
    observer: Observer | None = None
    rattle: float = 0.0
    flaw: str | None = None  # why no run of the algorithm can be trusted
    samples: int | None = None  # The run ends with this many, unless its steps end it first.

    @property
    def end(self) -> int:
        return self.burn_in + self.steps

    @property
    def unwraps(self) -> bool:
        """Tell whether the run must count how often each disk crosses the box's boundaries."""
        return self.trajectory or self.observer is not None

    @property
    def block(self) -> int:
        """Return the steps of a block. It is a power of two, so that blocks can be joined."""
        return 1 << max(0, self.steps.bit_length() - 8)

    @property
    def diagnostic(self) -> int:
        """Return the steps between the first diagnostic samples, which cost less than these."""
        disks = len(self.system.xy)
        return 1 << (disks * min(max(disks // 16, 1), 32) - 1).bit_length()

    @property
    def patience(self) -> int:
        """Return the number of samples without a step after which the run counts as stalled."""
        expected = self.samples or 10 * self.end / self.steps_per_sample
        return int(min(IDLE_SAMPLES + expected, parse.LARGEST_COUNT))

    @property
    def largest_length(self) -> float:
        """Estimate the largest √V of the run, which is that of the start or of a dilute gas."""
        system, disks = self.system, len(self.system.xy)
        if self.pressure is None:
            return system.length
        area = disks * system.size_ratio**2 + (disks + 4 * math.sqrt(disks) + 8) / self.pressure
        return max(system.length, 2 * system.radius * math.sqrt(min(area, 1e300)))


def no_records(job: SamplingJob) -> Arrays:
    """Return an empty array for each record of a run, under its name in a checkpoint."""
    kinds: dict[str, Any] = {"samples": SampleRow, "looks": DiagnosticRow, "sums": SumsRow}
    empty: Arrays = {name: np.empty((0, len(kind._fields))) for name, kind in kinds.items()}
    frames, leaves = (
        np.empty((0, *job.system.xy.shape)),
        job.observer.leaves if job.observer else (),
    )
    empty |= {"waves": np.empty((0, 2)), "frames": frames, "images": frames.astype(np.int64)}
    return empty | {f"observed{number}": leaf for number, leaf in enumerate(leaves)}


@dataclass(frozen=True)
class End:
    """A run's last configuration, and why it is the last."""

    u: np.ndarray
    length: float
    closest: float  # the least r/(σi + σj)
    status: str


@dataclass(frozen=True)
class Segment:
    state: Arrays
    records: Arrays  # rows to append to the run's
    seconds: float
    end: End | None


def typical_radius(system: System) -> float:
    """Return the root mean square of the radii."""
    return system.radius * (1.0 if system.sizes is None else math.sqrt(np.mean(system.sizes**2)))


def sampling_interval(
    system: System, algorithm: Algorithm, given: Any, npt: bool
) -> tuple[float, float]:
    """Return the time between samples, and about how many steps that is."""
    disks = len(system.xy)
    steps = 4 * disks if npt else max(10 * disks, 10_000)
    if not algorithm.timed:
        name = f"sampling_time (in {algorithm.step_name})"
        steps = steps if given is None else parse.count(name, given)
        return steps, steps
    rate = algorithm.step_rate(collision_rate(disks, typical_radius(system), system.length), disks)
    time = steps / rate if given is None else parse.positive("sampling_time", given)
    return time, time * rate
