"""The runs by which `bigboro devices` compares an accelerator with a core, on either side."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.chunks import Chunk, Paused, shape_for, stacks_of
from bigboro_jax.escape.engines import device, fast
from bigboro_jax.escape.engines.paused import as_bytes
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.fast.caged import Caged, block_size
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.runtime.devices import DeviceFailed
from bigboro_jax.system.tables import GROUP
from bigboro_jax.validation.device_findings import Ends, Measured, Probe

STATES = 16  # from which single steps are made
WARM_UP = 2048  # steps before them
EVENTS = 4  # In so few events, chaos cannot amplify the rounding errors much.
CORE_SECONDS, DEVICE_SECONDS = 0.5, 1.5  # for which a speed is measured
FEWEST_RUNS = 32  # of a distribution. A full-sized device gets 1024.
COMPILERS = 4  # threads


def _ends(runs: State, count: int) -> Ends:
    some: Any = fast.rows(runs, slice(count))
    return Ends(some.steps, some.status, pack(some.space.u))


def _joined(parts: Sequence[Ends]) -> Ends:
    return Ends(*map(np.concatenate, zip(*parts, strict=True)))


def _single_steps(job: EscapeJob) -> list[Probe]:
    """For each of the device's kernels, give states and what the scalar loop makes of them."""
    engine, theirs = fast.prepared(job, 0), fast.problem_for(job, places.DEVICE)
    runs: Any = batches.advance(engine.problem, engine.start(range(STATES)), WARM_UP)
    status = np.where(np.arange(engine.size) < STATES, Status.RUNNING.value, Status.STALLED.value)
    runs = replace(runs, steps=0 * runs.steps, status=status)
    states = [row.tobytes() for row in as_bytes(runs, engine.size)[:STATES]]
    scalar, probes = replace(runs, caged=np.zeros(engine.size, bool)), []
    last = len(batches.stages(theirs)) - len(theirs.kernels)
    for stage, kernel in enumerate(theirs.kernels, last):
        steps = EVENTS if job.algorithm.timed else theirs.disks
        if isinstance(kernel, Caged):
            # It makes only whole blocks. Between flat walls, errors grow too slowly to spoil one.
            if job.epsilon > 1e-20:
                continue
            steps = block_size(theirs.disks)
        paused = {run: Paused(state, stage) for run, state in enumerate(states)}
        chunk = Chunk(0, job.changed(max_steps=steps), range(STATES), paused)
        expected = _ends(batches.advance(engine.problem, scalar, steps), STATES)
        probes.append(Probe(chunk, expected, kernel.name))
    return probes


def _distribution(job: EscapeJob) -> Probe:
    """Give runs for the device, and the ends of as many others on this core."""
    count = max(FEWEST_RUNS, math.prod(shape_for(len(job.system.xy))) // 32)
    engine, others = fast.prepared(job, count), range(count, 2 * count)
    parts = [
        _ends(batches.finish(engine.problem, engine.start(others[part])), len(others[part]))
        for part in engine.parts(count)
    ]
    return Probe(Chunk(0, job, range(count)), _joined(parts), kernel=None)


def probes(jobs: Sequence[EscapeJob]) -> list[Probe]:
    return [probe for job in jobs for probe in (*_single_steps(job), _distribution(job))]


def core_speed(job: EscapeJob) -> float:
    """Return the steps a second of runs that end by themselves, or last long enough."""
    fast.run(job.changed(max_steps=(budget := 2**14)), range(GROUP))  # loads what it needs
    while True:
        batch = fast.run(job.changed(max_steps=(budget := 4 * budget)), range(GROUP))
        if batch.cpu_seconds > CORE_SECONDS or "budget" not in batch.status:
            return int(batch.times.sum()) / (batch.cpu_seconds or batch.seconds)


def _full(accelerator: Any, job: EscapeJob) -> device.Lanes:
    shape = shape_for(len(job.system.xy))
    (stack,) = stacks_of([Chunk(0, job, range(math.prod(shape)))], shape)
    return device.Lanes(accelerator, stack)


def names() -> list[str]:
    return [accelerator.device_kind for accelerator in device.accelerators()]


def compile_all(jobs: Sequence[EscapeJob]) -> None:
    """Compile the kernels of several algorithms at once, since that takes most of the time."""

    def compile_for(job: EscapeJob) -> None:
        for accelerator in device.accelerators():
            with suppress(DeviceFailed), device.failures_of(accelerator):  # `measure` will tell.
                _full(accelerator, job)

    with ThreadPoolExecutor(COMPILERS) as threads:
        list(threads.map(compile_for, jobs))


def _made(accelerator: Any, chunks: Sequence[Chunk]) -> list[Ends]:
    parts: list[list[Ends]] = [[] for _ in chunks]
    numbered = (chunk._replace(number=number) for number, chunk in enumerate(chunks))
    for stack in stacks_of(numbered, shape_for(len(chunks[0].job.system.xy))):
        lanes = device.Lanes(accelerator, stack)
        lanes.advance(math.inf)
        ended = jax.device_get(lanes.runs)
        for row, chunk in enumerate(stack.chunks):
            parts[chunk.number].append(_ends(fast.rows(ended, row), len(chunk.runs)))
    return list(map(_joined, parts))


def measure(chunks: Sequence[Chunk], timed: EscapeJob) -> list[Measured | DeviceFailed]:
    """On each accelerator, take the chunks to their ends, and time a full stack of a job."""

    def on(accelerator: Any) -> Measured | DeviceFailed:
        try:
            with device.failures_of(accelerator):
                ends = _made(accelerator, chunks)
                made = _full(accelerator, timed).round(DEVICE_SECONDS)
        except DeviceFailed as error:
            return error
        return Measured(ends, made.steps / made.seconds)

    with ThreadPoolExecutor(len(accelerators := device.accelerators())) as threads:
        return list(threads.map(on, accelerators))
