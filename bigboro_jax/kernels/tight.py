"""The tight phase of many runs at once: blocks of steps, each kept whole or not at all.

While one small circle holds all displacements, the table knows every pair that can meet, and no
sample can show an escape. A block that leaves the circle is dropped, and the general loop goes on
from its start. So when a run is handed over depends on that run alone, and not on its budget.
A sound block that passes the budget is dropped too, and can be made again `up_to_budget`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import escape, tight_steps
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, pytree, rounded_products, static
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.guards import WINDOW, is_unresolved
from bigboro_jax.kernels.markov import Model, is_moving
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.neighbours.cells import Cells
from bigboro_jax.kernels.state import Chain, Space, State
from bigboro_jax.kernels.tight_layout import Layout, column
from bigboro_jax.kernels.tight_steps import Aimed, Circle, Tried

SHORTEST_BLOCK = 512


@pytree
class Course:
    """All that stays the same during the tight phase. Each number is given for each lane."""

    model: Model
    goal: escape.Goal
    reach: Array
    layout: Layout
    zero: Array  # for `rounded_products`
    chains_end: bool = static()

    def of_lanes(self, index: Any) -> "Course":
        """For other lanes, each of which is on the course of the lane at its `index`."""
        model, goal, reach, first = jax.tree.map(
            lambda numbers: numbers[index], (self.model, self.goal, self.reach, self.layout.first)
        )
        layout = replace(self.layout, first=first)
        return replace(self, model=model, goal=goal, reach=reach, layout=layout)


@pytree
class Lane:
    """A run without neighbours of its own."""

    u: Vec
    chain: Chain | None
    stream: Stream
    steps: Array
    to_sample: Array
    clock: Array  # as in `escape.Run`
    watched: Array | None  # `_marks` at the goal's `watch_from`, in a quarter of the room of u
    tight: Array  # false once a block was dropped or the budget is spent
    status: Array  # BUDGET also before a sound block that passed the budget


def up_to_budget(lanes: Lane, budget: int) -> Lane:
    """On the host: tight again where a block was dropped only because it passed the budget."""
    again = (lanes.status == escape.BUDGET) & (lanes.steps < budget)
    return replace(lanes, tight=again)


def block_size(disks: int) -> int:
    """A divisor of the gridlock window, long enough to outweigh the O(N) work of a block."""
    return min(max(SHORTEST_BLOCK, 1 << (disks - 1).bit_length()), WINDOW)


def _marks(u: Vec) -> Array:
    """A number for each disk that changes when it moves."""
    x, y = (lax.bitcast_convert_type(part, jnp.uint64) for part in (u.x, u.y))
    both = x + 3 * y
    return (both ^ both >> 32).astype(jnp.uint32)


def _longest(u: Vec) -> Array:
    """The largest square along the last axis, or NaN. Integers have the faster maximum."""
    bits = lax.bitcast_convert_type(u.dot(u), jnp.uint64)
    return lax.bitcast_convert_type(bits.max(axis=-1), jnp.float64)


def start(model: Model, disks: int, key: Array) -> Lane:
    unfilled = Cells(Vec(jnp.zeros(disks), jnp.zeros(disks)), jnp.zeros(0), jnp.bool(True))
    run = escape.start(model, unfilled, key)
    state = run.state
    return Lane(
        u=state.space.u,
        chain=state.chain,
        stream=state.stream,
        steps=state.steps,
        to_sample=state.to_sample,
        clock=run.clock,
        watched=None if run.watched is None else jnp.zeros(disks, jnp.uint32),
        tight=jnp.bool(True),
        status=run.status,
    )


def handed_over(goal: escape.Goal, space: Space, lane: Lane) -> escape.Run:
    """The same run for the general loop. `space` has the neighbours of u = 0."""
    watched = None
    if lane.watched is not None:
        began = (goal.watch_from >= 0) & (lane.steps >= goal.watch_from)
        watched = lane.u * jnp.where(began & (_marks(lane.u) == lane.watched), 1.0, jnp.nan)
    state = State(
        space=space.moved_to(lane.u),
        chain=lane.chain,
        stream=lane.stream,
        steps=lane.steps,
        to_sample=lane.to_sample,
        broken=jnp.bool(False),
    )
    return escape.Run(
        state=state,
        status=jnp.where(lane.steps < goal.budget, escape.RUNNING, lane.status),
        window_end=(lane.steps // WINDOW + 1) * WINDOW,
        clock=lane.clock,
        idle=jnp.int64(0),
        watched=watched,
    )


def _enter(course: Course, lanes: Lane) -> Aimed | Tried:
    layout, dynamics, pull, centre = course.layout, course.model.dynamics, lanes.u, None
    if not isinstance(dynamics, Trials) and dynamics.first_along_x:
        # Straight chains carry the whole packing along. A sum's rounding would depend on the
        # number of lanes, and that of the extremes does not.
        centre = jax.tree.map(lambda part: (part.min(axis=1) + part.max(axis=1)) / 2, pull)
        pull = pull - column(centre)
    u, circle = layout.stored(lanes.u), Circle(centre, _longest(pull))
    if isinstance(dynamics, Trials):
        disk = jnp.zeros(len(lanes.steps), INDEX)
        return Tried(
            before=u, move=(disk, layout.read(u, disk)), circle=circle, stream=lanes.stream
        )
    assert lanes.chain is not None
    heading = tight_steps.heading_of(layout, lanes.chain, lanes.stream, course.chains_end)
    at, flown = layout.read(u, lanes.chain.active), jnp.zeros_like(lanes.clock)
    return tight_steps.aimed(dynamics, course.model.frame, layout, heading, u, at, circle, flown)


def _step(course: Course, now: Any) -> Aimed | Tried:
    dynamics = course.model.dynamics
    if isinstance(dynamics, Trials):
        return tight_steps.trial(dynamics, course.layout, now)
    return tight_steps.event(dynamics, course.model.frame, course.layout, now)


def _judged(
    model: Model, goal: escape.Goal, lane: Lane, after: Lane, inside: Array, count: Array
) -> Lane:
    """One lane after a block, with its clocks brought up to date, or as it was before."""
    steps, passed = lane.steps + count, count
    # A NaN may drop out of the circle's radius, but it stays in u.
    kept = lane.tight & inside & jnp.isfinite(_longest(after.u))
    if lane.chain is not None:
        assert after.chain is not None and lane.watched is not None
        passed, closed = after.chain.elapsed, steps % WINDOW == 0
        chain = replace(after.chain, elapsed=lane.chain.elapsed + passed)
        kept &= is_moving(chain) & ~(closed & is_unresolved(after.u, chain))
        window = jnp.where(closed, chain.elapsed, 0.0)
        after = replace(
            after,
            chain=replace(chain, elapsed=chain.elapsed - window),
            clock=lane.clock + window,
            watched=jnp.where(steps == goal.watch_from, _marks(after.u), lane.watched),
        )
    ahead, spent = lane.to_sample - passed, steps >= goal.budget
    after = replace(
        after,
        steps=steps,
        to_sample=jnp.where(ahead > 0, ahead, model.sampling - lax.rem(-ahead, model.sampling)),
    )
    return replace(
        choose(kept & (steps <= goal.budget), after, lane),
        tight=kept & ~spent,
        status=jnp.where(kept & spent, escape.BUDGET, lane.status),
    )


def block(course: Course, lanes: Lane, count: Any) -> Lane:
    """`count` steps of each tight lane, which must not pass a multiple of the block size."""
    layout = course.layout
    with rounded_products(course.zero):
        end = lax.fori_loop(0, count, lambda _, now: _step(course, now), _enter(course, lanes))
    if isinstance(end, Tried):
        u = layout.written(end.before, *end.move)
        after = replace(lanes, u=layout.whole(u), stream=end.stream)
    else:
        chain = tight_steps.chain_of(layout, end.heading, end.flown)
        after = replace(lanes, u=layout.whole(end.u), chain=chain, stream=end.heading.stream)
    inside = jnp.sqrt(end.circle.square) < course.reach
    return jax.vmap(partial(_judged, count=count))(course.model, course.goal, lanes, after, inside)
