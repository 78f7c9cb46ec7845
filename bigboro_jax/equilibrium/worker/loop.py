"""The compiled loop of an equilibrium run: steps, guards, volume moves, and a log for the host."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.equilibrium.job import LONG_TRAP, LOOKS_BITS, collision_rate
from bigboro_jax.equilibrium.worker.volume_move import move_volume
from bigboro_jax.kernels import guards, markov
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, put, pytree, when
from bigboro_jax.kernels.event_chain import Chains
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.state import State

RUNNING, GRIDLOCKED, STALLED, BROKEN = range(4)
_CREEPING = 0.005  # diameters a flight: a ring that moves faster is flying round the box


@pytree
class Plan:
    burn_in: Array
    block: Array  # steps between records of ECMC's sums
    look: Array  # steps between the first looks
    patience: Array  # samples without a step
    counts_samples: Array  # the run ends with a sample, so each one is progress
    pressure: Array | None
    steps_per_sample: Array  # if positive, ECMC's sampling time follows the volume


@pytree
class Watch:
    """What the guards remember."""

    status: Array
    flight: Array  # the path since the last step
    idle: Array  # samples since the last step
    clock: Array  # Monte Carlo time in the windows since `watched`
    trapped: Array  # for this many events before `watched`


@pytree
class Course:
    state: State
    length: Array
    watch: Watch
    watched: Vec  # u at the last test for a trap
    marked: Array  # the step up to which looks, sums and tests are done


class Note(NamedTuple):
    """What goes with a frame of the log, or the columns of many."""

    steps: Any
    length: Any
    is_sample: Any
    is_look: Any
    moves: Any  # accepted trials so far


@pytree
class Log:
    frames: Vec  # positions at samples and looks
    notes: Array  # a `Note` for each
    noted: Array
    sums: Array  # `SumsRow`s
    summed: Array


Inner = tuple[State, Watch, Array]  # and the stretches that are left


def _after(steps: Array, interval: Array | int) -> Array:
    """The next multiple of a power of two."""
    return (steps | (interval - 1)) + 1


def _between_tests(course: Course) -> int:
    return max(guards.WATCHED, 1 << len(course.watched.x).bit_length())  # A test is O(N).


def _marks(plan: Plan, course: Course) -> tuple[Array, Array, Array]:
    """The steps of the next look, the next record of the sums, and the next test for a trap."""
    measured = jnp.maximum(course.marked - plan.burn_in, -1)
    thinned = 1 << jnp.maximum(64 - lax.clz(jnp.maximum(measured, 0)) - LOOKS_BITS, 0)
    look, block = _after(measured, jnp.maximum(plan.look, thinned)), _after(measured, plan.block)
    test = _after(jnp.maximum(course.marked, 0), _between_tests(course))
    return plan.burn_in + look, plan.burn_in + block, test


def _stretch(model: Model, plan: Plan, stop: Array, inner: Inner) -> Inner:
    state, watch, left = inner
    before, status = state, watch.status
    if state.chain is None:
        state = markov.stretch(model, state, stop)
    else:
        window_end = _after(state.steps, guards.WINDOW)
        state = markov.stretch(model, state, jnp.minimum(stop, window_end))
        flight = guards.flown(watch.flight, before, state)
        idle = jnp.where(state.steps == before.steps, watch.idle, 0)
        state, passed, unresolved = guards.close_window(state, state.steps == window_end)
        watch = replace(watch, flight=flight, idle=idle, clock=watch.clock + passed)
        stalled = guards.is_stalled(model.frame, len(state.space.u.x), flight, idle, plan.patience)
        status = jnp.where(unresolved, GRIDLOCKED, jnp.where(stalled, STALLED, status))
    return (
        state,
        replace(watch, status=jnp.where(markov.is_broken(state), BROKEN, status)),
        left - 1,
    )


def _tested(model: Model, course: Course, due: Array) -> Course:
    """After the test for a trap, if that is due."""
    u, events = course.state.space.u, _between_tests(course)

    def test(old: tuple[Watch, Vec]) -> tuple[Watch, Vec]:
        watch, watched = old
        creeping = watch.clock < _CREEPING * model.frame.diameter * events
        trapped = jnp.where(guards.is_trapped(u, watched) & creeping, watch.trapped + events, 0)
        status = jnp.where(trapped >= LONG_TRAP, GRIDLOCKED, watch.status)
        return replace(watch, status=status, clock=0 * watch.clock, trapped=trapped), u

    watch, watched = when(due, test, (course.watch, course.watched))
    return replace(course, watch=watch, watched=watched)


def _sampled(model: Model, plan: Plan, course: Course, due: Array) -> Course:
    """After a sample's volume move, and with the time to the next, if one is due."""
    state, length, watch, interval = course.state, course.length, course.watch, model.sampling
    if (pressure := plan.pressure) is not None:
        state, length = when(
            due, lambda old: move_volume(model.frame, pressure, old[0]), (state, length)
        )
        if isinstance(model.dynamics, Chains):
            disks, radius = len(state.space.u.x), model.frame.diameter / 2
            rate = collision_rate(disks, radius, length) + 1 / model.dynamics.chain_time
            interval = jnp.where(plan.steps_per_sample > 0, plan.steps_per_sample / rate, interval)
    state = replace(state, to_sample=choose(due, interval, state.to_sample))
    flight = jnp.where(due & plan.counts_samples, 0.0, watch.flight)
    watch = replace(watch, idle=watch.idle + due, flight=flight)
    return replace(course, state=state, length=length, watch=watch)


def _logged(model: Model, course: Course, log: Log, sample: Array, look: Array) -> Log:
    state = course.state
    assert isinstance(state.space, cells.Cells)
    moves = 0 if state.space.moves is None else state.space.moves

    def write(old: tuple[Vec, Array]) -> tuple[Vec, Array]:
        u = state.space.u
        at = u if model.frame.origin is None else model.frame.origin + u
        note = Note(state.steps, course.length, is_sample=sample, is_look=look, moves=moves)
        return put(old, log.noted, (at, jnp.array(note)))

    frames, notes = when(sample | look, write, (log.frames, log.notes))
    return replace(log, frames=frames, notes=notes, noted=log.noted + (sample | look))


@partial(jax.jit, donate_argnums=(2, 3))
def advance(
    model: Model, plan: Plan, course: Course, log: Log, limits: Array
) -> tuple[Course, Log, Array]:
    """Go on until a guard objects, the box outgrows its grid, or one of the `limits` is reached.

    They count the run's steps, the log's frames, and this call's steps and stretches. None of
    them changes the course. Also returns the stretches that were left.
    """
    end, frames, quota = limits
    end = jnp.minimum(end, course.state.steps + quota)

    def boxed(course: Course) -> Model:
        if plan.pressure is None:
            return model
        return replace(model, frame=cells.resized(model.frame, course.length))

    def going(carry: tuple[Course, Log, Array]) -> Array:
        course, log, left = carry
        frame = boxed(course).frame
        room = (log.noted < frames) & (frame.cells**2 <= frame.capacity)
        return (course.watch.status == RUNNING) & (course.state.steps < end) & (left > 0) & room

    def leg(carry: tuple[Course, Log, Array]) -> tuple[Course, Log, Array]:
        course, log, left = carry
        model, (look, block, test) = boxed(course), _marks(plan, course)
        stop = jnp.minimum(jnp.minimum(look, end), jnp.minimum(block, test))

        def stepping(inner: Inner) -> Array:
            state, watch, left = inner
            free = (state.steps < stop) & ~markov.sample_due(state)
            return free & (watch.status == RUNNING) & (left > 0)

        inner = course.state, course.watch, left
        state, watch, left = lax.while_loop(stepping, partial(_stretch, model, plan, stop), inner)
        steps, due = state.steps, markov.sample_due(state)
        course = replace(course, state=state, watch=watch, marked=steps)
        if state.chain is not None:
            course = _tested(model, course, steps == test)
            row = jnp.array([steps, state.chain.virial, state.chain.action])
            sums = put(log.sums, log.summed, row)
            log = replace(log, sums=sums, summed=log.summed + (steps == block).astype(INDEX))
        course = _sampled(model, plan, course, due)
        return (
            course,
            _logged(model, course, log, due & (steps >= plan.burn_in), steps == look),
            left,
        )

    return lax.while_loop(going, leg, (course, log, quota))
