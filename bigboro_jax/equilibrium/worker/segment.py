"""Equilibrium runs, cut into segments that a worker does in a few seconds."""

import math
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bigboro_jax.equilibrium.worker.observables import in_box, observe
from bigboro_jax.equilibrium.worker.volume_move import draw_volume
from bigboro_jax.model import streams
from bigboro_jax.model import system as systems
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.model.system import System
from bigboro_jax.workers.pool import worker_pool
from precise import Packing
from precise.decimals import arithmetic, unit, wrap

if TYPE_CHECKING:
    from bigboro_jax.equilibrium.worker.live_chain import Stepper

Arrays = dict[str, np.ndarray]
SEGMENT_SECONDS = 2.0
_LONGEST_CALL = 2**22  # steps
_JAMMED = 1.001  # diameters
_OVERLAP = 1e-9  # in diameters: far beyond rounding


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


def _closest(start: System, stepper: "Stepper", u: np.ndarray) -> float:
    system, diameter = stepper.system, 2 * start.radius
    closest = observe(stepper.positions(u), system.length).closest / diameter
    # The rounding of a file can leave an overlap in the start, which lasts until its disks move.
    if closest + _OVERLAP < 1 and (
        closest + _OVERLAP < observe(start.xy, start.length).closest / diameter
    ):
        raise RuntimeError(f"disks overlap: their distance is {closest} diameters. This is a bug.")
    if system.tight and closest < 1 + _OVERLAP:
        delta = u[system.tight.disk] - u[:, None]
        gaps = system.tight.gap + (delta * (2 * system.tight.separation + delta)).sum(axis=2)
        exact = math.sqrt(1 + gaps.min() / diameter**2)
        return exact if abs(exact - closest) < 1e-14 * system.length else closest
    return closest


def _sample(job: SamplingJob, stepper: "Stepper", rows: dict[str, list[Any]]) -> None:
    xy, length, diameter = stepper.positions(), stepper.system.length, 2 * job.system.radius
    seen, scale = observe(xy, length), 1.0
    # A volume move would squeeze a lattice to close packing, but it is what frees a jammed start.
    if job.pressure and (stepper.steps or seen.closest < _JAMMED * diameter):
        cut = (length * diameter / seen.closest) ** 2
        volume = draw_volume(len(xy), job.pressure / diameter**2, cut, stepper.draw)
        scale = math.sqrt(volume) / length
        xy, length = in_box(xy, length) * scale, length * scale
        stepper.place(xy, length)
    if stepper.steps >= job.burn_in:
        distances = seen.distance * scale, seen.closest * scale / diameter
        rows["samples"].append((stepper.steps, *distances, seen.psi6.real, seen.psi6.imag, length))
        if job.trajectory:
            rows["frames"].append(in_box(xy, length))


def run_segment(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    """Only for a worker process, as it starts JAX."""
    from bigboro_jax.equilibrium.worker.live_chain import Stepper

    begin = streams.keys(job.seed, [run])[0] if saved is None else saved
    stepper = Stepper(job.system, job.algorithm, job.sampling, begin)
    rows: dict[str, list[Any]] = {"samples": [], "sums": [], "frames": []}
    if saved is None:
        _sample(job, stepper, rows)
    # Putting a run away costs O(N), which must stay small beside a segment.
    deadline = time.perf_counter() + SEGMENT_SECONDS + 1e-5 * len(job.system.xy)
    while True:
        steps, chain = stepper.steps, stepper.state.chain
        blocks, inside = divmod(steps - job.burn_in, job.block)
        if chain is not None and blocks >= 0 and (not inside or steps == job.end):
            rows["sums"].append((steps, np.array(chain.virial), np.array(chain.action)))
        if steps >= job.end or time.perf_counter() > deadline:
            break
        stop = job.burn_in + max(0, blocks + 1) * job.block
        if stepper.advance(min(stop, job.end, steps + _LONGEST_CALL)):
            _sample(job, stepper, rows)
    records = {
        "samples": np.array(rows["samples"], float).reshape(-1, 6),
        "sums": np.array(rows["sums"], float).reshape(-1, 3),
        "frames": np.array(rows["frames"], float).reshape(-1, len(job.system.xy), 2),
    }
    state, seconds = stepper.snapshot(), stepper.seconds
    if stepper.steps < job.end:
        return Segment(state, records, seconds, None, math.nan)
    final = stepper.off_contact()
    return Segment(state, records, seconds, final, _closest(job.system, stepper, final))


def _distances(job: SamplingJob, samples: int, rattle: float) -> tuple[Any, ...]:
    from bigboro_jax.equilibrium.worker.live_chain import Stepper
    from bigboro_jax.kernels import escape

    key = streams.keys(job.seed, [0])[0]
    stepper = Stepper(job.system, job.algorithm, job.sampling, key, rattle)
    rows: list[tuple[float, int]] = []
    stuck, window_end = False, escape.WINDOW
    while len(rows) < samples and stepper.steps < job.steps and not stuck:
        if stepper.advance(min(window_end, job.steps)):
            rows.append((observe(stepper.positions(), job.system.length).distance, stepper.steps))
        elif stepper.steps == window_end:
            stuck = stepper.close_window()
            window_end += escape.WINDOW
    _closest(job.system, stepper, u := stepper.snapshot()["u"])
    return np.array(rows).reshape(-1, 2), u


def _trusted(packing: Packing) -> Packing:
    """Without the places beyond `digits`, which a file of the Go program cannot mark as noise."""
    with arithmetic():
        last, length = unit(packing.digits), packing.length
        positions = tuple(
            (wrap(x.quantize(last), length), wrap(y.quantize(last), length))
            for x, y in packing.positions
        )
    return replace(packing, positions=positions)


def sample_distances(
    packing: Packing,
    algorithm: Algorithm,
    *,
    sampling_time: float,
    samples: int,
    max_events: int,
    rattle: float,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, Packing]:
    """d and the events so far at each sample of one ECMC run, and its last configuration.

    The run ends early at `max_events`, or in a gridlock.
    """
    system = systems.sampling_system(packing, packing.radius)
    job = SamplingJob(system, algorithm, seed, 0, max_events, sampling_time, None, False)
    with worker_pool(1) as pool:
        rows, u = pool.submit(_distances, job, samples, float(rattle)).result()
    final = systems.packing_at(system, packing, u, packing.radius)
    return rows[:, 0], rows[:, 1].astype(np.int64), _trusted(final) if system.tight else final
