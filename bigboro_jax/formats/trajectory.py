"""Trajectories, as frames of extended XYZ."""

import numpy as np

from bigboro_jax.formats.atomic import PathLike, replacing


def write_trajectory(
    path: PathLike, frames: np.ndarray, lengths: np.ndarray, steps: np.ndarray, radius: float
) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="\n") as file:
        for xy, length, step in zip(frames, lengths.tolist(), steps.tolist(), strict=True):
            file.write(
                f'{len(xy)}\nLattice="{length!r} 0 0 0 {length!r} 0 0 0 {2 * radius!r}" '
                f'Properties=species:S:1:pos:R:3:radius:R:1 pbc="T T F" step={step}\n'
            )
            file.writelines(f"X {x!r} {y!r} 0 {radius!r}\n" for x, y in xy.tolist())
