"""The arrays and functions that stay the same during a run, from a system and an algorithm."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels.dynamics import KINDS
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.neighbours import cells, rows
from bigboro_jax.kernels.physics.frame import Box, Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.kernels.physics.view import Scene, scene_of
from bigboro_jax.kernels.pytrees import double, pytree, static, whole
from bigboro_jax.numbers.parse import LARGEST_COUNT
from bigboro_jax.system.relaxation import LEAST_LISTED_RADIUS, System

_LIST_REACH = 3.1  # A longer reach makes new lists rarer, but more expensive.
LONGEST_FLIGHT = 2**21


@pytree
class Model:
    """Everything that stays the same during a run."""

    frame: Frame
    dynamics: Dynamics
    sampling: Array  # steps, or Monte Carlo time, between samples
    rattle: Array
    scene: Scene | None  # if a user's function is to see the disks
    longest_flight: Array  # in diameters, beyond which a chain has stalled
    patience: Array  # samples without a step, likewise
    forgives: bool = static()  # A step starts their count anew. Otherwise it bounds the work.
    measure: bool = static(default=False)  # keep the sums that give the pressure


def _span(width: float, side: float) -> int:
    return math.ceil(width * (1 + 1e-9) / side) + 1


def _pair(values: Any) -> Vec:
    return Vec(*map(double, values))


def _box_of(system: System) -> Box:
    inverse, widths = np.linalg.inv(system.cell).T, system.widths
    first, second = map(_pair, inverse * widths[:, None])
    return Box(_pair(system.cell[0]), _pair(system.cell[1]), (first, second), _pair(widths))


def _step_span(system: System, side: float, margin: float) -> int:
    """The window holds all that the largest disk can touch, and leaves it room to advance."""
    return _span(2.002 * (2 * system.radius * system.size_ratio + margin), side)


def frame_of(
    system: System, cutoff: float = 0.0, margin: float = 0.0, fixed_grid: bool = False
) -> Frame:
    """Build the frame. The cutoff is that for two of the smallest disks.

    A `fixed_grid` serves every ε and cutoff that lists do, so its shape depends on neither.
    """
    grid = replace(system, radius=LEAST_LISTED_RADIUS) if fixed_grid else system
    widest, margin = (replace(system, radius=1.0), 0.0) if fixed_grid else (system, margin)
    sides, close = system.widths / grid.cells, system.exact_pairs
    side, square, equal = float(sides.min()), system.shape is None, system.sizes is None
    wide_span = _span(2 * (_LIST_REACH if fixed_grid else cutoff) * system.size_ratio, side)
    return Frame(
        origin=vec(system.xy) if close else None,
        exact_pairs=Pairs(close.disk, vec(close.separation), close.gap) if close else None,  # type: ignore[arg-type]
        length=double(system.length),
        diameter=double(2 * system.radius),
        radii=None if equal else system.radii,  # type: ignore[arg-type]
        largest_radius=None if equal else double(system.radius * system.size_ratio),
        box=None if square else _box_of(system),
        cells=double(grid.cells[0]) if square else _pair(grid.cells),
        side=double(side) if square else _pair(sides),
        cutoff=double(cutoff),
        reach=double((wide_span - 1) * side / 2 * (1 - 1e-10)),
        capacity=1 << (math.prod(grid.cells) - 1).bit_length(),
        span=_step_span(widest, side, margin),
        wide_span=wide_span,
    )


def _densest(system: System) -> System:
    """No packing is denser than the triangular one of equal disks, or than 1."""
    density = math.pi / math.sqrt(12) if system.sizes is None else 1.0
    return replace(system, length=math.sqrt(system.covered / density))


def _elastic(frame: Frame, system: System, margin: float) -> Frame:
    """Let the frame suit any box that the disks fit in, its capacity apart."""
    # Cells are narrowest in the densest box, or when they have just become one more.
    least = _densest(system)
    fewest, widest = np.array(least.cells), system.widest_cell * 2 * system.radius
    side = np.minimum(least.widths / fewest, widest * fewest / (fewest + 1)).min()
    return replace(frame, span=_step_span(system, side, margin), wide_span=0)


def model_of(
    system: System,
    algorithm: Algorithm,
    *,
    sampling: float,
    patience: int = LARGEST_COUNT,
    forgives: bool = True,
    longest_flight: float = LONGEST_FLIGHT,
    cutoff: float = 0.0,
    rattle: float = 0.0,
    fixed_grid: bool = False,
    elastic: bool = False,
    batched: bool = False,
    measure: bool = False,
    viewed: bool = False,
) -> Model:
    """Build the model on the host. The box of an `elastic` one may change."""
    dynamics = algorithm.among(KINDS).of(algorithm, system, batched)
    frame = frame_of(system, cutoff, dynamics.margin, fixed_grid)
    return Model(
        frame=_elastic(frame, system, dynamics.margin) if elastic else frame,
        dynamics=dynamics,
        sampling=double(sampling),
        rattle=double(rattle),
        scene=scene_of(system) if viewed else None,
        longest_flight=double(longest_flight),
        patience=whole(patience),
        forgives=forgives,
        measure=measure,
    )


def grid_of(
    frame: Frame, system: System, largest: float | None = None, elastic: bool = False
) -> cells.Grid:
    """Return the starting displacements in a grid of cells that is yet to be filled.

    Given the `largest` √V of a run, it has rows of cells wherever they are faster.
    """
    u = vec(np.zeros_like(system.xy) if system.exact_pairs else system.xy)
    if largest is not None:
        smallest = _densest(system) if elastic else system
        if rows.suit(frame, smallest, replace(system, length=largest)):
            return rows.unfilled(frame, u)
    return cells.unfilled(frame, u)
