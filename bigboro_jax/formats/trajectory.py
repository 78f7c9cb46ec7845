"""Trajectories of `run` and films of `watch`, as frames of extended XYZ or of GSD."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bigboro_jax.formats.hoomd_frames import (
    closest_distance,
    fractions,
    gsd_package,
    make_frame,
    write_gsd_frames,
)
from bigboro_jax.formats.xyz import heading
from bigboro_jax.storage.atomic import PathLike, check_name, check_writable, is_stream, replacing
from precise import InputError

FILM_VERSION = 1


class Magnified(NamedTuple):
    """A frame of a film."""

    xy: np.ndarray
    radius: float | np.ndarray  # one for all disks, or one for each
    steps: float
    magnification: float
    clock: float
    displacement: np.ndarray  # the true one
    marks: dict[str, np.ndarray]  # a yes or no for each disk

    @property
    def radii(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.radius, float), len(self.xy))

    def numbers(self) -> dict[str, float]:
        clock = {} if math.isnan(self.clock) else {"clock": self.clock}
        return {"steps": self.steps, "magnification": self.magnification} | clock


def check_trajectory(path: PathLike) -> None:
    """Refuse an unusable path before the work that would fill it."""
    check_name(path)
    suffix, stem = Path(path).suffix.lower(), Path(path).stem
    if suffix == ".gsd":
        gsd_package()
    elif suffix not in (".xyz", ".extxyz") and not is_stream(path):
        raise InputError(f"a trajectory is extended XYZ or GSD: name it {stem}.xyz or {stem}.gsd.")
    check_writable(path)


def _box(size: ArrayLike) -> np.ndarray:
    """Return the cell vectors as rows, given those or the side of a square."""
    given = np.asarray(size, float)
    return given if given.ndim else given * np.eye(2)


def _wrapped(xy: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return positions in the box and image counts, with xy = positions + images @ box."""
    images = np.zeros(xy.shape, int)
    for _ in range(2):  # The first pass rounds −1e-17 to the far edge of the box.
        turns = np.floor(fractions(xy, box)).astype(int)
        xy, images = xy - turns @ box, images + turns
    return xy, images


def _xyz_lines(
    xy: np.ndarray, box: np.ndarray, radii: np.ndarray, columns: dict[str, np.ndarray], keys: str
) -> Iterator[str]:
    """Yield the lines of a frame. Each further column has one row for each disk."""
    (width, _), (tilt, height) = box.tolist()
    cell, depth = (repr(width), repr(tilt or 0), repr(height)), repr(2 * float(radii.max()))
    names, texts = "", []
    for name, column in columns.items():
        vector = column.ndim > 1
        names += f":{name}:{'R' if column.dtype == float else 'I'}:{3 if vector else 1}"
        rows = column.tolist()
        texts.append([f"{u!r} {v!r} 0" for u, v in rows] if vector else list(map(str, rows)))
    yield f"{heading(len(xy), cell, depth, names)} {keys}\n"
    for (x, y), radius, *rest in zip(xy.tolist(), radii.tolist(), *texts, strict=True):
        yield f"X {x!r} {y!r} 0 {radius!r} {' '.join(rest)}\n"


def _write_frames(path: PathLike, gsd: Iterable[Any], xyz: Iterable[Iterable[str]]) -> None:
    """Write the frames of the kind that the suffix calls for. The others are never made."""
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".gsd":
            write_gsd_frames(gsd, temporary)
            return
        with temporary.open("w", encoding="utf-8", newline="\n") as file:
            for lines in xyz:
                file.writelines(lines)


def write_trajectory(
    path: PathLike, frames: np.ndarray, boxes: np.ndarray, steps: np.ndarray, radii: ArrayLike
) -> None:
    """Write F frames of N disks as extended XYZ, or as GSD if `path` ends in .gsd.

    `frames` (F × N × 2) are unwrapped positions. The file has them wrapped into the box, with the
    image counts that give them back: unwrapped = wrapped + images @ box.
    `boxes` has for each frame the side of a square (F), or the cell vectors as rows
    ((Lx, 0), (tilt, Ly)) (F × 2 × 2). `steps` (F) are whole numbers. `radii` is one number or N.
    """
    sizes = np.broadcast_to(np.asarray(radii, float), frames.shape[1])

    def each() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
        for xy, box, step in zip(frames, map(_box, boxes), steps.tolist(), strict=True):
            yield *_wrapped(xy, box), box, step

    def gsd_frame(xy: np.ndarray, images: np.ndarray, box: np.ndarray, step: int) -> Any:
        frame = make_frame(xy, box, sizes, closest_distance(xy, box, sizes), images)
        frame.configuration.step = step
        frame.log["bigboro_jax/version"] = np.array([1], np.uint32)  # Our diameters of 1 are meant.
        return frame

    # OVITO reads the column map_shift as its property Periodic Image.
    lines = (
        _xyz_lines(xy, box, sizes, {"map_shift": images}, f"step={step}")
        for xy, images, box, step in each()
    )
    _write_frames(path, (gsd_frame(*frame) for frame in each()), lines)


def _film_frame(frame: Magnified, box: np.ndarray) -> Any:
    # Magnified disks may overlap, so the box is not stretched.
    gsd = make_frame(_wrapped(frame.xy, box)[0], box, frame.radii, math.inf)
    gsd.configuration.step = int(min(frame.steps, 2**64 - 1))
    for name, number in (frame.numbers() | {"film_version": FILM_VERSION}).items():
        gsd.log[f"bigboro_jax/{name}"] = np.array([number], float)
    gsd.log["particles/displacement"] = np.pad(frame.displacement, ((0, 0), (0, 1)))
    for name, marked in frame.marks.items():
        gsd.log[f"particles/{name}"] = marked.astype(np.int32)
    return gsd


def _film_lines(frame: Magnified, box: np.ndarray) -> Iterator[str]:
    marks = {name: marked.astype(int) for name, marked in frame.marks.items()}
    numbers = {"bigboro_film_version": FILM_VERSION} | frame.numbers()
    keys = " ".join(f"{name}={number!r}" for name, number in numbers.items())
    return _xyz_lines(
        frame.xy, box, frame.radii, {"displacement": frame.displacement} | marks, keys
    )


def write_film(path: PathLike, frames: Iterable[Magnified], box: ArrayLike) -> None:
    """Write a film. `box` is the side of a square, or the cell vectors as rows."""
    cell = _box(box)
    gsd = (_film_frame(frame, cell) for frame in frames)
    _write_frames(path, gsd, (_film_lines(frame, cell) for frame in frames))
