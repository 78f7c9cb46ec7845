"""Compare the fast kernels with the precise engine, step by step. This runs in a worker."""

from copy import copy
from typing import Any

import numpy as np

from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.engines.precise import begin, criterion_of
from bigboro_jax.escape.engines.precise_chains import reference_chain
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels.dynamics.metropolis import OWN_SWEEPS
from bigboro_jax.kernels.places import NARROW
from bigboro_jax.kernels.state import Status
from bigboro_jax.numbers import streams
from bigboro_jax.validation.findings import Replay, SameStart, Shadowing, tolerance
from bigboro_jax.validation.worker.differences import FLUSHED, one_step
from bigboro_jax.validation.worker.replay import replay
from bigboro_jax.validation.worker.stepped_run import SteppedRun, precise_disks
from bigboro_jax.validation.worker.table_audit import (
    caged_exit_fault,
    caged_table_fault,
    spread_fault,
)
from precise.chains.escape import Criterion

STEPS, RUNS = 1500, 30  # at most, from the same start
CHAOS = 1e-5  # Once the engines have drifted this far apart, they count as separated.
_BEYOND = 5000  # A run is followed for at least so many steps after its escape.
_CONVERTED_DISKS = 100_000  # This limits N × the compared states, as each costs O(N).


def same_start(job: EscapeJob, start: Reference) -> SameStart:
    """Run both engines with the same random numbers. Start a new run when they have separated."""
    found, problem = SameStart(), problem_for(job)
    wanted = min(STEPS, job.settings.max_steps, OWN_SWEEPS * problem.disks)
    for run, key in enumerate(streams.keys(job.settings.seed, range(RUNS))):
        fast, chain = SteppedRun(job, problem, run), begin(start, job.algorithm, key)
        drift, found.runs = 0.0, found.runs + 1
        while found.steps < wanted:
            difference = one_step(job, start, fast, chain)
            found.steps += 1
            if difference.tie:
                found.ties, chain = found.ties + 1, _precise_copy(job, start, fast)
                continue
            # Chaos amplifies errors gradually, so a jump from the level of rounding is a fault.
            sudden = difference.error > CHAOS and drift < tolerance(start) / 1000
            if sudden or (difference.fault and drift < tolerance(start)):
                cause = difference.fault or f"the error jumps to {difference.error:.1e}"
                found.fault = f"at step {fast.steps}, {cause}"
                return found
            drift = max(drift, difference.error)
            if drift > CHAOS or difference.fault:
                found.separations.append(fast.steps)
                break
        if found.steps >= wanted:
            break
    return found


def _precise_copy(job: EscapeJob, start: Reference, fast: SteppedRun) -> Any:
    """Return a precise chain in the fast run's state, which will draw the same random numbers."""
    disks, draw = precise_disks(start, fast.u), copy(fast).draws().__next__
    return reference_chain(start, disks, job.algorithm, draw, fast.state.chain)


def _shadow_step(job: EscapeJob, start: Reference, fast: SteppedRun, found: Shadowing) -> None:
    at, chain = fast.steps, _precise_copy(job, start, fast)
    found.rebuilds += not fast.is_caged and bool(fast.state.space.stale) and at > 0
    found.tight += fast.is_caged
    found.after_escape += fast.escaped_at is not None
    scale = max(float(job.epsilon), float(np.abs(fast.u).max()))
    overlap = max(0, -float(chain.disks.smallest_gap() / 4) - FLUSHED) / scale
    difference = one_step(job, start, fast, chain)
    found.steps, found.ties = found.steps + 1, found.ties + difference.tie
    found.error, found.overlap = max(found.error, difference.error), max(found.overlap, overlap)
    if overlap > tolerance(start):
        found.fault = f"after step {at}, two disks overlap by {overlap:.1e} of the gap scale"
    elif difference.fault or difference.error > tolerance(start):
        cause = difference.fault or f"the relative error is {difference.error:.1e}"
        found.fault = f"at step {at + 1}, {cause}"


def _escape_fault(criterion: Criterion, start: Reference, fast: SteppedRun) -> str | None:
    u = fast.escaped_with
    if u is None or criterion(precise_disks(start, u)):
        return None
    return (
        f"at step {fast.escaped_at}, where the fast run escaped but the precise engine finds that "
        "the criterion is not met"
    )


def shadowing(job: EscapeJob, start: Reference, on_device: bool) -> tuple[Shadowing, Replay | None]:
    """Compare single steps from states all along one fast run, and then batched kernels."""
    problem: Any = problem_for(job)
    fast, found, states = SteppedRun(job, problem, 0), Shadowing(), []
    criterion = criterion_of(job, start)
    # States are spaced by a constant factor, so that every stage of the run has its share.
    density = max(2, min(25, _CONVERTED_DISKS // (20 * start.packing.disks)))
    end, status = job.settings.max_steps, Status.RUNNING.value
    if fast.is_caged and (cause := caged_table_fault(job, problem.only(NARROW).own)):
        found.fault = f"in the caged phase, {cause}"
    elif fast.is_caged:
        found.fault = caged_exit_fault(job, problem)
    while fast.steps < end and not found.fault:
        states.append(fast.state)
        _shadow_step(job, start, fast, found)
        stride, rebuilds = fast.steps // density, 2 * density
        if fast.escaped_at is not None:
            # Free disks cross the box in a few events, but diffuse only slowly under Metropolis.
            beyond = max(_BEYOND, fast.escaped_at // 2 if not job.algorithm.timed else 0)
            end = min(end, fast.escaped_at + beyond)
            stride, rebuilds = (end - fast.escaped_at) // (2 * density), 2 * rebuilds
        if fast.steps < (target := min(fast.steps + stride, end)):
            status = fast.advance(target, until_rebuild=found.rebuilds < rebuilds)
        # A run that was never caged may have been rattled further.
        was_caged = fast.steps and (fast.is_caged or fast.handed_over_at == fast.steps)
        if was_caged and (cause := spread_fault(problem.only(NARROW).own, fast.u)):
            found.fault = found.fault or f"after step {fast.steps}, {cause}"
        if status == Status.BROKEN:
            found.fault = f"the fast run had a value that is not finite by step {fast.steps}"
        found.gridlocked = status == Status.GRIDLOCKED
        if found.gridlocked or status == Status.STALLED:
            break
    found.fault = found.fault or _escape_fault(criterion, start, fast)
    found.length, found.escaped_at = fast.steps, fast.escaped_at
    found.handed_over_at = fast.handed_over_at
    return found, None if found.fault else replay(job, states, on_device)
