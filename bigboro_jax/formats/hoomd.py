"""Read the last frame of a GSD file, the format of HOOMD-blue."""

import math
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.formats.contents import VERSION, Contents, magnified
from bigboro_jax.formats.hoomd_frames import checksum, gsd_package
from bigboro_jax.formats.table import read_table
from bigboro_jax.formats.text import decode
from precise import InputError
from precise.decimals import arithmetic, parse_decimal, parse_positive, quote
from precise.digits import binary_digits

MAGIC = bytes.fromhex("df65" * 4)


def _unreadable(path: Path, error: Exception) -> InputError:
    if "version" in str(error).lower():
        from gsd.version import version

        return InputError(
            f"{path} was written in a newer format than gsd {version} can read ({error}). Upgrade "
            "it: pip install --upgrade gsd"
        )
    return InputError(f"{path} holds no readable GSD frame ({error}). Export it again.")


def _last_frame(path: Path, contents: Contents) -> tuple[Any, list[Any], bool]:
    """Return the frame, the shape of each type, and whether the file has diameters."""
    package = gsd_package()
    try:
        with package.open(path, "r") as trajectory:
            contents.read_last_of(len(trajectory))
            frame, file, last = trajectory[-1], trajectory.file, len(trajectory) - 1
            shapes = list(frame.particles.type_shapes or ())
            # HOOMD-blue 2 kept the shapes with the state of its integrator.
            for name in () if any(shapes) else file.find_matching_chunk_names("state/hpmc/"):
                if name == "state/hpmc/sphere/radius":
                    radii = file.read_chunk(last if file.chunk_exists(last, name) else 0, name)
                    shapes = [{"type": "Sphere", "diameter": 2 * r} for r in radii.tolist()]
                elif (kind := name.split("/")[2]) not in ("sphere", "integrate"):
                    shapes = [{"type": kind}] * len(frame.particles.types)
            sized = any(file.chunk_exists(at, "particles/diameter") for at in (0, last))
    except (RuntimeError, IndexError, KeyError, ValueError, MemoryError) as error:
        raise _unreadable(path, error) from None
    # The gsd package leaves out diameters of 1, also in the files that we write.
    return frame, shapes, sized or any(key.startswith("bigboro_jax/") for key in frame.log)


def _shape_diameter(shape: Any, source: str) -> float:
    kind = str(shape.get("type")) if isinstance(shape, dict) else "unknown"
    if kind.lower() == "sphere":
        return float(parse_positive(shape.get("diameter"), f"{source}: the shape's diameter"))
    if kind.lower() == "ellipsoid" and shape.get("a") == shape.get("b"):
        return 2 * float(parse_positive(shape.get("a"), f"{source}: the shape's radius"))
    raise InputError(
        f"{source}: the particles are not disks: type_shapes gives the shape {quote(kind)}."
    )


def _type_names(particles: Any) -> dict[int, str]:
    names = list(particles.types or ())
    used = np.unique(particles.typeid).tolist()
    distinct = len(set(names)) == len(names) > max(used, default=0)
    return {number: names[number] if distinct else str(number) for number in used}


def _diameters(contents: Contents, particles: Any, shapes: list[Any], sized: bool) -> Any:
    """Return the diameter of each particle, or None if the file states none.

    HOOMD-blue simulates the shape of a particle's type. Without a shape, its diameter is used.
    """
    source, names = contents.source, _type_names(particles)
    stated = {k: _shape_diameter(shapes[k], source) for k in names if k < len(shapes) and shapes[k]}
    own = particles.diameter.astype(float)
    if not stated:
        return own if sized and (len(names) == 1 or (own != 1).any()) else None
    diameters = own.copy()
    for number, diameter in stated.items():
        diameters[particles.typeid == number] = diameter
    if (own != 1).any() and (wrong := np.flatnonzero(~np.isclose(own, diameters, 1e-7, 0))).size:
        contents.notices.append(
            f"{source} gives a diameter as {diameters[wrong[0]]:g} in type_shapes, which is used, "
            f"and as {own[wrong[0]]:g} in particles/diameter."
        )
    if not sized and (missing := names.keys() - stated.keys()):
        contents.advice["radius"] = (
            f"{source} states no size for the type {quote(names[min(missing)])}, so its radius is "
            "taken as 0.5. Give one radius for each type, as in --radius 0.5,0.7."
        )
    if math.isclose(diameters.min(), diameters.max(), rel_tol=1e-7):
        diameters[:] = next(iter(stated.values()))
    return diameters


def _is_single(numbers: Any) -> bool:
    """Say whether numbers were rounded to single precision, as the gsd package rounds any box."""
    numbers = np.ravel(numbers).astype(float)
    with np.errstate(over="ignore"):
        fit = np.array_equal(numbers, numbers.astype(np.float32))
    return fit and any(float(f"{x:.7g}") != x for x in numbers)


def _state_sizes(contents: Contents, diameters: np.ndarray) -> None:
    sizes, which = np.unique(diameters, return_inverse=True)
    if len(sizes) == 1:
        texts, key = [repr(float(sizes[0]) / 2)], "radius"
    else:  # In single precision a diameter such as 1.4 stands for its shortest decimal form.
        kind = np.float32 if _is_single(sizes) else np.float64
        texts, key = [np.format_float_scientific(kind(size)) for size in sizes], "diameter"
    numbers = [parse_positive(text, f"{contents.source}: a {key}") for text in texts]
    contents.state_sizes(key, [numbers[index] for index in which.tolist()], contents.source)


def _state_digits(contents: Contents, box: list[float], position: np.ndarray, sizes: Any) -> None:
    width, height, slope = box
    extent = max(width + abs(slope * height), height)
    single = binary_digits(extent, np.float32)
    double = position.dtype == np.float64 and not (_is_single(position) or _is_single(sizes))
    digits = binary_digits(extent) if double else single
    contents.state("accuracy", f"5E{-digits}", contents.source)
    contents.foreign = not double
    if _is_single(box):
        contents.length_digits = single
    if double and _is_single(box):
        contents.advice["length"] = (
            f"{contents.source} has its positions in double precision but its box in single, so "
            f"only {single} decimal places are trusted. Give the box's other digits with --length."
        )


def _exact_copy(contents: Contents, frame: Any, diameters: Any) -> Contents | None:
    """Return what we stored in the log chunk, unless another program has changed the frame."""
    text, source = frame.log.get("bigboro_jax/packing"), contents.source
    if text is None or not np.array_equal(frame.log.get("bigboro_jax/checksum"), checksum(frame)):
        return None
    if diameters is not None and (diameters.astype(np.float32) != frame.particles.diameter).any():
        return None
    exact = read_table(decode(text.tobytes(), source), source)
    exact.notices += contents.notices
    exact.frames = contents.frames
    exact.types, exact.type_order = contents.types, contents.type_order
    return exact


def read_gsd(path: Path) -> Contents:
    contents = Contents(source := str(path), default_radius=Decimal("0.5"), expects_size=True)
    frame, shapes, sized = _last_frame(path, contents)
    if np.any(frame.log.get("bigboro_jax/version", VERSION) > VERSION):
        raise InputError(f"{path} was written by a newer bigboro-jax. Upgrade to read it.")
    if np.any(frame.log.get("bigboro_jax/magnification", 1) != 1):
        raise magnified(source)
    particles, position = frame.particles, frame.particles.position
    if not particles.N:
        return contents
    names = _type_names(particles)
    contents.types = [names[number] for number in particles.typeid.tolist()]
    contents.type_order = list(names.values())
    diameters = _diameters(contents, particles, shapes, sized)
    if frame.bonds.N or frame.constraints.N or (particles.body >= 0).any():
        contents.notices.append(
            f"{path} joins particles by bonds or into bodies, which is ignored."
        )
    if exact := _exact_copy(contents, frame, diameters):
        return exact

    width, height, _, slope = frame.configuration.box.tolist()[:4]
    tilt = slope * height
    for key, number in ("width", width), ("height", height):
        contents.state(key, Decimal(number), source)
        contents.positive(key)
    contents.state("tilt", Decimal(tilt), source)
    if len(np.unique(position[:, 2])) > 1:
        raise InputError(f"{path}: z varies. Give disks in one plane.")
    if frame.configuration.dimensions != 2:
        contents.notices.append(
            f"{path} is three-dimensional. Its particles lie in one plane, and are read as disks."
        )
    if diameters is not None:
        _state_sizes(contents, diameters)
    name = f"{source}: half the box"
    across, up = parse_decimal((width + tilt) / 2, name), parse_decimal(height / 2, name)
    _state_digits(
        contents, [width, height, slope], position, () if diameters is None else diameters
    )
    with arithmetic():
        for disk, (x, y, _) in enumerate(position.tolist(), 1):
            name = f"{source}: a coordinate of disk {disk}"
            contents.points.append((parse_decimal(x, name) + across, parse_decimal(y, name) + up))
    return contents
