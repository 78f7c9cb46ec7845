"""Metropolis trials."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import arrays
from bigboro_jax.kernels.arrays import INDEX, Vec, lesser, pytree, static, take
from bigboro_jax.kernels.draws import Draw, Stream, draws_of
from bigboro_jax.kernels.frame import Frame, Move, Pairs
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.state import Space, State

BLOCK = 256
TALLIES = 64
HOPELESS = 10  # moves: in most blocks, some tally reaches half of that
Carry = tuple[Space, Move | None, Array]


def _affordable(count: Array, chosen: Array, moves: Array) -> Array:
    """How many of `count` trials surely move no two disks more often than `moves` together."""

    def tally(trial: Array, tallies: Array) -> Array:
        # Disks share a tally, which errs on the safe side and keeps the cost free of N.
        slot = take(chosen, trial) % TALLIES
        return arrays.put(tallies, slot, take(tallies, slot) + 1)

    def look_closer(fewer: Array) -> Array:
        tallies = lax.fori_loop(INDEX(0), INDEX(len(chosen)), tally, jnp.zeros(TALLIES, INDEX))
        return jnp.where(2 * tallies.max() <= moves, count, fewer)

    return arrays.when((moves >= HOPELESS) & (moves < count), look_closer, lesser(moves, count))


@pytree
class Trials:
    delta: Array
    longest: Array  # of a move
    proposal: Callable[[Array, Draw], Vec] = static()
    trusted: bool = static()  # to keep to that length; a user's proposal is checked

    def start(self, state: State, measure: bool) -> State:
        return state

    def trial(self, draw: Draw, disks: int) -> tuple[Array, Vec]:
        return (draw() * disks).astype(jnp.int32).astype(INDEX), self.proposal(self.delta, draw)

    @property
    def _draws(self) -> int:
        return draws_of(partial(self.trial, disks=1))

    def _block(self, stream: Stream, disks: int, size: int) -> tuple[Array, Vec]:
        """Proposals do not depend on the disks, so many are drawn with vector arithmetic."""
        firsts = self._draws * jnp.arange(size)
        return jax.vmap(lambda n: self.trial(Draw(stream.skipped(n)), disks))(firsts)

    def stretch(self, frame: Frame, state: State, limit: Array) -> State:
        """Trials up to the next sample or the limit, and no more than the space's slack allows."""
        space, broken = state.space, state.broken
        disks, listed = len(space.u.x), isinstance(space, Lists)
        block = min(disks, BLOCK)
        chosen, shifts = self._block(state.stream, disks, block)
        count = jnp.minimum(jnp.minimum(state.to_sample, block), limit - state.steps)
        stride = self.longest
        if not self.trusted:
            squares = jnp.where(jnp.arange(block) < count, shifts.dot(shifts), 0.0)
            broken |= ~(squares <= self.longest**2).all()
            stride = jnp.sqrt(squares.max())
        if isinstance(space, Lists):
            count = _affordable(count, chosen, space.slack / stride)
        count = jnp.where(space.stale | broken, 0, count).astype(jnp.int32).astype(INDEX)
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
        first = space, stay, INDEX(0)
        space, pending, done = lax.while_loop(lambda carry: carry[2] < count, trial, first)
        space = space if pending is None else space.after(frame, pending)
        done = done.astype(jnp.int64)
        return State(
            space=space.after_trials(chosen),
            chain=None,
            stream=state.stream.skipped(self._draws * done),
            steps=state.steps + done,
            to_sample=state.to_sample - done,
            broken=broken,
        )

    def rejections(self, space: Lists, stream: Stream, most: Array) -> tuple[Array, Stream]:
        """Pass over fewer than `most` trials, in whole blocks, while all of them are rejected.

        While nothing moves, trials do not depend on each other, and the gaps need finding once.
        """
        disks, near = len(space.u.x), space.present()
        block, draws = min(disks, BLOCK), self._draws

        def at(done: Array) -> tuple[Array, Array, Vec]:
            return done, *self._block(stream.skipped(draws * done), disks, block)

        def all_rejected(carry: tuple[Array, Array, Vec]) -> Array:
            done, chosen, shifts = carry
            gaps = jax.vmap(Pairs.shifted)(take(near, chosen), -shifts).gap
            doubtful = arrays.none_negative(gaps)
            if not self.trusted:
                doubtful |= ~(shifts.dot(shifts) <= self.longest**2)
            return (done + block < most) & (doubtful.astype(jnp.int64).max() == 0)

        done = lax.while_loop(all_rejected, lambda carry: at(carry[0] + block), at(jnp.int64(0)))[0]
        return done, stream.skipped(draws * done)
