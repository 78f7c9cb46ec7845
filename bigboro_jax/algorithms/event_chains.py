"""The variants of event-chain Monte Carlo (section 3.1.2 of the paper)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bigboro_jax.algorithms.base import Algorithm, UsersOwn, parameter
from bigboro_jax.numbers import parse
from precise import InputError

FEWEST_TURNS = 100  # of straight chains, in quarter turns, for an equilibrium run to be trusted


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


class EventChainAlgorithm(Algorithm):
    """The base of the chains whose steps are events."""

    step_name = "events"
    timed = True
    chain_time: float | None  # None for chains that do not end
    disk_velocities = False  # whether every disk carries a velocity

    @property
    def tuned(self) -> str | None:
        return None if self.chain_time is None else "chain_time"

    @property
    def batches_pay(self) -> bool:
        # Otherwise all disks get new velocities whenever some chain of the batch ends.
        return not self.disk_velocities or self.chain_time is None

    def step_rate(self, collision_rate: Any, disks: int) -> Any:
        return collision_rate + 1 / (self.chain_time or math.inf)

    def fault(self, cause: int) -> InputError:
        return InputError(
            f"{self.name} produced a velocity that is zero or not finite. Check its function."
        )


@dataclass(frozen=True)
class Straight(EventChainAlgorithm):
    """Straight ECMC: the target goes on in the direction of the disk that hit it.

    Each chain lasts for `chain_time` of Monte Carlo time. Chains alternate between +x and +y,
    unless `turn` is the angle in degrees from one to the next, or "random".
    """

    name: str = field(default="straight", init=False, repr=False)
    chain_time: float = parameter(parse.positive)
    turn: float | str | None = parameter(_turn, None)
    along_axes = True

    def doubts(self, time: float, runs: int) -> Iterator[str]:
        # A straight chain moves disks along one line, so only its ends make it ergodic.
        ends, needed = time / self.chain_time, max(FEWEST_TURNS, 2 * runs)
        angle = abs(math.remainder(self.turn, 180)) if isinstance(self.turn, float) else 90
        if ends < needed:
            yield (
                f"the direction turns only at a chain's end, and {ends:.0f} chains ended. "
                "Give a shorter chain time, or more steps."
            )
        elif ends * angle / 90 < needed:
            yield (
                f"the axis of the chains turned by only {ends * angle / runs:.2g}° in a run. "
                "Give a turn further from a multiple of 180°."
            )


@dataclass(frozen=True)
class Reflective(EventChainAlgorithm):
    """Reflective ECMC: the target leaves with the velocity mirrored about the line of centres.

    Without a `chain_time` there is a single, endless chain.
    """

    name: str = field(default="reflective", init=False, repr=False)
    chain_time: float | None = parameter(parse.positive, None)


@dataclass(frozen=True)
class Forward(EventChainAlgorithm):
    """Forward ECMC: the target leaves in a random direction, away from the disk that hit it.

    Without a `chain_time` there is a single, endless chain.
    """

    name: str = field(default="forward", init=False, repr=False)
    chain_time: float | None = parameter(parse.positive, None)


@dataclass(frozen=True)
class Newtonian(EventChainAlgorithm):
    """Newtonian ECMC: every disk carries a velocity, and collisions are elastic.

    Without a `chain_time` there is a single, endless chain. With probability `refresh` the disk
    that stops gets a new Gaussian velocity. A value such as 0.003 prevents gridlock.
    """

    name: str = field(default="newtonian", init=False, repr=False)
    chain_time: float | None = parameter(parse.positive, None)
    refresh: float = parameter(_probability, 0.0)
    disk_velocities = True
    gridlock_cure = "Give a refresh such as 0.003."

    @property
    def arguments(self) -> dict[str, float]:
        return {"refresh": self.refresh} if self.refresh else {}


@dataclass(frozen=True, init=False)
class EventChain(UsersOwn, EventChainAlgorithm):
    """ECMC with your own JAX function `rule(collision, draw, **parameters)`.

    It returns the target's velocity. `collision.velocity` is that of the active disk, and
    `collision.normal` is the unit vector from it to the target. Each call of `draw()` gives a
    uniform random number in [0, 1). The `parameters` are numbers, which a sweep can vary.

    With `disk_velocities` every disk carries a velocity, as in Newtonian ECMC, and the rule
    returns two: the stopped disk's and the target's.
    """

    name: str = field(default="custom-event-chain", kw_only=True)
    rule: Callable[..., Any]
    chain_time: float | None = parameter(parse.positive, None)
    disk_velocities: bool = False

    def __init__(
        self,
        rule: Callable[..., Any],
        chain_time: float | None = None,
        disk_velocities: bool = False,
        *,
        name: str = "custom-event-chain",
        **parameters: float,
    ) -> None:
        given = {"name": name, "rule": rule, "chain_time": chain_time}
        self._made_of(given | {"disk_velocities": disk_velocities}, parameters)
        self._check_function("rule", "collision", "draw")

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        return (self.rule,)
