"""The general loop on a CPU: one run after another, each in a loop that is compiled whole."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import escape, tight
from bigboro_jax.kernels.arrays import put, take
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space
from bigboro_jax.kernels.tight import Lane
from bigboro_jax.model import streams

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
    model: Model, goal: escape.Goal, space: Space, lanes: Lane, count: Array
) -> tuple[tuple[Array, Array], Space]:
    """Status and steps of the first `count` lanes, and the space that the last run ended in."""

    def one(i: Array, carry: tuple) -> tuple:
        run = escape.finish(model, goal, tight.handed_over(goal, space, take(lanes, i)))
        return put(carry[0], i, (escape.outcome(run), run.state.steps)), run.state.space

    outcomes = jnp.zeros_like(lanes.status), jnp.zeros_like(lanes.steps)
    return lax.fori_loop(0, count, one, (outcomes, space))


class Loops:
    def __init__(self, model: Model, goal: escape.Goal, space: Space) -> None:
        self.model, self.goal, self.space = jax.device_put((model, goal, space))
        # A run of no steps compiles the loop, and finds the neighbours that all runs start with.
        still: Any = replace(model, rattle=0 * model.rattle), replace(goal, budget=np.int64(0))  # type: ignore[arg-type]
        still = jax.device_put(still)
        lanes = start_each(still[0], len(space.u.x), streams.keys(0, range(CHUNK)), 1)
        self.space = jax.block_until_ready(finish_each(*still, self.space, lanes, 1))[1]

    def start(self, keys: np.ndarray) -> Lane:
        """CHUNK lanes, of which the first hold the runs of these keys."""
        return start_each(self.model, len(self.space.u.x), np.resize(keys, (CHUNK, 2)), len(keys))

    def finish(self, lanes: Lane, count: int) -> tuple[np.ndarray, np.ndarray]:
        status, steps = finish_each(self.model, self.goal, self.space, lanes, count)[0]
        return np.asarray(status)[:count], np.asarray(steps)[:count]
