"""Compare the batched kernels with the scalar loop, from states that the precise engine checked."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.engines.fast import problem_for, rows
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import driver
from bigboro_jax.kernels.arrays import pack, whole
from bigboro_jax.kernels.batched.lockstep import SWEEPS
from bigboro_jax.kernels.problem import Kernel, kernels_for
from bigboro_jax.kernels.state import Bare, State, Status
from bigboro_jax.system.tables import GROUP
from bigboro_jax.validation.findings import Replay
from bigboro_jax.validation.worker.table_audit import wide_table_fault

EVENTS = 4  # In so few events, chaos cannot amplify the rounding errors much.
TOLERANCE = 1e-8  # It is relative to the gap scale.
_SCALAR = Kernel("lists"), Kernel("cells")


def _batch(states: list[Any]) -> State:
    """Stack states from all along the run, and set their step counts to 0."""
    chosen = [states[n] for n in np.linspace(0, len(states) - 1, GROUP).astype(int)]
    bare = [replace(state, space=Bare(state.space.u)) for state in chosen]
    runs, zeros = jax.tree.map(lambda *leaves: np.stack(leaves), *bare), np.zeros(GROUP, np.int64)
    if runs.chain is None:
        runs = replace(runs, to_sample=zeros + float(runs.space.u.x.shape[1]))
    return replace(runs, steps=zeros, batched=zeros, status=zeros + Status.RUNNING.value)


def replay(job: EscapeJob, states: list[State], on_device: bool) -> Replay | None:
    """Check Metropolis in lockstep, and with `on_device` also the kernels of an accelerator."""
    places = ["worker", "device"] if on_device else ["worker"]
    kernels = [k for place in places for k in kernels_for(job.algorithm, place, job.batched)]
    kernels = [kernel for kernel in kernels if kernel.name in ("lockstep", "table", "all pairs")]
    if not kernels or not states or not job.batched:
        return None
    problem: Any = problem_for(job, "worker")
    problem, runs = replace(problem, table=problem_for(job, "device").table), _batch(states)
    steps = EVENTS
    if runs.chain is None:
        trials = replace(problem.model.dynamics, shared_from=whole(0))
        problem = replace(problem, model=replace(problem.model, dynamics=trials))
        steps = min(SWEEPS * problem.disks, job.settings.max_steps)
    found = Replay(len(states), fault=wide_table_fault(job, problem.table))

    def made(limit: int, *kernels: Kernel) -> Any:
        return rows(driver.advance(replace(problem, kernels=kernels), runs, limit), ...)

    for kernel in kernels:
        # The kernels of an accelerator are slow on a CPU.
        limit = steps if kernel.name == "lockstep" else min(steps, 4 * problem.disks)
        ours, theirs = made(limit, kernel, *_SCALAR), made(limit, *_SCALAR)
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
