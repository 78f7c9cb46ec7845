"""The general loop on a CPU: one run after another, each in a loop that is compiled whole."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax import streams
from bigboro_jax.kernels import escape, tight
from bigboro_jax.kernels.arrays import T, choose, put, take
from bigboro_jax.kernels.assembly import whole
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space, State
from bigboro_jax.kernels.tight import Lane

CHUNK = 64  # runs a call


@partial(jax.jit, static_argnames="disks")
def start_each(model: Model, disks: int, keys: Array, count: Array) -> Lane:
    """The runs of the first `count` keys. The lanes after them are blank, and not tight."""

    def one(i: Array, lanes: Lane) -> Lane:
        return put(lanes, i, started(model, disks, take(keys, i)))

    started = jax.jit(tight.start, static_argnums=1)  # traced once
    shapes = started.eval_shape(model, disks, keys[0])
    blank = jax.tree.map(lambda leaf: jnp.zeros((len(keys), *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, count, one, blank)


@jax.jit
def finish_each(
    model: Model, goal: escape.Goal, base: escape.Run, lanes: Lane, count: Array, resume: Array
) -> tuple[Lane, escape.Run]:
    """The first `count` lanes at their ends, and the last of these runs in full.

    They start with the neighbours of `base`. With `resume` it is `base` itself that goes on: only
    the same compiled loop is sure to round as it did, and so to continue the same run.
    """

    def one(i: Array, carry: tuple) -> tuple:
        lane = take(carry[0], i)
        begun = choose(resume, base, tight.handed_over(goal, base.state.space, lane))
        run = escape.finish(model, goal, begun)
        state = run.state
        lane = replace(lane, u=state.space.u, chain=state.chain, stream=state.stream)
        lane = replace(lane, steps=state.steps, to_sample=state.to_sample, clock=run.clock)
        return put(carry[0], i, replace(lane, status=escape.outcome(run))), run

    return lax.fori_loop(0, count, one, (lanes, base))


def _blank_run(space: Space, lanes: Lane) -> escape.Run:
    """Only its space and its shapes count."""
    lane = jax.tree.map(lambda part: np.zeros(part.shape[1:], part.dtype), lanes)
    zero: Any = np.int64(0)
    state = State(space, lane.chain, lane.stream, zero, lane.to_sample, lane.tight)
    return escape.Run(state, lane.status, zero, lane.clock, zero, lane.chain and lane.u)


class Loops:
    def __init__(self, model: Model, goal: escape.Goal, space: Space) -> None:
        self.model, self.goal = jax.device_put((model, goal))
        self._disks = len(space.u.x)
        # A run of no steps compiles the loop, and finds the neighbours that all runs start with.
        still = jax.device_put(replace(model, rattle=0 * model.rattle))
        lanes = start_each(still, self._disks, streams.keys(0, range(CHUNK)), 1)
        blank = jax.device_put(_blank_run(space, lanes))
        self.base = jax.block_until_ready(self.advance(lanes, 1, 0, blank, resume=False))[1]

    def start(self, keys: np.ndarray) -> Lane:
        """CHUNK lanes, of which the first hold the runs of these keys."""
        return start_each(self.model, self._disks, np.resize(keys, (CHUNK, 2)), len(keys))

    def advance(
        self, lanes: Lane, count: int, budget: int | None, base: escape.Run, resume: bool
    ) -> tuple[Lane, escape.Run]:
        """`finish_each`, up to the job's budget or another."""
        goal = self.goal
        if budget is not None:
            goal = replace(goal, budget=whole(budget))
        return finish_each(self.model, goal, base, lanes, count, resume)

    def finish(self, lanes: Lane, count: int, budget: int | None = None) -> Lane:
        """The first `count` lanes at their ends, on the host."""
        return rows(self.advance(lanes, count, budget, self.base, resume=False)[0], slice(count))

    def next_active(self, ended: Lane, events: int) -> np.ndarray:
        """The active disks of the events after their ends: lanes × events."""
        lanes, count = padded(replace(ended, steps=0 * ended.steps)), len(ended.steps)
        active = []
        for event in range(1, events + 1):
            lanes = self.advance(lanes, count, event, self.base, resume=False)[0]
            assert lanes.chain is not None
            active.append(lanes.chain.active)
        return np.stack(active, axis=1)[:count]


def padded(lanes: Lane) -> Lane:
    """CHUNK lanes on the device, from up to as many on the host."""

    def pad(part: np.ndarray) -> np.ndarray:
        return np.concatenate([part, np.zeros((CHUNK - len(part), *part.shape[1:]), part.dtype)])

    return jax.device_put(jax.tree.map(pad, lanes))


def rows(lanes: T, index: Any) -> T:
    """Some of the lanes, or of a part of them, on the host."""
    return jax.tree.map(lambda part: np.asarray(part)[index], lanes)


def clock(lanes: Lane) -> np.ndarray:
    """The Monte Carlo time of each, or NaN for Metropolis."""
    return np.asarray(lanes.clock) + (np.nan if lanes.chain is None else lanes.chain.elapsed)
