"""A few seconds of one equilibrium run: its steps, samples and volume moves."""

import math
import time
from typing import Any

import numpy as np

from bigboro_jax.equilibrium.job import RECORDS, Arrays, SampleRow, SamplingJob, Segment, SumsRow
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.equilibrium.worker.observables import in_box, observe
from bigboro_jax.equilibrium.worker.volume_move import draw_volume
from bigboro_jax.model import streams
from bigboro_jax.model.system import System

SEGMENT_SECONDS = 2.0
_LONGEST_CALL = 2**22  # steps
_JAMMED = 1.001  # diameters
_OVERLAP = 1e-9  # in diameters: far beyond rounding


def closest_distance(start: System, live: LiveChain, u: np.ndarray) -> float:
    """Between two disks, in diameters. An overlap that the run has made is an error."""
    system, diameter = live.system, 2 * start.radius
    closest = observe(live.positions(u), system.length).closest / diameter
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


def _sample(job: SamplingJob, live: LiveChain, rows: dict[str, list[Any]]) -> None:
    xy, length, diameter = live.positions(), live.system.length, 2 * job.system.radius
    seen, scale = observe(xy, length), 1.0
    # A volume move would squeeze a lattice to close packing, but it is what frees a jammed start.
    if job.pressure and (live.steps or seen.closest < _JAMMED * diameter):
        cut = (length * diameter / seen.closest) ** 2
        volume = draw_volume(len(xy), job.pressure / diameter**2, cut, live.draw)
        scale = math.sqrt(volume) / length
        xy, length = in_box(xy, length) * scale, length * scale
        live.place(xy, length)
    if live.steps >= job.burn_in:
        row = SampleRow(
            steps=live.steps,
            distance=seen.distance * scale,
            min_distance=seen.closest * scale / diameter,
            psi6_real=seen.psi6.real,
            psi6_imaginary=seen.psi6.imag,
            length=length,
        )
        rows["samples"].append(row)
        if job.trajectory:
            rows["frames"].append(in_box(xy, length))


def run_segment(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    begin = streams.keys(job.seed, [run])[0] if saved is None else saved
    live = LiveChain(job.system, job.algorithm, job.sampling, begin)
    rows: dict[str, list[Any]] = {name: [] for name in RECORDS}
    if saved is None:
        _sample(job, live, rows)
    # Putting a run away costs O(N), which must stay small beside a segment.
    deadline = time.perf_counter() + SEGMENT_SECONDS + 1e-5 * len(job.system.xy)
    while True:
        steps, chain = live.steps, live.state.chain
        blocks, inside = divmod(steps - job.burn_in, job.block)
        if chain is not None and blocks >= 0 and (not inside or steps == job.end):
            rows["sums"].append(
                SumsRow(steps, virial=np.array(chain.virial), action=np.array(chain.action))
            )
        if steps >= job.end or time.perf_counter() > deadline:
            break
        stop = job.burn_in + max(0, blocks + 1) * job.block
        if live.advance(min(stop, job.end, steps + _LONGEST_CALL)):
            _sample(job, live, rows)
    records = {
        "samples": np.array(rows["samples"], float).reshape(-1, len(SampleRow._fields)),
        "sums": np.array(rows["sums"], float).reshape(-1, len(SumsRow._fields)),
        "frames": np.array(rows["frames"], float).reshape(-1, len(job.system.xy), 2),
    }
    state, seconds = live.snapshot(), live.seconds
    if live.steps < job.end:
        return Segment(state, records, seconds, final=None, closest=math.nan)
    final = live.off_contact()
    return Segment(state, records, seconds, final, closest_distance(job.system, live, final))
