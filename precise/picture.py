"""Draw a packing as SVG for notebooks, without importing Matplotlib or changing its state."""

import itertools

import numpy as np

MAX_DISKS = 20_000  # about a megabyte in the notebook's file
_SIDE = 360  # pixels


def images_in_view(
    xy: np.ndarray, box: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of each periodic image that reaches into the box, and its disk."""
    inverse = np.linalg.inv(box)
    padding = np.outer(radii * (1 - 1e-9), np.hypot(*inverse))
    spans = np.ceil(padding.max(axis=0)).clip(max=20).astype(int)
    shifts = np.array(list(itertools.product(*(range(-span, span + 1) for span in spans))))
    fractions = xy @ inverse % 1 + shifts[:, None]
    shows = (np.abs(fractions - 0.5) < 0.5 + padding).all(axis=-1)
    return fractions[shows] @ box, shows.nonzero()[1]


def corners(box: np.ndarray) -> np.ndarray:
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ box


def _caption(box: np.ndarray, radii: np.ndarray) -> str:
    (width, _), (tilt, height) = box
    least, most = radii.min(), radii.max()
    sizes = f"radius {least:.10g}" if least == most else f"radii {least:.4g} to {most:.4g}"
    sides = (
        f"L = {width:.6g}" if width == height and not tilt else f"box {width:.4g} × {height:.4g}"
    )
    return f"{len(radii)} disks of {sizes}, {sides}" + (f", tilt {tilt:.4g}" if tilt else "")


def svg(xy: np.ndarray, box: np.ndarray, radii: np.ndarray) -> str | None:
    """Draw the disks and their images, with y upwards. Return None if they are too many."""
    if len(xy) > MAX_DISKS:
        return None
    outline = corners(box)
    scale = _SIDE / np.ptp(outline, axis=0).max()
    top_left, height = (outline[:, 0].min(), box[1, 1]), round(scale * box[1, 1])
    centres, disks = images_in_view(xy, box, radii)
    centres, outline = ((points - top_left) * (scale, -scale) for points in (centres, outline))
    circles = "".join(
        f'<circle cx="{x:.2f}" cy="{y:.2f}" r="{r:.4g}"/>'
        for (x, y), r in zip(centres, scale * radii[disks], strict=True)
    )
    path = "M" + "L".join(f"{x:.2f} {y:.2f}" for x, y in outline) + "Z"
    pen = min(1, scale * radii.min() / 8)
    # The outside is painted over: a clip path needs an id, which other pictures would share.
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_SIDE}" height="{height + 24}">'
        '<rect width="100%" height="100%" fill="white"/>'
        f'<g fill="#cfe0f1" stroke="#5b87b5" stroke-width="{pen:.3g}">{circles}</g>'
        f'<path d="M0 0H{_SIDE}V{height + 24}H0Z{path}" fill="white" fill-rule="evenodd"/>'
        f'<path d="{path}" fill="none" stroke="black"/>'
        f'<text x="{_SIDE // 2}" y="{height + 17}" text-anchor="middle" font-family="sans-serif" '
        f'font-size="12">{_caption(box, radii)}</text></svg>'
    )
