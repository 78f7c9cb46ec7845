"""The tight phase on a CPU: runs side by side in vectors while there are enough, then one by one.

A run's result must not depend on its company. The two widths are compiled separately, and may
round differently, so the wide one is used only where a trial shows that it gives the same bits.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.escape.job import LANES
from bigboro_jax.kernels import tight
from bigboro_jax.kernels.arrays import INDEX, put, take
from bigboro_jax.kernels.event_chain import Chains
from bigboro_jax.kernels.tight import Course, Lane
from bigboro_jax.model.tight_table import CANDIDATES

FEWEST = LANES // 2 + 1  # runs for which the vectors pay
ENDLESS = 2**62
_TRIAL_GAP, _TRIAL_CHAIN = 1e-4, 1e-3


@jax.jit
def loosen(course: Course, lanes: Lane, count: Array, blocks: Array, fewest: Array) -> Lane:
    """Up to `blocks` blocks of `count` steps, on as many tight lanes at a time as the course has.

    It stops when fewer than `fewest` are tight.
    """
    width, size = len(course.reach), len(lanes.tight)

    def visit(carry: tuple) -> tuple:
        lanes, blocks = carry
        # The first lanes that are tight. If there are too few, the last lane fills up.
        rank = (np.tri(size, dtype=bool) & lanes.tight).sum(axis=1, dtype=INDEX)
        held = (rank[:-1] <= jnp.arange(width, dtype=INDEX)[:, None]).sum(axis=1, dtype=INDEX)
        before = take(lanes, held)

        def all_stay(inner: tuple) -> Array:
            return (inner[0].tight == before.tight).all() & (inner[1] > 0)

        def block(inner: tuple) -> tuple:
            return tight.block(course, inner[0], count), inner[1] - 1

        def store(place: Array, lanes: Lane) -> Lane:
            return put(lanes, take(held, place), take(after, place))

        after, blocks = lax.while_loop(all_stay, block, (before, blocks))
        return lax.fori_loop(INDEX(0), INDEX(width), store, lanes), blocks

    def worthwhile(carry: tuple) -> Array:
        return (carry[0].tight.sum() >= fewest) & (carry[1] > 0)

    return lax.while_loop(worthwhile, visit, (lanes, blocks))[0]


def _roughened(course: Course, lanes: Lane) -> tuple[Course, Lane]:
    """With wide gaps, short chains and frequent refreshes, so that all rounding shows."""
    course, lanes = jax.device_get((course, lanes))
    rows = course.layout.rows + np.repeat([0, 0, _TRIAL_GAP], CANDIDATES)
    dynamics: Any = course.model.dynamics
    if isinstance(dynamics, Chains) and dynamics.refresh is not None:
        dynamics = replace(dynamics, refresh=np.full_like(dynamics.refresh, 0.5))
    if course.chains_end:
        assert lanes.chain is not None
        dynamics = replace(dynamics, chain_time=np.full_like(dynamics.chain_time, _TRIAL_CHAIN))
        to_end = np.full_like(lanes.chain.to_end, _TRIAL_CHAIN)
        lanes = replace(lanes, chain=replace(lanes.chain, to_end=to_end))
    course = replace(
        course,
        model=replace(course.model, dynamics=dynamics),
        goal=replace(course.goal, budget=np.full_like(course.goal.budget, ENDLESS)),
        reach=np.full_like(course.reach, np.inf),
        layout=replace(course.layout, rows=rows),
    )
    return jax.device_put((course, lanes))


class Lanes:
    def __init__(self, course: Course, trial: Lane) -> None:
        """`course` has one lane. The first LANES of `trial` hold runs at their start."""
        self._course, self._trial = course, trial
        self.narrow, self.count = jax.device_put(course), tight.block_size(course.layout.disks)
        loosen(self.narrow, trial, self.count, 0, 1)  # compiles

    @cached_property
    def wide(self) -> Course | None:
        wide = self._course.of_lanes(np.zeros(LANES, int))
        rough, trial = _roughened(wide, self._trial)
        together = loosen(rough, trial, self.count, 1, 1)
        # A budget of one block ends each run in turn.
        alone, _ = _roughened(self._course, self._trial)
        alone = replace(
            alone, goal=replace(alone.goal, budget=jax.device_put(np.array([self.count])))
        )
        apart = loosen(alone, trial, self.count, LANES, 1)
        ours, theirs = ((end.u, end.chain, end.stream, end.steps) for end in (together, apart))
        same = all(jax.tree.leaves(jax.tree.map(np.array_equal, ours, theirs)))
        return jax.device_put(wide) if same and np.asarray(apart.steps)[:LANES].all() else None

    def loosened(self, lanes: Lane, runs: int) -> Lane:
        """The lanes, which hold so many runs, at the end of their tight phase."""
        if runs >= LANES and self.wide is not None:
            lanes = loosen(self.wide, lanes, self.count, ENDLESS, FEWEST)
        return loosen(self.narrow, lanes, self.count, ENDLESS, 1)
