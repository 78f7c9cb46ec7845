"""A fast escape run that can be stopped, read and stepped by single events."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.escape.worker import fast
from bigboro_jax.kernels import escape
from bigboro_jax.kernels.assembly import pack
from bigboro_jax.kernels.markov import Model

_start = jax.jit(escape.start)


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


class Probe:
    """Carries on past the escape, which it notes in `escaped_at`."""

    def __init__(self, job: EscapeJob, key: np.ndarray) -> None:
        self.model, self.goal, space = jax.device_put(fast.setting(job))
        self.run: Any = jax.device_get(_start(self.model, space, key))
        self.escaped_at: int | None = None

    @property
    def state(self) -> Any:
        return self.run.state

    @property
    def steps(self) -> int:
        return int(self.state.steps)

    @property
    def u(self) -> np.ndarray:
        return pack(self.state.space.u)

    def advance(self, limit: int, watchful: bool = False) -> int:
        """Step up to `limit`, the escape, a gridlock or, if watchful, a neighbour rebuild."""
        goal = replace(self.goal, budget=np.int64(limit))
        self.run = jax.device_get(_finish(self.model, goal, self.run, np.bool(watchful)))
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

    def lifted(self, start: Reference) -> list[tuple[Fraction, Fraction]]:
        """The positions that the displacements stand for, without any rounding."""
        return [
            (Fraction(x) + Fraction(dx), Fraction(y) + Fraction(dy))
            for (x, y), (dx, dy) in zip(start.packing.positions, self.u.tolist(), strict=True)
        ]
