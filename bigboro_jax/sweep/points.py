"""The points of a sweep, in the form that the result folder keeps."""

from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from bigboro_jax.storage.fingerprint import digest
from bigboro_jax.sweep.origins import Origin
from precise.decimals import arithmetic

OPTIMAL = "optimal"
BY_EPSILON = "epsilon"
# Earlier format versions lack these settings, so they are recorded only if they are set.
_LATER = ("max_work", "moved", "until", "until_name")
CONFINED = (
    "the packing is collectively stable, so no escape is to be expected from local moves at a "
    "small ε."
)


@dataclass(frozen=True)
class Point:
    """The settings that decide a run, besides its index and the sweep's seed and engine."""

    algorithm: str
    epsilon: str
    delta: float | str | None = None
    chain_time: float | str | None = None
    turn: float | str | None = None
    refresh: float = 0.0
    rattle: str = "0"
    gamma: float = 0.1
    sampling_time: float = 0.1
    max_steps: int | None = None
    search_runs: int | None = None
    # The fingerprint of a user's own algorithm. Within a sweep it follows from the name.
    rule: str | None = field(default=None, compare=False)
    max_work: int | None = None  # Only the rejection-free engine has this limit.
    packing: Origin = field(default=Origin(), repr=False)
    moved: float | None = None
    until: str | None = None  # The fingerprint of a user's own criterion.
    until_name: str | None = field(default=None, compare=False)

    def record(self) -> dict[str, Any]:
        """Give the settings other than the packing. The journal's keys depend on their names."""
        left_out = ("packing", *(name for name in _LATER if getattr(self, name) is None))
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}

    @property
    def parameter_name(self) -> str:
        return "chain_time" if self.delta is None else "delta"

    @property
    def parameter(self) -> float | str | None:
        return getattr(self, self.parameter_name)

    @property
    def optimal(self) -> bool:
        return self.parameter == OPTIMAL

    @property
    def step_name(self) -> str:
        return "trials" if self.delta or self.algorithm == "metropolis-global" else "events"

    @property
    def rattle_radius(self) -> str:
        return self.epsilon if self.rattle == BY_EPSILON else self.rattle

    @property
    def log_epsilon(self) -> float:
        """ln ε, also where ε is too small for a double."""
        with arithmetic(20):
            return float(Decimal(self.epsilon).ln())

    @property
    def method(self) -> str:
        """The algorithm and its settings."""
        shown = ("delta", "chain_time", "turn", "refresh", "rattle", "gamma", "sampling_time")
        changed = [
            name for name in (*shown, "moved") if getattr(self, name) != getattr(Point, name)
        ]
        words = [self.algorithm, *(f"{name}={getattr(self, name)}" for name in changed)]
        return " ".join(words + [f"until={self.until_name}"] * bool(self.until))

    @property
    def label(self) -> str:
        """The method and the packing. Points with the same label form a curve against ε."""
        return f"{self.method} {self.packing.label}".rstrip()

    def with_parameter(self, value: Any) -> "Point":
        return replace(self, **{self.parameter_name: value})

    def __str__(self) -> str:
        return f"{self.label} at epsilon={self.epsilon}"


@dataclass(frozen=True)
class Entry:
    """A point, how many runs it should have, and what the search for its optimum gave.

    `search` is "found", "bound" (the best value is the largest allowed) or "abandoned".
    `inherited` marks a point from before format version 3, whose keys leave out the packing.
    `keyed_by` has the point's `rule` or `until` in the older version of the fingerprint with which
    its first runs were stored, since the journal's keys keep that.
    """

    point: Point
    runs: int
    search: str | None = None
    optimum: float | None = None
    inherited: bool = field(default=False, repr=False)
    keyed_by: dict[str, str] = field(default_factory=dict, repr=False, hash=False)

    @property
    def searching(self) -> bool:
        return self.point.optimal and self.search is None

    @property
    def wanted(self) -> int:
        return 0 if self.search == "abandoned" else self.runs

    @property
    def parameter(self) -> Any:
        """The δ or chain time that the runs use, if there is one."""
        return self.optimum if self.point.optimal else self.point.parameter

    @property
    def remark(self) -> str | None:
        """What to tell the user about a search that found no minimum."""
        if self.search == "abandoned" and self.point.packing.collectively_stable:
            return f"{self.point}: abandoned, since {CONFINED}"
        if self.search == "abandoned" and self.point.max_work:
            steps = f" and max_steps = {self.point.max_steps:.6g}" if self.point.max_steps else ""
            return (
                f"{self.point}: abandoned, since runs near the best delta did not escape within "
                f"max_work = {self.point.max_work}{steps}. The work grows as 1/δ². Raise the "
                "limit, or list values of delta."
            )
        if self.search == "abandoned":
            return (
                f"{self.point}: abandoned, since no {self.point.parameter_name} that was tried "
                f"escaped within max_steps = {self.point.max_steps}. Raise max_steps."
            )
        if self.search == "bound":
            return f"{self.point}: the best value, {self.optimum}, is the largest that is searched."
        return None

    @property
    def identity(self) -> dict[str, Any]:
        """What the journal's keys are made from. Recipes that give one packing share their runs."""
        packing = {} if self.inherited else {"packing": self.point.packing.digest}
        return replace(self.point, until_name=None).record() | packing | self.keyed_by

    @cached_property
    def key(self) -> str:
        """The name under which the journal holds the point's runs."""
        return digest([self.identity, self.optimum])
