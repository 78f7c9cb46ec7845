"""The frames of a film, as every engine gives them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bigboro_jax.system.relaxation import System

if TYPE_CHECKING:
    from bigboro_jax.kernels.physics.vectors import Vec


class Still(NamedTuple):
    steps: float
    clock: float
    gap: float
    active: int
    u: np.ndarray  # N × 2, up to a common shift
    state: np.ndarray  # N × 2: changes only if the disk moves


def output_steps(end: int, frames: int) -> list[int]:
    """Return the evenly spaced steps of the frames, without the first and the last."""
    return sorted({end * frame // (frames - 1) for frame in range(frames - 1)} - {0})


def still_of(
    system: System, u: "Vec", steps: float, clock: float = np.nan, active: int = -1
) -> Still:
    from bigboro_jax.escape.engines.loneliest import loneliest

    xy = np.stack([u.x[0], u.y[0]], axis=-1)
    return Still(steps, clock, loneliest(system, u)[1][0], active, xy, xy)


def arrays_of(stills: list[Still], time: np.number) -> dict[str, np.ndarray]:
    """Build the arrays of a `Recording`, for a run that is known to end at `time`."""
    steps, clock, gap, active, u, state = map(np.array, zip(*stills, strict=True))
    if steps[-1] != time:
        raise RuntimeError(f"a run took {time} steps, and {steps[-1]} when it was filmed.")
    u = u - np.median(u, axis=1, keepdims=True)
    return {
        "steps": steps.astype(time.dtype),
        "clock": clock,
        "gap": gap,
        "active": active,
        "displacements": u,
        "moved": (state != np.concatenate([state[:1], state[:-1]])).any(axis=-1),
    }
