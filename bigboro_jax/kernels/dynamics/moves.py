"""The `disks` that a sampler's step is given: a configuration, and the moves made so far.

A step writes nothing. Its moves go into a short log, by which each answer is corrected, and the
loop writes them afterwards. So no way of writing a step makes XLA copy the configuration.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from bigboro_jax.kernels.dynamics.functions import is_vector
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import pytree, static
from bigboro_jax.kernels.xla import truncated
from precise import InputError
from precise.errors import Fault

_ROUNDING = 1 + 1e-9  # of a length that is meant to be the reach
Log = tuple[tuple[Array, Vec], ...]  # disks and their shifts


class Flight(NamedTuple):
    length: Array  # to the first contact, or the reach
    target: Array  # the disk that is touched there, or −1
    normal: Vec  # the unit vector from the moving disk to the target then, or zero


class World(Protocol):
    """An engine's answers, for its configuration after the moves of a log. It is a pytree."""

    def is_free(self, log: Log, i: Array) -> Array:
        """Tell whether disk i overlaps no other."""

    def flight(self, log: Log, i: Array, direction: Vec, longest: Array) -> Flight: ...


@dataclass(eq=False)
class Ledger:
    """What the tracing of one step has seen."""

    moves: int = 0
    margin: int = 1  # in reaches: how far two disks may have closed in when they are looked at
    outermost: Any = field(default_factory=get_opaque_trace_state)
    faults: list[Array] = field(default_factory=list)  # of `fits`, which returns no `Disks`

    def looked(self, reaches: int) -> None:
        self.margin = max(self.margin, self.moves + reaches)


@pytree
class Disks:
    """The disks during a step. It is immutable, and its lengths are in smallest radii."""

    _world: World
    _reach: Array
    _log: Log  # of a fixed length, so that JAX's branches can return it. The newest is first.
    _made: Any  # moves
    _fault: Any  # a `Fault`, or 0
    count: int = static()  # N
    _ledger: Ledger = static()

    def pick(self, draw: Callable[[], Array]) -> Array:
        """Draw a disk uniformly."""
        return truncated(draw() * self.count).astype(jnp.int64)

    def fits(self, i: Any, shift: Any) -> Array:
        """Tell whether disk i would overlap no other after this shift.

        A tuple of disks with a tuple of shifts is one joint move.
        """
        moves = _moves("fits", i, shift)
        self._ledger.looked(len(moves))
        fault, log = self._fault_of(moves), (*moves, *self._so_far())
        if get_opaque_trace_state() == self._ledger.outermost:
            self._ledger.faults.append(fault)
        free = reduce(jnp.logical_and, (self._world.is_free(log, disk) for disk, _ in moves))
        # Inside a branch or a jit, a move that is not allowed shows only once it is made.
        return free | (fault > 0)

    def flight(self, i: Any, direction: Vec) -> Flight:
        """Find the first contact of disk i along a unit vector: `length`, `target` and `normal`."""
        ((disk, direction),) = _moves("flight", i, direction)
        self._ledger.looked(1)
        # Along a longer vector the length counts its multiples, and so must end sooner.
        square = direction.dot(direction)
        longest = jnp.where(square < _ROUNDING, self._reach, self._reach / jnp.sqrt(square))
        return self._world.flight(self._so_far(), disk, direction, longest)

    def moved(self, i: Any, shift: Any) -> "Disks":
        """Return the disks after that move, which may be a joint one."""
        moves = _moves("moved", i, shift)
        self._ledger.looked(len(moves))
        self._ledger.moves += len(moves)
        return replace(
            self,
            _log=(*moves, *self._log)[: len(self._log)],
            _made=self._made + len(moves),
            _fault=jnp.maximum(self._fault, self._fault_of(moves)),
        )

    def _so_far(self) -> Log:
        return self._log[: self._made] if isinstance(self._made, int) else self._log

    def _fault_of(self, moves: Log) -> Array:
        fault = jnp.int64(0)
        for disk, shift in moves:
            # In units of the reach, or the squares would underflow.
            x, y = shift.x * (1 / self._reach), shift.y * (1 / self._reach)
            is_disk = ((disk >= 0) & (disk < self.count)) | (shift.taxicab() == 0)
            fault = jnp.where(is_disk, fault, Fault.NO_DISK.value)
            fault = jnp.where(x * x + y * y <= _ROUNDING**2, fault, Fault.TOO_FAR.value)
            fault = jnp.where(shift.taxicab() < jnp.inf, fault, Fault.NOT_FINITE.value)
        return fault


def _moves(method: str, disks: Any, shifts: Any) -> Log:
    joint = isinstance(disks, Sequence) and method != "flight"
    if joint and not (isinstance(shifts, Sequence) and 0 < len(shifts) == len(disks)):
        raise InputError(f"disks.{method} takes a tuple of disks with as many shifts in a tuple.")
    moves = tuple(zip(disks, shifts, strict=True)) if joint else ((disks, shifts),)
    for disk, shift in moves:
        if np.ndim(disk) or not jnp.issubdtype(jnp.result_type(disk), jnp.integer):
            raise InputError(f"disks.{method} takes a disk as one integer, such as pick(draw).")
        if not is_vector(shift):
            raise InputError(
                f"disks.{method} takes a Vec(x, y) of scalars, not {type(shift).__name__}."
            )
    return tuple((jnp.int64(i), Vec(jnp.float64(s.x), jnp.float64(s.y))) for i, s in moves)


def disks_in(world: World, count: int, reach: Array, slots: int) -> Disks:
    """Return the disks at the start of a step that makes at most `slots` moves."""
    still = jnp.int64(0), Vec(jnp.float64(0), jnp.float64(0))
    return Disks(world, reach, (still,) * slots, 0, jnp.int64(0), count, Ledger())


def outcome(disks: Disks) -> tuple[Log, Array]:
    """Return the moves of a step, and its `Fault` or 0. Overlaps are the engine's to find."""
    fault = reduce(jnp.maximum, disks._ledger.faults, disks._fault)
    return disks._log, jnp.where(disks._made > len(disks._log), Fault.TOO_MANY.value, fault)


@pytree
class _Nowhere:
    def is_free(self, log: Log, i: Array) -> Array:
        return i >= 0

    def flight(self, log: Log, i: Array, direction: Vec, longest: Array) -> Flight:
        return Flight(longest, i, direction)


def rehearsed(function: Callable[[Disks], Any], count: int, reach: Array) -> tuple[Any, Ledger]:
    """Call a function that is being traced for its shapes, and return what it has asked."""
    disks = disks_in(_Nowhere(), count, reach, 0)
    return function(disks), disks._ledger
