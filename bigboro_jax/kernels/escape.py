"""A run from the packing to its escape, its gridlock or the end of its budget."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import markov
from bigboro_jax.kernels.arrays import choose, pytree, take, when
from bigboro_jax.kernels.cells import Cells
from bigboro_jax.kernels.lists import Lists
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import State

RUNNING, ESCAPED, BUDGET, GRIDLOCKED, BROKEN = range(-1, 4)
WINDOW = 1024  # events over which the mean free path is taken
GRIDLOCK_ULPS = 1024


@pytree
class Goal:
    gap: Array  # (2(1 + γ))² − 4σ²
    budget: Array  # of steps
    patience: Array  # stretches without a step after which a run counts as out of budget


@pytree
class Run:
    state: State
    status: Array
    window_end: Array
    clock: Array  # Monte Carlo time before this window
    idle: Array


def start(model: Model, space: Cells | Lists, key: Array) -> Run:
    state, zero = markov.start(model, space, key), jnp.int64(0)
    return Run(state, jnp.int32(RUNNING), zero + WINDOW, jnp.float64(0), zero)


def _sample(model: Model, goal: Goal, state: State, fresh: Array) -> tuple[State, Array]:
    def look(old: tuple) -> tuple:
        return old[0].lonely(model.frame, goal.gap)

    due = markov.sample_due(state) & ~state.space.stale
    space, lonely = when(due, look, (state.space, jnp.bool(False)))
    if isinstance(space, Lists):
        # An unlisted disk may have come near: the sample stays due until the lists are new.
        doubt = lonely & ~fresh
        space, lonely, due = replace(space, stale=space.stale | doubt), lonely & fresh, due & ~doubt
    return replace(
        state, space=space, to_sample=choose(due, model.sampling, state.to_sample)
    ), lonely


def is_unresolved(state: State) -> Array:
    """Whether a window's mean free path has sunk to the resolution of the displacements."""
    assert state.chain is not None
    u, doubles = take(state.space.u, state.chain.active), jnp.finfo(jnp.float64)
    resolution = jnp.maximum((jnp.abs(u.x) + jnp.abs(u.y)) * doubles.eps, doubles.tiny)
    return state.chain.elapsed < WINDOW * GRIDLOCK_ULPS * resolution


def _close_window(run: Run) -> tuple[Run, Array]:
    state, chain = run.state, run.state.chain
    if chain is None:
        return run, jnp.bool(False)
    closed = state.steps >= run.window_end
    gridlocked = closed & is_unresolved(state)
    passed = jnp.where(closed, chain.elapsed, 0.0)
    state = replace(state, chain=replace(chain, elapsed=chain.elapsed - passed))
    window_end = run.window_end + closed * WINDOW
    return replace(run, state=state, window_end=window_end, clock=run.clock + passed), gridlocked


def proceed(model: Model, goal: Goal, run: Run) -> Run:
    """One stretch of a running run, and the verdict after it."""
    before = run.state
    limit = goal.budget if before.chain is None else jnp.minimum(goal.budget, run.window_end)
    fresh = before.space.stale & markov.sample_due(before) & model.refreshes
    state, escaped = _sample(model, goal, markov.stretch(model, before, limit), fresh)
    idle = run.idle + (state.steps == before.steps)
    run, gridlocked = _close_window(replace(run, state=state, idle=idle))
    spent = ((state.steps >= goal.budget) & ~markov.sample_due(state)) | (idle > goal.patience)
    status = jnp.int32(RUNNING)
    verdicts = {BUDGET: spent, GRIDLOCKED: gridlocked, ESCAPED: escaped}
    for verdict, holds in (verdicts | {BROKEN: markov.is_broken(state)}).items():
        status = jnp.where(holds, verdict, status)
    return replace(run, status=status)


def finish(model: Model, goal: Goal, run: Run) -> Run:
    return lax.while_loop(
        lambda run: run.status == RUNNING, lambda run: proceed(model, goal, run), run
    )
