"""Make one step in both engines and compare them, for each kind of dynamics."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.validation.findings import tolerance
from bigboro_jax.validation.worker.stepped_run import SteppedRun
from precise import chains
from precise.chains.molecular import MolecularDynamics
from precise.chains.sampler import Sampler

FLUSHED = 1e-306  # XLA sets smaller numbers to zero.


@dataclass(frozen=True)
class Difference:
    """How one step differs between the engines. `fault` is set if they decided differently."""

    error: float
    fault: str | None = None
    tie: bool = False


def _offset(disks: chains.Disks, disk: int, u: np.ndarray) -> float:
    """Return the largest difference between u and the precise engine's displacement of a disk."""
    pairs = zip(disks.displacement(disk), u.tolist(), strict=True)
    return float(np.max([float(abs(precise - ours)) for precise, ours in pairs]))


def _trial(
    job: EscapeJob, start: Reference, fast: SteppedRun, chain: chains.Metropolis
) -> Difference:
    before, trial = fast.u, chain.step()
    fast.step()
    moved = np.flatnonzero((fast.u != before).any(axis=1)).tolist()
    if moved != [trial.disk] * trial.accepted:
        verdict = "accepted" if trial.accepted else "rejected"
        return Difference(0, f"only the precise engine {verdict} the move of disk {trial.disk}")
    u = fast.u[trial.disk]
    scale = max(float(job.epsilon), *np.abs(u), *np.abs(before[trial.disk]))
    scale = max(scale, float(vars(fast.model.dynamics)["delta"])) if trial.accepted else scale
    return Difference(max(0, _offset(chain.disks, trial.disk, u) - FLUSHED) / scale)


def _incidence(chain: Any, event: Any, velocity: np.ndarray) -> float:
    """Return the cosine of the angle between the velocity and the line of centres."""
    if event.target is None:
        return 1.0
    (x0, y0), (x, y) = map(chain.disks.position, (event.active, event.target))
    apart = np.array(chain.disks.shortest_image(x - x0, y - y0), float)
    return float(abs(apart @ velocity) / (math.hypot(*apart) * math.hypot(*velocity)))


def _event(
    job: EscapeJob, start: Reference, fast: SteppedRun, chain: chains.EventChain
) -> Difference:
    before, velocity = fast.u, np.array(chain.velocity, float)
    event, time = chain.step(), fast.step()
    after, speed = fast.state.chain, math.hypot(*velocity)
    involved = [event.active, chain.active, int(after.active)]
    scale = max(float(job.epsilon), float(event.time) * speed, np.abs(before[involved]).max())
    late = max(abs(time - float(event.time)) * speed - FLUSHED, 0) / scale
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
    turned = max(math.dist(ours, np.array(exact, float)) for ours, exact in pairs) / max(speed, 1)
    astray = _offset(chain.disks, event.active, fast.u[event.active]) - FLUSHED
    # A grazing collision magnifies any rounding of the gap by 1/cos, in either engine.
    return Difference(
        float(np.max([late, turned, astray / scale])) * _incidence(chain, event, velocity)
    )


def _move(job: EscapeJob, start: Reference, fast: SteppedRun, chain: Sampler) -> Difference:
    before, moved = fast.u, chain.step()
    if math.isnan(fast.step()):
        return Difference(0, "only the fast engine found a fault in the step")
    u, changed = fast.u, np.flatnonzero((fast.u != before).any(axis=1)).tolist()
    # A flight is as precise as the displacements of any disks that it may meet.
    scale = max(float(job.epsilon), np.abs(before).max(), np.abs(u).max())
    errors = [(_offset(chain.disks, disk, u[disk]) - FLUSHED) / scale for disk in moved + changed]
    for ours, exact in zip(jax.tree.leaves(fast.state.chain.state), chain.state or (), strict=True):
        ours, exact = np.asarray(ours, complex), np.asarray(exact, complex)
        with np.errstate(invalid="ignore"):  # The state may hold infinities.
            apart = np.where(ours == exact, 0, np.abs(ours - exact) / np.maximum(abs(exact), 1))
        errors.append(np.max(apart, where=~(np.isnan(ours) & np.isnan(exact)), initial=0))
    return Difference(float(np.max([0, *errors])))


def _collision(
    job: EscapeJob, start: Reference, fast: SteppedRun, chain: MolecularDynamics
) -> Difference:
    before, velocities = fast.u, np.array(chain.velocities, float)
    event, time, after = chain.step(), fast.step(), fast.state.chain
    pair, ours = [event.active, event.target], [int(after.active), int(after.target)]
    scale = max(float(job.epsilon), float(event.time), np.abs(before[pair + ours]).max())
    late = max(abs(time - float(event.time)) - FLUSHED, 0) / scale
    if ours != pair:
        if late <= tolerance(start):
            return Difference(late, tie=True)
        return Difference(0, f"disks {pair} collide in the precise engine, and {ours} in the fast")
    turned = np.abs(pack(after.tracks.velocity) - np.array(chain.velocities, float)).max()
    astray = max(_offset(chain.disks, disk, fast.u[disk]) for disk in pair) - FLUSHED
    closing = velocities[event.active] - velocities[event.target]
    slowness = min(1, math.hypot(*closing)) * _incidence(chain, event, closing)
    return Difference(float(np.max([late, turned, astray / scale])) * slowness)


_KINDS: dict[type[algorithms.Algorithm], Callable[..., Difference]] = {
    algorithms.MetropolisAlgorithm: _trial,
    algorithms.EventChainAlgorithm: _event,
    algorithms.SamplerAlgorithm: _move,
    algorithms.MolecularDynamics: _collision,
}


def one_step(job: EscapeJob, start: Reference, fast: SteppedRun, chain: Any) -> Difference:
    difference = job.algorithm.among(_KINDS)(job, start, fast, chain)
    if not math.isfinite(difference.error):
        return Difference(0, "the fast engine's step is not finite")
    return difference
