"""Metropolis trials."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.algorithms.metropolis import FARTHEST, MetropolisCross
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.functions import guarded, keywords_of
from bigboro_jax.kernels.neighbours.base import Move, Neighbours, Writes
from bigboro_jax.kernels.physics import rules
from bigboro_jax.kernels.physics.draws import Draw, Stream, draws_of
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, choose, double, pytree, static, whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import (
    any_of,
    in_groups,
    lesser,
    none_negative,
    packed,
    take,
    truncated,
)
from bigboro_jax.numbers import streams
from bigboro_jax.numbers.parse import LARGEST_COUNT
from bigboro_jax.system.disks import System

BLOCK = 256  # trials, whose random numbers are drawn at once
# Runs in lockstep can be correlated through their order of disks, most of all if they are
# short. So each run has an order of its own for this many sweeps.
OWN_SWEEPS = 512
PAUSE = 64  # sweeps without a `leap`, after one found moves too frequent to pay
Carry = tuple[Neighbours, Any, Array]  # with the move that is pending, and the trials made


def _made(
    frame: Frame, space: Neighbours, chosen: Array, shifts: Vec, count: Array
) -> tuple[Neighbours, Array]:
    """Make `count` trials. Return the new displacements, and the trials that were made."""
    at_once, both = space.writes is Writes.AT_ONCE, packed(shifts.x, shifts.y)

    def trial(carry: Carry) -> Carry:
        space, pending, done = carry
        i, z = take((chosen, both), done)
        shift = Vec(z.real, z.imag)
        if pending is not None:
            space = space.after(frame, pending)
        old = take(space.u, i)
        accepted = space.has_room(frame, i, old + shift)
        # Exact, as the shift is finite. A choice would become a branch, often mispredicted.
        move = space.move(frame, i, old + shift * accepted.astype(float))
        done += INDEX(1)
        return (space.after(frame, move), None, done) if at_once else (space, move, done)

    stay = None if at_once else space.move(frame, INDEX(0), take(space.u, INDEX(0)))
    space, pending, _ = lax.while_loop(lambda c: c[2] < count, trial, (space, stay, INDEX(0)))
    return space if pending is None else space.after(frame, pending), count


def _made_move_by_move(
    frame: Frame, space: Neighbours, chosen: Array, shifts: Vec, count: Array
) -> tuple[Neighbours, Array]:
    """Do the same with a loop of their own for the rejections, which write nothing."""
    both = packed(shifts.x, shifts.y)

    def to_next_move(carry: Carry) -> Carry:
        space = carry[0].after(frame, carry[1])

        def trial(last: tuple) -> tuple:
            i, z = take((chosen, both), last[0])
            u = take(space.u, i) + Vec(z.real, z.imag)
            return last[0] + INDEX(1), space.has_room(frame, i, u), i, u

        first = carry[2], jnp.bool(False), INDEX(0), Vec(jnp.float64(0), jnp.float64(0))
        done, accepted, i, u = lax.while_loop(lambda t: ~t[1] & (t[0] < count), trial, first)
        return space, space.move(frame, i, choose(accepted, u, take(space.u, i))), done

    stay: Carry = space, space.move(frame, INDEX(0), take(space.u, INDEX(0))), INDEX(0)
    space, pending, _ = lax.while_loop(lambda c: c[2] < count, to_next_move, stay)
    return space.after(frame, pending), count


def _made_side_by_side(
    frame: Frame, space: Neighbours, chosen: Array, shifts: Vec, count: Array
) -> tuple[Neighbours, Array]:
    """Do the same in a loop of fixed length, up to the first trial that is not covered."""
    last = INDEX(len(chosen) - 1)  # The last group may reach beyond it.

    def trial(number: Array, carry: tuple[Neighbours, Array]) -> tuple[Neighbours, Array]:
        (space, end), (i, shift) = carry, take((chosen, shifts), lesser(number, last))
        old = take(space.u, i)
        end = jnp.where(space.covers(frame, i, old + shift), end, lesser(end, number))
        accepted = (number < end) & space.has_room(frame, i, old + shift)
        return space.after(frame, Move(i, choose(accepted, old + shift, old))), end

    space, done = in_groups(len(chosen), space.group, trial, (space.deferring(), count))
    return replace(space, stale=space.stale | (done < count)), done


_LOOPS = {
    Writes.AT_ONCE: _made,
    Writes.NEXT_PASS: _made,
    Writes.IF_MOVED: _made_move_by_move,
    Writes.SIDE_BY_SIDE: _made_side_by_side,
}


@pytree
class Trials(Dynamics):
    delta: Array
    keywords: dict[str, Array]  # of the proposal
    longest: Array | None  # of a move. It is not known for a user's proposal.
    shared_from: Array  # the step from which a state's `order` gives the disks
    shape: tuple[Vec, Vec] | None  # It maps the global moves of a square onto another box.
    proposal: Callable[..., Vec] = static()
    draws: int = static()  # for a trial: one for the disk, and those of the proposal

    @classmethod
    def of(cls, algorithm: Any, system: System, batched: bool) -> Self:
        delta = double(algorithm.delta if algorithm.local else system.length / 2)
        keywords, shape = keywords_of(algorithm), None
        if algorithm.functions:
            proposal, longest = guarded(algorithm.proposal, 1), None
        elif isinstance(algorithm, MetropolisCross):
            proposal, longest = rules.cross, delta
        else:
            proposal, longest = rules.square, delta * math.sqrt(2)
        if not algorithm.local and system.shape is not None:
            first, second = (Vec(*row) for row in system.box / system.length)
            shape, longest = (first, second), double(np.abs(system.box).sum() / 2)
        shared_from = whole(OWN_SWEEPS * len(system.xy) if batched else LARGEST_COUNT)
        draws = 1 + draws_of(partial(proposal, delta, **keywords))
        return cls(delta, keywords, longest, shared_from, shape, proposal, draws)

    @property
    def stride(self) -> float:
        return float(self.delta) * math.sqrt(2)

    def start(self, frame: Frame, state: State, leader: Array | None) -> State:
        if leader is None:
            return state
        return replace(state, order=Stream(*streams.key_of(streams.mix(~leader[0]))))

    def shift(self, draw: Draw) -> Vec:
        move = self.proposal(self.delta, draw, **self.keywords)
        return move if self.shape is None else self.shape[0] * move.x + self.shape[1] * move.y

    def disk(self, state: State, ahead: Array, disks: int) -> Array:
        """Draw the disk of the trial that comes after `ahead` others."""
        counter = state.stream.skipped(self.draws * ahead + 1).counter
        if state.order is not None:
            step = state.steps + ahead
            counter = jnp.where(step < self.shared_from, counter, state.order.skipped(step).counter)
        return truncated(streams.uniform(counter) * disks)

    def _block(self, state: State, first: Array | int = 0) -> tuple[Array, Vec]:
        """Draw the disks and shifts of many trials at once. They do not depend on the positions."""

        def shift(ahead: Array) -> Vec:
            return self.shift(Draw(state.stream.skipped(self.draws * ahead + 1)))

        ahead = first + jnp.arange(min(state.disks, BLOCK))
        return self.disk(state, ahead, state.disks), jax.vmap(shift)(ahead)

    def counted(self, state: State, done: Array) -> State:
        """Advance the counters by `done` trials."""
        stream, steps = state.stream.skipped(self.draws * done), state.steps + done
        return replace(state, stream=stream, steps=steps, to_sample=state.to_sample - done)

    def steps(self, frame: Frame, state: State, limit: Array) -> State:
        space, status, (chosen, shifts) = state.space, state.status, self._block(state)
        count = jnp.minimum(jnp.minimum(state.to_sample, len(chosen)), limit - state.steps)
        if (stride := self.longest) is None:
            squares = jnp.where(jnp.arange(len(chosen)) < count, shifts.dot(shifts), 0.0)
            stride = jnp.sqrt(squares.max())
            status = jnp.where(stride <= space.longest_move, status, Status.OUTGROWN.value)
            status = jnp.where(stride <= FARTHEST * frame.length, status, Status.BROKEN.value)
        count = space.affordable(count, chosen, stride)
        count = truncated(jnp.where(~space.stale & (status == Status.RUNNING), count, 0))
        space, done = _LOOPS[space.writes](frame, space, chosen, shifts, count)
        state = replace(state, space=space.after_trials(chosen), status=status)
        return self.counted(state, done.astype(jnp.int64))

    def _rejections(self, state: State, most: Array) -> Array:
        """Count the next trials that are sure to be rejected, in whole blocks and below `most`.

        While nothing moves, trials do not depend on each other, and the gaps need finding once.
        """
        near = state.space.present()
        assert near is not None

        def at(done: Array) -> tuple[Array, Array, Vec]:
            return done, *self._block(state, done)

        def all_rejected(carry: tuple[Array, Array, Vec]) -> Array:
            done, chosen, shifts = carry
            doubtful = none_negative(jax.vmap(Pairs.shifted)(take(near, chosen), -shifts).gap)
            if self.longest is None:
                doubtful |= ~(shifts.dot(shifts) <= state.space.longest_move**2)
            return (done + len(chosen) < most) & ~any_of(doubtful)

        first = at(jnp.int64(0))
        return lax.while_loop(all_rejected, lambda c: at(c[0] + len(c[1])), first)[0]

    def leap(self, state: State, limit: Array, resume: Array) -> tuple[State, Array]:
        if state.space.present() is None:
            return state, resume
        disks = state.disks

        def skip(_: tuple) -> tuple:
            done = self._rejections(state, limit - state.steps)
            return done, state.steps + done + jnp.where(done > 0, 1, PAUSE) * disks

        sampled = (state.to_sample == disks) & (state.steps > 0) & (state.status == Status.RUNNING)
        due = sampled & (state.steps >= resume)
        done, resume = state.space.rarely(due, skip, (jnp.int64(0), resume))
        return replace(self.counted(state, done), to_sample=state.to_sample - done % disks), resume


@partial(jax.jit, static_argnums=(0, 3))
def _proposed(proposal: Callable[..., Vec], delta: Array, keywords: Any, count: int) -> Vec:
    def move(key: Array) -> Vec:
        return proposal(delta, Draw(Stream(key[0], key[1])), **keywords)

    return jax.vmap(move)(streams.key_of(streams.mix(jnp.arange(count, dtype=jnp.uint64))))


def proposed(algorithm: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw x and y of so many moves of a user's proposal, always from the same random numbers."""
    numbers = double(algorithm.delta), keywords_of(algorithm)
    with jax.ensure_compile_time_eval():  # The caller may be building a chain under `jit`.
        moves = _proposed(guarded(algorithm.proposal, 1), *numbers, count)
    return np.asarray(moves.x), np.asarray(moves.y)
