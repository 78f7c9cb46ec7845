"""The compiled loop of an equilibrium run: steps, guards, volume moves, and a log for the host."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.equilibrium.job import DIAGNOSTIC_BITS, LONG_TRAP
from bigboro_jax.equilibrium.worker.volume_move import move_volume
from bigboro_jax.kernels import driver, guards
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, choose, pytree
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import put, when
from bigboro_jax.system.disks import collision_rate


@pytree
class Plan:
    burn_in: Array
    block: Array  # steps between records of the `Sums`
    diagnostic: Array  # steps between the first diagnostic samples
    counts_samples: Array  # the run ends with a sample, so each one is progress
    pressure: Array | None
    radius: Array  # a typical one
    steps_per_sample: Array  # if positive, a sampling time follows the volume
    # The steps in a unit of time: so many for each collision of one disk, and so many more.
    rates: tuple[Array, Array]


@pytree
class Sampler:
    """A run, with its box and with what the test for a trap remembers."""

    state: State
    length: Array
    watched: Vec  # u at the last test for a trap
    trapped: Array  # for this many events before that
    marked: Array  # the step up to which diagnostic samples, sums and tests are done


class Note(NamedTuple):
    """The numbers that belong to a frame of the log, or their columns for many frames."""

    steps: Any
    length: Any
    is_sample: Any
    is_diagnostic: Any
    moves: Any  # accepted trials so far


@pytree
class Log:
    """What the host has yet to measure or to record."""

    frames: Vec  # u at samples and at diagnostic samples
    images: Vec | None  # the image counts that belong to each frame, if they are kept
    notes: Array  # a `Note` for each
    noted: Array
    sums: Array  # `SumsRow`s
    summed: Array


def _after(steps: Array, interval: Array | int) -> Array:
    """Return the next multiple of a power of two."""
    return (steps | (interval - 1)) + 1


def _between_tests(sampler: Sampler) -> int:
    return max(guards.WATCHED, 1 << len(sampler.watched.x).bit_length())  # A test is O(N).


def _marks(plan: Plan, sampler: Sampler) -> tuple[Array, Array, Array]:
    """Return the steps of the next diagnostic sample, record of the sums, and test for a trap."""
    measured = jnp.maximum(sampler.marked - plan.burn_in, -1)
    thinned = 1 << jnp.maximum(64 - lax.clz(jnp.maximum(measured, 0)) - DIAGNOSTIC_BITS, 0)
    diagnostic, block = (
        _after(measured, jnp.maximum(plan.diagnostic, thinned)),
        _after(measured, plan.block),
    )
    test = _after(jnp.maximum(sampler.marked, 0), _between_tests(sampler))
    return plan.burn_in + diagnostic, plan.burn_in + block, test


def _tested(model: Model, sampler: Sampler, due: Array) -> Sampler:
    """Test whether the chain is trapped among a few disks, if that test is due."""
    state, events = sampler.state, _between_tests(sampler)

    def test(old: tuple) -> tuple:
        _, clock, trapped, watched = old
        creeps = guards.is_trapped(model, state.space.u, watched, clock / events)
        trapped = jnp.where(creeps, trapped + events, 0)
        status = jnp.where(trapped >= LONG_TRAP, Status.GRIDLOCKED.value, state.status)
        return status, 0 * clock, trapped, state.space.u

    old = state.status, state.guard.clock, sampler.trapped, sampler.watched
    status, clock, trapped, watched = when(due, test, old)
    state = replace(state, status=status, guard=replace(state.guard, clock=clock))
    return replace(sampler, state=state, trapped=trapped, watched=watched)


def _sampled(model: Model, plan: Plan, sampler: Sampler, due: Array) -> Sampler:
    """If a sample is due, make its volume move and set the time to the next one."""
    state, length, interval = sampler.state, sampler.length, model.sampling
    if (pressure := plan.pressure) is not None:
        state, length = when(
            due, lambda old: move_volume(model.frame, pressure, old[0]), (state, length)
        )
        if model.dynamics.timed:
            rate = plan.rates[0] * collision_rate(state.disks, plan.radius, length) + plan.rates[1]
            interval = jnp.where(plan.steps_per_sample > 0, plan.steps_per_sample / rate, interval)
    flight = jnp.where(due & plan.counts_samples, 0.0, state.guard.flight)
    guard = replace(state.guard, flight=flight)
    state = replace(state, to_sample=choose(due, interval, state.to_sample), guard=guard)
    return replace(sampler, state=state, length=length)


def _logged(sampler: Sampler, log: Log, sample: Array, diagnostic: Array) -> Log:
    state, space = sampler.state, sampler.state.space
    assert isinstance(space, cells.Grid)
    moves = 0 if space.moves is None else space.moves

    def write(old: tuple) -> tuple:
        note = Note(
            state.steps, sampler.length, is_sample=sample, is_diagnostic=diagnostic, moves=moves
        )
        return put(old, log.noted, (space.u, space.images, jnp.array(note)))

    due = sample | diagnostic
    frames, images, notes = when(due, write, (log.frames, log.images, log.notes))
    return replace(log, frames=frames, images=images, notes=notes, noted=log.noted + due)


@partial(jax.jit, donate_argnums=(2, 3))
def advance(
    model: Model, plan: Plan, sampler: Sampler, log: Log, limits: Array
) -> tuple[Sampler, Log, Array]:
    """Step until a guard stops the run, the box outgrows its grid, or a limit is reached.

    The `limits` are the run's steps, the log's frames, and this call's quota of steps and of
    stretches. None of them changes the run. The last result is the quota of stretches that is left.
    """
    end, frames, quota = limits
    end = jnp.minimum(end, sampler.state.steps + quota)

    def boxed(sampler: Sampler) -> Model:
        if plan.pressure is None:
            return model
        return replace(model, frame=cells.resized(model.frame, sampler.length))

    def going(carry: tuple[Sampler, Log, Array]) -> Array:
        sampler, log, left = carry
        frame = boxed(sampler).frame
        room = (log.noted < frames) & (frame.counts.x * frame.counts.y <= frame.capacity)
        return (
            (sampler.state.status == Status.RUNNING)
            & (sampler.state.steps < end)
            & (left > 0)
            & room
        )

    def to_next_output(carry: tuple[Sampler, Log, Array]) -> tuple[Sampler, Log, Array]:
        sampler, log, left = carry
        model, (diagnostic, block, test) = boxed(sampler), _marks(plan, sampler)
        stop = jnp.minimum(jnp.minimum(diagnostic, end), jnp.minimum(block, test))
        state, made = driver.advance(model, sampler.state, stop, lambda _, made: made >= left)
        steps, due = state.steps, driver.sample_due(state)
        sampler = replace(sampler, state=state, marked=steps)
        if state.sums is not None:
            sampler = _tested(model, sampler, steps == test)
            row = jnp.array([steps, state.sums.virial, state.sums.action])
            sums = put(log.sums, log.summed, row)
            log = replace(log, sums=sums, summed=log.summed + (steps == block).astype(INDEX))
        sampler = _sampled(model, plan, sampler, due)
        return (
            sampler,
            _logged(sampler, log, due & (steps >= plan.burn_in), steps == diagnostic),
            left - made,
        )

    return lax.while_loop(going, to_next_output, (sampler, log, quota))
