"""Equilibrium runs of any algorithm, from any start."""

import hashlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from bigboro_jax.equilibrium.dispatch import Completed, complete_runs
from bigboro_jax.equilibrium.pressure import excess_pressure
from bigboro_jax.equilibrium.worker.segment import SamplingJob
from bigboro_jax.formats.atomic import PathLike
from bigboro_jax.model import algorithms, parse
from bigboro_jax.model import system as systems
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.model.fingerprint import fingerprint
from bigboro_jax.model.lattice import Lattice
from bigboro_jax.model.system import System
from bigboro_jax.statistics.estimates import mean_error
from precise import InputError, Notice, Packing

MOST_RUNS = 10**6
MOST_STEPS = 2**52  # records count steps in doubles
MOST_BYTES = 2**32  # of samples and trajectories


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


def _sampling(system: System, algorithm: Algorithm, given: Any, npt: bool) -> tuple[float, float]:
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


def _settings(job: SamplingJob, runs: int) -> dict[str, Any]:
    """What a checkpoint must share with the call that resumes it."""
    system, algorithm = job.system, job.algorithm
    start = hashlib.sha256(system.xy.tobytes() + repr((system.length, system.radius)).encode())
    if system.tight:
        start.update(system.tight.gap.tobytes())
    own = [getattr(algorithm, key) for key in ("rule", "proposal") if hasattr(algorithm, key)]
    return {
        "algorithm": algorithm.name,
        "set of parameters": algorithm.parameters,
        "rule": fingerprint(algorithm.name, *own) if own else None,
        "start": start.hexdigest()[:20],
        "seed": job.seed,
        "number of runs": runs,
        "burn-in": job.burn_in,
        "sampling time": job.sampling,
        "pressure": job.pressure,
        "trajectory setting": job.trajectory,
    }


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
    return systems.packing_at(replace(system, length=length), start, u, radius)


def _result(
    job: SamplingJob, start: Packing | None, radius: Decimal, runs: list[Completed], seconds: float
) -> RunResult:
    def samples_of(run: Completed) -> Samples:
        steps, distance, closest, real, imaginary, length = run.records["samples"].T
        frames = run.records["frames"] if job.trajectory else None
        return Samples(steps.astype(int), distance, closest, real + 1j * imaginary, length, frames)

    samples = [samples_of(run) for run in runs]
    return RunResult(
        job.end * len(runs),
        seconds,
        *_pressure(job, runs),
        *_density(job, runs, samples),
        min(run.closest for run in runs),
        job.system.radius,
        samples,
        partial(_final, job.system, start, radius, [(run.final, run.length) for run in runs]),
    )


def run(
    start: Packing | Lattice,
    algorithm: Algorithm,
    *,
    steps: int,
    epsilon: parse.Number | None = None,
    burn_in: int = 0,
    runs: int = 1,
    seed: int = 0,
    sampling_time: float | None = None,
    pressure: float | None = None,
    trajectory: bool = False,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> RunResult:
    """Make `burn_in` + `steps` steps in each run, with radius 1 − ε if `epsilon` is given.

    `pressure`, as βP(2σ)², selects the NPT ensemble, with a volume move at each sample.
    `checkpoint` is kept up to date, and resumed if it exists; `steps` may then be raised.
    """
    algorithm, runs = algorithms.checked(algorithm), parse.count("runs", runs, 1, MOST_RUNS)
    steps = parse.count("steps", steps, 1, MOST_STEPS)
    burn_in, seed = parse.count("burn_in", burn_in, 0, MOST_STEPS), parse.seed(seed)
    pressure = None if pressure is None else parse.positive("pressure", pressure)
    system, packing, radius = systems.general_start(start, epsilon, plain=pressure is not None)
    sampling, interval = _sampling(system, algorithm, sampling_time, pressure is not None)
    size = runs * steps / interval * (48 + trajectory * system.xy.nbytes)
    if size > MOST_BYTES:
        raise InputError(
            f"the samples would fill about {size / 2**30:.0f} GiB. Give a sampling time longer "
            f"than {sampling:.3g}, or fewer steps."
        )
    job = SamplingJob(system, algorithm, seed, burn_in, steps, sampling, pressure, bool(trajectory))
    keep = None if checkpoint is None else (checkpoint, _settings(job, runs))
    return _result(job, packing, radius, *complete_runs(job, runs, workers, keep, progress))
