"""Trajectories, as frames of extended XYZ or of GSD."""

from pathlib import Path

import numpy as np

from bigboro_jax.formats.atomic import PathLike, check_writable, is_stream, replacing
from bigboro_jax.formats.hoomd import gsd_package, write_frames
from precise import InputError


def check_trajectory(path: PathLike) -> None:
    """Refuse an unusable path before the work that would fill it."""
    suffix, stem = Path(path).suffix.lower(), Path(path).stem
    if suffix == ".gsd":
        gsd_package()
    elif suffix not in (".xyz", ".extxyz") and not is_stream(path):
        raise InputError(f"a trajectory is extended XYZ or GSD: name it {stem}.xyz or {stem}.gsd.")
    check_writable(path)


def write_trajectory(
    path: PathLike, frames: np.ndarray, lengths: np.ndarray, steps: np.ndarray, radius: float
) -> None:
    film = zip(frames, lengths.tolist(), steps.tolist(), strict=True)
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".gsd":
            write_frames(temporary, film, radius)
            return
        with temporary.open("w", encoding="utf-8", newline="\n") as file:
            for xy, length, step in film:
                file.write(
                    f'{len(xy)}\nLattice="{length!r} 0 0 0 {length!r} 0 0 0 {2 * radius!r}" '
                    f'Properties=species:S:1:pos:R:3:radius:R:1 pbc="T T F" step={step}\n'
                )
                file.writelines(f"X {x!r} {y!r} 0 {radius!r}\n" for x, y in xy.tolist())
