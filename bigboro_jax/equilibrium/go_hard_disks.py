"""The run of BigBoro's go-hard-disks: one event chain, and d(t) at regular Monte Carlo times."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.equilibrium.dispatch import complete_runs
from bigboro_jax.equilibrium.job import LONG_TRAP, SampleRow, SamplingJob, sampling_interval
from bigboro_jax.formats import read_packing
from bigboro_jax.formats.go_samples import Sample
from bigboro_jax.numbers import parse, streams
from bigboro_jax.system import relaxation
from precise import InputError, Notice, Packing
from precise.chains import Disks, EventChain, minimum_bits
from precise.chains.arithmetic import Mpf, exact
from precise.contacts import check_no_overlap, exact_recipe
from precise.decimals import arithmetic, parse_positive, unit, wrap
from precise.pairs import closest_pair

DEFAULT_LENGTH = "25.451518000277975"
DOUBLE_BITS = 53

Progress = Callable[[int, int], None]
Outcome = tuple[list[Sample], Packing, str]  # with the last configuration, and the status


@dataclass(frozen=True)
class Settings:
    """None stands for endless chains, alternating directions and no limit on events."""

    kind: str
    chain_time: Decimal | None
    turn: Decimal | str | None
    sampling_time: Decimal
    samples: int
    max_events: int | None
    rattle: Decimal
    bits: int
    seed: int


def read_start(
    path: str, length: str | None, sigma: str | None, disks: int, digits: str | None = None
) -> Packing:
    """Read the start. As in the Go program, the radius is 1 unless it is given."""
    try:
        packing = read_packing(path, length, sigma, digits=digits)
    except InputError:
        # Any fault but a missing length is met again.
        packing = read_packing(path, length or DEFAULT_LENGTH, sigma, digits=digits)
    if not packing.equal_disks_in_square:
        raise InputError(f"go-hard-disks needs equal disks in a square. For {path}, use `run`.")
    if packing.disks != disks:
        raise InputError(f"{path} has {packing.disks} disks, not {disks}. Give -n={packing.disks}.")
    if sigma is None and packing.radius != 1:
        _notice(f"{path} has radius {packing.radius}, but without -sigma the radius is 1.")
    return replace(packing, radius=parse_positive(sigma or 1, "-sigma"))


def run(packing: Packing, settings: Settings, progress: Progress) -> tuple[list[Sample], Packing]:
    """Return the samples and the final configuration."""
    if exact_recipe(packing) and not settings.rattle:
        # An engine could escape through the rounding of the positions, and time only that.
        _notice("a packing is gridlocked at -sigma=1, so there are no samples. Try -sigma=0.999.")
        return [], packing
    check_no_overlap(packing)
    packing = _resolved(packing, settings.bits)
    relaxation.check_rattle(packing, packing.radius, settings.rattle)
    engine = _run_precise if settings.bits > DOUBLE_BITS else _run_fast
    samples, final, status = engine(packing, settings, progress)
    if len(samples) < settings.samples:
        cause = "reached -max-events" if status == "done" else status
        remedy = " Give a shorter -sampling-t or -chain." if status == "stalled" else ""
        _notice(f"the run {cause} after {len(samples)} of {settings.samples} samples.{remedy}")
    return samples, final


def _resolved(packing: Packing, bits: int) -> Packing:
    """If -sigma relaxes disks that touch at radius 1, the file and the engine must resolve ε."""
    if packing.radius >= 1:
        return packing
    if closest_pair(packing).gap(Decimal(1)).copy_abs() > packing.tolerance:
        return packing
    with arithmetic():
        epsilon = 1 - packing.radius
    touching = relaxation.relaxed(replace(packing, radius=Decimal(1)), epsilon)
    if bits <= DOUBLE_BITS:
        relaxation.check_fits_doubles(touching, epsilon)
    elif bits < (
        needed := minimum_bits(epsilon, packing.length, relaxation.stable_deficit(touching))
    ):
        _notice(f"rounding at -prec={bits} can distort a run at this -sigma. Use -prec={needed}.")
    return replace(touching, radius=packing.radius)


def _trusted(packing: Packing) -> Packing:
    """Drop the places beyond `digits`, which a file of the Go program cannot mark as noise."""
    with arithmetic():
        last, length = unit(packing.digits), packing.length
        positions = tuple(
            (wrap(x.quantize(last), length), wrap(y.quantize(last), length))
            for x, y in packing.positions
        )
    return replace(packing, positions=positions)


def sample_distances(
    packing: Packing,
    algorithm: Algorithm,
    *,
    sampling_time: float,
    samples: int,
    max_events: int,
    rattle: float,
    seed: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, Packing, str]:
    """Make one ECMC run. Return d and the events at each sample, its end and its status."""
    start = relaxation.sampling_system(packing, packing.radius)
    job = SamplingJob(
        system=start,
        algorithm=algorithm,
        seed=seed,
        burn_in=0,
        steps=max_events,
        sampling=sampling_time,
        steps_per_sample=sampling_interval(start, algorithm, sampling_time, npt=False)[1],
        rattle=rattle,
        samples=samples + 1,  # The first is the start.
    )
    (done,), _ = complete_runs(job, 1, 1, None, lambda taken, _: progress(taken - 1, samples))
    rows = SampleRow._make(done.records["samples"][1:].T)
    final = relaxation.packing_at(start, packing, done.end.u, packing.radius)
    final = _trusted(final) if start.exact_pairs else final
    return rows.distance, rows.steps.astype(int), final, done.end.status


def _run_fast(packing: Packing, settings: Settings, progress: Progress) -> Outcome:
    chain_time = settings.chain_time
    if settings.kind == "straight" and chain_time is None:
        chain_time = 2 * settings.samples * settings.sampling_time  # It outlasts the run.
    distances, events, final, status = sample_distances(
        packing,
        algorithms.named(settings.kind, chain_time=chain_time, turn=settings.turn),
        sampling_time=float(settings.sampling_time),
        samples=settings.samples,
        max_events=settings.max_events or parse.LARGEST_COUNT,
        rattle=float(settings.rattle),
        seed=settings.seed,
        progress=progress,
    )
    rows = zip(distances.tolist(), events.tolist(), strict=True)
    return [(Decimal(repr(distance)), count) for distance, count in rows], final, status


class _WatchedChain(EventChain):
    """This chain gives up if it has been trapped since the last sample, as no more can come."""

    sampled_at = 0

    def _count_event(self) -> None:
        super()._count_event()
        if (self.events - self.sampled_at) % LONG_TRAP == 0 and self.is_trapped:
            self.gridlocked = True


def _run_precise(packing: Packing, settings: Settings, progress: Progress) -> Outcome:
    packing = relaxation.as_precise_as(packing, settings.bits)
    draw = streams.draws(streams.keys(settings.seed, [0])[0]).__next__
    disks = Disks(packing.positions, packing.length, packing.radius, settings.bits)
    disks.rattle(settings.rattle, draw)
    disks.refuse_overlap()
    places = math.ceil(settings.bits * math.log10(2))
    chain = _WatchedChain(disks, settings.kind, draw, settings.chain_time, settings.turn)
    samples: list[Sample] = []
    for done in range(settings.samples):
        progress(done, settings.samples)
        if not chain.advance(settings.sampling_time, settings.max_events or math.inf):
            break
        samples.append((_decimal(disks.max_nearest_distance(), places - 1), chain.events))
        chain.sampled_at = chain.events
    length = _decimal(disks.length, places)
    with arithmetic():
        positions = tuple(
            (wrap(_decimal(x, places), length), wrap(_decimal(y, places), length))
            for x, y in disks.positions
        )
    status = "gridlocked" if chain.gridlocked else "done"
    return samples, Packing(positions, length, places, packing.radius), status


def _decimal(number: Mpf, places: int) -> Decimal:
    with arithmetic():
        return Decimal(round(exact(number) * 10**places)).scaleb(-places)


def _notice(text: str) -> None:
    warnings.warn(text, Notice, stacklevel=3)
