"""What every algorithm tells the rest of the program about itself."""

import inspect
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

from bigboro_jax.numbers import parse
from bigboro_jax.runtime import shipping
from precise import InputError

T = TypeVar("T")
# Results and sweeps keep an algorithm's parameters beside these settings, under their own names.
SETTINGS = frozenset(
    {"algorithm", "bits", "chain", "core", "digits", "engine", "epsilon", "executor", "frames"}
    | {"gamma", "init", "layers", "max_steps", "max_work", "moved", "packing", "phi", "rattle"}
    | {"rule", "run", "runs", "sampling_time", "search_runs", "seed", "until", "version"}
)


def parameter(check: Callable[[str, Any], Any], default: Any = MISSING) -> Any:
    """Declare a field that is one of the algorithm's `parameters`. `check` parses its value."""
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class Algorithm:
    """The base of all algorithms. Each has a name, and checks its parameters on creation.

    Other code asks an algorithm what it needs to know, and never which kind it is. Each engine
    has one table that gives its implementation of each kind.
    """

    name: str = field(default="", init=False, repr=False)

    step_name: ClassVar[str]  # in the plural
    # Whether it has a Monte Carlo time. That then spaces the samples, and its steps are
    # collisions, which give the pressure. Otherwise samples are spaced by steps.
    timed: ClassVar[bool] = False
    rejects: ClassVar[bool] = False  # Whether it has an acceptance rate.
    local: ClassVar[bool] = True
    along_axes: ClassVar[bool] = False  # Whether its flights can meet two disks at once.
    side_by_side: ClassVar[bool] = True  # Whether many runs can be stepped at once.
    gridlock_cure: ClassVar[str] = "Give another algorithm or start."

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if "check" in item.metadata and (value is not None or item.default is not None):
                object.__setattr__(self, item.name, item.metadata["check"](item.name, value))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, without those that are switched off."""
        named = (item.name for item in fields(self) if "check" in item.metadata)
        return {name: value for name in named if (value := getattr(self, name))}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names that `changed` takes."""
        return tuple(item.name for item in fields(self) if "check" in item.metadata)

    def changed(self, **parameters: Any) -> Self:
        """Return the algorithm with other values of some parameters."""
        self._check_names(parameters)
        return replace(self, **parameters)

    def _check_names(self, parameters: Mapping[str, Any]) -> None:
        for key in sorted(parameters.keys() - set(self.parameter_names)):
            raise InputError(f"{self.name} does not take {key}. Remove it.")

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        """The user's own functions. A built-in algorithm has none."""
        return ()

    @property
    def arguments(self) -> dict[str, float]:
        """The parameters that its functions take as keyword arguments."""
        return {}

    @property
    def definition(self) -> dict[str, Any]:
        """All that describes it besides its `parameters`. Stored fingerprints cover this."""
        return {"name": self.name}

    @property
    def tuned(self) -> str | None:
        """The parameter on which the escape time has an optimum, if there is one."""
        return None

    @property
    def batches_pay(self) -> bool:
        """Whether runs are faster side by side than one by one."""
        return self.side_by_side

    def among(self, kinds: Mapping[type["Algorithm"], T]) -> T:
        """Look up its kind in an engine's table."""
        return next(kinds[kind] for kind in type(self).__mro__ if kind in kinds)

    def check_box(self, length: float) -> None:
        """Refuse parameters that make no sense in a box of this size."""

    def step_rate(self, collision_rate: Any, disks: int) -> Any:
        """Estimate the steps in a unit of time, from the collisions of one disk of unit speed."""
        raise NotImplementedError

    def doubts(self, time: float, runs: int) -> Iterator[str]:
        """Say why equilibrium runs that took this Monte Carlo time in all cannot be ergodic."""
        return iter(())

    def fault(self, cause: int) -> InputError:
        """Explain a run that has broken. The `cause` is a number that its engines agree on."""
        return InputError(f"{self.name} made a step that is not finite.")


@dataclass(frozen=True, init=False)
class UsersOwn(Algorithm):
    """An algorithm made of a user's functions, which get `keywords` as keyword arguments."""

    keywords: tuple[tuple[str, float], ...] = field(default=(), kw_only=True)

    def _made_of(self, given: dict[str, Any], parameters: dict[str, Any]) -> None:
        """Set the fields. `dataclasses.replace` passes the old keywords among the parameters."""
        numbers = dict(parameters.pop("keywords", ())) | parameters
        for key in sorted(numbers.keys() & SETTINGS):
            raise InputError(
                f"{key} is a setting of runs and sweeps, so it cannot name a parameter of "
                f"{given['name']}. Choose another name."
            )
        keywords = tuple((key, parse.real(key, numbers[key])) for key in sorted(numbers))
        vars(self).update(given, keywords=keywords)
        self.__post_init__()

    def _check_function(self, name: str, *arguments: str) -> None:
        function, keywords = getattr(self, name), self.arguments
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r}.")
        try:
            if keywords:
                inspect.signature(function).bind(*arguments, **keywords)
        except TypeError as error:
            raise InputError(
                f"{name} is called as {name}({', '.join([*arguments, *keywords])}), with the "
                f"parameters as keyword arguments, and does not allow that: {error}."
            ) from None

    @property
    def arguments(self) -> dict[str, float]:
        return dict(self.keywords)

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | self.arguments

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return *super().parameter_names, *self.arguments

    @property
    def definition(self) -> dict[str, Any]:
        numbers = "keywords", *self.parameter_names
        return {key: value for key, value in vars(self).items() if key not in numbers}

    def __getstate__(self) -> bytes:
        return shipping.by_value(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


def checked(algorithm: Any) -> Algorithm:
    if not isinstance(algorithm, Algorithm) or not (algorithm.name or algorithm.functions):
        raise InputError(f"{algorithm!r} is not an algorithm. Pass one such as Forward().")
    return algorithm
