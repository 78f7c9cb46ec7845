"""Local chains whose whole step is written with `fits`, `flight` and `moved`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bigboro_jax.algorithms.base import Algorithm, UsersOwn, parameter
from bigboro_jax.numbers import parse
from precise import InputError
from precise.errors import Fault

LONGEST_REACH = 100  # radii


def _reach(name: str, value: Any) -> float:
    if (length := parse.positive(name, value)) > LONGEST_REACH:
        raise InputError(
            f"{name} = {value} is too long: each step looks at all disks within it. Give at most "
            f"{LONGEST_REACH}."
        )
    return length


class SamplerAlgorithm(Algorithm):
    """The base of those chains. No shift or flight is longer than their `reach`."""

    reach: float

    def fault(self, cause: int) -> InputError:
        return Fault(cause).error(self.name, self.reach)


@dataclass(frozen=True)
class HeatBath(SamplerAlgorithm):
    """The heat bath: a random disk moves along x or y, to a uniform point of its free segment.

    The segment is cut to a window of length `delta`, which is placed at random around the disk.
    The chain is reversible, and rejects no move.
    """

    name: str = field(default="heat-bath", init=False, repr=False)
    delta: float = parameter(_reach, 0.1)
    step_name = "moves"

    @property
    def reach(self) -> float:  # type: ignore[override]
        return self.delta

    @property
    def arguments(self) -> dict[str, float]:
        return {"delta": self.delta}


@dataclass(frozen=True, init=False)
class Sampler(UsersOwn, SamplerAlgorithm):
    """Your own local chain, from the JAX function `step(disks, state, draw, **parameters)`.

    It returns `(disks, state)`. The state is any pytree of fixed shape, which starts as
    `init(disks, draw, **parameters)` or else as None. Each call of `draw()` gives a uniform random
    number in [0, 1). The `parameters` are numbers, which a sweep can vary.

    `disks` has `count`, `pick(draw)`, `fits(i, shift)`, `flight(i, direction)` and
    `moved(i, shift)`. Lengths are in smallest radii, and no shift or flight is longer than `reach`.
    A sample is taken every N steps.
    """

    name: str = field(default="custom-sampler", kw_only=True)
    step: Callable[..., Any]
    init: Callable[..., Any] | None = None
    reach: float = parameter(_reach, 0.1)
    step_name = "steps"
    along_axes = True

    def __init__(
        self,
        step: Callable[..., Any],
        init: Callable[..., Any] | None = None,
        reach: float = 0.1,
        name: str = "custom-sampler",
        **parameters: float,
    ) -> None:
        self._made_of({"name": name, "step": step, "init": init, "reach": reach}, parameters)
        self._check_function("step", "disks", "state", "draw")
        if init is not None:
            self._check_function("init", "disks", "draw")

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        return (self.step,) if self.init is None else (self.step, self.init)
