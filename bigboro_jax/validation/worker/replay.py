"""Compare the batched kernels with the scalar loop, from states that the precise engine checked."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.engines.fast import problem_for, rows
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.fast.caged import CagedAtOnce, block, block_size
from bigboro_jax.kernels.fast.lockstep import SWEEPS, Lockstep
from bigboro_jax.kernels.fast.side_by_side import OnTable, SideBySide
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.kernels.places import NARROW
from bigboro_jax.kernels.problem import Kernel, Problem
from bigboro_jax.kernels.pytrees import whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.xla import flat_batches
from bigboro_jax.system.tables import GROUP
from bigboro_jax.validation.findings import Replay
from bigboro_jax.validation.worker.stepped_run import caged, scalar_kernels
from bigboro_jax.validation.worker.table_audit import wide_table_fault

EVENTS = 4  # In so few events, chaos cannot amplify the rounding errors much.
CAGED_EVENTS = 2 * places.DEVICE_GROUP  # The walls of a cage are nearly flat, and amplify less.
TOLERANCE = 1e-8  # It is relative to the gap scale.


def _batch(states: list[Any]) -> State:
    """Stack states from all along the run, and set their step counts to 0."""
    chosen = [states[n].bare() for n in np.linspace(0, len(states) - 1, GROUP).astype(int)]
    runs, zeros = jax.tree.map(lambda *leaves: np.stack(leaves), *chosen), np.zeros(GROUP, np.int64)
    if runs.elapsed is None:
        runs = replace(runs, to_sample=zeros + float(runs.disks))
    return replace(runs, steps=zeros, batched=zeros, status=zeros + Status.RUNNING.value)


def _departures(job: EscapeJob, ours: Any, theirs: Any) -> int:
    """Count the runs on which two batches disagree."""
    u, v = pack(ours.space.u), pack(theirs.space.u)
    scale = np.maximum(np.abs(v).max(axis=(1, 2)), float(job.epsilon))
    close = np.abs(u - v).max(axis=(1, 2)) <= TOLERANCE * scale
    return int((~(close & (ours.steps == theirs.steps) & (ours.status == theirs.status))).sum())


@jax.jit
def _caged_events(stage: Problem, runs: State) -> State:
    with flat_batches():
        return block(stage, runs, CAGED_EVENTS)


def caged_replay(job: EscapeJob, problem: Problem, runs: State, found: Replay) -> None:
    """Compare an accelerator's caged kernel with a core's, which the precise engine has checked."""
    (kernel,) = (kernel for kernel in problem.kernels if isinstance(kernel, CagedAtOnce))
    # So many events are left of a block, which both keep whole or not at all.
    end = block_size(problem.disks)
    runs = replace(runs, steps=runs.steps + end - CAGED_EVENTS, caged=np.ones(GROUP, bool))
    ours = rows(_caged_events(problem.within(end).stage(kernel), runs), ...)
    found.steps[kernel.name] = int((ours.steps - runs.steps).sum())
    if wrong := _departures(job, ours, caged(problem, runs, end)):
        found.fault = found.fault or (
            f"an accelerator's kernel `{kernel.name}` departs from a core's within {CAGED_EVENTS} "
            f"steps, from {wrong} of {GROUP} states"
        )


def replay(job: EscapeJob, states: list[State], on_device: bool) -> Replay | None:
    """Check Metropolis in lockstep, and with `on_device` also the kernels of an accelerator."""
    if not states or not job.batched:
        return None
    problem: Any = problem_for(job)
    scalar, device = scalar_kernels(problem), problem_for(job, places.DEVICE)
    kernels: list[Kernel] = [kernel for kernel in problem.kernels if isinstance(kernel, Lockstep)]
    # A kernel makes its steps in one go, through a whole group and into the next. Where there is
    # chaos, the scalar loop follows it a few steps at a time.
    limits = list(range(EVENTS, places.DEVICE_GROUP + 2 * EVENTS, EVENTS))
    if kernels:
        trials = replace(problem.model.dynamics, shared_from=whole(0))
        problem = replace(problem, model=replace(problem.model, dynamics=trials))
        limits = [min(SWEEPS * problem.disks, job.settings.max_steps)]
    if on_device:
        kernels += [kernel for kernel in device.kernels if isinstance(kernel, SideBySide)]
    if not kernels:
        return None
    both = {"kernels": problem.kernels + device.kernels, "tables": problem.tables + device.tables}
    problem, runs = replace(problem, **both), _batch(states)
    (table,) = (kernel for kernel in device.kernels if isinstance(kernel, OnTable))
    found = Replay(len(states), fault=wide_table_fault(job, device.only(table).own))
    if on_device and NARROW in problem.kernels and NARROW.serves(problem.only(NARROW)):
        caged_replay(job, problem, runs, found)

    def made(start: State, limit: int, *kernels: Kernel) -> Any:
        return rows(batches.advance(problem.only(*kernels), start, limit), ...)

    for kernel in kernels:
        ours: Any = runs
        for limit in limits:
            if isinstance(kernel, SideBySide):  # The kernels of an accelerator are slow on a CPU.
                limit = min(limit, max(4 * problem.disks, 2 * places.DEVICE_GROUP))
            theirs, ours = made(ours, limit, *scalar), made(runs, limit, kernel, *scalar)
            if wrong := _departures(job, ours, theirs):
                found.fault = found.fault or (
                    f"the kernel `{kernel.name}` departs from a single run within {limit} "
                    f"steps, from {wrong} of {GROUP} states"
                )
        found.steps[kernel.name] = int(ours.batched.sum())
    return found
