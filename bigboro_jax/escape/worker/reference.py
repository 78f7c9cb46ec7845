"""Escape runs on the precise engine."""

import time
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from bigboro_jax.escape.job import Batch, EscapeJob, Reference
from bigboro_jax.model import algorithms, streams
from bigboro_jax.model.algorithms import Algorithm
from precise import chains
from precise.chains.arithmetic import Draw


def reference_chain(
    disks: chains.Disks, algorithm: Algorithm, draw: Draw, **options: Any
) -> chains.Metropolis | chains.EventChain:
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


def reference_batch(job: EscapeJob, start: Reference, runs: Sequence[int]) -> Batch:
    began, gamma = time.perf_counter(), Fraction(Decimal(repr(job.gamma)))
    outcomes = [
        chains.escape_time(
            begin(start, job.algorithm, key), gamma, job.sampling_time, job.max_steps
        )
        for key in streams.keys(job.seed, runs)
    ]
    status, times = zip(*outcomes, strict=True)
    platform = {"mpmath": mpmath.__version__, "device": "cpu", "bits": str(start.bits)}
    return Batch(np.array(times, np.int64), np.array(status), time.perf_counter() - began, platform)
