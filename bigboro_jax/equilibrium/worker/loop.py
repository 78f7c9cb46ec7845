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
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.state import State, Status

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
class Sampler:
    """A run, with its box and with what the test for a trap remembers."""

    state: State
    length: Array
    watched: Vec  # u at the last test for a trap
    trapped: Array  # for this many events before that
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


Inner = tuple[State, Array]  # and the stretches that are left


def _after(steps: Array, interval: Array | int) -> Array:
    """The next multiple of a power of two."""
    return (steps | (interval - 1)) + 1


def _between_tests(sampler: Sampler) -> int:
    return max(guards.WATCHED, 1 << len(sampler.watched.x).bit_length())  # A test is O(N).


def _marks(plan: Plan, sampler: Sampler) -> tuple[Array, Array, Array]:
    """The steps of the next look, the next record of the sums, and the next test for a trap."""
    measured = jnp.maximum(sampler.marked - plan.burn_in, -1)
    thinned = 1 << jnp.maximum(64 - lax.clz(jnp.maximum(measured, 0)) - LOOKS_BITS, 0)
    look, block = _after(measured, jnp.maximum(plan.look, thinned)), _after(measured, plan.block)
    test = _after(jnp.maximum(sampler.marked, 0), _between_tests(sampler))
    return plan.burn_in + look, plan.burn_in + block, test


def _stretch(model: Model, plan: Plan, stop: Array, inner: Inner) -> Inner:
    state = markov.stretch(model, before := inner[0], stop, plan.patience)
    idle = jnp.where(state.steps == before.steps, state.guard.idle, 0)
    return replace(state, guard=replace(state.guard, idle=idle)), inner[1] - 1


def _tested(model: Model, sampler: Sampler, due: Array) -> Sampler:
    """After the test for a trap, if that is due."""
    state, events = sampler.state, _between_tests(sampler)

    def test(old: tuple) -> tuple:
        _, clock, trapped, watched = old
        creeping = clock < _CREEPING * model.frame.diameter * events
        trapped = jnp.where(
            guards.is_trapped(state.space.u, watched) & creeping, trapped + events, 0
        )
        status = jnp.where(trapped >= LONG_TRAP, Status.GRIDLOCKED.value, state.status)
        return status, 0 * clock, trapped, state.space.u

    old = state.status, state.guard.clock, sampler.trapped, sampler.watched
    status, clock, trapped, watched = when(due, test, old)
    state = replace(state, status=status, guard=replace(state.guard, clock=clock))
    return replace(sampler, state=state, trapped=trapped, watched=watched)


def _sampled(model: Model, plan: Plan, sampler: Sampler, due: Array) -> Sampler:
    """After a sample's volume move, and with the time to the next, if one is due."""
    state, length, interval = sampler.state, sampler.length, model.sampling
    if (pressure := plan.pressure) is not None:
        state, length = when(
            due, lambda old: move_volume(model.frame, pressure, old[0]), (state, length)
        )
        if isinstance(model.dynamics, Chains):
            disks, radius = len(state.space.u.x), model.frame.diameter / 2
            rate = collision_rate(disks, radius, length) + 1 / model.dynamics.chain_time
            interval = jnp.where(plan.steps_per_sample > 0, plan.steps_per_sample / rate, interval)
    flight = jnp.where(due & plan.counts_samples, 0.0, state.guard.flight)
    guard = replace(state.guard, idle=state.guard.idle + due, flight=flight)
    state = replace(state, to_sample=choose(due, interval, state.to_sample), guard=guard)
    return replace(sampler, state=state, length=length)


def _logged(model: Model, sampler: Sampler, log: Log, sample: Array, look: Array) -> Log:
    state = sampler.state
    assert isinstance(state.space, cells.Cells)
    moves = 0 if state.space.moves is None else state.space.moves

    def write(old: tuple[Vec, Array]) -> tuple[Vec, Array]:
        u = state.space.u
        at = u if model.frame.origin is None else model.frame.origin + u
        note = Note(state.steps, sampler.length, is_sample=sample, is_look=look, moves=moves)
        return put(old, log.noted, (at, jnp.array(note)))

    frames, notes = when(sample | look, write, (log.frames, log.notes))
    return replace(log, frames=frames, notes=notes, noted=log.noted + (sample | look))


@partial(jax.jit, donate_argnums=(2, 3))
def advance(
    model: Model, plan: Plan, sampler: Sampler, log: Log, limits: Array
) -> tuple[Sampler, Log, Array]:
    """Go on until a guard objects, the box outgrows its grid, or one of the `limits` is reached.

    They count the run's steps, the log's frames, and this call's steps and stretches. None of
    them changes the run. Also returns the stretches that were left.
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
        room = (log.noted < frames) & (frame.cells**2 <= frame.capacity)
        return (
            (sampler.state.status == Status.RUNNING)
            & (sampler.state.steps < end)
            & (left > 0)
            & room
        )

    def leg(carry: tuple[Sampler, Log, Array]) -> tuple[Sampler, Log, Array]:
        sampler, log, left = carry
        model, (look, block, test) = boxed(sampler), _marks(plan, sampler)
        stop = jnp.minimum(jnp.minimum(look, end), jnp.minimum(block, test))

        def stepping(inner: Inner) -> Array:
            state, left = inner
            free = (state.steps < stop) & ~markov.sample_due(state)
            return free & (state.status == Status.RUNNING) & (left > 0)

        inner = sampler.state, left
        state, left = lax.while_loop(stepping, partial(_stretch, model, plan, stop), inner)
        steps, due = state.steps, markov.sample_due(state)
        sampler = replace(sampler, state=state, marked=steps)
        if state.chain is not None:
            sampler = _tested(model, sampler, steps == test)
            row = jnp.array([steps, state.chain.virial, state.chain.action])
            sums = put(log.sums, log.summed, row)
            log = replace(log, sums=sums, summed=log.summed + (steps == block).astype(INDEX))
        sampler = _sampled(model, plan, sampler, due)
        return (
            sampler,
            _logged(model, sampler, log, due & (steps >= plan.burn_in), steps == look),
            left,
        )

    return lax.while_loop(going, leg, (sampler, log, quota))
