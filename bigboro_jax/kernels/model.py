"""The arrays and functions that stay the same during a run, from a system and an algorithm."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from bigboro_jax import algorithms as known
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels import axial, rules
from bigboro_jax.kernels.arrays import Vec, double, pytree, static, vec, whole
from bigboro_jax.kernels.draws import draws_of
from bigboro_jax.kernels.event_chain import Chains
from bigboro_jax.kernels.frame import Box, Frame, Pairs
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.neighbours import cells, lists, rows
from bigboro_jax.kernels.view import Scene, explaining, scene_of
from bigboro_jax.numbers.parse import LARGEST_COUNT
from bigboro_jax.system.relaxation import LEAST_LISTED_RADIUS, LONGEST_CUTOFF, LONGEST_MOVE, System
from bigboro_jax.system.tables import list_length
from precise import InputError

_LIST_REACH = 3.1  # A longer reach makes new lists rarer, but more expensive.
LONGEST_FLIGHT = 2**21


@pytree
class Model:
    """Everything that stays the same during a run."""

    frame: Frame
    dynamics: Trials | Chains
    sampling: Array  # trials, or Monte Carlo time, between samples
    rattle: Array
    scene: Scene | None  # if a user's function is to see the disks
    longest_flight: Array  # in diameters, beyond which a chain has stalled
    measure: bool = static(default=False)  # keep the sums that give the pressure


def _span(width: float, side: float) -> int:
    return math.ceil(width * (1 + 1e-9) / side) + 1


def _pair(values: Any) -> Vec:
    return Vec(*map(double, values))


def _box_of(system: System) -> Box:
    inverse, widths = np.linalg.inv(system.cell).T, system.widths
    first, second = map(_pair, inverse * widths[:, None])
    return Box(_pair(system.cell[0]), _pair(system.cell[1]), (first, second), _pair(widths))


def _step_span(system: System, side: float) -> int:
    """The window holds all that the largest disk can touch, and leaves it room to advance."""
    return _span(2.002 * 2 * system.radius * system.size_ratio, side)


def frame_of(system: System, cutoff: float = 0.0, listed: bool = False) -> Frame:
    """Build the frame. The cutoff is that for two of the smallest disks."""
    # Lists take the grid of their smallest disks, so that its shape does not depend on ε.
    grid = replace(system, radius=LEAST_LISTED_RADIUS) if listed else system
    sides, close = system.widths / grid.cells, system.exact_pairs
    side, square, equal = float(sides.min()), system.shape is None, system.sizes is None
    wide_span = _span(2 * (_LIST_REACH if listed else cutoff) * system.size_ratio, side)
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
        span=0 if listed else _step_span(system, side),
        wide_span=wide_span,
    )


@lru_cache(maxsize=64)
def guarded(pickled: bytes, vectors: int) -> Callable[..., Any]:
    """Wrap a user's function in checks. Equal functions are compiled only once."""
    function = cloudpickle.loads(pickled)
    name = getattr(function, "__name__", "the function")

    def call(argument: Any, draw: Callable[[], Array]) -> Any:
        outermost = get_opaque_trace_state()

        def checked_draw() -> Array:
            if get_opaque_trace_state() != outermost:  # A loop would get one number every time.
                raise InputError(
                    f"{name} calls draw() inside a JAX loop, branch or jit. Draw before it."
                )
            return draw()

        with explaining(name, "It takes a collision or δ, and `draw`, and must not be jitted."):
            result = function(argument, checked_draw)
        parts = list(result) if vectors > 1 and isinstance(result, tuple | list) else [result]
        if len(parts) != vectors or not all(
            isinstance(part, Vec) and np.ndim(part.x) == np.ndim(part.y) == 0 for part in parts
        ):
            wanted = "a Vec(x, y)" if vectors == 1 else "two Vec(x, y)"
            raise InputError(
                f"{name} must return {wanted} of scalars, not {type(result).__name__}."
            )
        return jax.tree.map(jax.numpy.float64, result)

    return call


def _chains(algorithm: Any) -> Chains:
    turn, refresh = getattr(algorithm, "turn", None), getattr(algorithm, "refresh", 0)
    straight = isinstance(algorithm, known.Straight)
    carried = algorithm.disk_velocities
    if isinstance(algorithm, known.EventChain):
        rule = guarded(cloudpickle.dumps(algorithm.rule), 2 if carried else 1)
    else:
        rule = getattr(rules, algorithm.name)
    scheme, rotation = "maxwell" if carried else "random", None
    if straight and turn is None:
        scheme = "alternate"
    elif isinstance(turn, float):
        angle = math.radians(turn % 360)
        scheme, rotation = "rotate", Vec(double(math.cos(angle)), double(math.sin(angle)))
    chain_time = double(algorithm.chain_time or math.inf)
    return Chains(
        chain_time=chain_time,
        turn=rotation,
        refresh=double(refresh) if refresh else None,
        rule=rule,
        scheme=scheme,
        first_along_x=straight,
        endless=algorithm.chain_time is None,
    )


def _trials(algorithm: Algorithm, system: System) -> Trials:
    delta, shape = double(getattr(algorithm, "delta", system.length / 2)), None
    if isinstance(algorithm, known.Metropolis):
        proposal, longest = guarded(cloudpickle.dumps(algorithm.proposal), 1), None
    elif isinstance(algorithm, known.MetropolisCross):
        proposal, longest = rules.cross, delta
    else:
        proposal, longest = rules.square, delta * math.sqrt(2)
    if isinstance(algorithm, known.MetropolisGlobal) and system.shape is not None:
        first, second = map(_pair, system.box / system.length)
        shape, longest = (first, second), double(np.abs(system.box).sum() / 2)
    draws = 1 + draws_of(partial(proposal, delta))
    return Trials(delta, longest, whole(LARGEST_COUNT), shape, proposal, draws)


def suits_lists(system: System, algorithm: Algorithm, cutoff: float, length: int) -> bool:
    """Tell whether lists of this length surely hold all that a step or a sample needs."""
    delta = 0.0 if algorithm.timed else getattr(algorithm, "delta", math.inf)
    return (
        delta * math.sqrt(2) <= LONGEST_MOVE
        and system.exact_pairs is not None
        and max(LEAST_LISTED_RADIUS, cutoff / LONGEST_CUTOFF) <= system.radius <= 1
        and (list_length(system, cutoff) or math.inf) <= length
    )


def model_of(
    system: System,
    algorithm: Algorithm,
    *,
    sampling: float,
    listed: int = 0,
    cutoff: float = 0.0,
    rattle: float = 0.0,
    measure: bool = False,
    elastic: bool = False,
    largest: float | None = None,
    viewed: bool = False,
) -> tuple[Model, Any]:
    """Build the model, and the starting displacements with their neighbours yet to be found.

    The space has neighbour lists of the length `listed`, or cells if that is 0.
    If it is `elastic`, the frame suits any box that the disks fit in, capacity apart.
    Given the `largest` √V of a run, it has rows instead of cells wherever they are faster.
    """
    frame, smallest, diameter = (
        frame_of(system, cutoff, listed > 0),
        system.length,
        2 * system.radius,
    )
    if elastic:
        # No packing is denser than the triangular one of equal disks, or than 1.
        densest = math.pi / math.sqrt(12) if system.sizes is None else 1.0
        smallest = math.sqrt(system.covered / densest)
        # Cells are narrowest there, or when they have just become one more.
        least = replace(system, length=smallest)
        fewest, widest = np.array(least.cells), system.widest_cell * diameter
        side = np.minimum(least.widths / fewest, widest * fewest / (fewest + 1)).min()
        frame = replace(frame, span=_step_span(system, side), wide_span=0)
    chained = algorithm.timed
    dynamics = _chains(algorithm) if chained else _trials(algorithm, system)
    if isinstance(dynamics, Chains) and dynamics.scheme == "alternate" and measure:
        roomy = smallest >= axial.SMALLEST_BOX * diameter and system.equal_disks_in_square
        dynamics = replace(dynamics, axial=bool(roomy and not system.exact_pairs))
    u = vec(np.zeros_like(system.xy) if system.exact_pairs else system.xy)
    space: Any = lists.unfilled(u, listed) if listed else cells.unfilled(frame, u)
    if largest is not None and not (isinstance(dynamics, Chains) and dynamics.axial):
        boxes = (replace(system, length=length) for length in (smallest, largest))
        space = rows.unfilled(frame, u) if rows.suit(frame, *boxes) else space
    scene, longest = scene_of(system) if viewed else None, double(LONGEST_FLIGHT)
    return Model(frame, dynamics, double(sampling), double(rattle), scene, longest, measure), space
