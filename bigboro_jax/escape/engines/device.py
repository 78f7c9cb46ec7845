"""Whole escape runs on accelerators: the driver, mapped over stacked problems."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bigboro_jax.escape.chunks import Stack, stand_in_lanes
from bigboro_jax.escape.engines.fast import batch_of, keys_of, problem_for, rows
from bigboro_jax.escape.job import Batch
from bigboro_jax.kernels import batches, places
from precise import InputError

whole_runs = jax.jit(jax.vmap(batches.whole_runs))


def accelerators() -> list[jax.Device]:
    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"JAX cannot open its device ({error}).") from None
    if found[0].platform == "cpu":
        return found if stand_in_lanes() else []
    try:
        resolved = float(jnp.float64(1) + 1e-15) > 1
    except (RuntimeError, TypeError):
        resolved = False
    if not resolved or found[0].platform.lower() in ("tpu", "metal"):
        raise InputError(
            f"the device {found[0].device_kind} has no float64, which the kernels need."
        )
    return found


def stacked(stack: Stack) -> tuple[Any, ...]:
    """Make the arguments of `whole_runs`. A stack is padded, since its shape decides rounding."""
    jobs = {chunk.job.token: chunk.job for chunk in stack.chunks}
    problems = {token: problem_for(job, places.DEVICE) for token, job in jobs.items()}
    each = [
        (problems[p.job.token], *keys_of(p.job, p.runs, stack.shape.runs)) for p in stack.chunks
    ]
    idle = *each[0][:-1], np.zeros(stack.shape.runs, bool)
    each += [idle] * (stack.shape.chunks - len(each))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *each)


def _batches(device: jax.Device, stack: Stack) -> list[Batch]:
    problems, *keys = stacked(stack)
    arguments = jax.device_put((problems, *keys), device)
    compiled = whole_runs.lower(*arguments).compile()
    began = time.perf_counter()
    ended = jax.device_get(compiled(*arguments))
    seconds, made = time.perf_counter() - began, []
    for place, chunk in enumerate(stack.chunks):
        batch = batch_of(chunk.job, rows(problems, place), rows(ended, place), len(chunk.runs))
        platform = batch.platform | {"device": device.device_kind, "accelerator": device.platform}
        made.append(replace(batch, seconds=0.0 if place else seconds, platform=platform))
    step_seconds = seconds / max(1, sum(int(batch.times.sum()) for batch in made))
    return [replace(batch, cpu_seconds=step_seconds * int(batch.times.sum())) for batch in made]


def run_stacks(stacks: Sequence[Stack]) -> list[list[Batch]]:
    """Make a batch for each chunk of each stack. The devices take one stack each."""
    devices = accelerators() or jax.local_devices()
    with ThreadPoolExecutor(len(devices)) as threads:
        return list(threads.map(_batches, devices * len(stacks), stacks))
