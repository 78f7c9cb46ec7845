"""Metropolis trials."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, choose, pytree, repeat, static, take
from bigboro_jax.kernels.draws import Draw, draws_of
from bigboro_jax.kernels.frame import Frame, Move
from bigboro_jax.kernels.state import Space, State

BLOCK = 256
Carry = tuple[Space, Move, Array]


@pytree
class Trials:
    delta: Array
    longest: Array | None  # the longest move allowed to a proposal that is not our own
    proposal: Callable[[Array, Draw], Vec] = static()

    def start(self, state: State, measure: bool) -> State:
        return state

    def _trial(self, draw: Draw, disks: int) -> tuple[Array, Vec]:
        return (draw() * disks).astype(jnp.int32).astype(INDEX), self.proposal(self.delta, draw)

    def stretch(self, frame: Frame, state: State, limit: Array, burst: int) -> State:
        """Trials up to the next sample, the limit, or the end of the neighbour lists' validity."""
        disks, stream = len(state.space.u.x), state.stream
        block, draws = burst or min(disks, BLOCK), draws_of(partial(self._trial, disks=disks))
        # Proposals do not depend on the disks, so a block of them is drawn with vector arithmetic.
        firsts = draws * jnp.arange(block)
        chosen, shifts = jax.vmap(lambda n: self._trial(Draw(stream.skipped(n)), disks))(firsts)
        count = jnp.minimum(jnp.minimum(state.to_sample, block).astype(int), limit - state.steps)
        count, broken = jnp.where(state.space.stale, 0, count).astype(INDEX), state.broken
        if self.longest is not None:
            fits = (shifts.dot(shifts) <= self.longest**2) | (jnp.arange(block) >= count)
            count, broken = jnp.where(fits.all(), count, 0), broken | ~fits.all()

        def going(carry: Carry) -> Array:
            space, move, done = carry
            return (done < count) & ~space.strays(move)

        def trial(carry: Carry, live: Array | bool) -> Carry:
            space, move, done = carry
            space, (i, shift) = space.after(frame, move), take((chosen, shifts), done)
            i = choose(live, i, move.disk)
            old = take(space.u, i)
            gaps = space.around(frame, i, old + shift).gap
            # A double's sign is that of its bits, and integers have the faster minimum.
            free = jnp.min(lax.bitcast_convert_type(gaps, jnp.int64)) >= 0
            move = space.move(frame, i, choose(free & live, old + shift, old))
            return space, move, done + choose(live, INDEX(1), INDEX(0))

        stay = state.space.move(frame, INDEX(0), take(state.space.u, INDEX(0)))
        space, move, done = repeat(going, trial, (state.space, stay, INDEX(0)), burst)
        done = done.astype(jnp.int64)
        return State(
            replace(space.after(frame, move), stale=space.stale | space.strays(move)),
            None,
            stream.skipped(draws * done),
            state.steps + done,
            state.to_sample - done,
            broken,
        )
