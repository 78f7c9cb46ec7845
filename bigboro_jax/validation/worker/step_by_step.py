"""The fast kernels against the precise engine, step by step, inside a worker."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigboro_jax import streams
from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.engines.precise import begin, criterion_of, reference_chain
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels.arrays import pack
from bigboro_jax.kernels.problem import OWN_SWEEPS
from bigboro_jax.kernels.state import Status
from bigboro_jax.validation.findings import Lockstep, Replay, Shadowing, tolerance
from bigboro_jax.validation.worker.probe import Probe, precise_disks
from bigboro_jax.validation.worker.replay import replay
from bigboro_jax.validation.worker.table_audit import (
    caged_table_fault,
    hand_over_fault,
    spread_fault,
)
from precise import chains
from precise.chains.escape import Criterion

LOCKSTEPS, LOCKSTEP_RUNS = 1500, 30
CHAOS = 1e-5  # the drift between the engines at which they count as separated
_BEYOND = 5000  # steps past the escape, at least
_FLUSHED = 1e-306  # XLA sets smaller numbers to zero
_CONVERTED_DISKS = 100_000  # summed over the shadowed states, as each costs O(N)


@dataclass(frozen=True)
class Difference:
    """Between one step of each engine. `fault` describes a different decision."""

    error: float
    fault: str | None = None
    tie: bool = False


def _offset(disks: chains.Disks, disk: int, u: np.ndarray) -> float:
    """How far the precise engine's disk is from where the displacement u puts it."""
    pairs = zip(disks.displacement(disk), u.tolist(), strict=True)
    return float(np.max([float(abs(precise - fast)) for precise, fast in pairs]))


def _trial(job: EscapeJob, probe: Probe, chain: chains.Metropolis) -> Difference:
    before, trial = probe.u, chain.step()
    probe.step()
    moved = np.flatnonzero((probe.u != before).any(axis=1)).tolist()
    if moved != [trial.disk] * trial.accepted:
        verdict = "accepted" if trial.accepted else "rejected"
        return Difference(0, f"the precise engine {verdict} disk {trial.disk}'s move, the fast not")
    u = probe.u[trial.disk]
    scale = max(float(job.epsilon), *np.abs(u), *np.abs(before[trial.disk]))
    scale = max(scale, float(vars(probe.model.dynamics)["delta"])) if trial.accepted else scale
    return Difference(max(0, _offset(chain.disks, trial.disk, u) - _FLUSHED) / scale)


def _incidence(chain: chains.EventChain, event: chains.Event, velocity: np.ndarray) -> float:
    """The cosine between the velocity and the line of centres."""
    if event.target is None:
        return 1.0
    (x0, y0), (x, y) = map(chain.disks.position, (event.active, event.target))
    apart = np.array(chain.disks.shortest_image(x - x0, y - y0), float)
    return float(abs(apart @ velocity) / (math.hypot(*apart) * math.hypot(*velocity)))


def _event(job: EscapeJob, start: Reference, probe: Probe, chain: chains.EventChain) -> Difference:
    before, velocity = probe.u, np.array(chain.velocity, float)
    event, time = chain.step(), probe.step()
    after, speed = probe.state.chain, math.hypot(*velocity)
    involved = [event.active, chain.active, int(after.active)]
    scale = max(float(job.epsilon), float(event.time) * speed, np.abs(before[involved]).max())
    late = max(abs(time - float(event.time)) * speed - _FLUSHED, 0) / scale
    if after.active != chain.active:
        if event.target is not None and late <= tolerance(start):
            return Difference(late, tie=True)
        return Difference(
            0,
            f"after disk {event.active}, the precise engine moves disk {chain.active} and the "
            f"fast one disk {after.active}",
        )
    pairs = [(pack(after.velocity), chain.velocity)]
    if after.velocities is not None and event.active != chain.active:
        pairs.append((pack(after.velocities)[event.active], chain.velocities[event.active]))  # type: ignore[index]
    turned = max(math.dist(fast, np.array(exact, float)) for fast, exact in pairs) / max(speed, 1)
    astray = _offset(chain.disks, event.active, probe.u[event.active]) - _FLUSHED
    # A grazing collision magnifies any rounding of the gap by 1/cos, in either engine.
    return Difference(
        float(np.max([late, turned, astray / scale])) * _incidence(chain, event, velocity)
    )


def _step(job: EscapeJob, start: Reference, probe: Probe, chain: Any) -> Difference:
    if isinstance(chain, chains.Metropolis):
        difference = _trial(job, probe, chain)
    else:
        difference = _event(job, start, probe, chain)
    if not math.isfinite(difference.error):
        return Difference(0, "the fast engine's step is not finite")
    return difference


def lockstep(job: EscapeJob, start: Reference) -> Lockstep:
    """Run both engines from the same draws, starting a new run whenever they have separated."""
    found, problem = Lockstep(), problem_for(job, "worker")
    wanted = min(LOCKSTEPS, job.settings.max_steps, OWN_SWEEPS * problem.disks)
    for run, key in enumerate(streams.keys(job.settings.seed, range(LOCKSTEP_RUNS))):
        probe, chain = Probe(job, problem, run), begin(start, job.algorithm, key)
        drift, found.runs = 0.0, found.runs + 1
        while found.steps < wanted:
            difference = _step(job, start, probe, chain)
            found.steps += 1
            if difference.tie:
                found.ties, chain = found.ties + 1, _precise_copy(job, start, probe)
                continue
            # Chaos needs a seed: a large error out of rounding level is a fault.
            sudden = difference.error > CHAOS and drift < tolerance(start) / 1000
            if sudden or (difference.fault and drift < tolerance(start)):
                cause = difference.fault or f"the error jumps to {difference.error:.1e}"
                found.fault = f"at step {probe.steps}, {cause}"
                return found
            drift = max(drift, difference.error)
            if drift > CHAOS or difference.fault:
                found.separations.append(probe.steps)
                break
        if found.steps >= wanted:
            break
    return found


def _precise_copy(job: EscapeJob, start: Reference, probe: Probe) -> Any:
    """Return a precise chain in the probe's state, which will draw the same random numbers."""
    disks = precise_disks(start, probe.u)
    chain, draw = probe.state.chain, copy(probe).draws().__next__
    if chain is None:
        return reference_chain(disks, job.algorithm, draw)
    velocities = None if chain.velocities is None else pack(chain.velocities).tolist()
    begun = chains.State(
        int(chain.active), pack(chain.velocity).tolist(), velocities, float(chain.to_end)
    )
    return reference_chain(disks, job.algorithm, draw, state=begun)


def _shadow_step(job: EscapeJob, start: Reference, probe: Probe, found: Shadowing) -> None:
    at, chain = probe.steps, _precise_copy(job, start, probe)
    found.rebuilds += not probe.is_caged and bool(probe.state.space.stale) and at > 0
    found.tight += probe.is_caged
    found.after_escape += probe.escaped_at is not None
    scale = max(float(job.epsilon), float(np.abs(probe.u).max()))
    overlap = max(0, -float(chain.disks.smallest_gap() / 4) - _FLUSHED) / scale
    difference = _step(job, start, probe, chain)
    found.steps, found.ties = found.steps + 1, found.ties + difference.tie
    found.error, found.overlap = max(found.error, difference.error), max(found.overlap, overlap)
    if overlap > tolerance(start):
        found.fault = f"after step {at}, two disks overlap by {overlap:.1e} of the gap scale"
    elif difference.fault or difference.error > tolerance(start):
        cause = difference.fault or f"the relative error is {difference.error:.1e}"
        found.fault = f"at step {at + 1}, {cause}"


def _escape_fault(criterion: Criterion, start: Reference, probe: Probe) -> str | None:
    u = probe.escaped_with
    if u is None or criterion(precise_disks(start, u)):
        return None
    return (
        f"at step {probe.escaped_at}, where the fast run escaped but the precise engine finds that "
        "the criterion is not met"
    )


def shadowing(job: EscapeJob, start: Reference, on_device: bool) -> tuple[Shadowing, Replay | None]:
    """Compare single steps from states all along one fast run, and then batched kernels."""
    problem: Any = problem_for(job, "worker")
    probe, found, states = Probe(job, problem, 0), Shadowing(), []
    criterion = criterion_of(job, start)
    # States are spaced by a constant factor, so that every stage of the run has its share.
    density = max(2, min(25, _CONVERTED_DISKS // (20 * start.packing.disks)))
    end, status = job.settings.max_steps, Status.RUNNING.value
    if probe.is_caged and (cause := caged_table_fault(job, problem.layout)):
        found.fault = f"in the caged phase, {cause}"
    elif probe.is_caged:
        found.fault = hand_over_fault(job, problem)
    while probe.steps < end and not found.fault:
        states.append(probe.state)
        _shadow_step(job, start, probe, found)
        stride, rebuilds = probe.steps // density, 2 * density
        if probe.escaped_at is not None:
            # Free disks cross the box in a few events, but diffuse only slowly under Metropolis.
            beyond = max(_BEYOND, probe.escaped_at // 2 if probe.state.chain is None else 0)
            end = min(end, probe.escaped_at + beyond)
            stride, rebuilds = (end - probe.escaped_at) // (2 * density), 2 * rebuilds
        if probe.steps < (target := min(probe.steps + stride, end)):
            status = probe.advance(target, watchful=found.rebuilds < rebuilds)
        # A run that was never caged may have been rattled further.
        was_caged = probe.steps and (probe.is_caged or probe.handed_over_at == probe.steps)
        if was_caged and (cause := spread_fault(problem.layout, probe.u)):
            found.fault = found.fault or f"after step {probe.steps}, {cause}"
        if status == Status.BROKEN:
            found.fault = f"the fast run stopped being finite by step {probe.steps}"
        found.gridlocked = status == Status.GRIDLOCKED
        if found.gridlocked or status == Status.STALLED:
            break
    found.fault = found.fault or _escape_fault(criterion, start, probe)
    found.length, found.escaped_at = probe.steps, probe.escaped_at
    found.handed_over_at = probe.handed_over_at
    return found, None if found.fault else replay(job, states, on_device)
