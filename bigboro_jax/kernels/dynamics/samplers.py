"""Chains whose step is a function of `Disks`: the heat bath, and users' own samplers."""

from dataclasses import replace
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.functions import keywords_of
from bigboro_jax.kernels.dynamics.moves import Flight, Log, disks_in, outcome
from bigboro_jax.kernels.dynamics.programs import Program, program_of
from bigboro_jax.kernels.neighbours.base import Move, Neighbours, Writes
from bigboro_jax.kernels.neighbours.tables import AllPairs, all_pairs_of
from bigboro_jax.kernels.physics.draws import Draw
from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, choose, double, pytree, static
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import (
    lesser,
    none_negative,
    read_first,
    tagged,
    take,
    truncated,
    untagged,
)
from bigboro_jax.numbers import streams
from bigboro_jax.system.disks import System
from precise.errors import Fault

BLOCK = 256  # steps, whose random numbers are drawn at once
_ROUNDING, _POSITIONS = 1e-12, 1e-14  # of a step's path and of the box: no overlap is smaller
_FLUSHED = 1e-305  # XLA sets smaller numbers to zero.
_STILL = Vec(0.0, 0.0)


def _shift(log: Log, disks: Array) -> Vec:
    """Add up the shifts of these disks."""
    parts = (choose(disks == disk.astype(INDEX), shift, _STILL) for disk, shift in log)
    return reduce(Vec.__add__, parts)


def _path(log: Log) -> Array:
    return reduce(jnp.add, (shift.taxicab() for _, shift in log))


@pytree
class Surroundings:
    """The fast engine's `World`."""

    frame: Frame
    space: Neighbours
    margin: Array

    def near(self, log: Log, i: Array) -> list[Pairs]:
        i = i.astype(INDEX)
        parts = self.space.within(self.frame, i, take(self.space.u, i), self.margin)
        if not log:
            return parts
        return [part.shifted(_shift(log, part.disk) - _shift(log, i)) for part in parts]

    def is_free(self, log: Log, i: Array) -> Array:
        return none_negative(*(part.gap for part in self.near(log, i)))

    def flight(self, log: Log, i: Array, direction: Vec, longest: Array) -> Flight:
        parts = self.near(log, i)
        width, size = len(parts[0].gap), len(parts) * len(parts[0].gap)
        tags = (
            tagged(flight_times(part, direction), n * width + jnp.arange(width), size)
            for n, part in enumerate(parts)
        )
        length, slot = untagged(reduce(jnp.minimum, tags).min(), size)
        hit, length = length < longest, lesser(length, longest)
        pair = take(jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts), slot)
        contact = self.frame.contact_distance(i.astype(INDEX), pair.disk)
        normal = (pair.separation - length * direction) * (1 / contact)
        target = jnp.where(hit, pair.disk.astype(jnp.int64), -1)
        return Flight(length, target, choose(hit, normal, _STILL))

    def overlaps(self, log: Log) -> Array:
        """Tell whether the moves make an overlap, beyond any that rounding has left before."""
        free, doubt = [], _ROUNDING * _path(log)
        if len(log) > 1:
            # Two moved disks each see their gap. If it is formed from positions, as it is once
            # they have moved far, the two differ by the rounding of those.
            far = sum(take(self.space.u, i.astype(INDEX)).taxicab() for i, _ in log)
            doubt += _POSITIONS * jnp.minimum(far, 1) * (self.frame.length + far)
        for i, _ in log:
            allowed = doubt * self.frame.longest_contact(i.astype(INDEX))
            for old, new in zip(self.near((), i), self.near(log, i), strict=True):
                free.append(new.gap + (allowed + _FLUSHED) - lesser(old.gap, jnp.float64(0)))
        return ~none_negative(*free)


@pytree
class Memory:
    state: Any  # the sampler's own
    fault: Array  # a `Fault`, or 0


Carry = tuple[Neighbours, tuple[Move, ...], Memory, Array]  # with moves to write, and steps made


@pytree
class Steps(Dynamics):
    reach: Array
    keywords: dict[str, Array]
    all_pairs: AllPairs  # for `init`, as a run of a batch has no neighbours at its start
    program: Program = static()

    @classmethod
    def of(cls, algorithm: Any, system: System, batched: bool) -> Self:
        program = program_of(algorithm, len(system.xy))
        all_pairs = all_pairs_of(system, program.margin * algorithm.reach)
        return cls(double(algorithm.reach), keywords_of(algorithm), all_pairs, program)

    @property
    def margin(self) -> Any:
        return self.program.margin * self.reach

    @property
    def stride(self) -> Any:
        return self.margin

    def start(self, frame: Frame, state: State, leader: Array | None) -> State:
        world = Surroundings(frame, replace(self.all_pairs, u=state.space.u), self.margin)
        disks, draw = disks_in(world, state.disks, self.reach, 0), Draw(state.stream)
        memory = Memory(self.program.init(disks, draw, self.keywords), outcome(disks)[1])
        return replace(state, chain=memory, stream=draw.stream)

    def _step(self, frame: Frame, numbers: Array, carry: Carry, wanted: Any = True) -> Carry:
        space, moves, memory, done = carry
        space = space.after(frame, *moves)
        world, draw = Surroundings(frame, space, self.margin), iter(take(numbers, done)).__next__
        disks = disks_in(world, len(space.u.x), self.reach, self.program.slots)
        disks, own = self.program.step(disks, memory.state, draw, self.keywords)
        log, fault = outcome(disks)
        fault = jnp.where((fault == 0) & world.overlaps(log), Fault.OVERLAP.value, fault)
        # A faulty step is not made, so the configuration stays sound. A shift of zero may name no
        # disk, as with a flight's target.
        made, last = wanted & (fault == 0), INDEX(disks.count - 1)
        log = tuple((lesser(i.astype(INDEX), last), choose(made, s, _STILL)) for i, s in log)
        moves = tuple(space.move(frame, i, take(space.u, i) + _shift(log, i)) for i, _ in log)
        memory = choose(wanted, Memory(own, fault), memory)
        return space.travelled(_path(log)), moves, memory, done + made

    def _side_by_side(self, frame: Frame, numbers: Array, count: Array, first: Carry) -> Carry:
        """Make the steps in a loop of fixed length, while the neighbours cover the moved disks."""

        def is_covered(space: Neighbours, disks: Array, u: Vec) -> Array:
            return jnp.all(space.covers(frame, disks, u, self.margin))

        def step(_: Array, carry: Carry) -> Carry:
            wanted = (carry[3] < count) & (carry[2].fault == 0) & ~carry[0].stale
            space, moves, memory, done = self._step(frame, numbers, carry, wanted)
            covered = reduce(jnp.logical_and, (is_covered(space, m.disk, m.u) for m in moves))
            moves, memory, done, stale = read_first((moves, memory, done, space.stale | ~covered))
            return replace(space, stale=stale), moves, memory, done

        space, *rest = first
        covered = is_covered(space, jnp.arange(len(space.u.x), dtype=INDEX), space.u)
        return lax.fori_loop(0, len(numbers), step, (replace(space, stale=~covered), *rest))

    def steps(self, frame: Frame, state: State, limit: Array) -> State:
        space, size, draws = state.space, min(state.disks, BLOCK), self.program.draws
        places = jnp.arange(1, size * draws + 1, dtype=jnp.uint64).reshape(size, draws)
        numbers = streams.uniform(state.stream.skipped(places).counter)
        count = truncated(jnp.minimum(jnp.minimum(state.to_sample, size), limit - state.steps))
        stay = space.move(frame, INDEX(0), take(space.u, INDEX(0)))
        first: Carry = space, (stay,) * self.program.slots, state.chain, INDEX(0)

        def going(carry: Carry) -> Array:
            return (carry[3] < count) & (carry[2].fault == 0) & carry[0].is_valid

        if space.writes is Writes.SIDE_BY_SIDE:
            last = self._side_by_side(frame, numbers, count, first)
        else:
            last = lax.while_loop(going, lambda carry: self._step(frame, numbers, carry), first)
        space, moves, memory, done = last[0], last[1], last[2], last[3].astype(jnp.int64)
        return replace(
            state,
            space=space.after(frame, *moves).after_flights(),
            chain=memory,
            stream=state.stream.skipped(draws * done),
            steps=state.steps + done,
            to_sample=state.to_sample - done,
            status=jnp.where(memory.fault == 0, state.status, Status.BROKEN.value),
        )

    def cause(self, state: State) -> int:
        return int(np.max(state.chain.fault)) or Fault.NOT_FINITE
