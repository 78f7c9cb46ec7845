"""Turn a user's sampler into a step that the precise engine can call.

Its functions are traced with disks whose answers are left open. The interpreter then gets each
answer from the precise engine's own geometry.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from bigboro_jax.algorithms import Sampler
from bigboro_jax.escape.engines.precise_rules import evaluable, traced
from bigboro_jax.escape.engines.questions import asked
from bigboro_jax.escape.engines.scalar_operations import Context, converter
from bigboro_jax.kernels.dynamics.functions import keywords_of
from bigboro_jax.kernels.dynamics.moves import Flight, Log, disks_in, outcome
from bigboro_jax.kernels.dynamics.programs import Program, program_of
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import double, pytree, static
from precise import chains
from precise.chains.arithmetic import Draw
from precise.chains.sampler import Shifted, Shifts
from precise.errors import Fault


def _shifts(log: tuple[Any, ...]) -> Shifts:
    """Add up a flattened log."""
    shifts: dict[int, tuple[Any, Any]] = {}
    for disk, x, y in zip(log[::3], log[1::3], log[2::3], strict=True):
        if x or y:
            earlier = shifts.get(disk, (0, 0))
            shifts[disk] = earlier[0] + x, earlier[1] + y
    return shifts


class _Geometry:
    """It answers for the `disks` of the step that is being evaluated."""

    disks: chains.Disks

    def _is_sound(self, disk: int, *numbers: Any) -> bool:
        # Other questions have answers that `jnp.where` discards, or that end in a `Fault`.
        return 0 <= disk < len(self.disks) and all(abs(number) < 1e3 for number in numbers)

    def is_free(self, disk: int, *log: Any) -> tuple[bool]:
        if not self._is_sound(disk, *log[1::3], *log[2::3]):
            return (True,)
        return (Shifted(self.disks, _shifts(log)).least_gap(disk) >= 0,)

    def flight(self, disk: int, x: Any, y: Any, longest: Any, *log: Any) -> tuple[Any, ...]:
        if not self._is_sound(disk, x * longest, y * longest, *log[1::3], *log[2::3]):
            return longest, -1, 0 * longest, 0 * longest
        found = Shifted(self.disks, _shifts(log)).flight(disk, (x, y), longest)
        return found.length, found.target, *found.normal


@pytree
class _Asking:
    """The precise engine's `World`."""

    geometry: _Geometry = static()

    def is_free(self, log: Log, i: Array) -> Array:
        return asked(self.geometry.is_free, (bool,), i, *jax.tree.leaves(log))[0]

    def flight(self, log: Log, i: Array, direction: Vec, longest: Array) -> Flight:
        question = i, direction.x, direction.y, longest, *jax.tree.leaves(log)
        length, target, x, y = asked(self.geometry.flight, (float, int, float, float), *question)
        return Flight(length, target, Vec(x, y))


class PreciseProgram:
    """A sampler's `init` and `step`. Their state is the list of its leaves."""

    def __init__(self, mp: Context, algorithm: Sampler, program: Program, count: int) -> None:
        self._mp, self._algorithm, self._geometry = mp, algorithm, _Geometry()
        disks = partial(disks_in, _Asking(self._geometry), count, double(algorithm.reach))
        keywords = keywords_of(algorithm)

        def init(_: None, draw: Any) -> Any:
            state = program.init(first := disks(0), draw, keywords)
            return outcome(first)[1], state

        def step(state: Any, draw: Any) -> Any:
            moved, state = program.step(disks(program.slots), state, draw, keywords)
            log, fault = outcome(moved)
            return fault, log, state

        self._init = evaluable(mp, algorithm.name, *traced(init, None))
        self._step = evaluable(mp, algorithm.name, *traced(step, program.state))
        self._logged = 3 * program.slots

    def _results(self, function: Callable[..., Any], disks: chains.Disks, *arguments: Any) -> list:
        self._geometry.disks = disks
        fault, *rest = function(*arguments)
        if fault:
            raise Fault(fault).error(self._algorithm.name, self._algorithm.reach)
        return rest

    def init(self, disks: chains.Disks, draw: Draw) -> list:
        return self._results(self._init, disks, (), draw)

    def step(self, disks: chains.Disks, state: list, draw: Draw) -> tuple[Shifts, list]:
        results = self._results(self._step, disks, state, draw)
        return _shifts(tuple(results[: self._logged])), results[self._logged :]

    def converted(self, state: Any) -> list:
        """Convert the state of the fast engine."""
        leaves = map(np.asarray, jax.tree.leaves(state))
        return [np.frompyfunc(converter(self._mp, a.dtype), 1, 1)(a.astype(object)) for a in leaves]


_cached = lru_cache(maxsize=16)(PreciseProgram)


def precise_program(algorithm: Sampler, disks: chains.Disks) -> PreciseProgram:
    return _cached(disks.context, algorithm, program_of(algorithm, len(disks)), len(disks))
