"""One escape run, seen at evenly spaced steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bigboro_jax.escape.description import in_words
from bigboro_jax.escape.engines import engine_of
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.escape.traces import free_path, notice_accelerator
from bigboro_jax.numbers import counts
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.system import relaxation
from precise import InputError, Packing
from precise.proximity import into_cell
from precise.units import own_radius

SHOWN = 0.4  # radii, to which the largest displacement is magnified
LEAST_SCALE = 4  # times ε, so that magnified disks shrink by a tenth at most
MOST_POSITIONS = 10**7


def _in_worker(job: EscapeJob, run: int, frames: int) -> tuple[Batch, dict[str, np.ndarray]]:
    from bigboro_jax.escape.engines.stills import arrays_of

    # The run is made twice, since the frames' spacing needs its length.
    result = (engine := engine_of(job)).run(job, [run])
    stills = engine.stills(job, run, int(result.times[0]), frames)
    return result, arrays_of(stills, result.times[0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recording:
    """The frames of one run. Each array has a row for each frame, and lengths are in radii."""

    packing: Packing
    settings: dict[str, Any]
    unit: str  # of `time` and `steps`
    time: float
    status: str
    disk: int | None  # that escaped
    ring: tuple[int, ...]  # of a gridlock
    steps: np.ndarray
    clock: np.ndarray  # Monte Carlo time, or NaN without one
    gap: np.ndarray  # d − 2σ
    active: np.ndarray  # −1 without a Monte Carlo time
    moved: np.ndarray  # frames × N: since the frame before
    displacements: np.ndarray  # frames × N × 2, less their median

    @classmethod
    def of(cls, packing: Packing, job: EscapeJob, settings: dict[str, Any], frames: int) -> Self:
        if job.epsilon < relaxation.SMALLEST_EPSILON:
            raise InputError(
                f"a film holds doubles, which end at 1e-300, and epsilon is {job.epsilon}. "
                "Give a larger one."
            )
        if frames * packing.disks > MOST_POSITIONS:
            raise InputError(f"frames × disks is above {MOST_POSITIONS:.0e}. Take fewer frames.")
        with worker_pool(1) as pool:
            notice_accelerator(pool, job)
            task = pool.submit(_in_worker, job, settings["run"], frames)
            result, arrays = first_done([task]).result()
        return cls(
            packing=packing,
            settings=settings,
            unit=job.algorithm.step_name,
            time=result.times[0].item(),
            status=str(result.status[0]),
            disk=int(result.disks[0]) if result.disks[0] >= 0 else None,
            ring=result.ring(0),
            **arrays,
        )

    @property
    def free_path(self) -> np.ndarray:
        """The mean Monte Carlo time between the events since the frame before."""
        return free_path(self.steps, self.clock)

    @cached_property
    def scale(self) -> np.ndarray:
        """The largest displacement in each frame."""
        return np.hypot(*np.moveaxis(self.displacements, -1, 0)).max(axis=1)

    @cached_property
    def magnification(self) -> np.ndarray:
        """The factor on the displacements and on ε. It is 1 in the frame of an escape."""
        least = LEAST_SCALE * float(self.settings["epsilon"])
        factors = np.maximum(SHOWN / np.maximum(self.scale, least), 1)
        factors[-1] = 1 if self.status == "escaped" else factors[-1]
        return factors

    def magnified(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the positions and the radius of the smallest disks that each frame shows.

        They are in the units of the packing, and the other disks keep their ratio to the smallest.
        To first order the gap of each contact is magnified alike. Other pairs may overlap.
        """
        unit, factors = float(own_radius(self.packing)), self.magnification
        xy = self.packing.xy + unit * (factors[:, None, None] * self.displacements)
        radius = unit * (1 - factors * float(self.settings["epsilon"]))
        return into_cell(xy, self.packing.float_box)[0], radius

    @property
    def outcome(self) -> str:
        after = f"after {counts.in_words(self.time)} {self.unit}"
        if self.status == "escaped":
            return f"Disk {self.disk} escaped {after}."
        if self.status == "budget":
            return f"No disk had escaped {after}."
        return f"Gridlocked {after}."

    def __repr__(self) -> str:
        ring = f" The chain circles the disks {list(self.ring)}." if self.ring else ""
        return f"{in_words(self.settings)}\n{self.outcome}{ring}"
