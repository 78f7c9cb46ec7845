"""One long run inside a worker, which can be saved as plain arrays and continued."""

import math
import time
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.equilibrium.job import STATUSES, Arrays, SamplingJob, typical_radius
from bigboro_jax.equilibrium.worker import loop, stored
from bigboro_jax.kernels import driver, guards
from bigboro_jax.kernels.model import Model, frame_of, grid_of, model_of
from bigboro_jax.kernels.neighbours import cells
from bigboro_jax.kernels.physics.vectors import Vec, pack, vec
from bigboro_jax.kernels.pytrees import INDEX, double, whole
from bigboro_jax.kernels.state import Guard, State, Status, Sums
from bigboro_jax.numbers import streams
from bigboro_jax.runtime import compiled

_LOGGED_DISKS = 2**16
_SUMS = 260  # more than a run has blocks
_CALL_SECONDS, _DISK_SECONDS = 0.1, 4e-6
_FRESH = Guard(flight=double(0), idle=whole(0), clock=double(0))

_start = jax.jit(driver.start)


def _plan(job: SamplingJob) -> loop.Plan:
    disks, rate = len(job.system.xy), job.algorithm.step_rate
    rates = (rate(1, disks) - rate(0, disks), rate(0, disks)) if job.algorithm.timed else (0, 0)
    return loop.Plan(
        burn_in=whole(job.burn_in),
        block=whole(job.block),
        diagnostic=whole(job.diagnostic),
        counts_samples=np.bool(job.samples is not None),  # type: ignore[arg-type]
        pressure=None if job.pressure is None else double(job.pressure),
        radius=double(typical_radius(job.system)),
        steps_per_sample=double(job.steps_per_sample if job.follows_volume else 0),
        rates=(double(rates[0]), double(rates[1])),
    )


def _resumed(model: Model, space: cells.Grid, key: np.ndarray, saved: Arrays) -> State:
    shapes = jax.eval_shape(_start, model, space, key)
    blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    state = stored.state_of(saved, driver.entered(model, blank, space))
    # Version 1 stored a sample that had just been taken as due.
    return state if state.to_sample > 0 else replace(state, to_sample=model.sampling)


class LiveChain:
    """A run and its log. New arrays are NumPy's, which a kernel takes faster than `device_put`."""

    def __init__(self, job: SamplingJob, run: int, saved: dict[str, Any] | None) -> None:
        self.job, self.seconds, self._quota = job, 0.0, 1
        disks, elastic, key = (
            len(job.system.xy),
            bool(job.pressure),
            streams.keys(job.seed, [run])[0],
        )
        model = model_of(
            job.system,
            job.algorithm,
            sampling=job.sampling,
            patience=job.patience,
            rattle=job.rattle,
            elastic=elastic,
            measure=True,
        )
        space = replace(
            grid_of(model.frame, job.system, job.largest_length, elastic),
            moves=whole(0) if job.algorithm.rejects else None,
            images=Vec(*np.zeros((2, disks))) if job.unwraps else None,
        )
        compiled.make_room((model, space))
        if saved is None:
            state = jax.tree.map(np.array, _start(model, space, key))
            # The start is a sample, too.
            state, saved = replace(state, to_sample=0 * model.sampling), {}
        else:
            state = _resumed(model, space, key, saved)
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
            assert isinstance(old, cells.Grid)
            space = replace(old.blank(frame), moves=old.moves, images=old.images)
            state = replace(state, space=space)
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
        # Even a call of one step may cost O(N).
        moment = _CALL_SECONDS + _DISK_SECONDS * len(self.job.system.xy)
        if spent or seconds > moment:
            self._quota = math.ceil(self._quota * min(64, moment / seconds))
        if np.asarray(self.sampler.state.status) == Status.BROKEN:
            raise self.job.algorithm.fault(self.model.dynamics.cause(self.sampler.state))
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
        if not status and sampler.trapped and guards.is_trapped(self.model, u, sampler.watched):
            status = Status.GRIDLOCKED
        return STATUSES[status]

    def forget_frames(self) -> None:
        self.log = replace(self.log, noted=np.zeros((), INDEX))  # type: ignore[arg-type]

    def snapshot(self) -> Arrays:
        sampler = self.sampler
        saved = {"length": np.array(sampler.length), "trapped": np.array(sampler.trapped)}
        if self.job.algorithm.timed:
            saved["watched"] = pack(sampler.watched)
        return saved | stored.arrays_of(sampler.state)

    def off_contact(self) -> np.ndarray:
        """Return u halfway to the next event, where no two disks touch. The run cannot go on."""
        state = jax.tree.map(np.array, self.sampler.state)
        if state.sums is None or self.stopped:
            return pack(state.space.u)
        ahead = replace(self.sampler.state, sums=Sums(double(0), double(0)), guard=_FRESH)
        self.sampler, self._quota = replace(self.sampler, state=ahead, trapped=whole(0)), 2**16
        self.forget_frames()
        self._call(self.steps + 1, 1)
        return pack(self.model.dynamics.drifted(state, self.snapshot()["action"] / 2))  # type: ignore[arg-type]
