"""Pictures of disk configurations. Each function draws on `ax`, or on new axes, and returns it."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, EllipseCollection, LineCollection, PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Polygon, Wedge

from bigboro_jax.geometry.backbone import doubtful_angle, rattlers
from bigboro_jax.geometry.constraints import ConstraintGraph
from bigboro_jax.geometry.forces import contact_forces
from bigboro_jax.plots.figures import check_kind, new_axes
from bigboro_jax.system.errors import OutOfRange
from precise import InputError, Packing
from precise.contacts import contacts
from precise.decimals import arithmetic
from precise.openings import opening, spokes
from precise.packing import check_packing
from precise.pairs import Pair
from precise.picture import corners, images_in_view

__all__ = ["plot_constraint_graph", "plot_mode", "plot_packing"]

DISK, RIM, EDGE, ACCENT = "#cfe0f1", "#5b87b5", "#1d3557", "#d62839"
RATTLER = "#ffd98a"
MAX_DISKS = 100_000
_OUTLINE = "periodic box"


def _tiled(
    packing: Packing, starts: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the start of each image of a segment that may show in the box, and its segment."""
    inverse = np.linalg.inv(packing.float_box)
    steps = vectors @ inverse
    spans = map(math.ceil, np.abs(steps).max(axis=0, initial=0))
    images = np.array(list(itertools.product(*(range(-span, span + 1) for span in spans))))
    first = starts @ inverse + images[:, None]
    shows = (np.abs(first + steps / 2 - 0.5) <= 0.5 + np.abs(steps) / 2 + 1e-12).all(axis=-1)
    return first[shows] @ packing.float_box, shows.nonzero()[1]


def _line_width(radius: float, length: float) -> float:
    """Return a line width that shrinks with the disks."""
    return min(1.4, 30 * radius / length)


def check_drawable(packing: Packing) -> None:
    check_packing(packing)
    if packing.disks > MAX_DISKS:
        raise InputError(
            f"{packing.disks} disks are too many to draw (the limit is {MAX_DISKS}). "
            "Export them with `bigboro convert` and view them in OVITO."
        )


def _add(ax: Axes, collection: Collection) -> None:
    """Add a collection to the axes, cut off at the sides of a tilted box."""
    ax.add_collection(collection, autolim=False)
    _clip(ax, collection)


def _clip(ax: Axes, collection: Collection) -> None:
    for patch in ax.patches:
        if patch.get_gid() == _OUTLINE:
            collection.set_clip_path(patch)


def add_disks(
    ax: Axes, xy: np.ndarray, box: Any, radii: Any, faces: Any = DISK, rims: Any = RIM
) -> EllipseCollection:
    """Draw the box, and each image of a disk that shows in it.

    `box` is the side of a square or two cell vectors. Give one radius and one colour for all
    disks, or one for each.
    """
    box = np.asarray(box, dtype=float) if np.ndim(box) else box * np.eye(2)
    radii, outline = np.broadcast_to(radii, len(xy)), corners(box)
    if box[1, 0] and all(patch.get_gid() != _OUTLINE for patch in ax.patches):
        ax.add_patch(
            Polygon(
                outline, fill=False, color="black", lw=0.8, zorder=3, clip_on=False, gid=_OUTLINE
            )
        )
        ax.spines[:].set_visible(False)
    centres, which = images_in_view(xy, box, radii)
    sizes = 2 * radii[which]
    disks = EllipseCollection(
        sizes, sizes, 0, units="xy", offsets=centres, offset_transform=ax.transData
    )
    face, rim = (np.broadcast_to(to_rgba_array(c), (len(xy), 4))[which] for c in (faces, rims))
    line_width = _line_width(radii.min(), np.ptp(outline, axis=0).max())
    disks.set(facecolor=face, edgecolor=rim, linewidth=0.6 * line_width)
    _add(ax, disks)
    xlim, ylim = zip(outline.min(axis=0), outline.max(axis=0), strict=True)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", xticks=[], yticks=[])
    return disks


def _draw_disks(packing: Packing, ax: Axes | None, shrink: float = 1, faces: Any = DISK) -> Axes:
    ax = new_axes() if ax is None else ax
    check_kind("ax", ax, Axes, "one of Matplotlib's axes, or none. save_figure writes a file")
    add_disks(ax, packing.xy, packing.float_box, shrink * packing.float_radii, faces)
    return ax


def _draw_arrows(
    ax: Axes, packing: Packing, starts: np.ndarray, vectors: np.ndarray, color: str
) -> None:
    starts, which = _tiled(packing, starts, vectors)
    width = min(0.11 * float(packing.smallest_radius), 0.006 * float(packing.extent))
    style: dict[str, Any] = {"units": "xy", "angles": "xy", "scale_units": "xy", "scale": 1}
    style |= {"color": color, "width": width, "headwidth": 4, "minlength": 0}
    _clip(ax, ax.quiver(*starts.T, *vectors[which].T, **style))


def _draw_contacts(
    ax: Axes, packing: Packing, pairs: list[Pair], forces: np.ndarray | None
) -> None:
    table = np.array(pairs, dtype=float)
    starts, which = _tiled(packing, packing.xy[table[:, 0].astype(int)], table[:, 2:])
    segments = list(np.stack([starts, starts + table[which, 2:]], axis=1))
    line_width = _line_width(float(packing.smallest_radius), float(packing.extent))
    widths = line_width if forces is None else line_width * np.clip(1.5 * forces[which], 0.15, 8)
    _add(ax, LineCollection(segments, colors=EDGE, linewidths=widths, capstyle="round"))


def _draw_widest_openings(ax: Axes, packing: Packing, pairs: list[Pair], disks: list[int]) -> str:
    """Mark the widest opening angle among `disks`, and return its size in words."""
    vectors = spokes(packing.disks, pairs)
    angles = {disk: opening(vectors[disk]) for disk in disks}
    deficit = min(angles.values()).deficit
    with arithmetic(20):
        limit = deficit + abs(deficit).scaleb(-9) + doubtful_angle(packing)
    wedges = [
        Wedge(
            tuple(packing.xy[disk]), packing.float_radii[disk], start, start + 180 - float(deficit)
        )
        for disk, (own, start) in angles.items()
        if own <= limit
    ]
    _add(ax, PatchCollection(wedges, facecolor=ACCENT, linewidth=0))
    return f"widest opening 180° {'−' if deficit >= 0 else '+'} {deficit.copy_abs():.3g}°"


def plot_packing(packing: Packing, ax: Axes | None = None) -> Axes:
    """Draw the disks and their contacts, with the widest opening angle in red.

    If there is a backbone, its rattlers are yellow and the angle is the backbone's. If forces can
    balance, the width of each contact is proportional to its force.
    """
    check_drawable(packing)
    pairs, loose = contacts(packing), set(rattlers(packing))
    if len(loose) == packing.disks:
        loose = set()
    faces = [RATTLER if disk in loose else DISK for disk in range(packing.disks)] if loose else DISK
    ax = _draw_disks(packing, ax, faces=faces)
    title, legend = f"{packing.disks} disks, {len(pairs)} contacts", []
    if loose:
        legend.append(f"{len(loose)} rattler{'s' * (len(loose) > 1)} in yellow")
    if pairs:
        forces = contact_forces(packing)
        _draw_contacts(ax, packing, pairs, forces)
        held = [pair for pair in pairs if loose.isdisjoint(pair[:2])]
        disks = [disk for disk in range(packing.disks) if disk not in loose]
        title += ", " + _draw_widest_openings(ax, packing, held, disks)
        if forces is not None:
            legend.append("line widths show the contact forces")
    ax.set_title("\n".join(filter(None, [title, "; ".join(legend)])), fontsize="medium")
    return ax


def plot_constraint_graph(packing: Packing, graph: ConstraintGraph, ax: Axes | None = None) -> Axes:
    """Draw the relaxed disks, with an arrow for each collision that straight ECMC can make."""
    check_drawable(packing)
    check_kind("graph", graph, ConstraintGraph, "the result of constraint_graph(packing, epsilon)")
    if (last := graph.edges.max(initial=0)) >= packing.disks:
        raise OutOfRange(
            f"the graph has a disk {last}, and this packing has only {packing.disks} disks. "
            "Give the packing that the graph was made from."
        )
    ax = _draw_disks(packing, ax, graph.radius / float(packing.smallest_radius))
    _draw_arrows(ax, packing, packing.xy[graph.edges[:, 0]], graph.vectors, EDGE)
    radius = f"{'radius' if packing.equal_disks else 'smallest radius'} {graph.radius:.6g}"
    ax.set_title(
        f"{len(graph.edges)} constraints at {graph.direction:g}°, {radius}", fontsize="medium"
    )
    return ax


def plot_mode(packing: Packing, mode: np.ndarray, ax: Axes | None = None) -> Axes:
    """Draw one row of `EscapeModes.basis` as arrows, the longest of them 0.9 diameters long."""
    check_drawable(packing)
    if np.size(mode) != 2 * packing.disks or not np.any(mode):
        raise InputError(
            f"a mode needs {2 * packing.disks} numbers, not all 0. Give one basis row."
        )
    ax = _draw_disks(packing, ax)
    moves = np.reshape(mode, (-1, 2))
    moves = moves * 1.8 * float(packing.smallest_radius) / np.hypot(*moves.T).max()
    _draw_arrows(ax, packing, packing.xy, moves, ACCENT)
    return ax
