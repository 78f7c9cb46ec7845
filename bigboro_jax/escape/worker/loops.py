"""The CPU's executor: one run after another, each in a loop that is compiled whole."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import escape
from bigboro_jax.kernels.arrays import put, take
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space
from bigboro_jax.model import streams

CHUNK = 64  # runs a call


@jax.jit
def run_each(
    model: Model, goal: escape.Goal, space: Space, keys: Array, count: Array
) -> tuple[tuple[Array, Array], Space]:
    """Status and steps of the first `count` keys, and the space that the last run ended in."""

    def one(i: Array, carry: tuple) -> tuple:
        run = escape.finish(model, goal, escape.start(model, space, take(keys, i)))
        return put(carry[0], i, (escape.outcome(run), run.state.steps)), run.state.space

    outcomes = jnp.zeros(len(keys), jnp.int32), jnp.zeros(len(keys), jnp.int64)
    return lax.fori_loop(0, count, one, (outcomes, space))


class Loops:
    name, lanes = "loop", 0

    def __init__(self, model: Model, goal: escape.Goal, space: Space) -> None:
        self.model, self.goal, space = jax.device_put((model, goal, space))
        # A run of no steps compiles the loop, and finds the neighbours that all runs start with.
        still = replace(model, rattle=0 * model.rattle), replace(goal, budget=np.int64(0))  # type: ignore[arg-type]
        keys = streams.keys(0, range(CHUNK))
        self.space = jax.block_until_ready(run_each(*jax.device_put(still), space, keys, 1))[1]

    def __call__(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = []
        for first in range(0, len(keys), CHUNK):
            part = keys[first : first + CHUNK]
            padded = np.resize(part, (CHUNK, 2))
            outcomes = run_each(self.model, self.goal, self.space, padded, len(part))[0]
            parts.append([np.asarray(array)[: len(part)] for array in outcomes])
        status, steps = map(np.concatenate, zip(*parts, strict=True))
        return status, steps
