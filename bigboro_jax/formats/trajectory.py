"""Trajectories, as frames of extended XYZ or of GSD."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax.formats.atomic import PathLike, check_writable, is_stream, replacing
from bigboro_jax.formats.hoomd import gsd_package, plain_frame, write_frames
from precise import InputError

FILM_VERSION = 1


class Magnified(NamedTuple):
    """A frame of a film."""

    xy: np.ndarray
    radius: float
    steps: float
    magnification: float
    clock: float
    displacement: np.ndarray  # the true one
    marks: dict[str, np.ndarray]  # a yes or no for each disk

    def numbers(self) -> dict[str, float]:
        clock = {} if math.isnan(self.clock) else {"clock": self.clock}
        return {"steps": self.steps, "magnification": self.magnification} | clock


def check_trajectory(path: PathLike) -> None:
    """Refuse an unusable path before the work that would fill it."""
    suffix, stem = Path(path).suffix.lower(), Path(path).stem
    if suffix == ".gsd":
        gsd_package()
    elif suffix not in (".xyz", ".extxyz") and not is_stream(path):
        raise InputError(f"a trajectory is extended XYZ or GSD: name it {stem}.xyz or {stem}.gsd.")
    check_writable(path)


def _head(disks: int, length: float, radius: float, columns: str = "") -> str:
    return (
        f'{disks}\nLattice="{length!r} 0 0 0 {length!r} 0 0 0 {2 * radius!r}" '
        f'Properties=species:S:1:pos:R:3:radius:R:1{columns} pbc="T T F"'
    )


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
                file.write(f"{_head(len(xy), length, radius)} step={step}\n")
                file.writelines(f"X {x!r} {y!r} 0 {radius!r}\n" for x, y in xy.tolist())


def _film_frame(frame: Magnified, length: float) -> Any:
    gsd = plain_frame(frame.xy, length, frame.radius, hard=False)
    gsd.configuration.step = int(min(frame.steps, 2**64 - 1))
    for name, number in (frame.numbers() | {"film_version": FILM_VERSION}).items():
        gsd.log[f"bigboro_jax/{name}"] = np.array([number], float)
    gsd.log["particles/displacement"] = np.pad(frame.displacement, ((0, 0), (0, 1)))
    for name, marked in frame.marks.items():
        gsd.log[f"particles/{name}"] = marked.astype(np.int32)
    return gsd


def _film_lines(frame: Magnified, length: float) -> Iterable[str]:
    columns = ":displacement:R:3" + "".join(f":{name}:I:1" for name in frame.marks)
    numbers = {"bigboro_film_version": FILM_VERSION} | frame.numbers()
    entries = " ".join(f"{name}={number!r}" for name, number in numbers.items())
    yield f"{_head(len(frame.xy), length, frame.radius, columns)} {entries}\n"
    marks = np.stack(list(frame.marks.values()), axis=1).astype(int).tolist()
    for (x, y), (u, v), own in zip(
        frame.xy.tolist(), frame.displacement.tolist(), marks, strict=True
    ):
        yield f"X {x!r} {y!r} 0 {frame.radius!r} {u!r} {v!r} 0 {' '.join(map(str, own))}\n"


def write_film(path: PathLike, frames: Iterable[Magnified], length: float) -> None:
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".gsd":
            with gsd_package().open(temporary, "w") as trajectory:
                trajectory.extend(_film_frame(frame, length) for frame in frames)
            return
        with temporary.open("w", encoding="utf-8", newline="\n") as file:
            for frame in frames:
                file.writelines(_film_lines(frame, length))
