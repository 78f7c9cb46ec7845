"""Equilibrium runs of any algorithm, from any start."""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

from bigboro_jax import algorithms
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.equilibrium.dispatch import complete_runs
from bigboro_jax.equilibrium.job import DIAGNOSTIC_BITS, Observer, SamplingJob, sampling_interval
from bigboro_jax.equilibrium.results import RunResult, result_of
from bigboro_jax.escape.symmetry import asymmetry
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.runtime.shipping import Shipped
from bigboro_jax.storage.atomic import PathLike
from bigboro_jax.storage.checkpoint import stored_start
from bigboro_jax.storage.fingerprint import fingerprint
from bigboro_jax.system import relaxation as systems
from bigboro_jax.system.lattice import Lattice
from bigboro_jax.system.memory import check_memory
from bigboro_jax.system.relaxation import System
from precise import InputError, Notice, Packing

MOST_EQUILIBRIUM_RUNS = 10**6
MOST_STEPS = 2**52  # The records count steps in doubles.
MOST_BYTES = 2**32  # of samples and trajectories


def _digest(system: System) -> str:
    start = hashlib.sha256(system.xy.tobytes() + repr((system.length, system.radius)).encode())
    if system.exact_pairs:
        start.update(system.exact_pairs.gap.tobytes())
    if not system.equal_disks_in_square:
        start.update(system.radii.tobytes() + system.box.tobytes())
    return start.hexdigest()[:20]


def _start(
    start: Packing | Lattice, epsilon: parse.Number | None, npt: bool, checkpoint: PathLike | None
) -> tuple[System, Packing | None, Decimal]:
    found = systems.general_start(start, epsilon, plain=npt)
    if checkpoint is None or not isinstance(start, Packing) or found[0].unit == 1:
        return found
    if not start.equal_disks_in_square:  # The release that made such checkpoints took no others.
        return found
    with suppress(InputError):  # At that radius the disks may overlap.
        absolute = systems.general_start(replace(start, radius=found[2]), None, plain=npt)
        if stored_start(checkpoint) == _digest(absolute[0]):
            warnings.warn(
                f"{checkpoint} was made with disks of radius 1 − ε, not 1 − ε times their own, and "
                "goes on so, with lengths in the file's units. To relax their own radius, give "
                "another file name.",
                Notice,
                stacklevel=3,
            )
            return absolute
    return found


def _traced(observe: Shipped, system: System) -> Observer:
    from bigboro_jax.equilibrium.worker.observer import observer_of

    return observer_of(observe, system)


def _observer(observe: Any, system: System) -> Observer:
    """Refuse a user's observable now, if a run would fail on it."""
    shipped = Shipped.of("observe", observe)
    with worker_pool(1) as pool:
        return first_done([pool.submit(_traced, shipped, system)]).result()


def _check_size(job: SamplingJob, runs: int) -> None:
    system = job.system
    try:
        system = replace(system, length=job.largest_length)
    except InputError:
        raise InputError(
            f"at pressure {job.pressure:g} the box would outgrow the fast engine's grid of cells. "
            "Give a higher pressure, or fewer disks."
        ) from None
    # A sampling time that is given holds fewer steps once the box has grown.
    given = None if job.follows_volume else job.sampling
    interval = sampling_interval(system, job.algorithm, given, job.pressure is not None)[1]
    observed = job.observer.sample_bytes if job.observer else 0
    size = runs * job.steps / interval * (48 + job.trajectory * system.xy.nbytes + observed)
    if size > MOST_BYTES:
        raise InputError(
            f"the samples would fill about {size / 2**30:.0f} GiB. Give a sampling time longer "
            f"than {job.sampling:.3g}, or fewer steps."
        )
    diagnostics = min(
        job.steps / job.diagnostic, 2 ** (DIAGNOSTIC_BITS - 1) * job.steps.bit_length()
    )
    # Each run keeps its state, frames have image counts, and joining the records takes a copy.
    size *= 1 + job.unwraps
    stored = 2 * (size + runs * (3 * system.xy.nbytes + 72 * diagnostics))
    check_memory(len(system.xy), system.length / system.radius, stored)


def _settings(job: SamplingJob, runs: int) -> dict[str, Any]:
    """Return what a checkpoint must share with the call that resumes it."""
    algorithm, own = job.algorithm, job.algorithm.functions
    return {
        "algorithm": algorithm.name,
        "set of parameters": algorithm.parameters,
        "rule": fingerprint(algorithm.name, *own) if own else None,
        "start": _digest(job.system),
        "seed": job.seed,
        "number of runs": runs,
        "burn-in": job.burn_in,
        "sampling time": job.sampling,
        "pressure": job.pressure,
        "trajectory setting": job.trajectory,
        "observable": job.observer and fingerprint("observe", job.observer.function.function),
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
    observe: Callable[[Any], Any] | None = None,
) -> RunResult:
    """Sample hard disks in equilibrium, with `burn_in` + `steps` steps in each of the `runs`.

    If `epsilon` is given, all radii shrink by the factor 1 − ε. A `pressure`, given as βP(2σ)²
    with σ the smallest radius, selects the NPT ensemble, with a volume move at each sample.
    The file `checkpoint` is kept up to date, and is resumed if it exists; `steps` may then be
    raised. `observe(view)` is a JAX function, whose value at each sample the result has as
    `observed`. With `trajectory=True`, each sample keeps its positions and image counts.
    """
    algorithm, runs = (
        algorithms.checked(algorithm),
        parse.count("runs", runs, 1, MOST_EQUILIBRIUM_RUNS),
    )
    parse.check_progress(progress)
    steps = parse.count("steps", steps, 1, MOST_STEPS)
    burn_in, seed = parse.count("burn_in", burn_in, 0, MOST_STEPS), parse.seed(seed)
    pressure = None if pressure is None else parse.positive("pressure", pressure)
    if isinstance(trajectory, str | bytes | os.PathLike) and trajectory:
        warnings.warn(
            f"trajectory={trajectory!r} is taken as True, and no file is written. The frames are "
            "in the result's `samples`. To write them, use `bigboro run --trajectory FILE`.",
            Notice,
            stacklevel=2,
        )
    system, packing, radius = _start(start, epsilon, pressure is not None, checkpoint)
    algorithm.check_box(system.length)
    if observe is not None and packing is not None:
        system = systems.with_contacts(system, packing, radius)
    sampling, interval = sampling_interval(system, algorithm, sampling_time, pressure is not None)
    job = SamplingJob(
        system=system,
        algorithm=algorithm,
        seed=seed,
        burn_in=burn_in,
        steps=steps,
        sampling=sampling,
        steps_per_sample=interval,
        pressure=pressure,
        follows_volume=sampling_time is None,
        trajectory=bool(trajectory),
        observer=None if observe is None else _observer(observe, system),
        flaw=asymmetry(algorithm),
    )
    _check_size(job, runs)
    if job.flaw:  # The result will say so too, but perhaps only in hours.
        warnings.warn(job.flaw, Notice, stacklevel=2)
    keep = None if checkpoint is None else (checkpoint, _settings(job, runs))
    completed, seconds = complete_runs(job, runs, workers, keep, progress)
    return result_of(job, packing, radius, completed, seconds)
