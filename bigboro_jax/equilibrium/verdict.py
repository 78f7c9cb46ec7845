"""Whether equilibrium runs can be trusted, and if not, why and what to change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bigboro_jax.equilibrium import symmetry
from bigboro_jax.equilibrium.averages import measured_samples
from bigboro_jax.equilibrium.dispatch import Completed
from bigboro_jax.equilibrium.job import DiagnosticRow, SamplingJob, SumsRow
from bigboro_jax.statistics.series import Mean, integrated_time, time_error

TIMES_TO_TELL = 50  # autocorrelation times of ψ₆ that the runs must last together, to know it
TIMES_TO_TRUST = 150
EXCHANGES_TO_TRUST = 50  # autocorrelation times of the disks' relative positions
FEWEST_MOVES = 100  # accepted, for each disk
LEAST_ACCEPTANCE = 0.01
_RESOLVED = 2  # diagnostic samples in an autocorrelation time
_PINNED = 1.5  # standard deviations of ψ₆. If its mean is larger, it keeps one direction.
_NARROW = 4  # mean spacings √(V/N). In a narrower box, the box itself gives ψ₆ a direction.
_MEMORY = 0.3  # errors of bias that a start may leave, for each standard deviation that it is off


@dataclass(frozen=True)
class Verdict:
    psi6_time: float | None
    psi6_time_error: float | None
    acceptance: float | None
    doubts: tuple[str, ...]


Series = Iterator[tuple[np.ndarray, float]]  # evenly spaced values (runs × times), and the spacing


def _evenly_spaced(job: SamplingJob, run: Completed, values: np.ndarray) -> Series:
    """Split the diagnostic samples into a series for whole runs, and ever finer ones for starts."""
    steps = DiagnosticRow._make(run.records["looks"].T).steps - job.burn_in
    gaps = np.diff(steps, prepend=0)
    for spacing in np.unique(gaps[1:])[::-1]:
        yield values[:, (gaps <= spacing) & (steps % spacing == 0)], float(spacing)


def _psi6_series(job: SamplingJob, runs: list[Completed]) -> Series:
    columns = [DiagnosticRow._make(run.records["looks"].T) for run in runs]
    if all(len(rows.steps) and rows.steps[0] == job.burn_in for rows in columns):
        psi6 = np.array([rows.psi6_real + 1j * rows.psi6_imaginary for rows in columns])
        yield from _evenly_spaced(job, runs[0], psi6)
        return
    # A checkpoint of version 1 has only its samples.
    samples = [measured_samples(job, run) for run in runs]
    fewest = min(len(rows.steps) for rows in samples)
    cut = [(rows.psi6_real + 1j * rows.psi6_imaginary)[:fewest] for rows in samples]
    yield np.array(cut), job.steps * len(runs) / max(sum(len(s.steps) for s in samples), 1)


def _autocorrelation_time(
    all_series: Series, mean: complex = 0
) -> tuple[float | None, float | None]:
    """Return the time in steps and its error, from the longest series that resolves it."""
    found: tuple[float | None, float | None] = None, None
    for series, spacing in all_series:
        if (time := integrated_time(series - mean)) is None:
            break
        # Below one spacing, the time is only an upper bound.
        found = time * spacing, (time if time < 1 else time_error(time, series.size)) * spacing
        if time >= _RESOLVED:
            break
    return found


def _psi6_time(job: SamplingJob, runs: list[Completed]) -> tuple[float | None, float | None, bool]:
    """Return the autocorrelation time of ψ₆, its error, and whether ψ₆ keeps one direction."""
    system, series = job.system, list(_psi6_series(job, runs))
    if not series or not (whole := series[0][0]).size:
        return None, None, False
    mean = symmetry.unknown_part(system, whole.mean())
    wide = system.least_width > _NARROW * system.length / math.sqrt(len(system.xy))
    return *_autocorrelation_time(iter(series), mean), wide and abs(mean) > _PINNED * whole.std()


def _exchange_time(job: SamplingJob, runs: list[Completed]) -> float | None:
    """Return the steps in which disks move past each other: the time of `symmetry.Waves`."""
    waves = np.array([run.records["waves"] @ [1, 1j] for run in runs])
    # Each direction must relax. In a channel, only the one across it does so quickly.
    times = [
        _autocorrelation_time(_evenly_spaced(job, runs[0], w))[0] for w in (waves.real, waves.imag)
    ]
    return None if None in times else max(time or 0.0 for time in times)


def _stops(job: SamplingJob, runs: list[Completed]) -> Iterator[str]:
    cures = {
        "gridlocked": f"the chain is caught among a few disks. {job.algorithm.gridlock_cure}",
        "stalled": "flights and samples went by without an event. "
        "Give a shorter chain time, or a longer sampling time.",
    }
    for status, cure in cures.items():
        if count := sum(run.end.status == status for run in runs):
            yield f"{count} of {len(runs)} runs {status}: {cure}"


def _ergodicity(job: SamplingJob, runs: list[Completed]) -> Iterator[str]:
    actions = (SumsRow._make(run.records["sums"].T).action for run in runs)
    return job.algorithm.doubts(sum(np.ptp(action) for action in actions if len(action)), len(runs))


def _acceptance(job: SamplingJob, runs: list[Completed]) -> float | None:
    spans = [np.ptp(rows, axis=0) for run in runs if len(rows := run.records["looks"]) > 1]
    if not job.algorithm.rejects or not spans:
        return None
    total = DiagnosticRow._make(np.sum(spans, axis=0))
    return float(total.moves / total.steps)


def _motion(job: SamplingJob, runs: list[Completed], acceptance: float | None) -> Iterator[str]:
    disks = len(job.system.xy)
    rare = acceptance is not None and acceptance < LEAST_ACCEPTANCE
    if rare and acceptance * job.steps < FEWEST_MOVES * disks:  # type: ignore[operator]
        yield (
            f"{acceptance:.3%} of the trials were accepted, so the disks are all "
            "but frozen. Give a smaller delta, or an event chain."
        )
        return
    later = [run.records["looks"][1:] for run in runs]
    if not (spreads := [rows.mean(axis=0) for rows in later if len(rows)]):
        return
    mean = DiagnosticRow._make(np.mean(spreads, axis=0))
    least = math.sqrt(
        max((mean.xx + mean.yy) / 2 - math.hypot((mean.xx - mean.yy) / 2, mean.xy), 0)
    )
    if least < min(0.5 / math.sqrt(disks), 0.1 * job.system.least_width / job.system.length):
        radii = least * runs[0].end.length / job.system.radius
        yield (
            f"in one direction at least, the disks moved only {radii:.2g} radii against each "
            "other. Give more steps, or an algorithm that moves them further."
        )


def _length(
    job: SamplingJob, runs: int, time: float | None, name: str, needed: int
) -> Iterator[str]:
    """`time` is the autocorrelation time of the quantity that is called `name`."""
    if time is None:
        yield (
            f"{name} did not decorrelate, so the runs are too short to show how long they must be. "
            "Give at least ten times the steps."
        )
    elif (times := runs * job.steps / time) < needed:
        yield (
            f"the steps make only about {int(times)} autocorrelation times of {name}, and "
            f"{needed} are needed. Give {2 * needed * time / runs:.0e} or more."
        )
    # All runs have one start, so its bias does not shrink with their number, as the error does.
    elif math.sqrt(runs * time / job.steps) * math.exp(-job.burn_in / time) > _MEMORY:
        yield f"the runs still remember their start. Give a burn-in of {20 * time:.0e} steps."


def _single_file(job: SamplingJob) -> Iterator[str]:
    """Three disks that cannot pass each other keep their order along the box for ever."""
    system = job.system
    if job.pressure or len(system.xy) < 3:
        return
    # Two disks are at most half the box's width apart as they pass.
    width, needed = np.hypot(*system.cell.T).min(), 2 * np.sort(system.radii)[-3:-1].sum()
    if width < needed:
        yield (
            f"the box is {width / system.radius:.3g} radii wide, and disks need "
            f"{needed / system.radius:.3g} to pass each other, so their relative positions cannot "
            "decorrelate in any number of steps. Give a wider box, or a lower density."
        )


def _relaxation(
    job: SamplingJob, runs: list[Completed], time: float | None, pinned: bool
) -> Iterator[str]:
    """`time` and `pinned` are those of ψ₆."""
    waves = symmetry.needs_waves(job.system)
    exchange = _exchange_time(job, runs) if waves else None
    if waves and exchange is None:
        yield from _single_file(job)
    if pinned:
        yield (
            "ψ₆ kept one direction throughout, as in a crystal, so the runs cannot show whether "
            "other orientations matter. For a fluid, give at least ten times the steps."
        )
    yield from _length(job, len(runs), time, "ψ₆", TIMES_TO_TRUST)
    if waves:
        name = "the disks' relative positions"
        yield from _length(job, len(runs), exchange, name, EXCHANGES_TO_TRUST)


def _means(means: dict[str, Mean | None], main: str | None) -> Iterator[str]:
    known = {name: mean for name, mean in means.items() if mean}
    if drifting := [name for name, mean in known.items() if mean.drifts]:
        yield f"{' and '.join(drifting)} drifted at first. Give a longer burn-in."
    if differing := [name for name, mean in known.items() if mean.disagrees]:
        yield (
            f"the runs disagree on {' and '.join(differing)} by more than their errors. "
            "Give more steps, or another algorithm."
        )
    if main and (main not in known or known[main].short):
        yield f"the runs are too short for a reliable error of {main}. Give more steps."


def judge(job: SamplingJob, runs: list[Completed], means: dict[str, Mean | None]) -> Verdict:
    """Judge the runs. `means` holds their averages, under names such as "the pressure"."""
    acceptance, time, error = _acceptance(job, runs), None, None
    if not (doubts := list(_stops(job, runs))):
        time, error, pinned = _psi6_time(job, runs)
        main = "the density" if job.pressure else "the pressure" if job.algorithm.timed else None
        # A cause comes before its symptoms, whose remedies would mislead.
        doubts = [*_ergodicity(job, runs), *_motion(job, runs, acceptance)]
        doubts = doubts or list(_relaxation(job, runs, time, pinned))[:1]
        doubts = doubts or list(_means(means, main))
    if time is not None and len(runs) * job.steps < TIMES_TO_TELL * time:
        time = error = None  # Short runs underestimate it.
    return Verdict(time, error, acceptance, (job.flaw, *doubts) if job.flaw else tuple(doubts))
