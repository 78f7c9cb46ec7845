"""Turn the configurations in a run's log into samples, diagnostic samples and frames."""

import math

import numpy as np

from bigboro_jax.equilibrium import symmetry
from bigboro_jax.equilibrium.job import (
    Arrays,
    DiagnosticRow,
    SampleRow,
    SamplingJob,
    SumsRow,
    no_records,
)
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.equilibrium.worker.loop import Note
from bigboro_jax.equilibrium.worker.observables import measure
from bigboro_jax.equilibrium.worker.observer import observed
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.system.disks import System


def _rows(frames: Vec, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.asarray(frames.x)[rows], np.asarray(frames.y)[rows]], axis=2)


def _wrapped(system: System, xy: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Wrap positions (frames × N × 2) into the box that the user gave, at each of its lengths."""
    if system.shape is None:
        wrapped = xy % lengths
        return np.where(wrapped < lengths, wrapped, 0.0)  # −1e-17 % L is L
    box = system.box / system.length
    # Rounding must not put a disk on the far edge, which belongs to the next image.
    return np.minimum(xy / lengths @ np.linalg.inv(box) % 1, 1 - 1e-15) @ box * lengths


def _spreads(cell: np.ndarray, xy: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Return the means of xx, xy and yy of each disk's displacement relative to the next disk's.

    Positions (frames × N × 2) and the cell are in units of √V. A common drift does not count.
    """
    moved = np.diff(xy - anchor, axis=1)
    moved -= np.rint(moved @ np.linalg.inv(cell)) @ cell
    x, y = moved[..., 0], moved[..., 1]
    return np.stack([(x * x).mean(axis=1), (x * y).mean(axis=1), (y * y).mean(axis=1)])


class Records:
    """What one segment adds to the records of a run."""

    def __init__(self, job: SamplingJob, saved: Arrays) -> None:
        self.job, self.parts = job, {name: [rows] for name, rows in no_records(job).items()}
        self.anchor = saved.get("anchor")  # the positions at the first diagnostic sample, over √V
        self.taken = int(saved.get("taken", 0))  # samples
        system = job.system
        self._waves = symmetry.Waves.of(system) if symmetry.needs_waves(system) else None

    def take_frames(self, live: LiveChain) -> None:
        """Measure the configurations in the log, and empty it."""
        if not (count := live.noted):
            return
        system, frames = self.job.system, live.log.frames
        notes = Note(*np.asarray(live.log.notes)[:count].T.copy())
        if system.exact_pairs:
            frames = vec(system.xy) + Vec(np.asarray(frames.x), np.asarray(frames.y))
        seen = measure(system, live.model.frame, frames, notes.length)
        closest, psi6 = seen.closest / (2 * system.radius), (seen.psi6_real, seen.psi6_imaginary)
        samples, diagnostics = np.flatnonzero(notes.is_sample), np.flatnonzero(notes.is_diagnostic)
        rows = SampleRow(notes.steps, seen.distance, closest, *psi6, length=notes.length)
        self.parts["samples"].append(np.transpose(rows)[samples])
        if self.job.unwraps and samples.size:
            self._take_unwrapped(live, samples, notes.length[samples, None, None])
        if diagnostics.size:
            scaled = _rows(frames, diagnostics) / notes.length[diagnostics, None, None]
            self.anchor = scaled[0] if self.anchor is None else self.anchor
            columns = (column[diagnostics] for column in (notes.steps, *psi6, notes.moves))
            spreads = _spreads(system.cell / system.length, scaled, self.anchor)
            self.parts["looks"].append(np.transpose(DiagnosticRow(*columns, *spreads)))
            if self._waves:
                self.parts["waves"].append(self._waves.amplitudes(scaled))
        self.taken += len(samples)
        live.forget_frames()

    def _take_unwrapped(self, live: LiveChain, samples: np.ndarray, lengths: np.ndarray) -> None:
        assert live.log.images is not None
        system, u = self.job.system, _rows(live.log.frames, samples)
        factors = lengths / system.length
        crossed = _rows(live.log.images, samples) @ system.cell * factors
        if self.job.trajectory:
            xy = system.xy + u if system.exact_pairs else u
            wrapped = _wrapped(system, xy, lengths)
            images = (xy + crossed - wrapped) / factors @ np.linalg.inv(system.box)
            self.parts["frames"].append(wrapped)
            self.parts["images"].append(np.rint(images).astype(np.int64))
        if self.job.observer:
            moved = (u if system.exact_pairs else u - system.xy * factors) + crossed
            for number, leaf in enumerate(observed(self.job, moved, factors.ravel())):
                self.parts[f"observed{number}"].append(leaf)

    def take_sums(self, live: LiveChain, state: Arrays, ended: bool) -> None:
        self.parts["sums"].append(np.array(live.log.sums)[: int(live.log.summed)])
        if ended and "virial" in state and state["steps"] >= self.job.burn_in:
            last = SumsRow(state["steps"], virial=state["virial"], action=state["action"])
            self.parts["sums"].append(np.array([last], float))

    @property
    def missing(self) -> float:
        """Return the samples after which the run ends, unless its steps end it first."""
        return (self.job.samples or math.inf) - self.taken

    def kept(self) -> Arrays:
        """Return what the next segment needs to continue these records."""
        anchor = {} if self.anchor is None else {"anchor": self.anchor}
        return anchor | {"taken": np.array(self.taken)}
