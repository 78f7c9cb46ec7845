"""The Metropolis algorithms (section 3.1.1 of the paper)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bigboro_jax.algorithms.base import Algorithm, UsersOwn, parameter
from bigboro_jax.numbers import parse
from precise import InputError

FARTHEST = 1e6  # box lengths. After a longer move, doubles would lose the disk's place in the box.


class MetropolisAlgorithm(Algorithm):
    """The base of the chains whose steps are trial moves of one disk."""

    step_name = "trials"
    rejects = True

    @property
    def tuned(self) -> str | None:
        return "delta" if self.local else None

    def check_box(self, length: float) -> None:
        # A user's proposal need not be as long as δ, so its moves are tested as they are made.
        if not self.functions and (delta := self.parameters.get("delta", 0)) > FARTHEST * length:
            raise InputError(
                f"delta = {delta:g} is longer than a million box lengths, so a move would be lost "
                "in rounding. Give a smaller delta, or use metropolis-global."
            )

    def fault(self, cause: int) -> InputError:
        return InputError(
            f"{self.name} produced a move that is longer than a million box lengths or not finite. "
            "Check its function."
        )


@dataclass(frozen=True)
class MetropolisCross(MetropolisAlgorithm):
    """Metropolis with the cross-shaped set: a disk tries a shift in [−δ, δ] along x or along y."""

    name: str = field(default="metropolis-cross", init=False, repr=False)
    delta: float = parameter(parse.positive)


@dataclass(frozen=True)
class MetropolisSquare(MetropolisAlgorithm):
    """Metropolis with the square set: a disk tries a shift in [−δ, δ] along both x and y."""

    name: str = field(default="metropolis-square", init=False, repr=False)
    delta: float = parameter(parse.positive)


@dataclass(frozen=True)
class MetropolisGlobal(MetropolisAlgorithm):
    """Metropolis with global moves: a disk tries a uniformly random point of the box."""

    name: str = field(default="metropolis-global", init=False, repr=False)
    local = False


@dataclass(frozen=True, init=False)
class Metropolis(UsersOwn, MetropolisAlgorithm):
    """Metropolis with your own JAX function `proposal(delta, draw, **parameters)`.

    It returns the trial displacement as a `Vec`, whose distribution must be symmetric under a
    change of sign. Each call of `draw()` gives a uniform random number in [0, 1). The
    `parameters` are numbers, which a sweep can vary.
    """

    name: str = field(default="custom-metropolis", kw_only=True)
    proposal: Callable[..., Any]
    delta: float = parameter(parse.positive)

    def __init__(
        self,
        proposal: Callable[..., Any],
        delta: float,
        *,
        name: str = "custom-metropolis",
        **parameters: float,
    ) -> None:
        self._made_of({"name": name, "proposal": proposal, "delta": delta}, parameters)
        self._check_function("proposal", "delta", "draw")

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        return (self.proposal,)
