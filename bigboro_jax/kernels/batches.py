"""A batch of escape runs goes through its problem's kernels, from the fastest to the last.

All of it is pure, and can be traced. Called with concrete arrays, it compiles only the kernels
that some run needs. `route` and `take_turn` make the same runs in pieces of bounded length.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import driver, guards
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.base import Bare
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import rounded_products

Call = Callable[[Problem, State], State]


@jax.jit
def start(model: Model, keys: Array, leaders: Array, used: Array) -> State:
    """Start a run for each row of `keys`. Runs with equal `leaders` form a group.

    The runs that are not `used` only fill the batch, and count as ended.
    """

    def one(key: Array, leader: Array, used: Array) -> State:
        still = Bare(jax.tree.map(jnp.zeros_like, model.frame.origin))
        state = driver.start(model, still, key, leader).bare()
        status = jnp.where(used, state.status, Status.STALLED.value)
        return replace(state, status=status, caged=jnp.bool(True), batched=state.steps)

    return jax.vmap(one)(keys, leaders, used)


@jax.jit
def run_stage(stage: Problem, runs: State) -> State:
    """Advance the runs as far as the one kernel of a `Problem.stage` can."""
    with rounded_products() if stage.rounded else nullcontext():
        return stage.kernels[0].advance(stage, runs)


def _is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _goes_on(runs: State, limit: Any) -> Array:
    """Mark the runs that have stopped only at an earlier limit, or for a later kernel."""
    return (runs.status == Status.BUDGET) & (runs.steps < limit) | (runs.status == Status.OUTGROWN)


def advance(problem: Problem, runs: State, limit: Any, call: Call = run_stage) -> State:
    """Advance every run to `limit` steps, or to its end if that comes first.

    A pause at a multiple of `WINDOW` changes nothing in what follows.
    """
    # Outside a trace, each JAX operation here would be compiled by itself.
    xp: Any = jnp if (traced := _is_traced(problem, runs, limit)) else np
    problem, seen = problem.within(limit), jax.tree.map(xp.asarray, runs)
    for kernel in problem.kernels:
        goes_on = _goes_on(seen, limit)
        seen = replace(seen, status=xp.where(goes_on, Status.RUNNING.value, seen.status))
        stage = problem.stage(kernel)
        if traced or kernel.compiled.accepts(stage, seen).sum() >= kernel.fewest:
            seen = jax.tree.map(xp.asarray, call(stage, seen))
    # The last kernel takes any finite move.
    outgrown = seen.status == Status.OUTGROWN
    return replace(seen, status=xp.where(outgrown, Status.BROKEN.value, seen.status))


def finish(problem: Problem, runs: State, call: Call = run_stage, seen: Vec | None = None) -> State:
    """Advance every run to its end. A run whose budget ends in a trap counts as gridlocked.

    Runs that are past `watch_from` bring the displacements `seen` then. The others have NaN there.
    """
    if not problem.model.dynamics.timed:
        return advance(problem, runs, problem.goal.budget, call)
    if traced := _is_traced(problem, runs):

        def up_to(carry: tuple, limit: Array) -> tuple:
            return (carry[1].space.u, advance(problem, carry[1], limit)), None

        limits = jnp.stack([problem.watch_from, problem.goal.budget])
        watched, runs = lax.scan(up_to, (runs.space.u, runs), limits)[0]
    else:
        runs = advance(problem, runs, problem.watch_from, call)
        watched, runs = runs.space.u, advance(problem, runs, problem.goal.budget, call)
    if seen is not None:
        watched = jax.tree.map(lambda old, new: np.where(np.isnan(old), new, old), seen, watched)
    trapped = guards.is_trapped(problem.model, runs.space.u, watched) & (problem.watch_from > 0)
    trapped &= runs.status == Status.BUDGET
    status = (jnp if traced else np).where(trapped, Status.GRIDLOCKED.value, runs.status)
    return replace(runs, status=status)


def whole_runs(problem: Problem, keys: Array, leaders: Array, used: Array) -> State:
    return finish(problem, start(problem.model, keys, leaders, used))


def stages(problem: Problem) -> list[Problem]:
    """List what `finish` takes a run through: each kernel, up to each limit."""
    limits = [problem.watch_from] * problem.model.dynamics.timed + [problem.goal.budget]
    return [problem.within(limit).stage(kernel) for limit in limits for kernel in problem.kernels]


def route(problem: Problem, runs: State, at: Array) -> tuple[Array, Array]:
    """Move each run on from the stage that it is `at`, to the first that accepts it.

    Return the statuses and the stages. A run has ended once it is past the last.
    """
    arrived = jnp.zeros(at.shape, bool)
    for number, stage in enumerate(stages(problem)):
        goes_on = arrived & _goes_on(runs, stage.goal.budget)
        runs = replace(runs, status=jnp.where(goes_on, Status.RUNNING.value, runs.status))
        arrived = (at == number) & ~stage.kernels[0].accepts(stage, runs)
        at += arrived
    return runs.status, at


def take_turn(stage: Problem, runs: State, here: Array) -> State:
    """Give one turn of a stage's kernel to the runs that are `here`."""
    alone = replace(runs, status=jnp.where(here, runs.status, Status.STALLED.value))
    with rounded_products():
        after = stage.kernels[0].turn(stage, alone)
    return replace(after, status=jnp.where(here, after.status, runs.status))
