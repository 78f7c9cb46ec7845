"""One Metropolis trial."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, Vec, choose, pytree, static, take
from bigboro_jax.kernels.draws import Draw
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.state import State


@pytree
class Trials:
    delta: Array
    longest: Array | None  # the longest move allowed to a proposal that is not our own
    proposal: Callable[[Array, Draw], Vec] = static()

    def start(self, state: State, measure: bool) -> State:
        return state

    def resume(self, state: State) -> State:
        return state

    def step(self, frame: Frame, state: State, live: Array | bool) -> State:
        space, draw = state.space, Draw(state.stream)
        i = (draw() * len(space.u.x)).astype(jnp.int32).astype(INDEX)
        move, broken = self.proposal(self.delta, draw), state.broken
        if self.longest is not None:
            broken |= live & ~(move.dot(move) <= self.longest**2)
        old = take(space.u, i)
        gaps = space.around(frame, i, old + move).gap
        # A double's sign is that of its bits, and integers have the faster minimum.
        free = jnp.min(lax.bitcast_convert_type(gaps, jnp.int64)) >= 0
        space = space.moved(frame, i, choose(free & live, old + move, old))
        to_sample = state.to_sample - choose(live, 1.0, 0.0)
        return replace(
            state,
            space=space,
            stream=choose(live, draw.stream, state.stream),
            steps=state.steps + choose(live, 1, 0),
            to_sample=to_sample,
            paused=space.stale | (to_sample <= 0) | broken,
            broken=broken,
        )
