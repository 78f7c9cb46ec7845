"""Escape runs on the fast engine, inside a worker."""

import time
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from bigboro_jax.escape.job import STATUSES, Batch, EscapeJob
from bigboro_jax.escape.worker import lanes, loops
from bigboro_jax.kernels import assembly, escape
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space
from bigboro_jax.model import algorithms, streams
from bigboro_jax.model.system import System
from precise import InputError

Setting = tuple[Model, escape.Goal, Space]


def device() -> jax.Device:
    """The default device, provided that it really computes in doubles."""
    first = jax.local_devices()[0]
    try:
        resolved = first.platform == "cpu" or float(jax.numpy.float64(1) + 1e-15) > 1
    except (RuntimeError, TypeError):
        resolved = False
    if not resolved or first.platform.lower() in ("tpu", "metal"):
        raise InputError(
            f"the device {first.device_kind} has no float64, which the kernels need. "
            "Set JAX_PLATFORMS=cpu, or use a GPU."
        )
    return first


def setting(job: EscapeJob, listed: bool = True) -> Setting:
    system = job.start
    assert isinstance(system, System)
    distance = 2 * (1 + job.gamma)
    model, space = assembly.assemble(
        system,
        job.algorithm,
        sampling=job.sampling_time if algorithms.is_event_chain(job.algorithm) else len(system.xy),
        listed=listed and assembly.suits_lists(system, job.algorithm, distance),
        sight=distance,
        rattle=job.rattle,
    )
    goal = escape.Goal(
        gap=assembly.double(distance**2 - 4 * system.radius**2),
        budget=assembly.whole(job.max_steps),
        watch_from=assembly.whole(escape.watch_from(job.max_steps)),
        patience=assembly.whole(min(10 * job.max_steps + 10**6, 2**62)),
    )
    return model, goal, space


_ready: dict[tuple[str, bool], loops.Loops | lanes.Lanes] = {}


def _executor(job: EscapeJob, listed: bool) -> loops.Loops | lanes.Lanes:
    if (job.token, listed) not in _ready:
        if len(_ready) > 3:
            del _ready[next(iter(_ready))]
        automatic = "loop" if device().platform == "cpu" else "lanes"
        name = automatic if job.executor == "auto" else job.executor
        kind = loops.Loops if name == "loop" else lanes.Lanes
        _ready[job.token, listed] = kind(*setting(job, listed))
    return _ready[job.token, listed]


def _run(job: EscapeJob, keys: np.ndarray, listed: bool) -> Batch:
    executor = _executor(job, listed)
    began = time.perf_counter()
    status, times = executor(keys)
    platform = {"jax": jax.__version__, "device": device().device_kind, "executor": executor.name}
    return Batch(times, status, time.perf_counter() - began, platform, executor.lanes)


def fast_batch(job: EscapeJob, runs: Sequence[int]) -> Batch:
    keys = streams.keys(job.seed, runs)
    batch = _run(job, keys, listed=True)
    failed = batch.status == escape.BROKEN
    if failed.any():
        # A user's proposal may jump further than lists allow. Cells take any move.
        again = _run(job, keys[failed], listed=False)
        if (again.status == escape.BROKEN).any():
            raise algorithms.not_finite(job.algorithm)
        batch.status[failed], batch.times[failed] = again.status, again.times
        batch = replace(batch, seconds=batch.seconds + again.seconds)
    return replace(batch, status=np.array(STATUSES)[batch.status])
