"""The averages of equilibrium runs, with their errors."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bigboro_jax.equilibrium.dispatch import Completed
from bigboro_jax.equilibrium.job import SampleRow, SamplingJob, SumsRow
from bigboro_jax.statistics.series import FEWEST_INDEPENDENT, Mean, ratio_of_sums

_MOST_BLOCKS = 256


def _blocks(rows: np.ndarray, block: int) -> np.ndarray:
    """Return what each whole block added to the sums."""
    steps, first = np.unique(SumsRow._make(rows.T).steps, return_index=True)
    return np.diff(rows[first[(steps - steps[0]) % block == 0]], axis=0)


def compressibility_factor(job: SamplingJob, runs: list[Completed]) -> Mean | None:
    """Return βPV/N = 1 + virial / action, which only collisions at a fixed volume measure."""
    sums = [run.records["sums"] for run in runs if len(run.records["sums"])]
    if job.pressure or not job.algorithm.timed or not sums:
        return None
    total = SumsRow._make(np.sum([rows[-1] - rows[0] for rows in sums], axis=0).tolist())
    if not total.action > 0:
        return None
    excess = Mean(total.virial / total.action)
    if total.virial > 0 and all(run.steps == job.end for run in runs):
        blocks = SumsRow._make(np.stack([_blocks(rows, job.block).T for rows in sums], axis=1))
        excess = ratio_of_sums(total.virial, total.action, blocks.virial, blocks.action)
    return replace(excess, value=1 + excess.value) if math.isfinite(excess.value) else None


def pressure(job: SamplingJob, factor: Mean | None) -> Mean | None:
    """Return βP(2σ)² for a compressibility factor, with σ the smallest radius."""
    ideal = len(job.system.xy) * (2 * job.system.radius / job.system.length) ** 2
    if factor is None or not math.isfinite(value := ideal * factor.value):
        return None
    return replace(factor, value=value, error=factor.error and ideal * factor.error)


def measured_samples(job: SamplingJob, run: Completed) -> SampleRow:
    """Leave out the start, which is the first sample of a run that has no burn-in."""
    return SampleRow._make(run.records["samples"][0 if job.burn_in else 1 :].T)


def over_samples(
    job: SamplingJob, runs: list[Completed], observable: Callable[[SampleRow], np.ndarray]
) -> Mean | None:
    """Return the mean of a positive quantity over all samples of all runs.

    How many samples a run has depends on what they show, so every one must count the same.
    """
    samples = [measured_samples(job, run) for run in runs]
    if not (count := sum(len(rows.steps) for rows in samples)):
        return None
    blocks = min(max(count // len(runs), 1), _MOST_BLOCKS)
    tops, bottoms = np.zeros((2, len(runs), blocks))
    for rows, top, bottom in zip(samples, tops, bottoms, strict=True):
        block = np.minimum((rows.steps - job.burn_in) * (blocks / job.steps), blocks - 1).astype(
            int
        )
        top[:] = np.bincount(block, observable(rows), blocks)
        bottom[:] = np.bincount(block, minlength=blocks)
    total = float(tops.sum())
    if count < FEWEST_INDEPENDENT or not total > 0:
        return Mean(total / count)
    return ratio_of_sums(total, count, tops, bottoms)
