"""A few seconds of one equilibrium run, and the records of its samples and looks."""

import math
import time

import numpy as np

from bigboro_jax.equilibrium.job import (
    Arrays,
    End,
    LookRow,
    SampleRow,
    SamplingJob,
    Segment,
    SumsRow,
    no_records,
)
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.equilibrium.worker.loop import Note
from bigboro_jax.equilibrium.worker.observables import in_box, observe, spreads
from bigboro_jax.kernels.arrays import Vec

SEGMENT_SECONDS = 2.0
_OVERLAP = 1e-9  # in diameters: far beyond rounding


def _closest_distance(live: LiveChain, u: np.ndarray, length: float) -> float:
    """Between two disks, in diameters. An overlap that the run has made is an error."""
    start, diameter = live.job.system, 2 * live.job.system.radius

    def closest_in(xy: np.ndarray, length: float) -> float:
        frames = np.zeros((2, live.room, len(xy)))
        frames[:, 0] = xy.T
        seen = observe(live.model.frame, Vec(*frames), np.array([length]))
        return float(seen.closest[0]) / diameter

    closest = closest_in(start.xy + u if start.tight else u, length)
    # The rounding of a file can leave an overlap in the start, which lasts until its disks move.
    if closest + _OVERLAP < 1 and closest + _OVERLAP < closest_in(start.xy, start.length):
        raise RuntimeError(f"disks overlap: their distance is {closest} diameters. This is a bug.")
    if start.tight and closest < 1 + _OVERLAP:
        delta = u[start.tight.disk] - u[:, None]
        gaps = start.tight.gap + (delta * (2 * start.tight.separation + delta)).sum(axis=2)
        exact = math.sqrt(1 + gaps.min() / diameter**2)
        return exact if abs(exact - closest) < 1e-14 * length else closest
    return closest


class _Records:
    """What a segment adds to a run's records."""

    def __init__(self, job: SamplingJob, saved: Arrays) -> None:
        self.job, self.parts = job, {name: [rows] for name, rows in no_records(job).items()}
        self.anchor = saved.get("anchor")  # the disks at the first look, in box lengths
        self.taken = int(saved.get("taken", 0))  # samples

    def take_frames(self, live: LiveChain) -> None:
        if not (count := live.noted):
            return
        notes, frames = Note(*np.asarray(live.log.notes)[:count].T.copy()), live.log.frames
        steps, length, sample, look = (
            notes.steps,
            notes.length,
            notes.is_sample > 0,
            notes.is_look > 0,
        )
        seen = observe(live.model.frame, frames, length)
        xy = np.stack([np.asarray(frames.x)[:count], np.asarray(frames.y)[:count]], axis=2)
        lengths, psi6 = length[:, None, None], (seen.psi6_real, seen.psi6_imaginary)
        closest = seen.closest / (2 * self.job.system.radius)
        rows = SampleRow(steps, seen.distance, closest, *psi6, length=length)
        self.parts["samples"].append(np.transpose(rows)[sample])
        if self.job.trajectory:
            self.parts["frames"].append(in_box(xy[sample], lengths[sample]))
        if look.any():
            scaled = xy[look] / lengths[look]
            self.anchor = scaled[0] if self.anchor is None else self.anchor
            columns = (column[look] for column in (steps, *psi6, notes.moves))
            self.parts["looks"].append(
                np.transpose(LookRow(*columns, *spreads(scaled, self.anchor)))
            )
        self.taken += int(sample.sum())
        live.forget_frames()

    def take_sums(self, live: LiveChain, state: Arrays, ended: bool) -> None:
        self.parts["sums"].append(np.array(live.log.sums)[: int(live.log.summed)])
        if ended and "virial" in state and state["steps"] >= self.job.burn_in:
            last = SumsRow(state["steps"], virial=state["virial"], action=state["action"])
            self.parts["sums"].append(np.array([last], float))

    def kept(self) -> Arrays:
        anchor = {} if self.anchor is None else {"anchor": self.anchor}
        return anchor | {"taken": np.array(self.taken)}


def run_segment(job: SamplingJob, run: int, saved: Arrays | None) -> Segment:
    live, records = LiveChain(job, run, saved), _Records(job, saved or {})
    wanted = job.samples or math.inf

    def ended() -> bool:
        return live.steps >= job.end or live.stopped or records.taken >= wanted

    # Putting a run away costs O(N), which must stay small beside a segment.
    deadline = time.perf_counter() + SEGMENT_SECONDS + 1e-5 * len(job.system.xy)
    while not ended() and time.perf_counter() < deadline:
        # Looks count as frames, so this never overshoots the samples.
        frames = int(min(live.room, wanted - records.taken))
        live.advance(job.end, frames)
        if live.noted >= frames:
            records.take_frames(live)
    records.take_frames(live)
    state, end = live.snapshot() | records.kept(), None
    records.take_sums(live, state, ended())
    if ended():
        status, length = live.status(), live.length
        u = state["u"] if job.samples else live.off_contact(state)
        end = End(u=u, length=length, closest=_closest_distance(live, u, length), status=status)
    rows = {name: np.concatenate(parts) for name, parts in records.parts.items()}
    return Segment(state=state, records=rows, seconds=live.seconds, end=end)
