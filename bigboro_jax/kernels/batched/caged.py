"""The caged phase of many event chains: blocks of events, each kept whole or not at all.

While one small circle holds all displacements, the caged table knows every pair that can meet, and
no sample can show an escape. A block that leaves the circle is dropped, and the next kernel goes on
from its start. So that step depends on the run alone, and not on its budget or its batch.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels import escape, flights, guards
from bigboro_jax.kernels.arrays import choose, largest, middle, rounded_products
from bigboro_jax.kernels.batched import caged_steps
from bigboro_jax.kernels.batched.caged_layout import Layout, column
from bigboro_jax.kernels.batched.caged_steps import Aimed, Circle
from bigboro_jax.kernels.event_chain import Chains
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.state import Bare, State, Status

SHORTEST_BLOCK = 512


def block_size(disks: int) -> int:
    """Choose a divisor of the gridlock window that outweighs the O(N) work of a block."""
    return min(max(SHORTEST_BLOCK, 1 << (disks - 1).bit_length()), guards.WINDOW)


def _enter(model: Model, layout: Layout, runs: State) -> Aimed:
    chains, pull, centre = model.dynamics, runs.space.u, None
    assert isinstance(chains, Chains) and runs.chain is not None
    if chains.first_along_x:  # Straight chains carry the whole packing along.
        pull = pull - column(centre := middle(pull))
    u, circle = layout.stored(runs.space.u), Circle(centre, largest(pull.dot(pull)))
    heading = caged_steps.heading_of(layout, runs.chain, runs.stream, not chains.endless)
    at, flown = layout.read(u, runs.chain.active), jnp.zeros_like(runs.to_sample)
    return caged_steps.aimed(chains, model.frame, layout, heading, u, at, circle, flown)


def _judged(
    model: Model, goal: escape.Goal, count: Array, run: State, after: State, inside: Array
) -> State:
    """Keep a run's block and update its clocks, or return the run as it was before the block."""
    assert run.chain is not None and after.chain is not None
    u, ahead = after.space.u, run.to_sample - after.chain.elapsed
    after = replace(
        after,
        chain=replace(after.chain, elapsed=run.chain.elapsed + after.chain.elapsed),
        steps=run.steps + count,
        to_sample=jnp.where(ahead > 0, ahead, model.sampling - lax.rem(-ahead, model.sampling)),
    )
    after = guards.checked(model, run, after, goal.patience)
    # A NaN may drop out of the circle's radius, but it stays in u.
    valid = inside & jnp.isfinite(largest(u.dot(u))) & (after.status == Status.RUNNING)
    if goal.until is not None:
        valid &= ahead > 0  # Any sample may meet a user's criterion.
    after = escape.judged(model, goal, after, jnp.bool(False), jnp.bool(False))
    dropped = jnp.where(valid, Status.BUDGET.value, Status.OUTGROWN.value)
    return choose(valid & (after.steps <= goal.budget), after, replace(run, status=dropped))


def block(
    model: Model, goal: escape.Goal, layout: Layout, zero: Array, runs: State, count: Array | int
) -> State:
    """Make `count` events of each run. They must not pass a multiple of the block size.

    A valid block that passes the budget is dropped too, with the status BUDGET.
    """
    assert isinstance(model.dynamics, Chains)
    event = partial(caged_steps.event, model.dynamics, model.frame, layout)
    unroll = None if layout.on_cpu else flights.UNROLL
    with rounded_products(zero):
        first = _enter(model, layout, runs)
        end = lax.fori_loop(0, count, lambda _, now: event(now), first, unroll=unroll)
    chain = caged_steps.chain_of(layout, end.heading, end.flown)
    after = replace(runs, space=Bare(layout.whole(end.u)), chain=chain, stream=end.heading.stream)
    inside = jnp.sqrt(end.circle.square) < layout.reach
    return jax.vmap(partial(_judged, model, goal, jnp.int64(count)))(runs, after, inside)
