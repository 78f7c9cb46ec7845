"""The goal of an escape run, and the samples that test it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import driver
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.physics.criterion import excursions
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.physics.view import View
from bigboro_jax.kernels.pytrees import choose, pytree, static
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import largest


@pytree
class Goal:
    """When a run ends. The criterion is the paper's, unless `moved` or `until` is given."""

    gap: Array  # (2(1 + γ))² − 4σ²
    budget: Array  # of steps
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


def judged(model: Model, goal: Goal, state: State, sampled: Array, escaped: Array) -> State:
    """Restart the sample's timer if one was taken, and set the status by it and by the budget."""
    state = replace(state, to_sample=choose(sampled, model.sampling, state.to_sample))
    spent = (state.steps >= goal.budget) & ~driver.sample_due(state)
    status = jnp.where(spent & (state.status == Status.RUNNING), Status.BUDGET.value, state.status)
    escaped &= state.status != Status.BROKEN
    return replace(state, status=jnp.where(escaped, Status.ESCAPED.value, status))


def sampled(model: Model, goal: Goal, state: State) -> State:
    """Take the sample if one is due, and judge the run."""

    def sample(old: tuple) -> tuple:
        if goal.is_papers:
            return old[0].lonely(model.frame, goal.gap)
        return old[0], goal.is_met(model, old[0].u)

    due = driver.sample_due(state) & ~state.space.stale
    space, escaped = state.space.rarely(due, sample, (state.space, jnp.bool(False)))
    return judged(model, goal, replace(state, space=space), due, escaped)


def finish(model: Model, goal: Goal, state: State, pause: driver.Pause | None = None) -> State:
    """Make one run until it stops or pauses, with neighbours of its own."""

    def going(carry: tuple[State, Array, Array]) -> Array:
        running = carry[0].status == Status.RUNNING
        return running if pause is None else running & ~pause(*carry[:2])

    def to_next_sample(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, stretches = driver.advance(model, carry[0], goal.budget, pause)
        state, resume = model.dynamics.leap(sampled(model, goal, state), goal.budget, carry[2])
        return state, stretches, resume

    return lax.while_loop(going, to_next_sample, (state, jnp.int64(0), jnp.int64(0)))[0]
