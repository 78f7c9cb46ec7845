"""Rounds of escape runs on accelerators.

A stack of runs gets one turn of one kernel after another, until the round's time is up. A turn
does the same to a run whatever the other lanes hold, so the rounds may fall anywhere.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from logging.handlers import BufferingHandler
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.chunks import ENDED, Paused, Round, Stack, stand_in_lanes
from bigboro_jax.escape.engines.fast import keys_of, problem_for
from bigboro_jax.escape.engines.paused import as_bytes, overwritten
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.runtime import compiled
from bigboro_jax.runtime.devices import DeviceFailed, NoDevice
from precise import InputError

# A round ends sooner as its lanes empty, since they can then be refilled at little cost.
LEAST_PART = 0.2
MOST_PROBLEMS = 1024

_problems: dict[str, Problem] = {}  # by job
_start = jax.jit(jax.vmap(batches.start))
_route = jax.jit(jax.vmap(batches.route))
take_turn = jax.jit(jax.vmap(batches.take_turn), donate_argnums=1)  # The runs change in place.


def _gist(error: object) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def check(device: Any) -> None:
    """Refuse a device that cannot compute in doubles."""
    name = device.device_kind
    lacks_doubles = NoDevice(f"the device {name} has no float64, which the kernels need.")
    if device.platform.lower() in ("tpu", "metal"):
        raise lacks_doubles
    try:
        numbers = jax.device_put(np.array([1 + 1e-15, 1e-300]), device)
        resolved = np.array_equal(numbers + numbers, [2 + 2e-15, 2e-300])
    except Exception as error:  # Each plugin has errors of its own.
        raise NoDevice(f"the device {name} failed its first sum ({_gist(error)}).") from None
    if not resolved:
        raise lacks_doubles


@cache
def _opened() -> tuple[list[Any], list[str]]:
    """Return JAX's devices and its complaints. If a plugin cannot start, JAX only logs that."""
    logger, log = logging.getLogger("jax"), BufferingHandler(capacity=1000)
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # It asserts if it has skipped every platform.
        return [], [_gist(error) if str(error) else "none of JAX_PLATFORMS is present"]
    finally:
        logger.removeHandler(log)
    return found, [_gist(r.exc_info[1] if r.exc_info else r.getMessage()) for r in log.buffer]


def accelerators() -> list[Any]:
    """Return this process's accelerators, or say in a `NoDevice` why there is none."""
    found, complaints = _opened()
    if not found or (found[0].platform == "cpu" and not stand_in_lanes()):
        cause = complaints[0] if complaints else "its plugin finds none on this machine"
        raise NoDevice(f"JAX cannot open its device ({cause}).")
    for device in found:
        check(device)
    return found


def _problem(job: EscapeJob) -> Problem:
    """Each round brings a new copy of the job, whose tables need not be built again."""
    if (problem := _problems.get(job.token)) is None:
        if len(_problems) >= MOST_PROBLEMS:
            _problems.clear()
        problem = _problems[job.token] = problem_for(job, places.DEVICE)
    return problem


def stacked(stack: Stack) -> tuple[Any, ...]:
    """Return the problems, and the arguments with which their runs start.

    A stack is padded, since its shape decides rounding.
    """
    each = [(_problem(p.job), *keys_of(p.job, p.runs, stack.shape.runs)) for p in stack.chunks]
    idle = *each[0][:-1], np.zeros(stack.shape.runs, bool)
    each += [idle] * (stack.shape.chunks - len(each))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *each)


class Lanes:
    """A stack on a device, with its kernels compiled. A lane's number counts through the chunks."""

    def __init__(self, device: Any, stack: Stack) -> None:
        self.device, self.stack, self.size = device, stack, math.prod(stack.shape)
        self.problems, *keys = jax.device_put(stacked(stack), device)
        compiled.make_room(self.problems)
        self.before = {
            row * stack.shape.runs + column: chunk.paused[run]
            for row, chunk in enumerate(stack.chunks)
            for column, run in enumerate(chunk.runs)
            if chunk.paused and run in chunk.paused
        }
        saved = {lane: item.state for lane, item in self.before.items()}
        runs = overwritten(_start(self.problems.model, *keys), self.size, saved)
        self.runs, self.at = jax.device_put(runs, device), np.zeros(stack.shape, np.int64)
        self.at.flat[list(self.before)] = [item.stage for item in self.before.values()]
        self.watched = {lane: item.watched for lane, item in self.before.items()}
        self.stages = batches.stages(self.problems)
        self.turns: list[Callable[..., Any]] = [
            take_turn.lower(stage, self.runs, self.at == 0).compile() for stage in self.stages
        ]
        self._route()

    def _route(self) -> None:
        status, at = _route(self.problems, self.runs, self.at)
        at, first_watched = np.asarray(at), len(self.problems.kernels)
        entering = (self.at < first_watched) & (first_watched <= at) & (at < len(self.stages))
        self.runs, self.at = replace(self.runs, status=status), at
        if entering.any() and (entering := entering & (np.asarray(self.runs.steps) > 0)).any():
            u = as_bytes(self.runs.space.u, self.size)
            for lane in np.flatnonzero(entering).tolist():
                self.watched[lane] = u[lane].tobytes()

    def advance(self, seconds: float) -> float:
        """Share out the time among the stages, by their runs. Return the time that was taken."""
        spent = np.zeros(len(self.stages))
        while (waiting := np.bincount(self.at.ravel(), minlength=len(spent))[: len(spent)]).any():
            claims = np.where(waiting, spent / np.maximum(waiting, 1), np.inf)
            over = spent.sum() >= seconds * max(LEAST_PART, waiting.sum() / self.size)
            if over and claims.min() > 0:  # Every stage gets at least one turn.
                break
            stage, began = int(claims.argmin()), time.perf_counter()
            self.runs = self.turns[stage](self.stages[stage], self.runs, self.at == stage)
            self._route()
            spent[stage] += time.perf_counter() - began
        return float(spent.sum())

    def round(self, seconds: float) -> Round:
        earlier = np.array(self.runs.steps)
        seconds = self.advance(seconds)
        made = (np.asarray(self.runs.steps) - earlier).ravel()
        shares = (seconds * made / max(1, made.sum())).tolist()
        rows = as_bytes(self.runs, self.size)
        stages = np.where(self.at < len(self.stages), self.at, ENDED).ravel().tolist()
        platform = {"device": self.device.device_kind, "accelerator": self.device.platform}
        if self.stack.chunks[0].job.settings.executor == "auto":
            platform["shared_with"] = "cpu"

        def paused(lane: int) -> Paused:
            share = shares[lane] + (self.before[lane].seconds if lane in self.before else 0)
            state, watched = rows[lane].tobytes(), self.watched.get(lane)
            return Paused(state, stages[lane], watched, share, platform)

        chunks = [
            {run: paused(lane) for lane, run in enumerate(chunk.runs, row * self.stack.shape.runs)}
            for row, chunk in enumerate(self.stack.chunks)
        ]
        return Round(chunks, int(made.sum()), seconds)


@contextmanager
def failures_of(device: Any) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # JAX reports a device's trouble through errors of many kinds.
        raise DeviceFailed(f"the device {device.device_kind} failed ({_gist(error)}).") from error


def rounds(stacks: Sequence[Stack], seconds: float) -> list[Round]:
    """Make a round of each stack. The devices take one stack each."""

    def round_on(device: Any, stack: Stack) -> Round:
        with failures_of(device):
            return Lanes(device, stack).round(seconds)

    devices = accelerators()
    with ThreadPoolExecutor(len(devices)) as threads:
        return list(threads.map(round_on, devices * len(stacks), stacks))
