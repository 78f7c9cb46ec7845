"""An escape job: a checked, picklable description from which any worker can make any run."""

import math
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.advice import give_notices
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.escape.symmetry import notice_asymmetry
from bigboro_jax.numbers import parse
from bigboro_jax.numbers.counts import REJECTION_FREE
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.system import relaxation
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tables import list_length
from precise import InputError, Packing
from precise.contacts import contacts
from precise.units import own_radius

STATUSES = ("escaped", "budget", "gridlocked")
# The powers of δ/ε as which the trials of a run grow.
GROWTH = {"metropolis-cross": 1, "metropolis-square": 2}
MOST_DECADES = 300  # of that power, which leaves seven for its factor
LONGEST_RANGE = 0.0707  # of a δ for which neighbour lists serve
RING, RING_EVENTS = 8, 128  # the most disks of a gridlock, and the events that tell which
_ROWS = "times", "status", "disks", "clock", "rings"


@dataclass(frozen=True)
class Reference:
    """What the precise engine starts from."""

    packing: Packing
    radius: Decimal
    rattle: Decimal
    bits: int
    unit: Decimal = Decimal(1)  # as in `System`


@dataclass(frozen=True)
class EscapeJob:
    start: System | Reference
    algorithm: Algorithm
    epsilon: Decimal
    settings: EscapeSettings
    rattle: Decimal  # that of the settings, or more to break ties
    # Lets a worker recognise a job that it has already set up.
    token: str = field(default_factory=secrets.token_hex, init=False, compare=False)

    def changed(self, **settings: Any) -> "EscapeJob":
        """Return the job with other settings, which must not call for another start."""
        return replace(self, settings=replace(self.settings, **settings))

    @property
    def system(self) -> System:
        assert isinstance(self.start, System)
        return self.start

    @property
    def distance(self) -> float:
        """The distance from its nearest neighbour beyond which a disk has escaped."""
        return 2 * (1 + self.settings.gamma)

    @property
    def skips(self) -> bool:
        """Whether it is for the rejection-free engine."""
        return self.settings.engine == REJECTION_FREE

    @property
    def batched(self) -> bool:
        """Whether batched kernels may make its runs."""
        executor = self.settings.executor
        suits = executor == "auto" and self.algorithm.batches_pay
        return self.settings.engine == "fast" and (executor == "lanes" or suits)


@dataclass(frozen=True)
class Batch:
    """How some runs ended. Each array has a row for each run."""

    times: np.ndarray
    status: np.ndarray
    disks: np.ndarray  # the one that escaped, or −1
    clock: np.ndarray  # Monte Carlo time, or NaN without one
    rings: np.ndarray  # runs × RING: the disks of a gridlock, and then −1
    seconds: float
    platform: dict[str, str]
    lanes: int = 0  # runs that the executor steps side by side, if it does
    batched: int = 0  # the steps that batched kernels made
    unjammed: int = 0  # runs that were out of budget although their disks had left their cages
    notices: tuple[str, ...] = ()
    cpu_seconds: float = 0.0  # On an accelerator, these runs' share of its time.
    # When an accelerator, and then a core, worked towards it, by the caller's `perf_counter`.
    busy: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(
        cls, times: np.ndarray, status: np.ndarray, seconds: float, platform: dict[str, str]
    ) -> "Batch":
        """Make a batch with no disk, clock or ring filled in yet."""
        runs = len(times)
        disks, clock, rings = np.full(runs, -1), np.full(runs, np.nan), np.full((runs, RING), -1)
        return cls(times, status, disks, clock, rings, seconds, platform)

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        arrays: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ROWS}
        most = max(parts, key=lambda part: ("accelerator" in part.platform, part.batched))
        summed = "batched", "unjammed", "cpu_seconds"
        sums: Any = {name: sum(getattr(part, name) for part in parts) for name in summed}
        return replace(most, **arrays, **sums)

    def split(self, ends: Sequence[int]) -> Iterator["Batch"]:
        """Cut it before each of these rows. The parts get their shares of its sums."""
        steps = [0, *np.cumsum(self.times).tolist()]
        spent = [0, *np.cumsum(self.status == "budget").tolist()]
        all_steps, all_spent = max(1, steps[-1]), max(1, spent[-1])
        for a, b in pairwise([0, *ends, len(self.times)]):
            share = (steps[b] - steps[a]) / all_steps
            yield replace(
                self,
                **{name: getattr(self, name)[a:b] for name in _ROWS},
                seconds=share * self.seconds,
                cpu_seconds=share * self.cpu_seconds,
                batched=self.batched * steps[b] // all_steps - self.batched * steps[a] // all_steps,
                unjammed=self.unjammed * spent[b] // all_spent
                - self.unjammed * spent[a] // all_spent,
            )

    def timed(self, spent: np.ndarray) -> "Batch":
        """`spent` is a difference between two readings of `timing.clocks`."""
        return replace(self, seconds=float(spent[0]), cpu_seconds=float(spent[1]))

    def ring(self, row: int) -> tuple[int, ...]:
        return tuple(disk for disk in self.rings[row].tolist() if disk >= 0)

    def note_ring(self, row: int, active: Iterable[int]) -> None:
        """Note the disks of a gridlocked run's next RING_EVENTS, if they are few enough."""
        if len(ring := sorted(set(active))) <= RING:
            self.rings[row, : len(ring)] = ring


def reference(
    packing: Packing, epsilon: Decimal, rattle: Decimal, bits: int | None = None
) -> Reference:
    """Build the precise engine's start. `packing` comes from `relaxation.relaxed`."""
    from precise.chains import default_bits, minimum_bits  # Spares fast workers mpmath.

    deficit = relaxation.stable_deficit(packing)
    least = minimum_bits(epsilon, packing.extent, deficit)
    if bits is None:
        bits = default_bits(epsilon, packing.extent, deficit)
    elif bits < least:
        raise InputError(
            f"{bits} bits cannot resolve ε = {epsilon} in this packing. "
            f"Give at least {least}, or leave bits out."
        )
    return Reference(packing, relaxation.radius_at(epsilon), rattle, bits)


def obstacle_to_skipping(algorithm: Algorithm, epsilon: Decimal, gamma: float) -> str | None:
    """Say why the rejection-free engine cannot make these runs, if it cannot."""
    engine, remedy = "the rejection-free engine", "or use the fast engine."
    if algorithm.functions or algorithm.name not in GROWTH:
        return f"{engine} cannot run {algorithm.name}. Choose {' or '.join(GROWTH)}, {remedy}"
    delta, power = algorithm.parameters["delta"], GROWTH[algorithm.name]
    lists = f"is too large for the neighbour lists of {engine}"
    if delta * math.sqrt(2) > relaxation.LONGEST_MOVE:
        return f"delta = {delta:g} {lists}. Give at most {LONGEST_RANGE}, {remedy}"
    radius = float(relaxation.radius_at(epsilon))
    if radius < relaxation.LEAST_LISTED_RADIUS:
        return f"epsilon = {epsilon} {lists}. Give at most 0.1, {remedy}"
    if 2 * (1 + gamma) / relaxation.LONGEST_CUTOFF > radius:
        most = math.floor(500 * relaxation.LONGEST_CUTOFF * radius - 1000) / 1000
        return f"gamma = {gamma:g} {lists}. Give at most {most:g}, {remedy}"
    if epsilon < (least := Decimal(repr(delta)).scaleb(-MOST_DECADES // power)):
        return (
            f"at epsilon = {epsilon} the count of trials would overflow: it grows as "
            f"{'δ/ε' if power == 1 else '(δ/ε)²'}, and doubles end at 1e308. With this delta, "
            f"give an epsilon of at least {least:.3g}."
        )
    return None


def _trace(name: str, function: Callable[..., Any], disks: int, pairs: int) -> int:
    from bigboro_jax.kernels.physics import view

    return view.check_function(name, function, view.blank_view(disks, pairs))


_traced: dict[tuple, int] = {}


def check_in_worker(packing: Packing, name: str, function: Callable[..., Any]) -> int:
    """Refuse an `until` or `observe` on which a run would fail. Return the size of its value."""
    key = name, function, packing.disks, len(contacts(packing))
    if key not in _traced:
        with worker_pool(1) as pool:
            _traced[key] = first_done([pool.submit(_trace, *key)]).result()
    return _traced[key]


def escape_job(
    packing: Packing,
    algorithm: Algorithm,
    epsilon: parse.Number,
    settings: EscapeSettings | None = None,
    *,
    relaxed: Packing | None = None,
    viewed: bool = False,
    in_jax: bool = False,
) -> EscapeJob:
    """Check the input, give the notices, and form the exact gaps.

    `relaxed` is from `relaxation.relaxed`, if the caller has called that already.

    A `viewed` job's system has what a user's function sees, as one with `until` always has.
    """
    algorithm, exact = algorithms.checked(algorithm), relaxation.parse_epsilon(epsilon)
    settings = settings or EscapeSettings()
    engine, gamma = settings.engine, settings.gamma
    if engine == REJECTION_FREE and (obstacle := obstacle_to_skipping(algorithm, exact, gamma)):
        raise InputError(obstacle)
    if settings.executor == "lanes" and not algorithm.side_by_side:
        raise InputError(
            f"{algorithm.name} cannot step runs side by side, as each has its own order of events. "
            "Leave the executor out."
        )

    given, packing = packing, relaxed or relaxation.relaxed(packing, exact)
    radius, rattle = relaxation.radius_at(exact), settings.rattle
    algorithm.check_box(float(packing.extent))
    relaxation.check_rattle(packing, radius, rattle)
    if algorithm.timed or algorithm.along_axes:
        rattle = max(rattle, relaxation.tie_breaking_rattle(packing, exact))
    start: System | Reference
    if engine != "precise":
        relaxation.check_fits_doubles(packing, exact)
        start = relaxation.displacement_system(packing, radius)
        if engine == REJECTION_FREE and not list_length(start, 2 * (1 + gamma)):
            raise InputError(
                f"gamma = {gamma:g} at epsilon = {exact} is too large for the rejection-free "
                f"engine's neighbour lists at the size ratio {start.size_ratio:.3g}. Give a "
                "smaller gamma, or use the fast engine."
            )
        if viewed or settings.until:
            start = replace(
                relaxation.with_contacts(start, packing, radius), unit=own_radius(given)
            )
    else:
        start = reference(packing, exact, rattle, settings.bits)
        packed = relaxation.as_precise_as(packing, start.bits)
        start = replace(start, packing=packed, unit=own_radius(given))
    if settings.until and not in_jax:
        check_in_worker(packing, "until", settings.until)
    notice_asymmetry(algorithm, here=in_jax)
    give_notices(packing, algorithm, settings)
    return EscapeJob(start, algorithm, exact, settings, rattle)
