"""What equilibrium runs measured."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from bigboro_jax.equilibrium import averages
from bigboro_jax.equilibrium.dispatch import Completed
from bigboro_jax.equilibrium.job import End, SampleRow, SamplingJob
from bigboro_jax.equilibrium.verdict import judge
from bigboro_jax.statistics.series import Mean
from bigboro_jax.system.errors import OutOfRange
from bigboro_jax.system.relaxation import System, packing_at
from precise import InputError, Notice, Packing


@dataclass(frozen=True)
class Samples:
    """One run's samples after its burn-in, which are evenly spaced in steps or Monte Carlo time.

    Attributes:
        steps: The steps so far.
        distance: The paper's d.
        min_distance: The least r/(σᵢ + σⱼ) of two disks.
        psi6: The complex ψ₆.
        length: The square root of the box's area.
        box: The cell vectors as rows, as samples × 2 × 2.
        positions: The centres in the box, as samples × N × 2, or None without `trajectory=True`.
        images: Their image counts, or None.
        unwrapped: `positions + images @ box`, or None.
    """

    steps: np.ndarray
    distance: np.ndarray
    min_distance: np.ndarray
    psi6: np.ndarray
    length: np.ndarray
    positions: np.ndarray | None
    images: np.ndarray | None = None
    box: np.ndarray | None = None

    @property
    def unwrapped(self) -> np.ndarray | None:
        """Return the positions as if the disks had never been wrapped back into the box."""
        if self.positions is None or self.images is None or self.box is None:
            return None
        return self.positions + self.images @ self.box


@dataclass(frozen=True)
class RunResult:
    """The averages and samples of equilibrium runs. An error is one standard deviation.

    A mean of fewer than 30 samples has no error. Without a burn-in, the first sample is the start,
    which enters no mean.

    Attributes:
        trusted: Whether the averages and their errors pass our checks.
        doubts: If they do not, the reasons and what to change.
        pressure: βP(2σ)² with σ = `radius`. Only ECMC and molecular dynamics at constant volume
            measure it, and otherwise it is None.
        compressibility_factor: βPV/N, or None in the same cases.
        density: η, which in NPT is the mean over the samples.
        psi6: The mean of |ψ₆|. In a mixture, the six nearest neighbours are those with the least
            r/(σᵢ + σⱼ).
        psi6_time: The integrated autocorrelation time of the complex ψ₆, in steps. It is None
            unless the runs together last 50 times as long. A time that is too short to be
            resolved, as in a dilute gas, is an upper bound, and its error is as large as itself.
        distance: The mean of the paper's d.
        acceptance: The fraction of Metropolis trials that were accepted.
        status: How each run ended: "done", "gridlocked" or "stalled".
        steps: The steps of all runs, with the burn-in.
        seconds: The wall time that this call spent on steps.
        radii: The radius of each disk.
        radius: The smallest of them.
        min_distance: The least r/(σᵢ + σⱼ) of two disks in the final configurations. It is below 1
            only if disks that overlap by a file's rounding have not yet parted.
        observed: What `observe` returned, with runs × samples in front of each shape, and NaN after
            a run's last sample.
        samples: The `Samples` of each run.
        pressure_error: The error of `pressure`.
        compressibility_factor_error: The error of `compressibility_factor`.
        density_error: The error of `density`.
        psi6_error: The error of `psi6`.
        psi6_time_error: The error of `psi6_time`.
        distance_error: The error of `distance`.
    """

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
    trusted: bool = False
    doubts: tuple[str, ...] = ()
    status: tuple[str, ...] = field(default=(), repr=False)
    psi6: float | None = None
    psi6_error: float | None = None
    psi6_time: float | None = None
    psi6_time_error: float | None = None
    distance: float | None = None
    distance_error: float | None = None
    acceptance: float | None = None
    compressibility_factor: float | None = None
    compressibility_factor_error: float | None = None
    radii: np.ndarray | None = field(default=None, repr=False)
    observed: Any = field(default=None, repr=False)

    def final(self, run: int = 0) -> Packing:
        """Return the last configuration of a run.

        ECMC and molecular dynamics take it halfway to the next event, so that no disks touch. For
        averages use the samples, which are evenly spaced and therefore unbiased.
        """
        runs = len(self.samples)
        if not hasattr(run, "__index__"):
            raise InputError(
                f"final takes the number of a run, not {run!r}. To write a file, use "
                "write_packing(result.final(), path)."
            )
        if not -runs <= run < runs:
            raise OutOfRange(f"there is no run {run}. Give a number from 0 to {runs - 1}.")
        return self._final(run)


def _final(
    system: System, start: Packing | None, radius: Decimal, ends: list[End], run: int
) -> Packing:
    return packing_at(replace(system, length=ends[run].length), start, ends[run].u, radius)


def _samples(job: SamplingJob, run: Completed) -> Samples:
    columns, unit = SampleRow._make(run.records["samples"].T), float(job.system.unit)
    frames = run.records["frames"] if unit == 1 else run.records["frames"] * unit
    return Samples(
        steps=columns.steps.astype(int),
        distance=columns.distance,
        min_distance=columns.min_distance,
        psi6=columns.psi6_real + 1j * columns.psi6_imaginary,
        length=columns.length * unit,
        positions=frames if job.trajectory else None,
        images=run.records["images"] if job.trajectory else None,
        box=(columns.length / job.system.length * unit)[:, None, None] * job.system.box,
    )


def _observed(job: SamplingJob, runs: list[Completed]) -> Any:
    if job.observer is None:
        return None
    most, leaves = max(len(run.records["samples"]) for run in runs), []
    for number, empty in enumerate(job.observer.leaves):
        leaves.append(leaf := np.full((len(runs), most, *empty.shape[1:]), np.nan, empty.dtype))
        for row, run in zip(leaf, runs, strict=True):
            row[: len(run.records["samples"])] = run.records[f"observed{number}"]
    if isinstance(job.observer.tree, np.ndarray):
        return leaves[0]
    import jax  # Only a pytree makes the caller's process import JAX.

    return jax.tree.unflatten(jax.tree.structure(job.observer.tree), leaves)


def result_of(
    job: SamplingJob, start: Packing | None, radius: Decimal, runs: list[Completed], seconds: float
) -> RunResult:
    area, factor = job.system.covered, averages.compressibility_factor(job, runs)
    ends, mean = [run.end for run in runs], partial(averages.over_samples, job, runs)
    pressure, distance = averages.pressure(job, factor), mean(lambda rows: rows.distance)
    psi6 = mean(lambda rows: np.hypot(rows.psi6_real, rows.psi6_imaginary))
    density: Mean | None = Mean(area / job.system.length**2)
    if job.pressure:
        density = mean(lambda rows: area / rows.length**2)
    density = density or Mean(float(np.mean([area / end.length**2 for end in ends])))
    means = {"the pressure": pressure, "the density": density, "|ψ₆|": psi6, "d": distance}
    verdict = judge(job, runs, means)
    for doubt in verdict.doubts:
        warnings.warn(f"not trusted: {doubt}", Notice, stacklevel=3)
    return RunResult(
        steps=sum(run.steps for run in runs),
        seconds=seconds,
        pressure=pressure.value if pressure else None,
        pressure_error=pressure.error if pressure else None,
        density=density.value,
        density_error=density.error,
        min_distance=min(end.closest for end in ends),
        radius=job.system.radius * float(job.system.unit),
        samples=[_samples(job, run) for run in runs],
        _final=partial(_final, job.system, start, radius, ends),
        trusted=not verdict.doubts,
        doubts=verdict.doubts,
        status=tuple(end.status for end in ends),
        psi6=psi6.value if psi6 else None,
        psi6_error=psi6.error if psi6 else None,
        psi6_time=verdict.psi6_time,
        psi6_time_error=verdict.psi6_time_error,
        distance=distance.value if distance else None,
        distance_error=distance.error if distance else None,
        acceptance=verdict.acceptance,
        compressibility_factor=factor.value if factor else None,
        compressibility_factor_error=factor.error if factor else None,
        radii=job.system.radii * float(job.system.unit),
        observed=_observed(job, runs),
    )
