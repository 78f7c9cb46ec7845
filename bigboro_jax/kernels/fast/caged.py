"""The caged phase of many event chains: blocks of events, each kept whole or not at all.

While one small circle holds all displacements, the caged table knows every pair that can meet, and
no sample can show an escape. A block that leaves the circle is dropped, and the next kernel goes on
from its start. So that step depends on the run alone, and not on its budget or its batch.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import escape, guards
from bigboro_jax.kernels.dynamics.base import WINDOW, Dynamics
from bigboro_jax.kernels.dynamics.event_chains import Chains
from bigboro_jax.kernels.fast import caged_steps
from bigboro_jax.kernels.fast.caged_layout import Layout, column, layout_of
from bigboro_jax.kernels.fast.caged_steps import Aimed, Circle, Lifted
from bigboro_jax.kernels.fast.turns import all_at_once, in_turns
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.neighbours.base import Bare
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import middle
from bigboro_jax.kernels.problem import Case, Kernel, Problem
from bigboro_jax.kernels.pytrees import choose
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import (
    UNROLL,
    computed_once,
    deferred,
    in_groups,
    largest,
    rounded_products,
)
from bigboro_jax.system.tables import FEWEST, SAFETY, PairTable, caged_table

CAGED_TURN = 16  # blocks, after which other runs may come first
SHORTEST_BLOCK = 512


def block_size(disks: int) -> int:
    """Choose a divisor of the gridlock window that outweighs the O(N) work of a block."""
    return min(max(SHORTEST_BLOCK, 1 << (disks - 1).bit_length()), WINDOW)


def _enter(model: Model, layout: Layout, runs: State) -> Lifted:
    chains, pull, centre = model.dynamics, runs.space.u, None
    assert isinstance(chains, Chains)
    if chains.straight:  # Straight chains carry the whole packing along.
        pull = pull - column(centre := middle(pull))
    u, circle = layout.stored(runs.space.u), Circle(centre, largest(pull.dot(pull)))
    heading = caged_steps.heading_of(layout, runs.chain, runs.stream, not chains.endless)
    at, flown = layout.read(u, runs.chain.active), jnp.zeros_like(runs.to_sample)
    return Lifted(u, circle, heading, at, flown)


def _in_stretches(
    chains: Chains, frame: Frame, layout: Layout, count: Any, first: Lifted
) -> Lifted:
    """Leave the loop of events to begin new chains, so that it carries and computes less."""

    def event(carry: tuple[Array, Lifted]) -> tuple[Array, Lifted]:
        aim = caged_steps.aimed(chains, frame, layout, carry[1])
        # A collision that is carried over would be found in vain at each chain's end.
        collision, numbers = computed_once(layout.reach < 0, (aim.collision, aim.numbers))
        aim = replace(aim, collision=collision, numbers=numbers)
        return carry[0] + 1, caged_steps.event(chains, frame, layout, aim)

    def stretch(before: tuple[Array, Lifted]) -> tuple[Array, Lifted]:
        def going(carry: tuple[Array, Lifted]) -> Array:
            # A stretch always makes one event, so the outer loop ends whatever the times are.
            return (carry[0] == before[0]) | (carry[0] < count) & carry[1].heading.none_ended

        made, now = lax.while_loop(going, event, before)
        return made, caged_steps.renewed(chains, frame, layout, now)

    return lax.while_loop(lambda carry: carry[0] < count, stretch, (jnp.int64(0), first))[1]


def _events(chains: Chains, frame: Frame, layout: Layout, count: Any, first: Lifted) -> Lifted:
    # A single run is faster without a branch, if the next chain is only a turn of the last.
    branches = layout.in_vectors(first.flown) or (layout.on_cpu and not chains.turns)
    if branches and not chains.endless:
        return _in_stretches(chains, frame, layout, count, first)
    aimed = partial(caged_steps.aimed, chains, frame, layout)
    renewed = partial(caged_steps.renewed, chains, frame, layout)

    def event(aim: Aimed) -> Lifted:
        return renewed(caged_steps.event(chains, frame, layout, aim))

    if layout.group > 1:
        heading = replace(first.heading, velocities=deferred(first.heading.velocities))
        first = replace(first, u=deferred(first.u), heading=heading)
        return in_groups(count, layout.group, lambda _, now: event(aimed(now)), first)
    # A CPU carries the collision over from the pass before, or would find it anew for each use.
    unroll = None if layout.on_cpu else UNROLL
    return lax.fori_loop(
        0, count, lambda _, now: aimed(event(now)), aimed(first), unroll=unroll
    ).last


def _judged(
    model: Model, goal: escape.Goal, count: Array, run: State, after: State, inside: Array
) -> State:
    """Keep a run's block and update its clocks, or return the run as it was before the block."""
    u, ahead = after.space.u, run.to_sample - after.elapsed
    after = replace(
        after,
        elapsed=run.elapsed + after.elapsed,
        steps=run.steps + count,
        to_sample=jnp.where(ahead > 0, ahead, model.sampling - lax.rem(-ahead, model.sampling)),
    )
    after = guards.checked(model, run, after)
    # A NaN may drop out of the circle's radius, but it stays in u.
    valid = inside & jnp.isfinite(largest(u.dot(u))) & (after.status == Status.RUNNING)
    if goal.until is not None:
        valid &= ahead > 0  # Any sample may meet a user's criterion.
    after = escape.judged(model, goal, after, jnp.bool(False), jnp.bool(False))
    status = jnp.where(valid, Status.BUDGET.value, Status.OUTGROWN.value)
    return choose(
        valid & (after.steps <= goal.budget), after, replace(run, status=status, caged=valid)
    )


def block(problem: Problem, runs: State, count: Array | int) -> State:
    """Make `count` events of each run. They must not pass a multiple of the block size.

    A valid block that passes the budget is dropped too, with the status BUDGET.
    """
    model, layout = problem.model, problem.own
    assert isinstance(model.dynamics, Chains)
    with rounded_products():
        end = _events(model.dynamics, model.frame, layout, count, _enter(model, layout, runs))
    after = replace(
        runs,
        space=Bare(layout.whole(end.u)),
        chain=caged_steps.chain_of(layout, end.heading),
        stream=end.heading.stream,
        elapsed=end.flown,
    )
    inside = jnp.sqrt(end.circle.square) < layout.reach
    return jax.vmap(partial(_judged, model, problem.goal, jnp.int64(count)))(runs, after, inside)


def _table(case: Case) -> PairTable:
    goal = case.goal
    table = caged_table(case.system, case.cutoff if goal.is_papers else np.inf)
    moved = np.inf if goal.moved is None else float(goal.moved)
    return replace(table, reach=min(table.reach, moved / 2 * SAFETY))


@dataclass(frozen=True)
class Caged(Kernel):
    """It accepts event chains from their start, until they first leave its table."""

    name = "caged"
    optional = True

    def suits(self, dynamics: Dynamics) -> bool:
        return isinstance(dynamics, Chains)

    def serves(self, problem: Problem) -> Any:
        return problem.own.reach > 0

    def accepts(self, problem: Problem, runs: State) -> Array:
        return super().accepts(problem, runs) & runs.caged


@dataclass(frozen=True)
class CagedAtOnce(Caged):
    """All runs in one array program, as a GPU needs."""

    group: int = 1  # of events, whose moves are written together. It divides `SHORTEST_BLOCK`.

    def tables(self, case: Case) -> Layout:
        chains = case.model.dynamics
        assert isinstance(chains, Chains)
        # A new chain then sets all velocities, which no log can hold.
        group = 1 if chains.carried and not chains.endless else self.group
        return layout_of(_table(case), in_turns=False, group=group)

    def turn(self, problem: Problem, runs: State) -> State:
        whole_block = partial(block, problem, count=block_size(problem.disks))
        runs = all_at_once(partial(self.accepts, problem), whole_block, CAGED_TURN, runs)
        # The next kernel makes a last block that the budget cuts short.
        cut = (runs.status == Status.BUDGET) & (runs.steps < problem.goal.budget)
        return replace(runs, caged=runs.caged & ~cut)


@dataclass(frozen=True)
class CagedInTurns(Caged):
    """So many runs at a time in the vectors of a core."""

    lanes: int

    @property
    def width(self) -> int:
        return self.lanes

    @property
    def fewest(self) -> int:
        return min(FEWEST, self.width)

    def tables(self, case: Case) -> Layout:
        return layout_of(_table(case), in_turns=True)

    def advance(self, problem: Problem, runs: State) -> State:
        budget, size = problem.goal.budget, block_size(problem.disks)

        def blocks_of(last: Array, runs: State) -> State:
            """Make whole blocks, or if `last` the parts of those that would pass the budget."""

            def waiting(runs: State) -> Array:
                cut = (runs.status == Status.BUDGET) & (runs.steps < budget)
                return jnp.where(last, cut, self.accepts(problem, runs))

            def going(carry: tuple[State, Array]) -> Array:
                return (carry[0].status == Status.RUNNING).all() & (carry[1] < CAGED_TURN)

            def once(carry: tuple[State, Array]) -> tuple[State, Array]:
                steps = carry[0].steps[0]
                count = jnp.where(last, budget - steps, size - steps % size)
                return block(problem, carry[0], count), carry[1] + 1

            def turn(runs: State) -> State:
                first = replace(runs, status=jnp.zeros_like(runs.status)), jnp.int64(0)
                return lax.while_loop(going, once, first)[0]

            return in_turns(self.width, self.fewest, waiting, turn, runs)

        return lax.fori_loop(0, 2, blocks_of, runs)
