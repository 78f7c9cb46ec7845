"""Frames of GSD, the format of HOOMD-blue, as we write them for OVITO and freud.

The standard chunks are in single precision, which every reader takes. The digits that this drops
are kept in a log chunk, which is used only while the standard chunks are unchanged.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from bigboro_jax.formats.contents import VERSION
from bigboro_jax.formats.table import format_table
from precise import InputError, Packing, boxes
from precise.decimals import arithmetic
from precise.pairs import contact_distance, narrowest_pair

_CLEAR = 1.01  # Disks that are further apart than this, relative to contact, need not be found.


def gsd_package() -> Any:
    try:
        import gsd.hoomd
    except ImportError:
        raise InputError("GSD files need the gsd package: pip install 'bigboro-jax[gsd]'") from None
    return gsd.hoomd


def checksum(frame: Any) -> np.ndarray:
    chunks = frame.configuration.box, frame.particles.position, frame.particles.diameter
    return np.frombuffer(hashlib.sha256(b"".join(c.tobytes() for c in chunks)).digest(), np.uint8)


def fractions(xy: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the positions in units of the cell vectors, which are the rows of `box`."""
    up = xy[:, 1] / box[1, 1]
    return np.column_stack([(xy[:, 0] - up * box[1, 0]) / box[0, 0], up])


def _reduced(box: np.ndarray) -> boxes.ReducedCell:
    (width, zero), (tilt, height) = (map(Decimal, row) for row in box.tolist())
    return boxes.reduced_cell(((width, zero), (tilt, height)))


def closest_distance(xy: np.ndarray, box: np.ndarray, radii: np.ndarray) -> float:
    """Return the least of |r_ij| / (R_i + R_j), up to 1.01, times the smallest diameter."""
    from scipy.spatial import KDTree

    cell, cutoff = np.array(_reduced(box).vectors, dtype=float), 2 * _CLEAR * radii.max()
    # The disks, and those of their nearest images that lie within the cutoff of the cell.
    inverse, shifts = np.linalg.inv(cell), np.array(list(np.ndindex(3, 3))) - 1
    images = xy @ inverse % 1 + shifts[:, None]
    kept = (abs(images - 0.5) <= 0.5 + cutoff * np.hypot(*inverse)).all(axis=2)
    points, sizes = images[kept] @ cell, radii[kept.nonzero()[1]]
    i, j = KDTree(points, balanced_tree=False).query_pairs(cutoff, output_type="ndarray").T
    ratios = np.hypot(*(points[j] - points[i]).T) / (sizes[i] + sizes[j])
    return float(2 * radii.min() * ratios.min(initial=_CLEAR))


def _rounding_error(box: np.ndarray, radii: np.ndarray) -> float:
    """Return a bound on how much single precision can reduce the gap between two disks."""
    spacing = float(np.spacing(np.float32(0.51 * max(box[0, 0] + abs(box[1, 0]), box[1, 1]))))
    if box[1, 0]:  # The tilt is rounded too, and a neighbour may be several cells away.
        spacing *= 3 * max(abs(m) + abs(n) for m, n in _reduced(box).combinations)
    unequal = 2 * float(np.spacing(np.float32(2 * radii.min()))) if np.ptp(radii) else 0
    return 2 * spacing + unequal


def make_frame(
    xy: np.ndarray,
    box: np.ndarray,
    radii: np.ndarray,
    closest: float,
    images: np.ndarray | None = None,
) -> Any:
    """Return a frame of positions that lie in `box`. `closest` is their `closest_distance`."""
    # Enlarge the box just enough that rounding the positions cannot make an overlap.
    factor = (float(np.float32(2 * radii.min())) + _rounding_error(box, radii)) / closest
    sides = (box.diagonal() * max(factor, 1)).astype(np.float32)
    sides = np.where(sides < box.diagonal() * factor, np.nextafter(sides, np.inf), sides)
    slope = np.float32(box[1, 0] / box[1, 1])
    enlarged = np.array([[sides[0], 0], [float(slope) * float(sides[1]), sides[1]]], float)
    centred = fractions(xy, box) - 0.5
    position = (centred @ enlarged).astype(np.float32)
    # HOOMD-blue refuses a disk that rounding has put on an upper edge.
    over = fractions(position.astype(float), enlarged) >= 0.5
    position = position - over @ enlarged

    frame = gsd_package().Frame()
    frame.configuration.dimensions = 2
    frame.configuration.box = np.array([*sides, 0, slope, 0, 0], np.float32)
    frame.particles.N = len(xy)
    frame.particles.position = np.pad(position.astype(np.float32), ((0, 0), (0, 1)))
    frame.particles.diameter = (2 * radii).astype(np.float32)
    if images is not None:
        frame.particles.image = np.pad(images + over, ((0, 0), (0, 1))).astype(np.int32)
    sizes, typeid = np.unique(radii, return_inverse=True)
    if 1 < len(sizes) <= len(ascii_uppercase):
        frame.particles.types = list(ascii_uppercase[: len(sizes)])
        frame.particles.typeid = typeid.astype(np.uint32)
    return frame


def write_gsd_frames(frames: Iterable[Any], path: Path) -> None:
    try:
        with gsd_package().open(path, "w") as trajectory:
            trajectory.extend(frames)
    except (OSError, RuntimeError) as error:
        # gsd cannot close the file now, so deleting it would leave no room for the other files.
        with suppress(OSError):
            os.truncate(path, 0)
        if isinstance(cause := error.__context__ or error, OSError):
            raise cause from None
        # It also overlooks some failed writes, and reports an "invalid argument" when it closes.
        raise OSError("gsd could not finish the file. Check the free space and quota") from error


def write_gsd(packing: Packing, path: Path) -> None:
    pair = narrowest_pair(packing, True)
    with arithmetic(20):
        closest = pair.squared.sqrt()
        if not packing.equal_disks:
            closest *= 2 * packing.smallest_radius / contact_distance(packing, pair)
    frame = make_frame(packing.xy, packing.float_box, packing.float_radii, float(closest))
    version = 1 if packing.equal_disks_in_square else VERSION
    frame.log["bigboro_jax/version"] = np.array([version], np.uint32)
    frame.log["bigboro_jax/checksum"] = checksum(frame)
    frame.log["bigboro_jax/packing"] = np.frombuffer(format_table(packing).encode(), np.uint8)
    write_gsd_frames([frame], path)
