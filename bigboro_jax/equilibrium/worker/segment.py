"""A segment: a few seconds of one equilibrium run, after which the caller can save it."""

import math
import time

import numpy as np

from bigboro_jax.equilibrium.job import Arrays, End, SamplingJob, Segment
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.equilibrium.worker.observables import measure
from bigboro_jax.equilibrium.worker.records import Records
from bigboro_jax.kernels.physics.vectors import Vec

SEGMENT_SECONDS = 2.0
_OVERLAP = 1e-9  # in contact distances, which is far beyond rounding


def _closest_distance(live: LiveChain, u: np.ndarray, length: float) -> float:
    """Return the least r/(σi + σj) of two disks. An overlap that the run has made is an error."""
    start, diameter = live.job.system, 2 * live.job.system.radius

    def closest_in(xy: np.ndarray, length: float) -> float:
        frames = np.zeros((2, live.room, len(xy)))
        frames[:, 0] = xy.T
        seen = measure(start, live.model.frame, Vec(*frames), np.array([length]))
        return float(seen.closest[0]) / diameter

    closest = closest_in(start.xy + u if start.exact_pairs else u, length)
    # The rounding of a file can leave an overlap in the start, which lasts until its disks move.
    if closest + _OVERLAP < 1 and closest + _OVERLAP < closest_in(start.xy, start.length):
        raise RuntimeError(f"disks overlap: their distance is {closest} diameters. This is a bug.")
    if (close := start.exact_pairs) and closest < 1 + _OVERLAP:
        delta = u[close.disk] - u[:, None]
        gaps = close.gap + (delta * (2 * close.separation + delta)).sum(axis=2)
        gaps = start.scaled_gap(np.arange(len(u))[:, None], close.disk, gaps)
        exact = math.sqrt(1 + gaps.min() / diameter**2)
        return exact if abs(exact - closest) < 1e-14 * length else closest
    return closest


def run_segment(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    """Continue a run from its `saved` state, or start it."""
    live, records = LiveChain(job, run, saved), Records(job, saved or {})

    def ended() -> bool:
        return live.steps >= job.end or live.stopped or records.missing <= 0

    # Saving a run costs O(N), which must stay small beside a segment.
    deadline = time.perf_counter() + SEGMENT_SECONDS + 1e-5 * len(job.system.xy)
    while not ended() and time.perf_counter() < deadline:
        # Diagnostic samples count as frames too, so this never takes too many samples.
        frames = int(min(live.room, records.missing))
        live.advance(job.end, frames)
        if live.noted >= frames:
            records.take_frames(live)
    records.take_frames(live)
    state, end = live.snapshot() | records.kept(), None
    records.take_sums(live, state, ended())
    if ended():
        status, length = live.status(), live.length
        u = state["u"] if job.samples else live.off_contact()
        end = End(u=u, length=length, closest=_closest_distance(live, u, length), status=status)
    rows = {name: np.concatenate(parts) for name, parts in records.parts.items()}
    return Segment(state=state, records=rows, seconds=live.seconds, end=end)
