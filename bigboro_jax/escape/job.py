"""An escape job: a checked, picklable description from which any worker can make any run."""

import math
import secrets
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from bigboro_jax import algorithms, counts, parse
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.counts import REJECTION_FREE
from bigboro_jax.geometry.stability import critical_range, largest_nearest_distance
from bigboro_jax.system import relaxation
from bigboro_jax.system.relaxation import System
from precise import InputError, Notice, Packing
from precise.decimals import parse_any_size

STATUSES = ("escaped", "budget", "gridlocked")
DEFAULT_STEPS = {"fast": 10**8, "precise": 10**7, REJECTION_FREE: counts.MOST_TRIALS}
DEFAULT_WORK = 10**8
# The powers of δ/ε as which the trials of a run grow.
GROWTH = {"metropolis-cross": 1, "metropolis-square": 2}
MOST_DECADES = 300  # of that power, which leaves seven for its factor
LONGEST_RANGE = 0.0707  # of a δ for which neighbour lists serve
RING, RING_EVENTS = 8, 128  # the most disks of a gridlock, and the events that tell which
LARGEST_GAMMA = 3
SMALLEST_FAST_GAMMA = 1e-9  # 1 + γ is formed in doubles, and keeps seven digits of this
MOST_BITS = 100_000


@dataclass(frozen=True)
class Reference:
    """What the precise engine starts from."""

    packing: Packing
    radius: Decimal
    rattle: Decimal
    bits: int


@dataclass(frozen=True)
class EscapeJob:
    start: System | Reference
    algorithm: Algorithm
    epsilon: Decimal
    seed: int
    max_steps: int
    sampling_time: float
    gamma: float
    rattle: float
    executor: str
    max_work: int | None = None  # trials that may be computed. Only the rejection-free engine skips
    # Lets a worker recognise a job that it has already set up.
    token: str = field(default_factory=secrets.token_hex, init=False, compare=False)

    @property
    def distance(self) -> float:
        """From its nearest neighbour, beyond which a disk has escaped."""
        return 2 * (1 + self.gamma)

    @property
    def skips(self) -> bool:
        """Whether it is for the rejection-free engine."""
        return self.max_work is not None

    @property
    def batched(self) -> bool:
        """Whether runs on a CPU make their tight phase side by side."""
        if self.skips:
            return False
        suits = algorithms.is_event_chain(self.algorithm) and not algorithms.redraws(self.algorithm)
        return self.executor == "lanes" or (self.executor == "auto" and suits)


@dataclass(frozen=True)
class Batch:
    """How some runs ended. Each array has a row for each run."""

    times: np.ndarray
    status: np.ndarray
    disks: np.ndarray  # the one that escaped, or −1
    clock: np.ndarray  # Monte Carlo time; NaN for Metropolis
    rings: np.ndarray  # runs × RING: the disks of a gridlock, and then −1
    seconds: float
    platform: dict[str, str]
    lanes: int = 0  # runs that the executor steps side by side, if it does

    @classmethod
    def of(
        cls, times: np.ndarray, status: np.ndarray, seconds: float, platform: dict[str, str]
    ) -> "Batch":
        """With no disk, clock or ring filled in yet."""
        runs = len(times)
        disks, clock, rings = np.full(runs, -1), np.full(runs, np.nan), np.full((runs, RING), -1)
        return cls(times, status, disks, clock, rings, seconds, platform)

    def ring(self, row: int) -> tuple[int, ...]:
        return tuple(disk for disk in self.rings[row].tolist() if disk >= 0)

    def note_ring(self, row: int, active: Iterable[int]) -> None:
        """`active` are the disks of a gridlocked run's next RING_EVENTS. Too many are no ring."""
        if len(ring := sorted(set(active))) <= RING:
            self.rings[row, : len(ring)] = ring


def reference(
    packing: Packing, epsilon: Decimal, rattle: parse.Number, bits: int | None = None
) -> Reference:
    """`packing` comes from `relaxation.relaxed`."""
    from precise.chains import default_bits, minimum_bits  # Spares fast workers mpmath.

    deficit = relaxation.stable_deficit(packing)
    least = minimum_bits(epsilon, packing.length, deficit)
    if bits is None:
        bits = default_bits(epsilon, packing.length, deficit)
    elif (bits := parse.count("bits", bits, 1, MOST_BITS)) < least:
        raise InputError(
            f"{bits} bits cannot resolve ε = {epsilon} in this packing. "
            f"Give at least {least}, or leave bits out."
        )
    return Reference(packing, relaxation.radius_at(epsilon), parse_any_size(rattle, "rattle"), bits)


def obstacle_to_skipping(algorithm: Algorithm, epsilon: Decimal, gamma: float) -> str | None:
    """Why the rejection-free engine cannot make these runs."""
    engine, remedy = "the rejection-free engine", "or use the fast engine."
    if not algorithms.is_built_in(algorithm) or algorithm.name not in GROWTH:
        return f"{engine} cannot run {algorithm.name}. Choose {' or '.join(GROWTH)}, {remedy}"
    delta, power = algorithm.parameters["delta"], GROWTH[algorithm.name]
    lists = f"is too large for the neighbour lists of {engine}"
    if delta * math.sqrt(2) > relaxation.LONGEST_MOVE:
        return f"delta = {delta:g} {lists}. Give at most {LONGEST_RANGE}, {remedy}"
    radius = float(relaxation.radius_at(epsilon))
    if radius < relaxation.LEAST_LISTED_RADIUS:
        return f"epsilon = {epsilon} {lists}. Give at most 0.1, {remedy}"
    if 2 * (1 + gamma) / relaxation.LONGEST_SIGHT > radius:
        most = math.floor(500 * relaxation.LONGEST_SIGHT * radius - 1000) / 1000
        return f"gamma = {gamma:g} {lists}. Give at most {most:g}, {remedy}"
    if epsilon < (least := Decimal(repr(delta)).scaleb(-MOST_DECADES // power)):
        return (
            f"at epsilon = {epsilon} the count of trials would overflow: it grows as "
            f"{'δ/ε' if power == 1 else '(δ/ε)²'}, and doubles end at 1e308. With this delta, "
            f"give an epsilon of at least {least:.3g}."
        )
    return None


def _notice_loose_start(packing: Packing, gamma: float) -> None:
    if relaxation.stable_deficit(packing) is not None:
        return
    message = "the start is not jammed: some disk is not held in place by its contacts"
    # A disk in contact has d = 2 exactly, which its doubles may miss by more than a tiny γ.
    if (distance := largest_nearest_distance(packing)) > 2 * (1 + gamma) + 1e-9:
        message += (
            f". It has already escaped, as d = {distance:.4g} radii is above 2(1 + γ), so the "
            "times say nothing about an escape"
        )
    warnings.warn(f"{message}. Check its radius with `bigboro inspect`.", Notice, stacklevel=4)


def _notice_long_moves(packing: Packing, algorithm: Algorithm) -> None:
    delta = getattr(algorithm, "delta", None)
    if delta is not None and (critical := critical_range(packing)) and delta > critical:
        warnings.warn(
            f"delta = {delta:g} is above the critical range {critical:.4g}, so a disk can jump out "
            "of its cage: the escape is non-local.",
            Notice,
            stacklevel=4,
        )


def escape_job(
    packing: Packing,
    algorithm: Algorithm,
    epsilon: parse.Number,
    *,
    seed: int,
    max_steps: int | None = None,
    sampling_time: float = 0.1,
    gamma: float = 0.1,
    rattle: parse.Number = 0,
    engine: str = "fast",
    bits: int | None = None,
    executor: str = "auto",
    max_work: int | None = None,
    is_relaxed: bool = False,
) -> EscapeJob:
    """`is_relaxed` says that `relaxation.relaxed` made `packing`, and has given its notices."""
    algorithm, exact = algorithms.checked(algorithm), relaxation.parse_epsilon(epsilon)
    engine = parse.choice("engine", engine, tuple(DEFAULT_STEPS))
    executor = parse.choice("executor", executor, ("auto", "loop", "lanes"))
    budget = counts.budget(DEFAULT_STEPS[engine] if max_steps is None else max_steps, engine)
    sampling_time = parse.positive("sampling_time", sampling_time)
    seed, gamma = parse.seed(seed), parse.positive("gamma", gamma)
    if gamma > LARGEST_GAMMA:
        raise InputError(f"gamma must be at most {LARGEST_GAMMA}, not {gamma:g}.")
    if engine != "precise" and gamma < SMALLEST_FAST_GAMMA:
        raise InputError(
            f"gamma = {gamma:g} is lost in the {engine} engine's rounding. Give at least "
            f"{SMALLEST_FAST_GAMMA:g}, or use the precise engine."
        )
    if engine != "precise" and bits is not None:
        raise InputError(
            f"the {engine} engine has no bits to set. Add --engine precise, or drop bits."
        )
    if engine != "fast" and executor != "auto":
        raise InputError(f"the {engine} engine has no executor to choose. Leave it out.")
    if engine == REJECTION_FREE:
        max_work = parse.count("max_work", DEFAULT_WORK if max_work is None else max_work)
        if obstacle := obstacle_to_skipping(algorithm, exact, gamma):
            raise InputError(obstacle)
    elif max_work is not None:
        raise InputError(
            f"the {engine} engine computes every step, so it has no max_work. Give max_steps."
        )

    packing = packing if is_relaxed else relaxation.relaxed(packing, exact)
    radius = relaxation.radius_at(exact)
    shake = relaxation.check_rattle(packing, radius, rattle)
    start: System | Reference
    if engine != "precise":
        relaxation.check_fits_doubles(packing, exact)
        start = relaxation.displacement_system(packing, radius)
    else:
        start = reference(packing, exact, rattle, bits)
        start = replace(start, packing=relaxation.as_precise_as(packing, start.bits))
    _notice_loose_start(packing, gamma)
    _notice_long_moves(packing, algorithm)
    return EscapeJob(
        start=start,
        algorithm=algorithm,
        epsilon=exact,
        seed=seed,
        max_steps=budget,
        sampling_time=sampling_time,
        gamma=gamma,
        rattle=shake,
        executor=executor,
        max_work=max_work,
    )
