"""An escape job: a checked, picklable description from which any worker can make any run."""

import secrets
import warnings
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from bigboro_jax.geometry.stability import critical_range, largest_nearest_distance
from bigboro_jax.model import algorithms, parse, system
from bigboro_jax.model.algorithms import Algorithm
from bigboro_jax.model.system import System
from precise import InputError, Notice, Packing
from precise.decimals import parse_any_size

STATUSES = ("escaped", "budget", "gridlocked")
DEFAULT_STEPS = {"fast": 10**8, "precise": 10**7}
LANES = 8  # runs that a CPU core steps side by side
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
    # Lets a worker recognise a job that it has already set up.
    token: str = field(default_factory=secrets.token_hex, init=False, compare=False)

    @property
    def distance(self) -> float:
        """From its nearest neighbour, beyond which a disk has escaped."""
        return 2 * (1 + self.gamma)

    @property
    def batched(self) -> bool:
        """Whether runs on a CPU make their tight phase side by side."""
        suits = algorithms.is_event_chain(self.algorithm) and not algorithms.redraws(self.algorithm)
        return self.executor == "lanes" or (self.executor == "auto" and suits)


@dataclass(frozen=True)
class Batch:
    times: np.ndarray
    status: np.ndarray
    seconds: float
    platform: dict[str, str]
    lanes: int = 0  # runs that the executor steps side by side, if it does


def reference(
    packing: Packing, epsilon: Decimal, rattle: parse.Number, bits: int | None = None
) -> Reference:
    """`packing` comes from `system.relaxed`."""
    from precise.chains import default_bits, minimum_bits  # Spares fast workers mpmath.

    deficit = system.stable_deficit(packing)
    least = minimum_bits(epsilon, packing.length, deficit)
    if bits is None:
        bits = default_bits(epsilon, packing.length, deficit)
    elif (bits := parse.count("bits", bits, 1, MOST_BITS)) < least:
        raise InputError(
            f"{bits} bits cannot resolve ε = {epsilon} in this packing. "
            f"Give at least {least}, or leave bits out."
        )
    return Reference(packing, system.radius_at(epsilon), parse_any_size(rattle, "rattle"), bits)


def _notice_loose_start(packing: Packing, gamma: float) -> None:
    if system.stable_deficit(packing) is not None:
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
    is_relaxed: bool = False,
) -> EscapeJob:
    """`is_relaxed` says that `packing` comes from `system.relaxed`, which has given its notices."""
    algorithm, exact = algorithms.checked(algorithm), system.parse_epsilon(epsilon)
    engine = parse.choice("engine", engine, tuple(DEFAULT_STEPS))
    executor = parse.choice("executor", executor, ("auto", "loop", "lanes"))
    budget = parse.count("max_steps", DEFAULT_STEPS[engine] if max_steps is None else max_steps)
    sampling_time = parse.positive("sampling_time", sampling_time)
    seed, gamma = parse.seed(seed), parse.positive("gamma", gamma)
    if gamma > LARGEST_GAMMA:
        raise InputError(f"gamma must be at most {LARGEST_GAMMA}, not {gamma:g}.")
    if engine == "fast" and gamma < SMALLEST_FAST_GAMMA:
        raise InputError(
            f"gamma = {gamma:g} is lost in the fast engine's rounding. Give at least "
            f"{SMALLEST_FAST_GAMMA:g}, or use the precise engine."
        )
    if engine == "fast" and bits is not None:
        raise InputError("the fast engine has no bits to set. Add --engine precise, or drop bits.")
    if engine == "precise" and executor != "auto":
        raise InputError("the precise engine has no executor to choose. Leave it out.")
    if engine == "precise" and not algorithms.is_built_in(algorithm):
        raise InputError("the precise engine has the built-in algorithms only. Use the fast one.")

    packing = packing if is_relaxed else system.relaxed(packing, exact)
    radius = system.radius_at(exact)
    shake = system.check_rattle(packing, radius, rattle)
    start: System | Reference
    if engine == "fast":
        system.check_fits_doubles(packing, exact)
        start = system.displacement_system(packing, radius)
    else:
        start = reference(packing, exact, rattle, bits)
        start = replace(start, packing=system.as_precise_as(packing, start.bits))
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
    )
