"""The two ways in which a kernel that steps runs side by side is given the runs of a batch."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.pytrees import INDEX, choose
from bigboro_jax.kernels.state import State
from bigboro_jax.kernels.xla import flat_batches, put, take

_NEVER = 2**62
Block = Callable[[State], State]
Waiting = Callable[[State], Array]


def _counted(block: Block, runs: State) -> State:
    after = block(runs)
    return replace(after, batched=runs.batched + (after.steps - runs.steps))


def in_turns(width: int, fewest: int, waiting: Waiting, block: Block, runs: State) -> State:
    """Give `block` the `width` waiting runs with the fewest steps, so that all end together."""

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

        held = lax.scan(pick, steps, length=width)[1]
        after = _counted(block, take(runs, held))
        return lax.fori_loop(INDEX(0), INDEX(width), store, runs)

    return lax.while_loop(lambda runs: waiting(runs).sum() >= fewest, turn, runs)


def all_at_once(waiting: Waiting, block: Block, blocks: int, runs: State) -> State:
    """Give `block` all runs, and keep what it makes of those that wait.

    So many `blocks` are one `Kernel.turn`, after which a GPU asks the host whether to go on.
    """

    def once(_: Array, runs: State) -> State:
        with flat_batches():
            return jax.vmap(choose)(waiting(runs), _counted(block, runs), runs)

    return lax.fori_loop(0, blocks, once, runs)
