"""What equilibrium runs measured."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial

import numpy as np

from bigboro_jax.equilibrium.dispatch import Completed
from bigboro_jax.equilibrium.job import SampleRow, SamplingJob
from bigboro_jax.equilibrium.pressure import excess_pressure
from bigboro_jax.model import algorithms
from bigboro_jax.model.system import System, packing_at
from bigboro_jax.statistics.estimates import mean_error
from precise import Notice, Packing


@dataclass(frozen=True)
class Samples:
    """One run's records after its burn-in, evenly spaced in trials or in Monte Carlo time."""

    steps: np.ndarray
    distance: np.ndarray  # the paper's d
    min_distance: np.ndarray  # in diameters
    psi6: np.ndarray  # complex
    length: np.ndarray  # of the box
    positions: np.ndarray | None  # samples × N × 2, if a trajectory was asked for


@dataclass(frozen=True)
class RunResult:
    """Pressures are βP(2σ)². `steps` includes the burn-in, and `seconds` this call's stepping."""

    steps: int
    seconds: float
    pressure: float | None
    pressure_error: float | None
    density: float
    density_error: float | None
    min_distance: float
    radius: float
    samples: list[Samples] = field(repr=False)
    _final: Callable[[int], Packing] = field(repr=False)

    def final(self, run: int = 0) -> Packing:
        """The last configuration of a run."""
        return self._final(run)


def _distrust(what: str) -> None:
    warnings.warn(
        f"the runs are too short, or still drifting, for a reliable error of the {what}. "
        "Give more steps, or a longer burn-in.",
        Notice,
        stacklevel=5,
    )


def _pressure(job: SamplingJob, runs: list[Completed]) -> tuple[float | None, float | None]:
    if job.pressure or not algorithms.is_event_chain(job.algorithm):
        return None, None
    excess, error, trusted = excess_pressure([run.records["sums"] for run in runs], job.block)
    if not trusted:
        _distrust("pressure")
    ideal = len(job.system.xy) * (2 * job.system.radius / job.system.length) ** 2
    if not math.isfinite(ideal * excess):
        return None, None
    return ideal * (1 + excess), None if error is None else ideal * error


def _density(
    job: SamplingJob, runs: list[Completed], samples: list[Samples]
) -> tuple[float, float | None]:
    area = len(job.system.xy) * math.pi * job.system.radius**2
    if not job.pressure:
        return area / job.system.length**2, None
    fewest = min(len(run.steps) for run in samples)
    if fewest < 2:
        _distrust("density")
        return float(np.mean([area / run.length**2 for run in runs])), None
    densities = area / np.array([run.length[-fewest:] for run in samples]) ** 2
    error, trusted = mean_error(densities)
    if not trusted:
        _distrust("density")
    return float(densities.mean()), error


def _final(
    system: System,
    start: Packing | None,
    radius: Decimal,
    ends: list[tuple[np.ndarray, float]],
    run: int,
) -> Packing:
    u, length = ends[run]
    return packing_at(replace(system, length=length), start, u, radius)


def result_of(
    job: SamplingJob, start: Packing | None, radius: Decimal, runs: list[Completed], seconds: float
) -> RunResult:
    def samples_of(run: Completed) -> Samples:
        columns = SampleRow._make(run.records["samples"].T)
        return Samples(
            steps=columns.steps.astype(int),
            distance=columns.distance,
            min_distance=columns.min_distance,
            psi6=columns.psi6_real + 1j * columns.psi6_imaginary,
            length=columns.length,
            positions=run.records["frames"] if job.trajectory else None,
        )

    samples = [samples_of(run) for run in runs]
    pressure, pressure_error = _pressure(job, runs)
    density, density_error = _density(job, runs, samples)
    ends = [(run.final, run.length) for run in runs]
    return RunResult(
        steps=job.end * len(runs),
        seconds=seconds,
        pressure=pressure,
        pressure_error=pressure_error,
        density=density,
        density_error=density_error,
        min_distance=min(run.closest for run in runs),
        radius=job.system.radius,
        samples=samples,
        _final=partial(_final, job.system, start, radius, ends),
    )
