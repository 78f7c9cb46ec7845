"""One long run inside a worker, which can be saved as plain arrays and continued."""

import math
import time
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.equilibrium.job import STATUSES, Arrays, SamplingJob, typical_radius
from bigboro_jax.equilibrium.worker import loop
from bigboro_jax.kernels import guards, markov
from bigboro_jax.kernels.arrays import INDEX, Vec, double, pack, vec, whole
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.model import frame_of, model_of
from bigboro_jax.kernels.neighbours import cells, rows
from bigboro_jax.kernels.state import Chain, Guard, State, Status
from bigboro_jax.numbers import streams
from bigboro_jax.runtime import compiled

_CHAIN_SCALARS = ("active", "to_end", "elapsed", "virial", "action")
_LOGGED_DISKS = 2**16
_SUMS = 260  # more than a run has blocks
_CALL_SECONDS = 0.1
_FRESH = Guard(flight=double(0), idle=whole(0), clock=double(0))

_start = jax.jit(markov.start)


def _plan(job: SamplingJob) -> loop.Plan:
    return loop.Plan(
        burn_in=whole(job.burn_in),
        block=whole(job.block),
        diagnostic=whole(job.diagnostic),
        patience=whole(job.patience),
        counts_samples=np.bool(job.samples is not None),  # type: ignore[arg-type]
        pressure=None if job.pressure is None else double(job.pressure),
        radius=double(typical_radius(job.system)),
        steps_per_sample=double(job.steps_per_sample if job.follows_volume else 0),
    )


def _state(saved: dict[str, Any], space: cells.Grid, sampling: jax.Array) -> State:
    """Rebuild a saved state. Its grid of cells is not saved, as it follows from the positions."""
    chain = None
    if "active" in saved:
        velocities = vec(saved["velocities"]) if "velocities" in saved else None
        scalars = {name: saved[name] for name in _CHAIN_SCALARS}
        chain = Chain(velocity=Vec(*saved["velocity"]), velocities=velocities, **scalars)
    moves = None if chain else saved.get("moves", whole(0))
    # Checkpoints before version 3 have no image counts, which then start from zero.
    images = vec(saved["crossings"]) if "crossings" in saved else space.images
    return State(
        space=replace(space, u=vec(saved["u"]), moves=moves, images=images),
        chain=chain,
        stream=Stream(*saved["stream"]),
        steps=saved["steps"],
        # Version 1 stored a sample that had just been taken as due.
        to_sample=saved["to_sample"] if saved["to_sample"] > 0 else sampling,
        status=saved.get("status", whole(Status.RUNNING)),
        guard=Guard(**{name: saved.get(name, fresh) for name, fresh in vars(_FRESH).items()}),
    )


class LiveChain:
    """A run and its log. New arrays are NumPy's, which a kernel takes faster than `device_put`."""

    def __init__(self, job: SamplingJob, run: int, saved: dict[str, Any] | None) -> None:
        self.job, self.seconds, self._quota = job, 0.0, 1
        model, space = model_of(
            job.system,
            job.algorithm,
            sampling=job.sampling,
            rattle=job.rattle,
            measure=True,
            elastic=job.pressure is not None,
            largest=job.largest_length,
        )
        assert isinstance(space, cells.Grid)
        compiled.make_room((model, space))
        disks = len(job.system.xy)
        space = replace(space, images=Vec(*np.zeros((2, disks))) if job.unwraps else None)
        if saved is None:
            space = replace(space, moves=whole(0) if job.algorithm.rejects else None)
            state = jax.tree.map(np.array, _start(model, space, streams.keys(job.seed, [run])[0]))
            # The start is a sample, too.
            state, saved = replace(state, to_sample=0 * model.sampling), {}
        else:
            state = _state(saved, space, model.sampling)
        sampler = loop.Sampler(
            state=state,
            length=saved.get("length", double(job.system.length)),
            trapped=saved.get("trapped", whole(0)),
            watched=vec(saved["watched"]) if "watched" in saved else state.space.u,
            marked=saved.get("steps", whole(-1)),
        )
        self.room = max(1, min(_LOGGED_DISKS // disks, 1024))  # frames in the log
        log = loop.Log(
            frames=Vec(*np.zeros((2, self.room, disks))),
            images=Vec(*np.zeros((2, self.room, disks))) if job.unwraps else None,
            notes=np.zeros((self.room, len(loop.Note._fields))),  # type: ignore[arg-type]
            noted=np.zeros((), INDEX),  # type: ignore[arg-type]
            sums=np.zeros((_SUMS, 3)),  # type: ignore[arg-type]
            summed=np.zeros((), INDEX),  # type: ignore[arg-type]
        )
        self.model, self.plan, self.sampler, self.log = model, _plan(job), sampler, log
        self._fit_grid(job.largest_length)
        self._call(0, 0)  # compiles

    def _fit_grid(self, length: float) -> None:
        system = replace(self.job.system, length=max(length, self.length) * (1 + 1e-12))
        if self.job.pressure and math.prod(system.cells) > self.model.frame.capacity:
            frame = replace(self.model.frame, capacity=frame_of(system).capacity)
            state, old = self.sampler.state, self.sampler.state.space
            blank = (rows if isinstance(old, rows.Rows) else cells).unfilled(frame, old.u)
            state = replace(state, space=replace(blank, moves=old.moves, images=old.images))
            self.model = replace(self.model, frame=frame)
            self.sampler = replace(self.sampler, state=state)

    def _call(self, end: int, frames: int) -> bool:
        """Call the kernel, and return whether it used up its quota."""
        limits, before = np.array([end, frames, self._quota]), self.steps
        self.sampler, self.log, left = loop.advance(
            self.model, self.plan, self.sampler, self.log, limits
        )
        return not np.asarray(left) or self.steps - before >= self._quota

    def advance(self, end: int, frames: int) -> None:
        """Step for a moment, up to `end` steps in all, or until the log holds `frames`."""
        began = time.perf_counter()
        spent = self._call(end, min(frames, self.room))
        seconds = time.perf_counter() - began
        self.seconds += seconds
        # The cost of a step spans six decades, and the caller waits to show progress.
        if spent or seconds > _CALL_SECONDS:
            self._quota = math.ceil(self._quota * min(64, _CALL_SECONDS / seconds))
        if np.asarray(self.sampler.state.status) == Status.BROKEN:
            raise self.job.algorithm.fault(Status.BROKEN)
        if self.job.pressure:
            self._fit_grid(self.length)

    @property
    def steps(self) -> int:
        return int(np.asarray(self.sampler.state.steps))

    @property
    def length(self) -> float:
        return float(np.asarray(self.sampler.length))

    @property
    def stopped(self) -> bool:
        return bool(np.asarray(self.sampler.state.status) != Status.RUNNING)

    @property
    def noted(self) -> int:
        return int(np.asarray(self.log.noted))

    def status(self) -> str:
        """Return the status of a run that has ended. One in a trap counts as gridlocked."""
        sampler = jax.tree.map(np.asarray, self.sampler)
        status, u = sampler.state.status, sampler.state.space.u
        if not status and sampler.trapped and guards.is_trapped(u, sampler.watched):
            status = Status.GRIDLOCKED
        return STATUSES[status]

    def forget_frames(self) -> None:
        self.log = replace(self.log, noted=np.zeros((), INDEX))  # type: ignore[arg-type]

    def snapshot(self) -> Arrays:
        sampler, state = self.sampler, self.sampler.state
        saved = {
            "u": pack(state.space.u),
            "length": sampler.length,
            "stream": [np.asarray(state.stream.counter), np.asarray(state.stream.increment)],
            "steps": state.steps,
            "to_sample": state.to_sample,
            "status": state.status,
            "trapped": sampler.trapped,
            **vars(state.guard),
        }
        if state.space.images is not None:
            saved["crossings"] = pack(state.space.images)
        if (chain := state.chain) is None:
            assert isinstance(state.space, cells.Grid)
            saved["moves"] = state.space.moves
        else:
            saved |= {name: getattr(chain, name) for name in _CHAIN_SCALARS}
            saved |= {"velocity": pack(chain.velocity), "watched": pack(sampler.watched)}
            if chain.velocities is not None:
                saved["velocities"] = pack(chain.velocities)
        return {name: np.array(value) for name, value in saved.items()}

    def off_contact(self, saved: Arrays) -> np.ndarray:
        """Return u halfway to the next event, where no two disks touch. The run cannot go on."""
        u, state = saved["u"].copy(), self.sampler.state
        if state.chain is None or self.stopped:
            return u
        state = replace(state, chain=replace(state.chain, action=double(0)), guard=_FRESH)
        self.sampler, self._quota = replace(self.sampler, state=state, trapped=whole(0)), 2**16
        self.forget_frames()
        self._call(self.steps + 1, 1)
        velocity, action = saved["velocity"], self.snapshot()["action"]
        u[saved["active"]] += velocity * (action / (velocity @ velocity)) / 2
        return u
