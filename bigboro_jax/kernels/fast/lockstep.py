"""Metropolis in lockstep on a CPU: all runs try the same disk, each with its own shift.

The displacements lie as disks × runs, so every read is a contiguous row. A block of sweeps tests
only the neighbours that were within a skin, in any of the runs, when it began. A trial's outcome
does not depend on which others are tested, so a run is the same in any batch and in any kernel.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import escape
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.metropolis import Trials
from bigboro_jax.kernels.fast.side_by_side import table_of
from bigboro_jax.kernels.fast.turns import in_turns
from bigboro_jax.kernels.neighbours.base import Bare
from bigboro_jax.kernels.neighbours.tables import Table
from bigboro_jax.kernels.physics.criterion import holding
from bigboro_jax.kernels.physics.draws import Draw, Stream
from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec, middle
from bigboro_jax.kernels.problem import Case, Kernel, Problem
from bigboro_jax.kernels.pytrees import INDEX, choose, pytree
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import bits, largest, opaque_zero, put, take
from bigboro_jax.system.tables import FEWEST, FIRST, FURTHER

SWEEPS = 512  # Blocks end at its multiples, where runs of different vectors can meet again.
FARTHEST = 0.15  # A block ends once a disk has moved this far, plus two δ.


def _within(pairs: Pairs, u: Vec, i: Array, at: Vec, first: Array, count: int) -> Array:
    """Return a negative number for each run in which disk i, at `at`, overlaps a neighbour.

    Only the `count` neighbours from `first` on are tested.
    """
    signs = jnp.int64(0)
    for slot in range(count):
        pair = take(take(pairs, i), first + INDEX(slot))
        signs |= bits(pair.shifted(take(u, pair.disk) - at).gap)
    return signs


def _needed(pairs: Pairs, u: Vec) -> Array:
    """For each disk, count the neighbours up to the last one that it overlaps in some run."""

    def count(i: Array) -> Array:
        def spare(end: Array) -> Array:
            near = _within(pairs, u, i, take(u, i), end - INDEX(FURTHER), FURTHER)
            return (end > FIRST) & (jnp.bitwise_or.reduce(near) >= 0)

        return lax.while_loop(spare, lambda end: end - INDEX(FURTHER), INDEX(pairs.disk.shape[1]))

    return lax.map(count, jnp.arange(len(u.x), dtype=INDEX))


def _lonely(pairs: Pairs, u: Vec) -> Array:
    """Tell for each run whether some disk overlaps none of its neighbours."""

    def visit(i: Array, held: Array) -> Array:
        def more(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            slot, near = carry
            return slot + INDEX(FURTHER), near | _within(pairs, u, i, at, slot, FURTHER)

        def unsettled(carry: tuple[Array, Array]) -> Array:
            return (carry[0] < pairs.disk.shape[1]) & (jnp.bitwise_and.reduce(carry[1]) >= 0)

        at = take(u, i)
        return held & lax.while_loop(unsettled, more, more((INDEX(0), jnp.int64(0))))[1]

    return lax.fori_loop(INDEX(0), INDEX(len(u.x)), visit, jnp.full(u.x.shape[1], -1)) >= 0


@pytree
class Swept:
    u: Vec  # disks × runs
    trials: Array  # since the block began
    farthest: Array  # the square of how far a trial has taken a disk from where it was then
    escaped: Array


def _sweep(
    trials: Trials, pairs: Pairs, needed: Array, start: State, end: Array, now: Swept
) -> Swept:
    """Make the trials up to the next sample, or until the block has `end` trials."""
    disks, zero = len(now.u.x), opaque_zero(trials.delta)
    one = take(replace(start, space=None), INDEX(0))  # type: ignore[arg-type]
    chosen = trials.disk(one, now.trials + jnp.arange(disks), disks)
    count = jnp.minimum(disks - (one.steps + now.trials) % disks, end - now.trials)

    def drawn(stream: Stream) -> list[Array]:
        draw = Draw(stream.skipped(1))
        return [draw() for _ in range(trials.draws - 1)]

    def shift(numbers: list[Array]) -> Vec:
        return trials.shift(iter(numbers).__next__)  # type: ignore[arg-type]

    def written(u: Vec, i: Array, to: Vec, blocked: Array) -> Vec:
        return put(u, i, choose(blocked < 0, take(u, i), to))

    def trial(number: Array, carry: tuple) -> tuple:
        move, numbers, stream, farthest = carry
        u, i = written(*move), take(chosen, number)
        # The zero rounds the shift before the sum, as in the other kernels.
        to = take(u, i) + (jax.vmap(shift, axis_size=len(farthest))(numbers) + Vec(zero, zero))

        def more(inner: tuple[Array, Array]) -> tuple[Array, Array]:
            slot, blocked = inner
            return slot + INDEX(FURTHER), blocked | _within(pairs, u, i, to, slot, FURTHER)

        first, last = (
            (INDEX(FIRST), _within(pairs, u, i, to, INDEX(0), FIRST)),
            take(needed, i),
        )
        blocked = lax.while_loop(lambda inner: inner[0] < last, more, first)[1]
        pull, stream = to - take(start.space.u, i), stream.skipped(trials.draws)
        # Without the zero this becomes a masked store, which is slow on AMD processors.
        farthest = jnp.maximum(farthest, pull.dot(pull)) + zero
        return (u, i, to, blocked), drawn(stream), stream, farthest

    stream = start.stream.skipped(trials.draws * now.trials)
    stay = now.u, INDEX(0), take(now.u, INDEX(0)), jnp.zeros(len(now.farthest), jnp.int64)
    first = stay, drawn(stream), stream, now.farthest
    move, *_, farthest = lax.fori_loop(INDEX(0), count.astype(INDEX), trial, first)
    return replace(now, u=written(*move), trials=now.trials + count, farthest=farthest)


def block(problem: Problem, runs: State) -> State:
    """Make sweeps of runs that have the same steps and order of disks, until one escapes.

    A run that has left the table is left as it was, as outgrown.
    """
    model, goal, table = problem.model, problem.goal, problem.own
    trials, pairs, steps = model.dynamics, table.pairs, runs.steps[0]
    assert isinstance(trials, Trials)
    start = replace(runs, space=Bare(jax.tree.map(jnp.transpose, runs.space.u)))
    u, disks = start.space.u, len(pairs.disk)
    end = jnp.minimum((steps // (SWEEPS * disks) + 1) * (SWEEPS * disks), goal.budget) - steps
    bound, frame = FARTHEST + 2 * trials.delta, model.frame
    own = jnp.arange(disks, dtype=INDEX)[:, None]
    holders, contact = holding(frame, own, pairs, goal.gap), frame.contact_distance(own, pairs.disk)

    def sweeps(carry: tuple[Array, Swept]) -> tuple[Array, Swept]:
        def sweep(now: Swept) -> Swept:
            now = _sweep(trials, pairs, needed, start, end, now)
            if goal.is_papers:
                escaped = _lonely(holders, now.u)
            else:
                escaped = jax.vmap(partial(goal.is_met, model), 1)(now.u)
            return replace(now, escaped=escaped & ((steps + now.trials) % disks == 0))

        def going(now: Swept) -> Array:
            return (now.trials < end) & ~now.escaped.any() & (largest(now.farthest) < bound**2)

        skin = carry[0]
        # Pairs within the skin count as overlapping.
        needed = _needed(replace(pairs, gap=pairs.gap - skin * (skin + 2 * contact)), u)
        now = lax.while_loop(going, sweep, still)
        # The last sweep may have overshot the skin. The block is then made again with all pairs.
        valid = (4 * largest(now.farthest) < skin**2) | (skin == jnp.inf)
        return jnp.where(valid, 0.0, jnp.inf), now

    still = Swept(u, jnp.int64(0), jnp.zeros(len(runs.steps)), jnp.zeros(len(runs.steps), bool))
    first = 2 * (bound + 4 * trials.delta), still
    now = lax.while_loop(lambda carry: carry[0] > 0, sweeps, first)[1]
    pull = u - jax.tree.map(lambda part: part[None], middle(u, axis=0))
    inside = jnp.sqrt(largest(pull.dot(pull), axis=0)) + jnp.sqrt(now.farthest) < table.reach

    def judged(run: State, u: Vec, escaped: Array, inside: Array) -> State:
        after = trials.counted(replace(run, space=Bare(u)), now.trials)
        after = replace(after, to_sample=(-after.steps % disks).astype(float))
        after = escape.judged(model, goal, after, after.to_sample == 0, escaped)
        return choose(inside, after, replace(run, status=jnp.int64(Status.OUTGROWN)))

    return jax.vmap(judged, (0, 1, 0, 0))(runs, now.u, now.escaped, inside)


def _shared_from(problem: Problem) -> Array:
    assert isinstance(problem.model.dynamics, Trials)
    return problem.model.dynamics.shared_from


@dataclass(frozen=True)
class Lockstep(Kernel):
    """It accepts Metropolis runs once they share their order of disks, so many at a time."""

    lanes: int
    pays_from: int = FEWEST

    name = "lockstep"
    optional = True

    @property
    def width(self) -> int:
        return self.lanes

    @property
    def fewest(self) -> int:
        return self.pays_from

    def suits(self, dynamics: Dynamics) -> bool:
        return isinstance(dynamics, Trials)

    def tables(self, case: Case) -> Table:
        return table_of(case)

    def accepts(self, problem: Problem, runs: State) -> Array:
        return super().accepts(problem, runs) & (runs.steps >= _shared_from(problem))

    def advance(self, problem: Problem, runs: State) -> State:
        waiting = partial(self.accepts, problem)
        return in_turns(self.width, self.fewest, waiting, partial(block, problem), runs)


@dataclass(frozen=True)
class UntilLockstep(Kernel):
    """Another kernel, up to the step from which `Lockstep` accepts the runs."""

    kernel: Kernel

    optional = True

    @property
    def compiled(self) -> Kernel:
        return self.kernel

    def suits(self, dynamics: Dynamics) -> bool:
        return isinstance(dynamics, Trials)

    def tables(self, case: Case) -> Any:
        return self.kernel.tables(case)

    def limit(self, problem: Problem) -> Array:
        # A minimum that suits both NumPy's arrays and traced ones.
        budget, shared = problem.goal.budget, _shared_from(problem)
        return budget + (shared < budget) * (shared - budget)
