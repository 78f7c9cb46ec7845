"""One long run inside a worker, which can be put away as plain arrays and taken up again."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from bigboro_jax.kernels import assembly, cells, escape, markov
from bigboro_jax.kernels.arrays import Vec
from bigboro_jax.kernels.assembly import pack
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.state import Chain, State
from bigboro_jax.model import streams
from bigboro_jax.model.algorithms import Algorithm, not_finite
from bigboro_jax.model.system import System

Snapshot = dict[str, np.ndarray]
_CHAIN_SCALARS = ("active", "to_end", "elapsed", "virial", "action")


_start = jax.jit(markov.start)


@partial(jax.jit, donate_argnums=0)
def _close_window(state: State) -> tuple[State, jax.Array]:
    assert state.chain is not None
    chain = replace(state.chain, elapsed=0 * state.chain.elapsed)
    return replace(state, chain=chain), escape.is_unresolved(state)


@partial(jax.jit, donate_argnums=1)
def _advance(model: markov.Model, state: State, limit: jax.Array) -> tuple[State, Any]:
    state = markov.advance(model, state, limit)
    return state, markov.is_broken(state)


class LiveChain:
    """`begin` is a run's random key, or a snapshot. Runs on the CPU: one chain is serial work."""

    def __init__(
        self,
        system: System,
        algorithm: Algorithm,
        sampling: float,
        begin: np.ndarray | Snapshot,
        rattle: float = 0.0,
    ) -> None:
        self.algorithm, self.system, self.seconds = algorithm, system, 0.0
        device = jax.local_devices(backend="cpu")[0]
        with jax.default_device(device):
            model, space = assembly.assemble(
                system, algorithm, sampling=sampling, rattle=rattle, measure=True
            )
            self.model = jax.device_put(model, device)
            state = (
                self._restored(begin) if isinstance(begin, dict) else _start(model, space, begin)
            )
        self.state = jax.device_put(state, device, may_alias=False)
        self.advance(0)  # compiles
        self.seconds = 0.0

    def advance(self, limit: int) -> bool:
        """Step until `limit` steps are done in all, or (then True) until a sample is due."""
        began = time.perf_counter()
        self.state, failed = _advance(self.model, self.state, np.int64(limit))
        if np.asarray(failed):
            raise not_finite(self.algorithm)
        self.seconds += time.perf_counter() - began
        return bool(np.asarray(self.state.to_sample) <= 0)

    @property
    def steps(self) -> int:
        return int(np.asarray(self.state.steps))

    def positions(self, u: np.ndarray | None = None) -> np.ndarray:
        u = pack(self.state.space.u) if u is None else u
        return self.system.xy + u if self.system.tight else u

    def snapshot(self) -> Snapshot:
        state, chain = self.state, self.state.chain
        saved = {
            "u": pack(state.space.u),
            "length": np.array(self.system.length),
            "stream": np.array([state.stream.counter, state.stream.increment]),
            "steps": np.array(state.steps),
            "to_sample": np.array(state.to_sample),
        }
        if chain is not None:
            saved |= {name: np.array(getattr(chain, name)) for name in _CHAIN_SCALARS}
            saved["velocity"] = pack(chain.velocity)
            if chain.velocities is not None:
                saved["velocities"] = pack(chain.velocities)
        return saved

    def _space(self, u: np.ndarray, length: float) -> cells.Cells:
        """Cells follow from the positions, so nothing of the grid needs keeping."""
        if length != self.system.length:
            self.system = replace(self.system, length=length)
            self.model = replace(self.model, frame=assembly.frame_of(self.system))
        return cells.unfilled(self.model.frame, assembly.vec(u))

    def _restored(self, saved: dict[str, Any]) -> State:
        chain = None
        if "active" in saved:
            velocities = assembly.vec(saved["velocities"]) if "velocities" in saved else None
            scalars = {name: saved[name] for name in _CHAIN_SCALARS}
            x, y = saved["velocity"]
            chain = Chain(velocity=Vec(x, y), velocities=velocities, **scalars)
        counter, increment = saved["stream"]
        return State(
            space=self._space(saved["u"], float(saved["length"])),
            chain=chain,
            stream=Stream(counter, increment),
            steps=saved["steps"],
            to_sample=saved["to_sample"],
            broken=np.False_,  # type: ignore[arg-type]
        )

    def place(self, xy: np.ndarray, length: float) -> None:
        """Put the disks of a plain system at new positions in a new box."""
        self.state = replace(self.state, space=self._space(xy, length))

    def draw(self) -> float:
        """The run's next random number."""
        stream = self.state.stream
        counter: Any = np.array([stream.counter]) + np.array([stream.increment])
        self.state = replace(self.state, stream=replace(stream, counter=counter[0]))
        return float(streams.uniform(counter)[0])

    def close_window(self) -> bool:
        """Whether the events since the last call were gridlocked."""
        self.state, stuck = _close_window(self.state)
        return bool(np.asarray(stuck))

    def off_contact(self) -> np.ndarray:
        """u halfway to the next event, since at a collision two disks touch. Ends the run."""
        saved = self.snapshot()
        if "active" not in saved:
            return saved["u"]
        self.close_window()
        seconds = self.seconds
        self.advance(self.steps + 1)
        self.seconds = seconds
        assert self.state.chain is not None
        saved["u"][saved["active"]] += saved["velocity"] * float(self.state.chain.elapsed) / 2
        return saved["u"]
