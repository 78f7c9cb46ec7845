"""The tight phase on a CPU: runs side by side in vectors while there are enough, then one by one.

A run's result must not depend on its company. The two widths are compiled separately, and may
round differently, so the wide one is used only where a trial shows that it gives the same bits.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import tight
from bigboro_jax.kernels.arrays import INDEX, put, take
from bigboro_jax.kernels.event_chain import Chains
from bigboro_jax.kernels.tight import Course, Lane
from bigboro_jax.system.tight_table import CANDIDATES, WIDTH

FEWEST = WIDTH // 3 + 1  # runs for which the vectors pay
ENDLESS = 2**62
TURN = 16  # blocks, after which other lanes may come first
_TRIAL_GAP, _TRIAL_CHAIN, _TRIAL_STEPS = 1e-4, 1e-3, 256


@jax.jit
def loosen(course: Course, lanes: Lane, count: Array, blocks: Array, fewest: Array) -> Lane:
    """Up to `blocks` blocks of `count` steps, on as many tight lanes at a time as the course has.

    It stops when fewer than `fewest` are tight. The lanes take turns, so that they end together.
    """
    width, size = len(course.reach), len(lanes.tight)

    def visit(carry: tuple) -> tuple:
        lanes, blocks = carry
        # The tight lanes with the fewest steps. If there are too few, others fill up.
        steps, places = jnp.where(lanes.tight, lanes.steps, ENDLESS), np.arange(size, dtype=INDEX)
        ahead = steps - np.tri(size, k=-1, dtype=int) < steps[:, None]
        chosen = ahead.sum(axis=1, dtype=INDEX) == places[:width, None]
        held = (chosen * places).sum(axis=1, dtype=INDEX)
        before, last = take(lanes, held), jnp.maximum(blocks - TURN, 0)

        def all_stay(inner: tuple) -> Array:
            return (inner[0].tight == before.tight).all() & (inner[1] > last)

        def block(inner: tuple) -> tuple:
            return tight.block(course, inner[0], count), inner[1] - 1

        def store(place: Array, lanes: Lane) -> Lane:
            return put(lanes, take(held, place), take(after, place))

        after, blocks = lax.while_loop(all_stay, block, (before, blocks))
        return lax.fori_loop(INDEX(0), INDEX(width), store, lanes), blocks

    def worthwhile(carry: tuple) -> Array:
        return (carry[0].tight.sum() >= fewest) & (carry[1] > 0)

    return lax.while_loop(worthwhile, visit, (lanes, blocks))[0]


def _roughened(course: Course, lanes: Lane, budget: int) -> tuple[Course, Lane]:
    """With wide gaps, short chains and frequent refreshes, so that all rounding shows."""
    like: Any = np.full_like  # On the host: each JAX operation out here would be compiled.
    lanes = jax.device_get(lanes)
    runs = np.resize(np.flatnonzero(lanes.tight), len(lanes.tight))
    lanes = jax.tree.map(lambda part: part[runs], lanes)
    lanes = replace(lanes, tight=np.arange(len(runs)) < WIDTH)
    rows = course.layout.rows + np.repeat([0, 0, _TRIAL_GAP], CANDIDATES)
    dynamics: Any = course.model.dynamics
    if isinstance(dynamics, Chains) and dynamics.refresh is not None:
        dynamics = replace(dynamics, refresh=like(dynamics.refresh, 0.5))
    if course.chains_end:
        assert lanes.chain is not None
        dynamics = replace(dynamics, chain_time=like(dynamics.chain_time, _TRIAL_CHAIN))
        to_end = like(lanes.chain.to_end, _TRIAL_CHAIN)
        lanes = replace(lanes, chain=replace(lanes.chain, to_end=to_end))
    course = replace(
        course,
        model=replace(course.model, dynamics=dynamics),
        goal=replace(course.goal, budget=like(course.goal.budget, budget)),
        reach=like(course.reach, np.inf),
        layout=replace(course.layout, rows=rows),
    )
    return course, jax.device_put(lanes)


def _agree(course: Course, lanes: Lane) -> bool | None:
    """Whether both widths give the same bits. None if too few of the trial's runs stayed tight."""
    rough, lanes = _roughened(course, lanes, _TRIAL_STEPS)
    wide = jax.device_put(rough.of_lanes(np.zeros(WIDTH, int)))
    together = loosen(wide, lanes, _TRIAL_STEPS, 1, 1)
    apart = loosen(jax.device_put(rough), lanes, _TRIAL_STEPS, WIDTH, 1)
    # The wide gaps let a disk slip out now and then, most of all from a flat packing.
    if np.count_nonzero(np.asarray(apart.steps)[:WIDTH]) < WIDTH // 4:
        return None
    return jax.tree.all(jax.tree.map(np.array_equal, together, apart))


_agreed: dict[Any, bool | None] = {}  # for each kernel


class Lanes:
    def __init__(self, course: Course, trial: Lane) -> None:
        """`course` has one lane. The tight lanes of `trial` hold runs at their start."""
        self._course, self._trial = course, trial
        self._narrow, self._count = jax.device_put(course), tight.block_size(course.layout.disks)
        self.wide: Course | None = None
        self._tried = False
        loosen(self._narrow, trial, self._count, 0, 1)  # compiles

    def within(self, budget: int) -> "Lanes":
        """The same kernels, for a smaller budget."""

        def cut(course: Any) -> Any:
            budgets = np.full(len(course.reach), budget)
            return replace(course, goal=replace(course.goal, budget=budgets))

        other = copy(self)
        other._course, other._narrow = cut(self._course), cut(self._narrow)
        other.wide = self.wide and cut(self.wide)
        return other

    def widen(self) -> None:
        """Compile the wide kernel, and use it from now on if it agrees."""
        if not self._tried:
            self._tried, kernel = True, jax.tree.structure(self._course)
            if _agreed.get(kernel) is None:
                _agreed[kernel] = _agree(self._course, self._trial)
            if _agreed[kernel]:
                self.wide = jax.device_put(self._course.of_lanes(np.zeros(WIDTH, int)))

    def loosened(self, lanes: Lane) -> Lane:
        """At the end of their tight phase, or exactly at their budget."""
        lanes, budget = self._stepped(lanes, self._count), int(self._course.goal.budget[0])
        short = tight.up_to_budget(jax.device_get(lanes), budget)
        if not short.tight.any():
            return lanes
        return self._stepped(jax.device_put(short), budget % self._count)

    def _stepped(self, lanes: Lane, count: int) -> Lane:
        if self.wide is not None:
            lanes = loosen(self.wide, lanes, count, ENDLESS, FEWEST)
        return loosen(self._narrow, lanes, count, ENDLESS, 1)
