"""The driver of all escape runs: a batch goes through a few kernels, from the fastest to the last.

Each kernel takes the runs that it can, and leaves them ended or outgrown. All of it is pure, and
can be traced. Called with concrete arrays, it compiles only the kernels that some run needs.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import escape, guards, markov
from bigboro_jax.kernels.arrays import INDEX, Vec, choose, put, rounded_products, take, when
from bigboro_jax.kernels.batched import caged, lockstep
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.indexing import flat_batches
from bigboro_jax.kernels.metropolis import Trials
from bigboro_jax.kernels.model import Model
from bigboro_jax.kernels.problem import Kernel, Problem
from bigboro_jax.kernels.state import Bare, State, Status
from bigboro_jax.numbers import streams

CAGED_TURN = 16  # blocks, after which other runs may come first
TABLE_TURN = 16  # inner loops, after which a GPU asks the host whether to go on
_NEVER = 2**62
Block = Callable[[State], State]
Call = Callable[[Problem, Kernel, State], State]


@jax.jit
def start(model: Model, keys: Array, leaders: Array, used: Array) -> State:
    """Start a run for each row of `keys`. Runs with equal `leaders` share an order of disks.

    The runs that are not `used` only fill the batch, and count as ended.
    """

    def one(key: Array, leader: Array, used: Array) -> State:
        zeros, order = jnp.zeros_like(model.frame.origin.x), None  # type: ignore[union-attr]
        state = markov.start(model, Bare(Vec(zeros, zeros)), key)
        if state.chain is None:
            order = Stream(*streams.key_of(streams.mix(~leader[0])))
        status = jnp.where(used, state.status, Status.STALLED.value)
        return replace(state, status=status, order=order, batched=state.steps)

    return jax.vmap(one)(keys, leaders, used)


def _waiting(problem: Problem, kernel: Kernel, runs: State) -> Array:
    """Mark the runs that this kernel can take."""
    waiting = (runs.status == Status.RUNNING) & (runs.steps < problem.limit(kernel))
    if kernel.name == "caged":
        return waiting & (runs.batched == runs.steps) & (problem.layout.reach > 0)
    if kernel.name == "lockstep":
        return waiting & (runs.steps >= problem.model.dynamics.shared_from)  # type: ignore[union-attr]
    return waiting & problem.listed if kernel.name == "lists" else waiting


def _counted(block: Block, runs: State) -> State:
    after = block(runs)
    return replace(after, batched=runs.batched + (after.steps - runs.steps))


def _in_turns(
    kernel: Kernel, waiting: Callable[[State], Array], block: Block, runs: State
) -> State:
    """Give `block` the waiting runs with the fewest steps, so that all end at about one time."""

    def turn(runs: State) -> State:
        steps = jnp.where(waiting(runs), runs.steps, _NEVER)
        first = steps.argmin().astype(INDEX)
        if runs.order is not None:
            alike = runs.order.counter == take(runs.order.counter, first)
            steps = jnp.where(alike & (steps == steps.min()), steps, _NEVER)

        def pick(steps: Array, _: None) -> tuple[Array, Array]:
            # If too few wait, copies of the first fill the vector.
            run = jnp.where(steps.min() < _NEVER, steps.argmin().astype(INDEX), first)
            return put(steps, run, jnp.int64(_NEVER)), run

        def store(lane: Array, runs: State) -> State:
            return put(runs, take(held, lane), take(after, lane))

        held = lax.scan(pick, steps, length=kernel.width)[1]
        after = _counted(block, take(runs, held))
        return lax.fori_loop(INDEX(0), INDEX(kernel.width), store, runs)

    return lax.while_loop(lambda runs: waiting(runs).sum() >= kernel.fewest, turn, runs)


def _all_at_once(
    waiting: Callable[[State], Array], block: Block, blocks: int, runs: State
) -> State:
    """Give `block` all runs, and keep what it makes of those that wait."""

    def once(_: Array, runs: State) -> State:
        with flat_batches():
            return jax.vmap(choose)(waiting(runs), _counted(block, runs), runs)

    turn = partial(lax.fori_loop, 0, blocks, once)
    return lax.while_loop(lambda runs: waiting(runs).any(), turn, runs)


def _caged(problem: Problem, kernel: Kernel, runs: State) -> State:
    goal, size = problem.goal, caged.block_size(problem.disks)
    block = partial(caged.block, problem.model, goal, problem.layout, problem.zero)
    if not kernel.width:  # The next kernel makes a last block that the budget cuts short.
        waiting = partial(_waiting, problem, kernel)
        return _all_at_once(waiting, partial(block, count=size), CAGED_TURN, runs)

    def blocks_of(last: Array, runs: State) -> State:
        """Make whole blocks, or if `last` the parts of those that would pass the budget."""

        def waiting(runs: State) -> Array:
            cut = (runs.status == Status.BUDGET) & (runs.steps < goal.budget)
            return jnp.where(last, cut, _waiting(problem, kernel, runs))

        def turn(runs: State) -> State:
            def going(carry: tuple[State, Array]) -> Array:
                return (carry[0].status == Status.RUNNING).all() & (carry[1] < CAGED_TURN)

            def once(carry: tuple[State, Array]) -> tuple[State, Array]:
                steps = carry[0].steps[0]
                count = jnp.where(last, goal.budget - steps, size - steps % size)
                return block(carry[0], count), carry[1] + 1

            first = replace(runs, status=jnp.zeros_like(runs.status)), jnp.int64(0)
            return lax.while_loop(going, once, first)[0]

        return _in_turns(kernel, waiting, turn, runs)

    return lax.fori_loop(0, 2, blocks_of, runs)


def _one_by_one(problem: Problem, kernel: Kernel, runs: State) -> State:
    waiting = _waiting(problem, kernel, runs)
    model, blank = problem.scalar(kernel.name, Vec(*jnp.zeros((2, problem.disks))))
    if listed := kernel.name == "lists":  # The packing's lists serve each run at first.
        blank = when(waiting.any(), lambda space: space.refreshed(model.frame), blank)

    def finished(number: Array, runs: State) -> State:
        run = take(runs, number)
        space = blank.moved_to(run.space.u) if listed else replace(blank, u=run.space.u)
        run = escape.finish(model, problem.goal, replace(run, space=space))
        return put(runs, number, replace(run, space=Bare(run.space.u)))

    def visit(number: Array, runs: State) -> State:
        return when(take(waiting, number), partial(finished, number), runs)

    return lax.fori_loop(INDEX(0), INDEX(len(waiting)), visit, runs)


def _on_table(problem: Problem, kernel: Kernel, run: State) -> State:
    space = problem.table if kernel.name == "table" else problem.all_pairs
    run = replace(run, space=replace(space, u=run.space.u).after_flights())
    run = escape.proceed(problem.model, problem.goal, run)
    return replace(run, space=Bare(run.space.u))


@partial(jax.jit, static_argnums=1)
def run_kernel(problem: Problem, kernel: Kernel, runs: State) -> State:
    """Advance the runs as far as this kernel can."""
    waiting = partial(_waiting, problem, kernel)
    if kernel.name == "caged":
        return _caged(problem, kernel, runs)
    if kernel.name == "lockstep":
        block = partial(lockstep.block, problem.model, problem.goal, problem.table, problem.zero)
        return _in_turns(kernel, waiting, block, runs)
    with rounded_products(problem.zero) if kernel.rounded else nullcontext():
        if kernel.name in ("lists", "cells"):
            return _one_by_one(problem, kernel, runs)
        block = jax.vmap(partial(_on_table, problem, kernel))
        return _all_at_once(waiting, block, TABLE_TURN, runs)


def _is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def advance(problem: Problem, runs: State, limit: Any, call: Call = run_kernel) -> State:
    """Advance every run to `limit` steps, or to its end if that comes first.

    A pause at a multiple of `guards.WINDOW` changes nothing in what follows.
    """
    # Outside a trace, each JAX operation here would be compiled by itself.
    xp: Any = jnp if (traced := _is_traced(problem, runs, limit)) else np
    status, problem = xp.asarray(runs.status), problem.within(limit)
    for number, kernel in enumerate(problem.kernels):
        steps, batched = xp.asarray(runs.steps), xp.asarray(runs.batched)
        goes_on = (status == Status.BUDGET) & (steps < limit)
        # The same kernel in another width would drop the same block.
        if not number or kernel.name != problem.kernels[number - 1].name:
            goes_on |= status == Status.OUTGROWN
        status = xp.where(goes_on, Status.RUNNING.value, status)
        runs = replace(runs, status=status)
        waiting = _waiting(problem, kernel, replace(runs, steps=steps, batched=batched))
        if traced or waiting.sum() >= kernel.fewest:
            part, kernel = problem.for_kernel(kernel)
            runs = call(part, kernel, runs)
            status = xp.asarray(runs.status)
    # The last kernel takes any finite move.
    return replace(runs, status=xp.where(status == Status.OUTGROWN, Status.BROKEN.value, status))


def finish(problem: Problem, runs: State, call: Call = run_kernel) -> State:
    """Advance every run to its end. A run whose budget ends in a trap counts as gridlocked."""
    if isinstance(problem.model.dynamics, Trials):
        return advance(problem, runs, problem.goal.budget, call)
    if traced := _is_traced(problem, runs):

        def up_to(carry: tuple, limit: Array) -> tuple:
            return (carry[1].space.u, advance(problem, carry[1], limit)), None

        limits = jnp.stack([problem.watch_from, problem.goal.budget])
        watched, runs = lax.scan(up_to, (runs.space.u, runs), limits)[0]
    else:
        runs = advance(problem, runs, problem.watch_from, call)
        watched, runs = runs.space.u, advance(problem, runs, problem.goal.budget, call)
        watched, runs = jax.tree.map(np.asarray, (watched, runs))
    trapped = guards.is_trapped(runs.space.u, watched) & (problem.watch_from > 0)
    trapped &= runs.status == Status.BUDGET
    status = (jnp if traced else np).where(trapped, Status.GRIDLOCKED.value, runs.status)
    return replace(runs, status=status)


def whole_runs(problem: Problem, keys: Array, leaders: Array, used: Array) -> State:
    return finish(problem, start(problem.model, keys, leaders, used))
