"""Compare the batched kernels with the scalar loop, from states that the precise engine checked."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.engines.fast import problem_for, rows
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.fast.lockstep import SWEEPS, Lockstep
from bigboro_jax.kernels.fast.side_by_side import OnTable, SideBySide
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.kernels.problem import Kernel
from bigboro_jax.kernels.pytrees import whole
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.system.tables import GROUP
from bigboro_jax.validation.findings import Replay
from bigboro_jax.validation.worker.stepped_run import scalar_kernels
from bigboro_jax.validation.worker.table_audit import wide_table_fault

EVENTS = 4  # In so few events, chaos cannot amplify the rounding errors much.
TOLERANCE = 1e-8  # It is relative to the gap scale.


def _batch(states: list[Any]) -> State:
    """Stack states from all along the run, and set their step counts to 0."""
    chosen = [states[n].bare() for n in np.linspace(0, len(states) - 1, GROUP).astype(int)]
    runs, zeros = jax.tree.map(lambda *leaves: np.stack(leaves), *chosen), np.zeros(GROUP, np.int64)
    if runs.elapsed is None:
        runs = replace(runs, to_sample=zeros + float(runs.disks))
    return replace(runs, steps=zeros, batched=zeros, status=zeros + Status.RUNNING.value)


def replay(job: EscapeJob, states: list[State], on_device: bool) -> Replay | None:
    """Check Metropolis in lockstep, and with `on_device` also the kernels of an accelerator."""
    if not states or not job.batched:
        return None
    problem: Any = problem_for(job)
    scalar, device = scalar_kernels(problem), problem_for(job, places.DEVICE)
    kernels: list[Kernel] = [kernel for kernel in problem.kernels if isinstance(kernel, Lockstep)]
    steps = EVENTS
    if kernels:
        trials = replace(problem.model.dynamics, shared_from=whole(0))
        problem = replace(problem, model=replace(problem.model, dynamics=trials))
        steps = min(SWEEPS * problem.disks, job.settings.max_steps)
    if on_device:
        kernels += [kernel for kernel in device.kernels if isinstance(kernel, SideBySide)]
    if not kernels:
        return None
    both = {"kernels": problem.kernels + device.kernels, "tables": problem.tables + device.tables}
    problem, runs = replace(problem, **both), _batch(states)
    found = Replay(len(states), fault=wide_table_fault(job, device.only(OnTable()).own))

    def made(limit: int, *kernels: Kernel) -> Any:
        return rows(batches.advance(problem.only(*kernels), runs, limit), ...)

    for kernel in kernels:
        # The kernels of an accelerator are slow on a CPU.
        limit = min(steps, 4 * problem.disks) if isinstance(kernel, SideBySide) else steps
        ours, theirs = made(limit, kernel, *scalar), made(limit, *scalar)
        found.steps[kernel.name] = int(ours.batched.sum())
        u, v = pack(ours.space.u), pack(theirs.space.u)
        scale = np.maximum(np.abs(v).max(axis=(1, 2)), float(job.epsilon))
        close = np.abs(u - v).max(axis=(1, 2)) <= TOLERANCE * scale
        if not (
            same := close & (ours.steps == theirs.steps) & (ours.status == theirs.status)
        ).all():
            found.fault = found.fault or (
                f"the kernel `{kernel.name}` departs from the scalar loop within {limit} steps, "
                f"from {(~same).sum()} of {GROUP} states"
            )
    return found
