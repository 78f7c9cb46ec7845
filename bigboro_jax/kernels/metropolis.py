"""Metropolis trials."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, lesser, pytree, static, take
from bigboro_jax.kernels.draws import Draw
from bigboro_jax.kernels.frame import Frame, Move, Pairs
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.neighbours.rows import Rows
from bigboro_jax.kernels.neighbours.tables import Shared
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import streams
from bigboro_jax.system.relaxation import LONGEST_MOVE

BLOCK = 256
TALLIES = 64
HOPELESS = 10  # moves: in most blocks, some tally reaches half of that
FARTHEST = 1e6  # box lengths: a user's move that is longer counts as not finite
Carry = tuple[Any, Move | None, Array]


def _affordable(count: Array, chosen: Array, moves: Array) -> Array:
    """Return how many of `count` trials surely move no two disks over `moves` times together."""

    def tally(trial: Array, tallies: Array) -> Array:
        # Disks share a tally, which errs on the safe side and keeps the cost free of N.
        slot = take(chosen, trial) % TALLIES
        return arrays.put(tallies, slot, take(tallies, slot) + 1)

    def look_closer(fewer: Array) -> Array:
        tallies = lax.fori_loop(INDEX(0), INDEX(len(chosen)), tally, jnp.zeros(TALLIES, INDEX))
        return jnp.where(2 * tallies.max() <= moves, count, fewer)

    return arrays.when((moves >= HOPELESS) & (moves < count), look_closer, lesser(moves, count))


def _made(frame: Frame, space: Any, chosen: Array, shifts: Vec, count: Array) -> Any:
    """Make `count` trials, and return the new displacements with their neighbours."""
    listed = isinstance(space, Lists)
    # In one array, or XLA would draw the numbers twice: for x and for y.
    packed = lax.complex(shifts.x, shifts.y)

    def trial(carry: Carry) -> Carry:
        space, pending, done = carry
        i, z = take((chosen, packed), done)
        shift = Vec(z.real, z.imag)
        if pending is not None:
            space = space.after(frame, pending)
        old = take(space.u, i)
        accepted = space.has_room(frame, i, old + shift)
        # Exact, as the shift is finite. A choice would become a branch, often mispredicted.
        move = space.move(frame, i, old + shift * accepted.astype(float))
        done += INDEX(1)
        # Lists can be written at once. XLA would copy a grid of cells.
        return (space.after(frame, move), None, done) if listed else (space, move, done)

    stay = None if listed else space.move(frame, INDEX(0), take(space.u, INDEX(0)))
    space, pending, _ = lax.while_loop(lambda c: c[2] < count, trial, (space, stay, INDEX(0)))
    return space if pending is None else space.after(frame, pending)


def _made_in_rows(frame: Frame, space: Rows, chosen: Array, shifts: Vec, count: Array) -> Rows:
    """Make `count` trials. Writing to rows is expensive, so rejections have a loop of their own."""
    packed = lax.complex(shifts.x, shifts.y)

    def to_next_move(carry: Carry) -> Carry:
        space = carry[0].after(frame, carry[1])

        def trial(last: tuple) -> tuple:
            i, z = take((chosen, packed), last[0])
            u = take(space.u, i) + Vec(z.real, z.imag)
            return last[0] + INDEX(1), space.has_room(frame, i, u), i, u

        first = carry[2], jnp.bool(False), INDEX(0), Vec(jnp.float64(0), jnp.float64(0))
        done, accepted, i, u = lax.while_loop(lambda t: ~t[1] & (t[0] < count), trial, first)
        return space, space.move(frame, i, choose(accepted, u, take(space.u, i))), done

    stay: Carry = space, space.move(frame, INDEX(0), take(space.u, INDEX(0))), INDEX(0)
    space, pending, _ = lax.while_loop(lambda c: c[2] < count, to_next_move, stay)
    return space.after(frame, pending)


def _made_in_batch(
    frame: Frame, space: Shared, chosen: Array, shifts: Vec, count: Array
) -> tuple[Shared, Array]:
    """Make the trials in a loop of fixed length, and count those before one left the table."""

    def trial(number: Array, carry: tuple[Shared, Array]) -> tuple[Shared, Array]:
        (space, end), (i, shift) = carry, take((chosen, shifts), number)
        old = take(space.u, i)
        end = jnp.where(space.covers(old + shift), end, lesser(end, number))
        accepted = (number < end) & space.has_room(frame, i, old + shift)
        # Without the barrier XLA would read the displacements while it writes them, and copy them.
        move, end = lax.optimization_barrier((Move(i, choose(accepted, old + shift, old)), end))
        return space.after(frame, move), end

    space, done = lax.fori_loop(INDEX(0), INDEX(len(chosen)), trial, (space, count))
    return replace(space, stale=space.stale | (done < count)), done


@pytree
class Trials:
    delta: Array
    longest: Array | None  # of a move. It is not known for a user's proposal.
    shared_from: Array  # the step from which a state's `order` gives the disks
    shape: tuple[Vec, Vec] | None  # It maps the global moves of a square onto another box.
    proposal: Callable[[Array, Draw], Vec] = static()
    draws: int = static()  # for a trial: one for the disk, and those of the proposal

    def start(self, state: State, measure: bool) -> State:
        return state

    def shift(self, draw: Draw) -> Vec:
        move = self.proposal(self.delta, draw)
        return move if self.shape is None else self.shape[0] * move.x + self.shape[1] * move.y

    def disk(self, state: State, ahead: Array, disks: int) -> Array:
        """Draw the disk of the trial that comes after `ahead` others."""
        counter = state.stream.skipped(self.draws * ahead + 1).counter
        if state.order is not None:
            step = state.steps + ahead
            counter = jnp.where(step < self.shared_from, counter, state.order.skipped(step).counter)
        return (streams.uniform(counter) * disks).astype(jnp.int32).astype(INDEX)

    def _block(self, state: State, first: Array | int = 0) -> tuple[Array, Vec]:
        """Draw the disks and shifts of many trials at once. They do not depend on the positions."""

        def shift(ahead: Array) -> Vec:
            return self.shift(Draw(state.stream.skipped(self.draws * ahead + 1)))

        disks = len(state.space.u.x)
        ahead = first + jnp.arange(min(disks, BLOCK))
        return self.disk(state, ahead, disks), jax.vmap(shift)(ahead)

    def counted(self, state: State, done: Array) -> State:
        """Advance the counters by `done` trials."""
        stream, steps = state.stream.skipped(self.draws * done), state.steps + done
        return replace(state, stream=stream, steps=steps, to_sample=state.to_sample - done)

    def inner_loop(self, frame: Frame, state: State, limit: Array) -> State:
        """Make trials up to the next sample or the limit, as far as the neighbours are known."""
        space, status, listed = state.space, state.status, isinstance(state.space, Lists)
        chosen, shifts = self._block(state)
        count = jnp.minimum(jnp.minimum(state.to_sample, len(chosen)), limit - state.steps)
        if (stride := self.longest) is None:
            stride = (
                jnp.where(jnp.arange(len(chosen)) < count, shifts.dot(shifts), 0.0).max() ** 0.5
            )
            longest = LONGEST_MOVE if listed else FARTHEST * frame.length
            too_long = Status.OUTGROWN if listed else Status.BROKEN
            status = jnp.where(stride <= longest, status, too_long.value)
        if listed:
            count = _affordable(count, chosen, space.path_left / stride)
        free = ~space.stale & (status == Status.RUNNING)
        done = jnp.where(free, count, 0).astype(jnp.int32).astype(INDEX)
        if isinstance(space, Shared):
            space, done = _made_in_batch(frame, space, chosen, shifts, done)
        elif isinstance(space, Rows):
            space = _made_in_rows(frame, space, chosen, shifts, done)
        else:
            space = _made(frame, space, chosen, shifts, done)
        state = replace(state, space=space.after_trials(chosen), status=status)
        return self.counted(state, done.astype(jnp.int64))

    def rejections(self, state: State, most: Array) -> Array:
        """Count the next trials that are sure to be rejected, in whole blocks and below `most`.

        While nothing moves, trials do not depend on each other, and the gaps need finding once.
        """
        near = state.space.present()

        def at(done: Array) -> tuple[Array, Array, Vec]:
            return done, *self._block(state, done)

        def all_rejected(carry: tuple[Array, Array, Vec]) -> Array:
            done, chosen, shifts = carry
            gaps = jax.vmap(Pairs.shifted)(take(near, chosen), -shifts).gap
            doubtful = arrays.none_negative(gaps)
            if self.longest is None:
                doubtful |= ~(shifts.dot(shifts) <= LONGEST_MOVE**2)
            return (done + len(chosen) < most) & (doubtful.astype(jnp.int64).max() == 0)

        first = at(jnp.int64(0))
        return lax.while_loop(all_rejected, lambda c: at(c[0] + len(c[1])), first)[0]
