"""Escape runs that leave a record every so many steps, inside a worker."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.escape.job import STATUSES, EscapeJob
from bigboro_jax.escape.worker.setting import setting
from bigboro_jax.kernels import cells, escape
from bigboro_jax.kernels.arrays import INDEX, put, take, when
from bigboro_jax.kernels.frame import Frame
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space
from bigboro_jax.model import algorithms, streams


def _widest_gap(frame: Frame, space: Space, goal: escape.Goal) -> Array:
    """d² − 4σ². The neighbour structures see only as far as the escape; beyond, try all pairs."""
    disks = jnp.arange(len(space.u.x), dtype=INDEX)
    at = frame.place(disks, space.u)

    def widen(disk: Array, widest: Array) -> Array:
        here = take(at, disk)
        apart = at - here + cells.image(frame, at, here)
        return jnp.maximum(
            widest, jnp.where(disks == disk, frame.length**2, apart.dot(apart)).min()
        )

    def all_pairs(_: Array) -> Array:
        square = lax.fori_loop(INDEX(0), INDEX(len(disks)), widen, jnp.float64(0))
        return square - frame.diameter**2

    gap = space.widest_gap(frame)
    return when(gap > goal.gap, all_pairs, gap)


@partial(jax.jit, static_argnames="bins")
def _trace(
    model: Model, goal: escape.Goal, space: Space, key: Array, bins: int
) -> dict[str, Array]:
    def fill(carry: tuple) -> tuple:
        index, run, rows = carry
        part = replace(goal, budget=(index + 1) * (goal.budget // bins))
        run = escape.finish(model, part, replace(run, status=jnp.int32(escape.RUNNING)))
        state, diameter = run.state, model.frame.diameter
        gap = _widest_gap(model.frame, state.space, goal)
        clock = jnp.nan if state.chain is None else run.clock + state.chain.elapsed
        row = {
            "steps": state.steps.astype(float),
            "gap": gap / (jnp.sqrt(gap + diameter**2) + diameter),
            "clock": jnp.float64(clock),
        }
        return index + 1, run, put(rows, index, row)

    def unfinished(carry: tuple) -> Array:
        index, run, _ = carry
        return (index < bins) & (run.status == escape.BUDGET) & (run.idle <= goal.patience)

    run = replace(escape.start(model, space, key), status=jnp.int32(escape.BUDGET))
    blank = {name: jnp.full(bins, jnp.nan) for name in ("steps", "gap", "clock")}
    _, run, rows = lax.while_loop(unfinished, fill, (0, run, blank))
    return rows | {"status": escape.outcome(run), "times": run.state.steps}


def trace_batch(job: EscapeJob, runs: Sequence[int], bins: int) -> dict[str, np.ndarray]:
    """The fields of `Traces`."""
    listed = not isinstance(job.algorithm, algorithms.Metropolis)
    arguments = jax.device_put(setting(job, listed))
    outcomes = [
        jax.device_get(_trace(*arguments, key, bins)) for key in streams.keys(job.seed, runs)
    ]
    fields = jax.tree.map(lambda *parts: np.array(parts), *outcomes)
    if (fields["status"] == escape.BROKEN).any():
        raise algorithms.not_finite(job.algorithm)
    return fields | {"status": np.array(STATUSES)[fields["status"]]}
