"""A fast escape run that can be stopped, read and stepped by single events.

It goes the way of a run of `escape`: through the tight kernel, the hand-over and the general loop.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.escape.worker import lanes, loops
from bigboro_jax.escape.worker.setting import course_of, setting
from bigboro_jax.kernels import escape, tight
from bigboro_jax.kernels.arrays import take
from bigboro_jax.kernels.assembly import double, pack
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space


@jax.jit
def _handed_over(goal: escape.Goal, space: Space, lanes: tight.Lane) -> escape.Run:
    return tight.handed_over(goal, space, take(lanes, jnp.uint32(0)))


@jax.jit
def _finish(model: Model, goal: escape.Goal, run: escape.Run, watchful: jax.Array) -> escape.Run:
    """`escape.finish`, but if `watchful` it stops just before the neighbours are found anew."""

    def going(carry: tuple) -> jax.Array:
        watching, run = carry
        return (run.status == escape.RUNNING) & ~(watching & run.state.space.stale)

    def proceed(carry: tuple) -> tuple:
        return watchful, escape.proceed(model, goal, carry[1])

    run = replace(run, status=jnp.int32(escape.RUNNING))
    return lax.while_loop(going, proceed, (jnp.bool(False), run))[1]


def _fetched(values: Any) -> Any:
    """As `jax.device_get`, which is slow for many small arrays."""
    return jax.tree.map(np.asarray, values)


def lifted(start: Reference, u: np.ndarray) -> list[tuple[Fraction, Fraction]]:
    """The positions that the displacements stand for, without any rounding."""
    return [
        (Fraction(x) + Fraction(dx), Fraction(y) + Fraction(dy))
        for (x, y), (dx, dy) in zip(start.packing.positions, u.tolist(), strict=True)
    ]


class Probe:
    """Carries on past the escape, which it notes in `escaped_at`."""

    def __init__(self, job: EscapeJob, key: np.ndarray) -> None:
        self.model, self.goal, self._space = jax.device_put(setting(job))
        self.course = jax.device_put(
            course_of([replace(job, max_steps=lanes.ENDLESS)], on_cpu=True)
        )
        self.escaped_at: int | None = None
        self.handed_over_at: int | None = None
        disks = len(self._space.u.x)
        self._lanes: Any = None
        # A run of no steps finds the neighbours of u = 0, as for `escape`.
        unrattled = replace(self.model, rattle=double(0))
        self._show(loops.start_each(unrattled, disks, key[None], 1))
        still = replace(self.goal, budget=np.int64(0))
        self._space = _finish(self.model, still, self.run, np.False_).state.space
        self._show(loops.start_each(self.model, disks, key[None], 1))
        if not (job.batched and self.course.reach[0] > 0):
            self._lanes = None

    def _show(self, held: tight.Lane) -> None:
        """In the tight phase, `run` is what the general loop would be handed now."""
        self._lanes = _fetched(held)
        self.run: Any = _fetched(_handed_over(self.goal, self._space, held))

    @property
    def is_tight(self) -> bool:
        return self._lanes is not None

    @property
    def state(self) -> Any:
        return self.run.state

    @property
    def steps(self) -> int:
        return int(self.state.steps)

    @property
    def u(self) -> np.ndarray:
        return pack(self.state.space.u)

    def _loosen(self, limit: int) -> None:
        size, held = tight.block_size(len(self.u)), self._lanes
        while held.tight[0] and (steps := int(held.steps[0])) < limit:
            count = min(limit - steps, size - steps % size)
            blocks = (limit - steps) // size if count == size else 1
            held = _fetched(lanes.loosen(self.course, held, count, blocks, 1))
        self._show(held)
        if not held.tight[0]:
            self._lanes, self.handed_over_at = None, self.steps

    def advance(self, limit: int, watchful: bool = False) -> int:
        """Step up to `limit`, the hand-over, the escape, a gridlock or, if watchful, a rebuild."""
        if self.is_tight:
            self._loosen(limit)
            return escape.RUNNING
        goal = replace(self.goal, budget=np.int64(limit))
        self.run = _fetched(_finish(self.model, goal, self.run, np.bool(watchful)))
        if self.run.status == escape.ESCAPED:
            self.escaped_at, self.goal = self.steps, replace(self.goal, gap=np.float64(np.inf))
        return int(self.run.status)

    def step(self) -> float:
        """Make one step, and return its Monte Carlo time (NaN if it never came)."""
        chain, limit = self.state.chain, self.steps + 1
        if chain is not None:
            self._set_clocks(0.0)
        while self.steps < limit:
            if self.advance(limit) in (escape.BROKEN, escape.BUDGET) and self.steps < limit:
                return np.nan
        if chain is None:
            return 0.0
        time = float(self.run.clock + self.state.chain.elapsed)
        self._set_clocks(chain.elapsed + time)
        return time

    def _set_clocks(self, elapsed: float) -> None:
        state = replace(self.state, chain=replace(self.state.chain, elapsed=np.float64(elapsed)))
        self.run = replace(self.run, state=state, clock=np.float64(0))
        if self.is_tight:
            chain = replace(self._lanes.chain, elapsed=np.array([elapsed], float))
            self._lanes = replace(self._lanes, chain=chain, clock=np.zeros(1))
