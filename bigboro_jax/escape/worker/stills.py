"""The frames of a film, on any engine."""

from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bigboro_jax import streams
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.system.relaxation import System

if TYPE_CHECKING:
    from bigboro_jax.kernels.arrays import Vec


class Still(NamedTuple):
    steps: float
    clock: float
    gap: float
    active: int
    u: np.ndarray  # N × 2, up to a common shift
    state: np.ndarray  # N × 2: changes only if the disk moves


def _marks(end: int, frames: int) -> list[int]:
    """Evenly spaced, without the start and the end."""
    return sorted({end * frame // (frames - 1) for frame in range(frames - 1)} - {0})


def _still(
    system: System, u: "Vec", steps: float, clock: float = np.nan, active: int = -1
) -> Still:
    from bigboro_jax.escape.worker.loneliest import loneliest

    xy = np.stack([u.x[0], u.y[0]], axis=-1)
    return Still(steps, clock, loneliest(system, u)[1][0], active, xy, xy)


def _fast(job: EscapeJob, system: System, run: int, end: int, frames: int) -> list[Still]:
    from bigboro_jax.escape.worker import fast, loops, recorder
    from bigboro_jax.kernels.escape import BROKEN

    for listed in (True, False):  # As in `fast_batch`.
        ready = fast.prepared(job, listed, 1)
        seen = recorder.looks(ready, [run], [*_marks(end, frames), job.max_steps])
        lanes: list[Any] = [
            loops.rows(ready.start([run]), slice(1)),
            *(look.lanes for look in seen),
        ]
        if lanes[-1].status[0] != BROKEN:
            break
    return [
        _still(
            system, at.u, at.steps[0], loops.clock(at)[0], at.chain.active[0] if at.chain else -1
        )
        for at in lanes
    ]


def _skipping(job: EscapeJob, system: System, run: int, frames: int) -> list[Still]:
    """Spaced by what they cost, since nearly all trials come before any visible move."""
    from bigboro_jax.escape.worker.rejection_free import Engine, Walk

    engine, key = Engine(job), streams.keys(job.seed, [run])[0]
    first, walk = Walk(engine, key), Walk(engine, key)
    works_left, costs = [first.work_left], [0.0]
    while not first.ended:
        first.turn()
        plain = walk.work_left - first.work_left - first.candidates
        works_left.append(first.work_left)
        costs.append(first.candidates + engine.share * plain)
    marks = np.interp(np.linspace(0, costs[-1], frames), costs, works_left).astype(int)
    stills, after = [], 1
    for mark in sorted(set(marks.tolist()) - {first.work_left}, reverse=True):
        while works_left[after] >= mark:
            walk.turn()
            after += 1
        ahead = copy(walk)  # A turn that is cut short would change the run.
        ahead.work_left -= mark
        ahead.finish()
        stills.append(_still(system, ahead.u, float(ahead.trials)))
    return [*stills, _still(system, first.u, float(first.trials))]


def _precise(job: EscapeJob, start: Reference, run: int, end: int, frames: int) -> list[Still]:
    from bigboro_jax.escape.worker import reference

    chain = reference.begin(start, job.algorithm, streams.keys(job.seed, [run])[0])
    disks, marks, steps = chain.disks, set(_marks(end, frames)), 0
    origins = np.vectorize(lambda x: disks.arithmetic.export(disks.arithmetic.number(x)))(
        np.array(start.packing.positions)
    )

    def still() -> Still:
        positions: np.ndarray = np.array(disks.positions)
        # Doubles keep the digits of a displacement only once the drift is taken out.
        u = positions - origins - (positions[0] - origins[0])
        u -= np.rint((u / disks.length).astype(float)) * disks.length
        gap = float(disks.max_nearest_distance() - 2 * disks.radius)
        clock, active = float(getattr(chain, "clock", np.nan)), getattr(chain, "active", -1)
        return Still(steps, clock, gap, active, u.astype(float), positions)

    def count() -> None:
        nonlocal steps
        if (steps := steps + 1) in marks:
            stills.append(still())

    stills, chain.after_step = [still()], count
    reference.finish(job, chain)
    return [*stills, still()]


def _less_drift(u: np.ndarray, length: float) -> np.ndarray:
    u = u - np.median(u, axis=1, keepdims=True)
    return u - length * np.rint(u / length)


def record(job: EscapeJob, run: int, time: np.number, frames: int) -> dict[str, np.ndarray]:
    """The arrays of a `Recording`, for a run that is known to end at `time`."""
    start, end = job.start, int(time)
    if isinstance(start, Reference):
        stills, length = _precise(job, start, run, end, frames), float(start.packing.length)
    elif job.skips:
        stills, length = _skipping(job, start, run, frames), start.length
    else:
        stills, length = _fast(job, start, run, end, frames), start.length
    steps, clock, gap, active, u, state = map(np.array, zip(*stills, strict=True))
    if steps[-1] != time:
        raise RuntimeError(f"run {run} took {end} steps, and {steps[-1]} when it was filmed.")
    moved = (state != np.concatenate([state[:1], state[:-1]])).any(axis=-1)
    arrays = {
        "steps": steps.astype(time.dtype),
        "clock": clock,
        "gap": gap,
        "active": active,
    }
    return arrays | {"displacements": _less_drift(u, length), "moved": moved}
