"""The settings that decide an escape run, besides its packing, its algorithm and ε."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from bigboro_jax.numbers import counts, parse
from bigboro_jax.numbers.counts import REJECTION_FREE
from bigboro_jax.runtime.shipping import Shipped
from precise import InputError
from precise.decimals import parse_any_size

DEFAULT_STEPS = {"fast": 10**8, "precise": 10**7, REJECTION_FREE: counts.MOST_TRIALS}
DEFAULT_WORK = 10**8
LARGEST_GAMMA = 3
SMALLEST_FAST_GAMMA = 1e-9  # 1 + γ is formed in doubles, and keeps seven digits of this
SMALLEST_MOVED = 1e-150  # Its square must be a double.
MOST_BITS = 100_000


@dataclass(frozen=True, kw_only=True)
class EscapeSettings:
    """Each setting is checked on creation, and may be given as text. None is the default."""

    seed: int = 0
    max_steps: Any = None
    sampling_time: float = 0.1
    gamma: float = 0.1
    rattle: Any = 0  # becomes a Decimal
    engine: str = "fast"
    bits: int | None = None
    executor: str = "auto"
    max_work: int | None = None  # trials that the rejection-free engine may compute
    until: Callable[[Any], Any] | None = None
    moved: float | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **more: Any) -> Self:
        """Build the settings from those of a function's arguments that are settings."""
        given = {item.name: arguments[item.name] for item in fields(cls) if item.name in arguments}
        return cls(**given | more)

    def __post_init__(self) -> None:
        engine = parse.choice("engine", self.engine, tuple(DEFAULT_STEPS))
        steps = DEFAULT_STEPS[engine] if self.max_steps is None else self.max_steps
        parsed = {
            "engine": engine,
            "executor": parse.choice("executor", self.executor, ("auto", "loop", "lanes")),
            "max_steps": counts.budget(steps, engine),
            "sampling_time": parse.positive("sampling_time", self.sampling_time),
            "seed": parse.seed(self.seed),
            "gamma": parse.positive("gamma", self.gamma),
            "rattle": parse_any_size(self.rattle, "rattle"),
        }
        if self.bits is not None:
            parsed["bits"] = parse.count("bits", self.bits, 1, MOST_BITS)
        if engine == REJECTION_FREE:
            work = DEFAULT_WORK if self.max_work is None else self.max_work
            parsed["max_work"] = parse.count("max_work", work)
        if self.moved is not None:
            parsed["moved"] = parse.positive("moved", self.moved)
        if self.until is not None:
            parsed["until"] = Shipped.of("until", self.until)
        vars(self).update(parsed)
        if conflict := self._conflict():
            raise InputError(conflict)

    @property
    def own_criterion(self) -> str | None:
        """The name of the criterion that replaces the paper's, if one does."""
        return "until" if self.until else "moved" if self.moved else None

    def _conflict(self) -> str | None:
        engine = f"the {self.engine} engine"
        if self.gamma > LARGEST_GAMMA:
            return f"gamma must be at most {LARGEST_GAMMA}, not {self.gamma:g}."
        if self.engine != "precise" and self.gamma < SMALLEST_FAST_GAMMA:
            return (
                f"gamma = {self.gamma:g} is lost in {engine}'s rounding. Give at least "
                f"{SMALLEST_FAST_GAMMA:g}, or use the precise engine."
            )
        if self.engine != "precise" and self.bits is not None:
            return f"{engine} has no bits to set. Add --engine precise, or drop bits."
        if self.engine != "fast" and self.executor != "auto":
            return f"{engine} has no executor to choose. Leave it out."
        if self.engine != REJECTION_FREE and self.max_work is not None:
            return f"{engine} computes every step, so it has no max_work. Give max_steps."
        if self.until and self.moved:
            return "`until` and `moved` each replace the criterion of an escape. Give one of them."
        if self.moved and self.moved < SMALLEST_MOVED:
            return (
                f"moved = {self.moved:g} is too small for doubles. Give {SMALLEST_MOVED} or more."
            )
        if (own := self.own_criterion) and self.gamma != EscapeSettings.gamma:
            return f"gamma belongs to the paper's criterion, which `{own}` replaces. Leave it out."
        if own and self.engine == REJECTION_FREE:
            return f"{engine} skips samples, so it cannot test `{own}`. Use the fast engine."
        return None
