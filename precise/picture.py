"""A packing as SVG, for notebooks. It needs no plotting library, and leaves its state alone."""

import itertools

import numpy as np

MAX_DISKS = 20_000  # about a megabyte in the notebook's file
_SIDE = 360  # pixels


def svg(xy: np.ndarray, length: float, radius: float) -> str | None:
    """The disks and their images in the box, with y upwards. None if they are too many."""
    if len(xy) > MAX_DISKS:
        return None
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    centres, r = _SIDE * (xy / length + shifts[:, None]).reshape(-1, 2), _SIDE * radius / length
    shown = centres[(np.abs(centres - _SIDE / 2) < _SIDE / 2 + r * (1 - 1e-9)).all(axis=1)]
    circles = "".join(f'<circle cx="{x:.2f}" cy="{_SIDE - y:.2f}" r="{r:.4g}"/>' for x, y in shown)
    box = f'width="{_SIDE}" height="{_SIDE}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_SIDE}" height="{_SIDE + 24}">'
        '<rect width="100%" height="100%" fill="white"/>'
        f'<svg {box} fill="#cfe0f1" stroke="#5b87b5" stroke-width="{min(1, r / 8):.3g}">'
        f'{circles}<rect {box} fill="none" stroke="black" stroke-width="2"/></svg>'
        f'<text x="{_SIDE // 2}" y="{_SIDE + 17}" text-anchor="middle" font-family="sans-serif" '
        f'font-size="12">{len(xy)} disks of radius {radius:.10g}, L = {length:.6g}</text></svg>'
    )
