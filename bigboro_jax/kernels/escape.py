"""A run from the packing to its escape, its gridlock or the end of its budget."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import guards, markov
from bigboro_jax.kernels.arrays import Vec, choose, pytree, when
from bigboro_jax.kernels.guards import WATCHED, WINDOW
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.state import Space, State

RUNNING, ESCAPED, BUDGET, GRIDLOCKED, BROKEN = range(-1, 4)
PAUSE = 64  # samples without `_wait`, after it found moves too frequent to pay


@pytree
class Goal:
    gap: Array  # (2(1 + γ))² − 4σ²
    budget: Array  # of steps
    watch_from: Array  # the step from which a trap is looked for
    patience: Array  # stretches without a step after which a run counts as out of budget


@pytree
class Run:
    state: State
    status: Array
    window_end: Array  # for Metropolis, the end of the pause
    clock: Array  # Monte Carlo time before this window
    idle: Array
    watched: Vec | None  # u at `watch_from`
    flight: Any = np.float64(0)  # the path since the last step


def start(model: Model, space: Space, key: Array) -> Run:
    state, zero = markov.start(model, space, key), jnp.int64(0)
    watched = None if state.chain is None else state.space.u * jnp.nan
    return Run(
        state=state,
        status=jnp.int32(RUNNING),
        window_end=zero + WINDOW,
        clock=jnp.float64(0),
        idle=zero,
        watched=watched,
    )


def _sample(model: Model, goal: Goal, state: State, due: Array) -> tuple[State, Array]:
    """Take the sample if it is due, and tell whether it shows the escape."""

    def look(old: tuple) -> tuple:
        return old[0].lonely(model.frame, goal.gap)

    space, lonely = when(due, look, (state.space, jnp.bool(False)))
    return replace(
        state, space=space, to_sample=choose(due, model.sampling, state.to_sample)
    ), lonely


def _wait(model: Model, goal: Goal, run: Run, sampled: Array) -> Run:
    """Pass over rejected trials, and over their samples, which would repeat the one just taken."""
    trials, state, space = model.dynamics, run.state, run.state.space
    if not isinstance(trials, Trials) or not isinstance(space, Lists):
        return run
    disks = len(space.u.x)

    def skip(_: tuple) -> tuple:
        done, stream = trials.rejections(space, state.stream, goal.budget - state.steps)
        return done, stream, state.steps + done + jnp.where(done > 0, 1, PAUSE) * disks

    old = jnp.int64(0), state.stream, run.window_end
    done, stream, window_end = when(sampled & (state.steps >= run.window_end), skip, old)
    to_sample = state.to_sample - done % disks
    state = replace(state, stream=stream, steps=state.steps + done, to_sample=to_sample)
    return replace(run, state=state, window_end=window_end)


def _close_window(goal: Goal, run: Run) -> tuple[Run, Array]:
    if run.state.chain is None:
        return run, jnp.bool(False)
    closed = run.state.steps >= run.window_end
    state, passed, gridlocked = guards.close_window(run.state, closed)
    window_end = run.window_end + closed * WINDOW
    watched = when(closed & (state.steps == goal.watch_from), lambda _: state.space.u, run.watched)
    run = replace(
        run, state=state, window_end=window_end, clock=run.clock + passed, watched=watched
    )
    return run, gridlocked


def proceed(model: Model, goal: Goal, run: Run) -> Run:
    """One stretch of a running run, and the verdict after it."""
    before = run.state
    limit = goal.budget if before.chain is None else jnp.minimum(goal.budget, run.window_end)
    state = markov.stretch(model, before, limit)
    due = markov.sample_due(state) & ~state.space.stale
    state, escaped = _sample(model, goal, state, due)
    idle = run.idle + (state.steps == before.steps)
    flight = guards.flown(run.flight, before, state)
    stalled = guards.is_stalled(model.frame, len(state.space.u.x), flight, idle, goal.patience)
    idle = jnp.where(stalled, goal.patience + 1, idle)  # which is how callers tell a stall
    run = _wait(model, goal, replace(run, state=state, idle=idle, flight=flight), due & ~escaped)
    run, gridlocked = _close_window(goal, run)
    state = run.state
    spent = ((state.steps >= goal.budget) & ~markov.sample_due(state)) | stalled
    status = jnp.int32(RUNNING)
    verdicts = {BUDGET: spent, GRIDLOCKED: gridlocked, ESCAPED: escaped}
    for verdict, holds in (verdicts | {BROKEN: markov.is_broken(state)}).items():
        status = jnp.where(holds, verdict, status)
    return replace(run, status=status)


def watch_from(budget: int) -> int:
    return (budget - WATCHED) // WINDOW * WINDOW if budget >= 2 * WATCHED else -1


def outcome(run: Run) -> Array:
    """The status of an ended run. It is gridlocked, too, if its budget ended in a trap."""
    if run.watched is None:
        return run.status
    trapped = guards.is_trapped(run.state.space.u, run.watched)
    return jnp.where((run.status == BUDGET) & trapped, GRIDLOCKED, run.status)


def finish(model: Model, goal: Goal, run: Run) -> Run:
    return lax.while_loop(
        lambda run: run.status == RUNNING, lambda run: proceed(model, goal, run), run
    )
