"""Escape runs on the precise engine."""

import time
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from bigboro_jax import algorithms, streams
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.engines.stills import Still, marks_of
from bigboro_jax.escape.job import RING_EVENTS, Batch, EscapeJob, Reference
from precise import chains
from precise.chains.arithmetic import Draw


def reference_chain(
    disks: chains.Disks, algorithm: Algorithm, draw: Draw, **options: Any
) -> chains.Metropolis | chains.EventChain:
    if isinstance(algorithm, algorithms.EventChain | algorithms.Metropolis):
        from bigboro_jax.escape.engines import precise_rules  # Only these need JAX.

        if isinstance(algorithm, algorithms.Metropolis):
            function = precise_rules.precise_proposal(algorithm, disks.context)
            proposal = chains.Proposal(function, algorithm.name)
            return chains.Metropolis(disks, proposal, algorithm.delta, draw)
        function = precise_rules.precise_rule(algorithm, disks.context)
        rule = chains.Rule(function, algorithm.disk_velocities, algorithm.name)
        return chains.EventChain(disks, rule, draw, algorithm.chain_time, **options)
    if algorithms.is_event_chain(algorithm):
        return chains.EventChain(disks, algorithm.name, draw, **algorithm.parameters, **options)
    kind = "cross" if isinstance(algorithm, algorithms.MetropolisCross) else "square"
    return chains.Metropolis(disks, kind, getattr(algorithm, "delta", disks.length / 2), draw)


def begin(
    start: Reference, algorithm: Algorithm, key: np.ndarray
) -> chains.Metropolis | chains.EventChain:
    """A chain that draws the same random numbers as the fast run with this key."""
    draw = streams.draws(key).__next__
    disks = chains.Disks(start.packing.positions, start.packing.length, start.radius, start.bits)
    if start.rattle:
        disks.rattle(start.rattle, draw)
    return reference_chain(disks, algorithm, draw)


def finish(job: EscapeJob, chain: chains.Metropolis | chains.EventChain) -> tuple[str, int]:
    gamma = Fraction(Decimal(repr(job.settings.gamma)))
    return chains.escape_time(chain, gamma, job.settings.sampling_time, job.settings.max_steps)


def run(job: EscapeJob, runs: Sequence[int]) -> Batch:
    start = job.start
    assert isinstance(start, Reference)
    platform = {"mpmath": mpmath.__version__, "device": "cpu", "bits": str(start.bits)}
    batch = Batch.of(np.zeros(len(runs), np.int64), np.zeros(len(runs), "U10"), 0.0, platform)
    began = time.perf_counter()
    for row, key in enumerate(streams.keys(job.settings.seed, runs)):
        chain = begin(start, job.algorithm, key)
        batch.status[row], batch.times[row] = finish(job, chain)
        if batch.status[row] == "escaped":
            batch.disks[row] = chain.disks.loneliest()
        if isinstance(chain, chains.EventChain):
            batch.clock[row] = float(chain.clock)
            if batch.status[row] == "gridlocked":
                batch.note_ring(row, [chain.step().active for _ in range(RING_EVENTS)])
    return replace(batch, seconds=time.perf_counter() - began)


def stills(job: EscapeJob, run: int, end: int, frames: int) -> list[Still]:
    start = job.start
    assert isinstance(start, Reference)
    chain = begin(start, job.algorithm, streams.keys(job.settings.seed, [run])[0])
    disks, marks, steps = chain.disks, set(marks_of(end, frames)), 0
    origins = np.vectorize(lambda x: disks.arithmetic.export(disks.arithmetic.number(x)))(
        np.array(start.packing.positions)
    )

    def still() -> Still:
        positions: np.ndarray = np.array(disks.positions)
        # Doubles keep the digits of a displacement only once the drift is taken out.
        u = positions - origins - (positions[0] - origins[0])
        u -= np.rint((u / disks.length).astype(float)) * disks.length
        gap = float(disks.max_nearest_distance() - 2 * disks.radius)
        clock, active = float(getattr(chain, "clock", np.nan)), getattr(chain, "active", -1)
        return Still(steps, clock, gap, active, u.astype(float), positions)

    def count() -> None:
        nonlocal steps
        if (steps := steps + 1) in marks:
            found.append(still())

    found, chain.after_step = [still()], count
    finish(job, chain)
    return [*found, still()]
