"""Pictures of disk configurations. Each function draws on `ax`, or on new axes, and returns it."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Wedge

from bigboro_jax.geometry.constraints import ConstraintGraph
from bigboro_jax.plots.figures import new_axes
from precise import InputError, Packing
from precise.contacts import contacts, openings
from precise.decimals import arithmetic

DISK, RIM, EDGE, ACCENT = "#cfe0f1", "#5b87b5", "#1d3557", "#d62839"
MAX_DISKS = 100_000


def _tiled(
    packing: Packing, starts: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segments from `starts` along `vectors`, with each image that may show in the box."""
    length = float(packing.length)
    span = math.ceil(np.abs(vectors).max(initial=0) / length)
    images = np.array(list(itertools.product(range(-span, span + 1), repeat=2))) * length
    first = (starts + images[:, None]).reshape(-1, 2)
    vectors = np.tile(vectors, (len(images), 1))
    inside = np.abs(first + vectors / 2 - length / 2) <= length / 2 + np.abs(vectors) / 2
    return first[inside.all(axis=1)], vectors[inside.all(axis=1)]


def _pen(radius: float, length: float) -> float:
    """A line width that shrinks with the disks."""
    return min(1.4, 30 * radius / length)


def check_drawable(packing: Packing) -> None:
    if packing.disks > MAX_DISKS:
        raise InputError(
            f"{packing.disks} disks are too many to draw (the limit is {MAX_DISKS}). "
            "Export them with `bigboro convert` and view them in OVITO."
        )


def add_disks(
    ax: Axes, xy: np.ndarray, length: float, radius: float, faces: Any = DISK, rims: Any = RIM
) -> EllipseCollection:
    """The box, with each image of a disk that shows in it. Colours are one, or one a disk."""
    images = np.array(list(itertools.product((-length, 0, length), repeat=2)))
    centres = xy % length + images[:, None]
    shows = (np.abs(centres - length / 2) <= length / 2 + radius).all(axis=-1)
    disks = EllipseCollection(
        2 * radius, 2 * radius, 0, units="xy", offsets=centres[shows], offset_transform=ax.transData
    )
    face, rim = (
        np.broadcast_to(to_rgba_array(colours), (len(xy), 4))[shows.nonzero()[1]]
        for colours in (faces, rims)
    )
    disks.set(facecolor=face, edgecolor=rim, linewidth=0.6 * _pen(radius, length))
    ax.add_collection(disks)
    ax.set(xlim=(0, length), ylim=(0, length), aspect="equal", xticks=[], yticks=[])
    return disks


def _draw_disks(packing: Packing, radius: float, ax: Axes | None) -> Axes:
    check_drawable(packing)
    ax = new_axes() if ax is None else ax
    add_disks(ax, packing.xy, float(packing.length), radius)
    return ax


def _draw_arrows(
    ax: Axes, packing: Packing, starts: np.ndarray, vectors: np.ndarray, color: str
) -> None:
    starts, vectors = _tiled(packing, starts, vectors)
    width = min(0.11 * float(packing.radius), 0.006 * float(packing.length))
    scales: dict[str, Any] = {"units": "xy", "angles": "xy", "scale_units": "xy", "scale": 1}
    ax.quiver(*starts.T, *vectors.T, color=color, width=width, headwidth=4, minlength=0, **scales)


def plot_packing(packing: Packing, ax: Axes | None = None) -> Axes:
    """The disks, their contacts, and in red the widest opening angle wherever it occurs."""
    radius = float(packing.radius)
    ax = _draw_disks(packing, radius, ax)
    table = np.array(contacts(packing), dtype=float).reshape(-1, 4)
    title = f"{packing.disks} disks, {len(table)} contacts"
    if len(table):
        starts, vectors = _tiled(packing, packing.xy[table[:, 0].astype(int)], table[:, 2:])
        segments = list(np.stack([starts, starts + vectors], axis=1))
        pen = _pen(radius, float(packing.length))
        ax.add_collection(LineCollection(segments, colors=EDGE, linewidths=pen))
        angles = openings(packing)
        deficit = min(angles).deficit
        with arithmetic(20):
            doubt = abs(deficit).scaleb(-9) + (0 if packing.recipe else packing.angle_tolerance)
            widest = [disk for disk, angle in enumerate(angles) if angle.deficit <= deficit + doubt]
        sectors = [(tuple(packing.xy[disk]), angles[disk].start) for disk in widest]
        wedges = [Wedge(at, radius, start, start + 180 - float(deficit)) for at, start in sectors]
        ax.add_collection(PatchCollection(wedges, facecolor=ACCENT, linewidth=0))
        sign = "−" if deficit >= 0 else "+"
        title += f", widest opening 180° {sign} {deficit.copy_abs():.3g}°"
    ax.set_title(title, fontsize="medium")
    return ax


def plot_constraint_graph(packing: Packing, graph: ConstraintGraph, ax: Axes | None = None) -> Axes:
    """The relaxed disks, with an arrow for each collision that straight ECMC can make."""
    ax = _draw_disks(packing, graph.radius, ax)
    _draw_arrows(ax, packing, packing.xy[graph.edges[:, 0]], graph.vectors, EDGE)
    title = f"{len(graph.edges)} constraints at {graph.direction:g}°, radius {graph.radius:.6g}"
    ax.set_title(title, fontsize="medium")
    return ax


def plot_mode(packing: Packing, mode: np.ndarray, ax: Axes | None = None) -> Axes:
    """One row of `EscapeModes.basis` as arrows, the longest of them 0.9 diameters long."""
    if np.size(mode) != 2 * packing.disks or not np.any(mode):
        raise InputError(
            f"a mode needs {2 * packing.disks} numbers, not all 0. Give one basis row."
        )
    ax = _draw_disks(packing, float(packing.radius), ax)
    moves = np.reshape(mode, (-1, 2))
    moves = moves * 1.8 * float(packing.radius) / np.hypot(*moves.T).max()
    _draw_arrows(ax, packing, packing.xy, moves, ACCENT)
    return ax
