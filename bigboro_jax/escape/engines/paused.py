"""Turn the states of runs into bytes and back, and finish on a core what an accelerator began."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from bigboro_jax.escape.chunks import ENDED, Paused
from bigboro_jax.escape.engines.fast import prepared
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.kernels import batches
from bigboro_jax.kernels.pytrees import T
from bigboro_jax.kernels.state import State


def as_bytes(runs: object, count: int) -> np.ndarray:
    """Return a row of bytes for each of the `count` runs of a pytree, or of a stack of them."""
    leaves = (np.ascontiguousarray(leaf).reshape(count, -1) for leaf in jax.tree.leaves(runs))
    return np.hstack([leaf.view(np.uint8) for leaf in leaves])


def overwritten(runs: T, count: int, saved: Mapping[int, bytes]) -> T:
    """Return the runs with the rows of `as_bytes` that are `saved` for some of their places."""
    rows, (leaves, structure) = as_bytes(runs, count), jax.tree.flatten(runs)
    rows[list(saved)] = np.frombuffer(b"".join(saved.values()), np.uint8).reshape(-1, len(rows[0]))
    columns = np.split(rows, np.cumsum([leaf.nbytes // count for leaf in leaves[:-1]]), axis=1)
    pairs = zip(columns, leaves, strict=True)
    leaves = [new.copy().view(old.dtype).reshape(old.shape) for new, old in pairs]
    return jax.tree.unflatten(structure, leaves)


def run(job: EscapeJob, runs: Sequence[int], paused: Mapping[int, Paused]) -> Batch:
    """Do as `fast.run`, but take up the runs that are `paused` where they stand."""
    engine = prepared(job, len(runs) - sum(item.stage == ENDED for item in paused.values()))

    def finish(some: Sequence[int], fresh: State) -> State:
        own = {lane: paused[run] for lane, run in enumerate(some) if run in paused}
        state = overwritten(fresh, engine.size, {lane: item.state for lane, item in own.items()})
        unknown = jax.tree.map(lambda part: np.full(part.shape, np.nan), state.space.u)
        seen = {lane: item.watched for lane, item in own.items() if item.watched}
        return batches.finish(
            engine.problem, state, engine.call, overwritten(unknown, engine.size, seen)
        )

    return engine.batch(runs, finish)
