"""The algorithms and their parameters. Each engine implements them in its own way."""

import pickle
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from bigboro_jax.numbers import parse
from bigboro_jax.runtime import shipping
from precise import InputError


def _turn(name: str, value: Any) -> float | str:
    if parse.folded(value) == "random":
        return "random"
    degrees = parse.real(f"{name} (degrees, or 'random')", value)
    if degrees % 180 == 0:
        raise InputError(
            f"{name} = {value} keeps every chain on one axis. Leave it out to alternate x and y."
        )
    return degrees


def _probability(name: str, value: Any) -> float:
    number = parse.real(name, value)
    if not 0 <= number <= 1:
        raise InputError(f"{name} is a probability: it must be from 0 to 1, not {value}.")
    return number


_PARAMETERS: dict[str, Callable[[str, Any], Any]] = {
    "delta": parse.positive,
    "chain_time": parse.positive,
    "turn": _turn,
    "refresh": _probability,
}


@dataclass(frozen=True)
class Algorithm:
    """The base of all algorithms. Each has a name, and checks its parameters on creation."""

    name: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if item.name in _PARAMETERS and (value is not None or item.default is not None):
                object.__setattr__(self, item.name, _PARAMETERS[item.name](item.name, value))
            elif item.name in ("proposal", "rule") and not callable(value):
                raise InputError(f"{item.name} must be a function, not {value!r}.")

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters that differ from their defaults."""
        return {
            item.name: getattr(self, item.name)
            for item in fields(self)
            if item.name in _PARAMETERS and getattr(self, item.name) != item.default
        }


class MetropolisAlgorithm(Algorithm):
    """The base of the chains whose steps are trial moves of one disk."""


class EventChainAlgorithm(Algorithm):
    """The base of the chains whose steps are events."""

    chain_time: float | None  # None for chains that do not end


@dataclass(frozen=True)
class MetropolisCross(MetropolisAlgorithm):
    """Metropolis with the cross-shaped set: a disk tries a shift in [−δ, δ] along x or along y."""

    name: str = field(default="metropolis-cross", init=False, repr=False)
    delta: float


@dataclass(frozen=True)
class MetropolisSquare(MetropolisAlgorithm):
    """Metropolis with the square set: a disk tries a shift in [−δ, δ] along both x and y."""

    name: str = field(default="metropolis-square", init=False, repr=False)
    delta: float


@dataclass(frozen=True)
class MetropolisGlobal(MetropolisAlgorithm):
    """Metropolis with global moves: a disk tries a uniformly random point of the box."""

    name: str = field(default="metropolis-global", init=False, repr=False)


@dataclass(frozen=True)
class Straight(EventChainAlgorithm):
    """Straight ECMC: the target goes on in the direction of the disk that hit it.

    Each chain lasts for `chain_time` of Monte Carlo time. Chains alternate between +x and +y,
    unless `turn` is the angle in degrees from one to the next, or "random".
    """

    name: str = field(default="straight", init=False, repr=False)
    chain_time: float
    turn: float | str | None = None


@dataclass(frozen=True)
class Reflective(EventChainAlgorithm):
    """Reflective ECMC: the target leaves with the velocity mirrored about the line of centres.

    Without a `chain_time` there is a single, endless chain.
    """

    name: str = field(default="reflective", init=False, repr=False)
    chain_time: float | None = None


@dataclass(frozen=True)
class Forward(EventChainAlgorithm):
    """Forward ECMC: the target leaves in a random direction, away from the disk that hit it.

    Without a `chain_time` there is a single, endless chain.
    """

    name: str = field(default="forward", init=False, repr=False)
    chain_time: float | None = None


@dataclass(frozen=True)
class Newtonian(EventChainAlgorithm):
    """Newtonian ECMC: every disk carries a velocity, and collisions are elastic.

    Without a `chain_time` there is a single, endless chain. With probability `refresh` the disk
    that stops gets a new Gaussian velocity. A value such as 0.003 prevents gridlock.
    """

    name: str = field(default="newtonian", init=False, repr=False)
    chain_time: float | None = None
    refresh: float = 0.0


class _UsersOwn:
    def __getstate__(self) -> bytes:
        return shipping.by_value(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


@dataclass(frozen=True)
class Metropolis(_UsersOwn, MetropolisAlgorithm):
    """Metropolis with your own JAX function `proposal(delta, draw)`.

    It returns the trial displacement as a `Vec`, whose distribution must be symmetric under a
    change of sign. Each call of `draw()` gives a uniform random number in [0, 1).
    """

    name: str = field(default="custom-metropolis", kw_only=True)
    proposal: Callable[..., Any]
    delta: float


@dataclass(frozen=True)
class EventChain(_UsersOwn, EventChainAlgorithm):
    """ECMC with your own JAX function `rule(collision, draw)`, which returns the target's velocity.

    `collision.velocity` is that of the active disk, and `collision.normal` is the unit vector from
    it to the target. Each call of `draw()` gives a uniform random number in [0, 1).

    With `disk_velocities` every disk carries a velocity, as in Newtonian ECMC, and the rule
    returns two: the stopped disk's and the target's.
    """

    name: str = field(default="custom-event-chain", kw_only=True)
    rule: Callable[..., Any]
    chain_time: float | None = None
    disk_velocities: bool = False


BUILT_IN: dict[str, type[Algorithm]] = {
    kind.name: kind
    for kind in (
        MetropolisCross,
        MetropolisSquare,
        MetropolisGlobal,
        Straight,
        Reflective,
        Forward,
        Newtonian,
    )
}


def is_event_chain(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, EventChainAlgorithm)


def step_name(algorithm: Algorithm) -> str:
    return "events" if is_event_chain(algorithm) else "trials"


def carries_velocities(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, Newtonian) or getattr(algorithm, "disk_velocities", False)


def redraws(algorithm: Algorithm) -> bool:
    """Tell whether all disks get new velocities when a chain ends, which is slow in a batch."""
    return carries_velocities(algorithm) and "chain_time" in algorithm.parameters


def is_built_in(algorithm: Algorithm) -> bool:
    return type(algorithm) in BUILT_IN.values()


def not_finite(algorithm: Algorithm) -> InputError:
    too_long = "move that is longer than a million box lengths or"
    what = "velocity that is zero or" if is_event_chain(algorithm) else too_long
    return InputError(f"{algorithm.name} produced a {what} not finite. Check its function.")


def checked(algorithm: Any) -> Algorithm:
    kinds = MetropolisAlgorithm, EventChainAlgorithm
    if not isinstance(algorithm, kinds) or type(algorithm) in kinds:
        raise InputError(f"{algorithm!r} is not an algorithm. Pass one such as Forward().")
    return algorithm


def named(name: str, **parameters: Any) -> Algorithm:
    """Make the built-in algorithm of that name. A parameter that is None counts as not given."""
    kind = BUILT_IN[parse.choice("algorithm", name, tuple(BUILT_IN))]
    given = {key: value for key, value in parameters.items() if value is not None}
    taken = {item.name: item.default is MISSING for item in fields(kind) if item.init}

    def spelt(key: str) -> str:
        return f"{key} (--{key.replace('_', '-')})"

    for key in given.keys() - taken.keys():
        offer = f"It takes {' and '.join(map(spelt, taken))}." if taken else "It has no parameter."
        raise InputError(f"{name} does not take {spelt(key)}. {offer}")
    for key, required in taken.items():
        if required and key not in given:
            raise InputError(f"{name} needs {spelt(key)}. Give a positive number, such as 0.01.")
    return kind(**given)
