"""GSD, the format of HOOMD-blue, for OVITO and freud.

Its standard chunks are written in single precision, which every reader takes. The digits that
this drops travel in a log chunk, which counts only while the standard chunks are unchanged.
"""

import hashlib
import math
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.formats.contents import Contents, magnified, unequal
from bigboro_jax.formats.table import format_table, read_table
from bigboro_jax.formats.text import decode
from precise import InputError, Packing
from precise.decimals import arithmetic, parse_decimal, parse_positive, quote
from precise.digits import binary_digits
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


def plain_frame(xy: np.ndarray, length: float, radius: float, hard: bool = True) -> Any:
    """Unless they are `hard`, the disks may overlap."""
    from scipy.spatial import KDTree

    inside = xy % length % length  # −1e-17 first wraps to the length itself.
    closest = KDTree(inside, boxsize=length).query(inside, k=[2])[0].min() if hard else np.inf
    return _frame(inside, length, radius, closest)


def write_frames(
    path: Path, frames: Iterable[tuple[np.ndarray, float, int]], radius: float
) -> None:
    """Each frame is the positions, the box length and the step."""
    with gsd_package().open(path, "w") as trajectory:
        for xy, length, step in frames:
            frame = plain_frame(xy, length, radius)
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


def _last_frame(path: Path, contents: Contents) -> tuple[Any, list[Any]]:
    """The frame, and the shape of each type."""
    try:
        with gsd_package().open(path, "r") as trajectory:
            contents.read_last_of(len(trajectory))
            frame, file = trajectory[-1], trajectory.file
            shapes = list(frame.particles.type_shapes or ())
            # HOOMD-blue 2 kept the shapes with the state of its integrator.
            for name in () if any(shapes) else file.find_matching_chunk_names("state/hpmc/"):
                if name == "state/hpmc/sphere/radius":
                    at = len(trajectory) - 1
                    radii = file.read_chunk(at if file.chunk_exists(at, name) else 0, name)
                    shapes = [{"type": "Sphere", "diameter": 2 * r} for r in radii.tolist()]
                elif (kind := name.split("/")[2]) not in ("sphere", "integrate"):
                    shapes = [{"type": kind}] * len(frame.particles.types)
    except (RuntimeError, IndexError, KeyError, ValueError, MemoryError) as error:
        raise InputError(
            f"{path} holds no readable GSD frame ({error}). Export it again."
        ) from None
    return frame, shapes


def _shape_diameter(shape: Any, source: str) -> float:
    kind = str(shape.get("type")) if isinstance(shape, dict) else "unknown"
    if kind.lower() == "sphere":
        return float(parse_positive(shape.get("diameter"), f"{source}: the shape's diameter"))
    if kind.lower() == "ellipsoid" and shape.get("a") == shape.get("b"):
        return 2 * float(parse_positive(shape.get("a"), f"{source}: the shape's radius"))
    raise InputError(
        f"{source}: the particles are not disks: type_shapes gives the shape {quote(kind)}. "
        "Give equal disks."
    )


def _diameter(particles: Any, shapes: list[Any], contents: Contents) -> float:
    """That of the shapes in use, which is what hard particles have, or else the particles' own."""
    source, used = contents.source, np.unique(particles.typeid).tolist()
    own = np.unique(particles.diameter).tolist() or [1.0]
    stated = [_shape_diameter(shapes[k], source) for k in used if k < len(shapes) and shapes[k]]
    sizes = sorted({*stated, *(own if len(stated) < len(used) or len(own) > 1 else ())} or own)
    if len(sizes) > 1 and not math.isclose(sizes[0], sizes[-1], rel_tol=1e-7 * bool(stated)):
        raise unequal(source, "diameter", f"{sizes[0]:.8g}", f"{sizes[-1]:.8g}")
    if not stated and own == [1]:  # The schema's default, which says nothing.
        contents.has_types(len(used), source)
    if stated and own != [1] and not math.isclose(own[0], stated[0], rel_tol=1e-7):
        contents.notices.append(
            f"{source} gives the diameter as {stated[0]:g} in type_shapes, which is used, and "
            f"as {own[0]:g} in particles/diameter."
        )
    return stated[0] if stated else own[0]


def _is_single(numbers: Any) -> bool:
    """Whether they were rounded to single precision, as the gsd package does to any box."""
    numbers = np.ravel(numbers).astype(float)
    with np.errstate(over="ignore"):
        fit = np.array_equal(numbers, numbers.astype(np.float32))
    return fit and any(float(f"{x:.7g}") != x for x in numbers)


def _state_digits(contents: Contents, side: float, position: np.ndarray, diameter: float) -> None:
    single = binary_digits(side, np.float32)
    double = position.dtype == np.float64 and not (_is_single(position) or _is_single(diameter))
    contents.state("accuracy", f"5E{-(binary_digits(side) if double else single)}", contents.source)
    contents.foreign = not double
    if _is_single(side):
        contents.length_digits = single
    if double and _is_single(side):
        contents.advice["length"] = (
            f"{contents.source} has its positions in double precision but its box in single, so "
            f"only {single} decimal places are trusted. Give the box's other digits with --length."
        )


def read_gsd(path: Path) -> Contents:
    """The last frame."""
    contents = Contents(source := str(path))
    frame, shapes = _last_frame(path, contents)
    if np.any(frame.log.get("bigboro_jax/version", _VERSION) > _VERSION):
        raise InputError(f"{path} was written by a newer bigboro-jax. Upgrade to read it.")
    if np.any(frame.log.get("bigboro_jax/magnification", 1) != 1):
        raise magnified(source)
    box, position = frame.configuration.box.tolist(), frame.particles.position
    diameter = _diameter(frame.particles, shapes, contents)
    if frame.bonds.N or frame.constraints.N or (frame.particles.body >= 0).any():
        contents.notices.append(
            f"{path} joins particles by bonds or into bodies, which is ignored."
        )
    text = frame.log.get("bigboro_jax/packing")
    if (
        text is not None
        and np.array_equal(frame.log.get("bigboro_jax/checksum"), _checksum(frame))
        and np.float32(diameter) == frame.particles.diameter[0]
    ):
        exact = read_table(decode(text.tobytes(), source), source)
        exact.notices += contents.notices
        return exact

    for key, number in zip(("width", "height", "tilt"), (*box[:2], box[3]), strict=True):
        contents.state(key, str(Decimal(number)), source)
    side = float(contents.positive("width"))
    if len(np.unique(position[:, 2])) > 1:
        raise InputError(f"{path}: z varies. Give disks in one plane.")
    if frame.configuration.dimensions != 2:
        contents.notices.append(
            f"{path} is three-dimensional. Its particles lie in one plane, and are read as disks."
        )
    _state_digits(contents, side, position, diameter)
    contents.state("radius", repr(diameter / 2), source)
    with arithmetic():
        half = parse_decimal(side / 2, f"{source}: half the box")
        for disk, (x, y, _) in enumerate(position.tolist(), 1):
            name = f"{source}: a coordinate of disk {disk}"
            contents.points.append((parse_decimal(x, name) + half, parse_decimal(y, name) + half))
    return contents
