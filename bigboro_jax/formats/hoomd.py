"""GSD, the format of HOOMD-blue, for OVITO and freud.

Its standard chunks are written in single precision, which every reader takes. The digits that
this drops travel in a log chunk, which counts only while the standard chunks are unchanged.
"""

import hashlib
import warnings
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.digits import binary_digits
from bigboro_jax.formats.table import decode, format_table, read_table
from precise import InputError, Notice, Packing
from precise.decimals import arithmetic, parse_decimal
from precise.pairs import closest_pair

MAGIC = bytes.fromhex("df65" * 4)
_VERSION = 1


def gsd_package() -> Any:
    try:
        import gsd.hoomd
    except ImportError:
        raise InputError("GSD files need the gsd package: pip install 'bigboro-jax[gsd]'") from None
    return gsd.hoomd


def _checksum(frame: Any) -> np.ndarray:
    chunks = frame.configuration.box, frame.particles.position, frame.particles.diameter
    return np.frombuffer(hashlib.sha256(b"".join(c.tobytes() for c in chunks)).digest(), np.uint8)


def _frame(xy: np.ndarray, length: float, radius: float, closest: float) -> Any:
    """`closest` is the smallest distance of two centres."""
    diameter = np.float32(2 * radius)
    # Stretch the box just enough that rounding the positions cannot make an overlap.
    stretch = (float(diameter) + 2 * float(np.spacing(np.float32(0.51 * length)))) / closest
    side = np.float32(length * max(stretch, 1))
    if float(side) < length * stretch:
        side = np.nextafter(side, np.float32(np.inf))
    position = np.zeros((len(xy), 3), np.float32)
    position[:, :2] = (xy / length - 0.5) * float(side)
    position[position >= side / 2] -= side

    frame = gsd_package().Frame()
    frame.configuration.dimensions = 2
    frame.configuration.box = np.array([side, side, 0, 0, 0, 0], np.float32)
    frame.particles.N = len(xy)
    frame.particles.position = position
    frame.particles.diameter = np.full(len(xy), diameter)
    return frame


def write_frames(
    path: Path, frames: Iterable[tuple[np.ndarray, float, int]], radius: float
) -> None:
    """Each frame is the positions, the box length and the step."""
    from scipy.spatial import KDTree

    with gsd_package().open(path, "w") as trajectory:
        for xy, length, step in frames:
            inside = xy % length % length  # −1e-17 first wraps to the length itself.
            closest = KDTree(inside, boxsize=length).query(inside, k=[2])[0].min()
            frame = _frame(inside, length, radius, closest)
            frame.configuration.step = step
            trajectory.append(frame)


def write_gsd(packing: Packing, path: Path) -> None:
    with arithmetic(20):
        closest = float(closest_pair(packing).squared.sqrt())
    frame = _frame(packing.xy, float(packing.length), float(packing.radius), closest)
    frame.log["bigboro_jax/version"] = np.array([_VERSION], np.uint32)
    frame.log["bigboro_jax/checksum"] = _checksum(frame)
    frame.log["bigboro_jax/packing"] = np.frombuffer(format_table(packing).encode(), np.uint8)
    with gsd_package().open(path, "w") as trajectory:
        trajectory.append(frame)


def _last_frame(path: Path) -> Any:
    hoomd = gsd_package()
    try:
        with hoomd.open(path, "r") as trajectory:
            frames, frame = len(trajectory), trajectory[-1]
    except (RuntimeError, IndexError, ValueError, MemoryError) as error:
        raise InputError(
            f"{path} holds no readable GSD frame ({error}). Export it again."
        ) from None
    if frames > 1:
        warnings.warn(f"{path} has {frames} frames: reading the last.", Notice, stacklevel=4)
    return frame


def read_gsd(path: Path) -> tuple[Contents, bool]:
    """The last frame, and whether it has its original digits."""
    frame, source = _last_frame(path), str(path)
    if np.any(frame.log.get("bigboro_jax/version", _VERSION) > _VERSION):
        raise InputError(f"{path} was written by a newer bigboro-jax. Upgrade to read it.")
    text = frame.log.get("bigboro_jax/packing")
    if text is not None and np.array_equal(frame.log.get("bigboro_jax/checksum"), _checksum(frame)):
        return read_table(decode(text.tobytes(), source), source), True

    box, position = frame.configuration.box, frame.particles.position
    if box[0] != box[1] or box[3:].any() or not 0 < box[0] < np.inf:
        raise InputError(f"{path}: the box {box.tolist()} is not a square. Give a square box.")
    if len(np.unique(position[:, 2])) > 1 or len(np.unique(frame.particles.diameter)) > 1:
        raise InputError(f"{path}: z or the diameter varies. Give equal disks in one plane.")
    contents = Contents(source)
    contents.state("length", str(Decimal(float(box[0]))), source)
    contents.state("accuracy", f"5E{-binary_digits(box[0], np.float32)}", source)
    for diameter in frame.particles.diameter[:1].tolist():
        contents.state("radius", repr(diameter / 2), source)
    with arithmetic():
        half = parse_decimal(float(box[0]) / 2, f"{source}: half the box")
        for disk, (x, y, _) in enumerate(position.tolist(), 1):
            name = f"{source}: a coordinate of disk {disk}"
            contents.points.append((parse_decimal(x, name) + half, parse_decimal(y, name) + half))
    return contents, False
