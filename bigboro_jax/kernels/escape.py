"""The criterion and the budget of an escape run, and its loop with any neighbour structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import markov
from bigboro_jax.kernels.arrays import Vec, choose, largest, pytree, static, when
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.neighbours.tables import Shared
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.view import View

PAUSE = 64  # sweeps without `_wait`, after it found moves too frequent to pay


@pytree
class Goal:
    """When a run ends. The criterion is the paper's, unless `moved` or `until` is given."""

    gap: Array  # (2(1 + γ))² − 4σ²
    budget: Array  # of steps
    patience: Array  # inner loops without a step, after which a run has stalled
    moved: Array | None = None
    until: Callable[[View], Any] | None = static(default=None)

    @property
    def is_papers(self) -> bool:
        return self.moved is None and self.until is None

    def is_met(self, model: Model, u: Vec) -> Array:
        """Evaluate `moved` or `until`, which need no neighbours."""
        if self.until is not None:
            assert model.scene is not None
            return jnp.asarray(self.until(model.scene.view(u)))
        assert self.moved is not None
        return jnp.sqrt(largest(excursions(u))) > self.moved


def excursions(u: Vec) -> Array:
    """Return the squares of the displacements, after their mean has been taken out."""
    pull = u - jax.tree.map(lambda part: part.mean(axis=-1, keepdims=True), u)
    return pull.dot(pull)


def judged(model: Model, goal: Goal, state: State, sampled: Array, escaped: Array) -> State:
    """Restart the sample's timer if one was taken, and set the status by it and by the budget."""
    state = replace(state, to_sample=choose(sampled, model.sampling, state.to_sample))
    spent = (state.steps >= goal.budget) & ~markov.sample_due(state)
    status = jnp.where(spent & (state.status == Status.RUNNING), Status.BUDGET.value, state.status)
    escaped &= state.status != Status.BROKEN
    return replace(state, status=jnp.where(escaped, Status.ESCAPED.value, status))


def proceed(model: Model, goal: Goal, before: State) -> State:
    """Make one inner loop of steps, and take the sample if that is then due."""
    state = markov.inner_loop(model, before, goal.budget, goal.patience)
    guard = replace(state.guard, idle=state.guard.idle + (state.steps == before.steps))
    space, status = state.space, state.status
    due = markov.sample_due(state) & ~space.stale

    def sample(old: tuple) -> tuple:
        if goal.is_papers:
            return old[0].lonely(model.frame, goal.gap)
        return old[0], goal.is_met(model, old[0].u)

    if isinstance(space, Shared):
        escaped = due & sample((space,))[1]
        status = jnp.where(space.stale & (status == Status.RUNNING), Status.OUTGROWN.value, status)
    else:
        space, escaped = when(due, sample, (space, jnp.bool(False)))
    state = replace(state, space=space, guard=guard, status=status)
    return judged(model, goal, state, due, escaped)


def _wait(model: Model, goal: Goal, state: State, resume: Array) -> tuple[State, Array]:
    """Pass over rejected trials, and over their samples, which would repeat the one just taken."""
    trials, disks = model.dynamics, len(state.space.u.x)
    if not isinstance(trials, Trials) or not isinstance(state.space, Lists):
        return state, resume

    def skip(_: tuple) -> tuple:
        done = trials.rejections(state, goal.budget - state.steps)
        return done, state.steps + done + jnp.where(done > 0, 1, PAUSE) * disks

    sampled = (state.to_sample == disks) & (state.steps > 0) & (state.status == Status.RUNNING)
    done, resume = when(sampled & (state.steps >= resume), skip, (jnp.int64(0), resume))
    return replace(trials.counted(state, done), to_sample=state.to_sample - done % disks), resume


def finish(model: Model, goal: Goal, state: State) -> State:
    """Make one run until it stops, in the scalar loop and with neighbours of its own."""

    def go_on(carry: tuple[State, Array]) -> tuple[State, Array]:
        return _wait(model, goal, proceed(model, goal, carry[0]), carry[1])

    first = state, jnp.int64(0)
    return lax.while_loop(lambda carry: carry[0].status == Status.RUNNING, go_on, first)[0]
