"""Judge what an accelerator has made against what a core has."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bigboro_jax.escape.chunks import Chunk

TOLERANCE = 1e-8  # of a run's largest displacement, or of ε
# There are about fifty tests, so a sound device fails one of them once in a thousand times.
SIGNIFICANCE = 2e-5


class Ends(NamedTuple):
    """How some runs ended."""

    steps: np.ndarray
    status: np.ndarray
    u: np.ndarray  # runs × disks × 2

    @property
    def farthest(self) -> np.ndarray:
        return np.abs(self.u).max(axis=(1, 2))


class Probe(NamedTuple):
    """Runs for a device, and the ends that a core gives."""

    chunk: Chunk
    expected: Ends
    kernel: str | None  # that must repeat these very ends. Without one, they are of other runs.


class Measured(NamedTuple):
    ends: list[Ends]  # for each probe
    speed: float


@dataclass
class DeviceFindings:
    name: str
    speeds: dict[str, float] = field(default_factory=dict)  # steps a second, by algorithm
    faults: list[str] = field(default_factory=list)
    error: float = 0.0  # the largest of single steps

    @property
    def agrees(self) -> bool:
        return not self.faults

    def judge(self, probe: Probe, ends: Ends) -> None:
        job = probe.chunk.job
        fault = self._steps(probe, ends) if probe.kernel else _distribution(probe.expected, ends)
        if fault:
            self.faults.append(f"for {job.algorithm.name} at ε = {job.epsilon:.0e}, {fault}.")

    def _steps(self, probe: Probe, ends: Ends) -> str | None:
        expected, job = probe.expected, probe.chunk.job
        scale = np.maximum(expected.farthest, float(job.epsilon))
        errors = np.abs(ends.u - expected.u).max(axis=(1, 2)) / scale
        same = (ends.steps == expected.steps) & (ends.status == expected.status)
        if (same := same & (errors <= TOLERANCE)).all():
            self.error = max(self.error, float(errors.max()))
            return None
        return (
            f"the kernel `{probe.kernel}` departs from the core within {job.settings.max_steps} "
            f"steps, from {(~same).sum()} of {len(same)} states"
        )


def _distribution(expected: Ends, ends: Ends) -> str | None:
    from scipy.stats import ks_2samp

    for name, pair in {
        "escape times": (expected.steps, ends.steps),
        "largest displacements": (expected.farthest, ends.farthest),
    }.items():
        if not (p_value := ks_2samp(*pair, method="asymp").pvalue) >= SIGNIFICANCE:
            return f"the {name} differ (Kolmogorov–Smirnov p = {p_value:.1g})"
    return None
