"""Equilibrium runs of any algorithm, from any start."""

import hashlib
from collections.abc import Callable
from typing import Any

from bigboro_jax.equilibrium.dispatch import complete_runs
from bigboro_jax.equilibrium.job import SamplingJob, sampling_interval
from bigboro_jax.equilibrium.results import RunResult, result_of
from bigboro_jax.formats.atomic import PathLike
from bigboro_jax.model import algorithms, parse
from bigboro_jax.model import system as systems
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.model.fingerprint import fingerprint
from bigboro_jax.model.lattice import Lattice
from precise import InputError, Packing

MOST_EQUILIBRIUM_RUNS = 10**6
MOST_STEPS = 2**52  # records count steps in doubles
MOST_BYTES = 2**32  # of samples and trajectories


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
    algorithm, runs = (
        algorithms.checked(algorithm),
        parse.count("runs", runs, 1, MOST_EQUILIBRIUM_RUNS),
    )
    steps = parse.count("steps", steps, 1, MOST_STEPS)
    burn_in, seed = parse.count("burn_in", burn_in, 0, MOST_STEPS), parse.seed(seed)
    pressure = None if pressure is None else parse.positive("pressure", pressure)
    system, packing, radius = systems.general_start(start, epsilon, plain=pressure is not None)
    sampling, interval = sampling_interval(system, algorithm, sampling_time, pressure is not None)
    size = runs * steps / interval * (48 + trajectory * system.xy.nbytes)
    if size > MOST_BYTES:
        raise InputError(
            f"the samples would fill about {size / 2**30:.0f} GiB. Give a sampling time longer "
            f"than {sampling:.3g}, or fewer steps."
        )
    job = SamplingJob(
        system=system,
        algorithm=algorithm,
        seed=seed,
        burn_in=burn_in,
        steps=steps,
        sampling=sampling,
        pressure=pressure,
        trajectory=bool(trajectory),
    )
    keep = None if checkpoint is None else (checkpoint, _settings(job, runs))
    completed, seconds = complete_runs(job, runs, workers, keep, progress)
    return result_of(job, packing, radius, completed, seconds)
