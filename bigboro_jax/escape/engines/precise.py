"""Escape runs on the precise engine."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import mpmath
import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.engines.precise_chains import reference_chain
from bigboro_jax.escape.engines.stills import Still, output_steps
from bigboro_jax.escape.job import RING_EVENTS, Batch, EscapeJob, Reference
from bigboro_jax.numbers import streams
from bigboro_jax.runtime.timing import clocks
from precise import chains
from precise.chains.escape import Criterion, isolation
from precise.units import with_smallest_radius


def disks_of(start: Reference, more_bits: int = 0) -> chains.Disks:
    """Return the relaxed packing, before any disk is rattled."""
    packing = with_smallest_radius(start.packing, start.radius)
    return chains.Disks(packing.positions, packing.box, packing.radii, start.bits + more_bits)


def criterion_of(job: EscapeJob, start: Reference) -> Criterion:
    settings = job.settings
    if settings.until is not None:
        from bigboro_jax.escape.engines import precise_rules

        return precise_rules.precise_criterion(start, settings.until)
    if (distance := settings.moved) is not None:
        return lambda disks: bool(disks.farthest_moved()[1] > distance)
    return isolation(Decimal(repr(settings.gamma)))


def begin(start: Reference, algorithm: Algorithm, key: np.ndarray) -> Any:
    """Start a chain that draws the same random numbers as the fast run with this key."""
    draw = streams.draws(key).__next__
    disks = disks_of(start)
    if start.rattle:
        disks.rattle(start.rattle, draw)
    return reference_chain(start, disks, algorithm, draw)


def _finish(job: EscapeJob, chain: Any, criterion: Criterion) -> tuple[str, int]:
    own = job.settings
    return chains.escape_time(chain, own.gamma, own.sampling_time, own.max_steps, criterion)


def run(job: EscapeJob, runs: Sequence[int]) -> Batch:
    start = job.start
    assert isinstance(start, Reference)
    platform = {"mpmath": mpmath.__version__, "device": "cpu", "bits": str(start.bits)}
    batch = Batch.of(np.zeros(len(runs), np.int64), np.zeros(len(runs), "U10"), 0.0, platform)
    criterion, began = criterion_of(job, start), clocks()
    for row, key in enumerate(streams.keys(job.settings.seed, runs)):
        chain = begin(start, job.algorithm, key)
        batch.status[row], batch.times[row] = _finish(job, chain, criterion)
        if batch.status[row] == "escaped":
            disks = chain.disks
            batch.disks[row] = (
                disks.farthest_moved()[0] if job.settings.moved else disks.loneliest()
            )
        if chain.timed:
            batch.clock[row] = float(chain.clock)
            if batch.status[row] == "gridlocked":
                batch.note_ring(row, [chain.step().active for _ in range(RING_EVENTS)])
    return batch.timed(clocks() - began)


def stills(job: EscapeJob, run: int, end: int, frames: int) -> list[Still]:
    start = job.start
    assert isinstance(start, Reference)
    chain = begin(start, job.algorithm, streams.keys(job.settings.seed, [run])[0])
    disks, frame_steps, steps = chain.disks, set(output_steps(end, frames)), 0
    diameter = 2 * min(disks.radii)

    def still() -> Still:
        u: np.ndarray = np.array(disks.displacements)
        # Doubles keep the digits of a displacement only once the drift is taken out.
        relative, gap = (u - u[0]).astype(float), float(disks.max_nearest_distance() - diameter)
        clock, active = (float(chain.clock), chain.active) if chain.timed else (np.nan, -1)
        return Still(steps, clock, gap, active, relative, u)

    def count() -> None:
        nonlocal steps
        if (steps := steps + 1) in frame_steps:
            found.append(still())

    found, chain.after_step = [still()], count
    _finish(job, chain, criterion_of(job, start))
    return [*found, still()]
