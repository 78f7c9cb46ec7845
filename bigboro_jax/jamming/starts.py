"""The configuration that `jam` starts from."""

import math
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from bigboro_jax.numbers import parse
from bigboro_jax.system.lattice import parse_radii
from precise import InputError, Packing, boxes
from precise.arrays import size
from precise.decimals import arithmetic
from precise.packing import check_packing

MAX_DISKS = 4096
DENSITY = 0.84  # Disks jam near this density.


def _random_start(disks: int, radii: Any, aspect: Any, random: np.random.Generator) -> Packing:
    sizes = parse_radii(radii, disks)
    each, ratio = [sizes[disk % len(sizes)] for disk in range(disks)], size(aspect, "aspect")
    area = math.pi * sum(float(radius) ** 2 for radius in each) / DENSITY
    width = Decimal(repr(math.sqrt(area / float(ratio))))
    with arithmetic():
        box = boxes.rectangle(width, width * ratio)
    xy = random.random((disks, 2)) @ np.array(box, dtype=float)
    return Packing.exactly([(Decimal(x), Decimal(y)) for x, y in xy.tolist()], box, 14, each)


def start_of(
    start: Any, disks: Any, radii: Any, aspect: Any, random: np.random.Generator
) -> Packing:
    """Check the arguments of `jam` that describe its start, and return that."""
    if isinstance(start, Number) and disks is None:
        start, disks = None, start
    if start is not None:
        check_packing(start)
        if disks is not None or radii is not None or aspect is not None:
            raise InputError(
                "a given start has its own disks, radii and box. Leave out disks, radii and "
                "aspect, or the start."
            )
    elif disks is None:
        raise InputError("jam needs a start. Give a configuration, or a number of disks.")
    disks = start.disks if start else parse.count("disks", disks)
    if not 2 <= disks <= MAX_DISKS:
        raise InputError(f"jam takes from 2 to {MAX_DISKS} disks, not {disks}.")
    packing: Packing = start or _random_start(
        disks, 1 if radii is None else radii, 1 if aspect is None else aspect, random
    )
    narrowest = np.hypot(*np.array(packing.reduced_cell.vectors, dtype=float).T).min()
    # No packing is denser than 1, but one in a narrow box may be much less dense.
    if narrowest * math.sqrt(packing.density / 0.5) < 2 * float(packing.largest_radius):
        raise InputError(
            f"the box is too narrow to jam {disks} disks: one would touch its own image first. "
            "Give more disks, or a box that is closer to a square."
        )
    return packing
