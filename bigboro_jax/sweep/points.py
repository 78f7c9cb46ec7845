"""The points of a sweep, in the form that the result folder keeps."""

from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from bigboro_jax.storage.fingerprint import digest
from bigboro_jax.sweep.origins import Origin
from bigboro_jax.sweep.parameters import OPTIMAL, Scaled, Value, restored, stored
from precise.decimals import arithmetic

BY_EPSILON = "epsilon"
# Every point records these parameters. All others are its `keywords`.
COMMON = ("delta", "chain_time", "turn", "refresh")
SCALES = ("delta", "chain_time")  # The paper's scaling theory says how their optima follow ε.
# Earlier format versions lack these settings, so they are recorded only if they are set.
_LATER = ("max_work", "moved", "until", "until_name", "keywords", "optimal_up_to")
_DESCRIPTIVE = ("until_name", "step_name")  # These decide no run.
CONFINED = (
    "the packing is collectively stable, so no escape is to be expected from local moves at a "
    "small ε."
)


@dataclass(frozen=True)
class Point:
    """The settings that decide a run, besides its index and the sweep's seed and engine."""

    algorithm: str
    epsilon: str
    delta: Value | None = None
    chain_time: Value | None = None
    turn: Value | None = None
    refresh: Value = 0.0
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
    keywords: tuple[tuple[str, Value], ...] = ()  # The further parameters, sorted by name.
    optimal_up_to: float | None = None  # The limit on the search, unless it is the packing's.
    step_name: str = field(default="steps", compare=False)

    def record(self) -> dict[str, Any]:
        """Give the settings other than the packing. The journal's keys depend on their names."""
        settings = {item.name: stored(getattr(self, item.name)) for item in fields(self)}
        settings["keywords"] = {name: stored(value) for name, value in self.keywords}
        left_out = ("packing", *(name for name in _LATER if not settings[name]))
        return {name: value for name, value in settings.items() if name not in left_out}

    @classmethod
    def of_record(cls, record: dict[str, Any], packing: Origin) -> "Point":
        given = {name: record[name] for name in COMMON} | record.get("keywords", {})
        settings: dict[str, Any] = record | {"packing": packing, "keywords": ()}
        point = cls(**settings)
        return point.changed(**{name: restored(value) for name, value in given.items()})

    def changed(self, /, **parameters: Any) -> "Point":
        """Return the point with other values of some parameters. None takes one out."""
        common = {name: getattr(Point, name) for name in COMMON}
        given = {k: v for k, v in (self.parameters | parameters).items() if v is not None}
        keywords = tuple((name, given[name]) for name in sorted(given.keys() - common.keys()))
        common |= {name: given[name] for name in COMMON if name in given}
        return replace(self, **common, keywords=keywords)

    @property
    def parameters(self) -> dict[str, Value]:
        """The algorithm's parameters that are set, as the series gave them."""
        common = {name: getattr(self, name) for name in COMMON}
        return {name: value for name, value in common.items() if value} | dict(self.keywords)

    @property
    def parameter_name(self) -> str:
        """The parameter that is searched for, and else δ or the chain time."""
        searched = (name for name, value in self.parameters.items() if value == OPTIMAL)
        return next(searched, "chain_time" if self.delta is None else "delta")

    @property
    def parameter(self) -> Value | None:
        return self.parameters.get(self.parameter_name)

    @property
    def optimal(self) -> bool:
        return self.parameter == OPTIMAL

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
        settings = {
            name: value
            for name in ("rattle", "gamma", "sampling_time", "moved")
            if (value := getattr(self, name)) != getattr(Point, name)
        }
        limited = self.optimal and self.optimal_up_to
        limit = {self.parameter_name: f"{OPTIMAL}≤{self.optimal_up_to}"} if limited else {}
        shown = self.parameters | limit | settings
        words = [self.algorithm, *(f"{name}={value}" for name, value in shown.items())]
        return " ".join(words + [f"until={self.until_name}"] * bool(self.until))

    @property
    def label(self) -> str:
        """The method and the packing. Points with the same label form a curve against ε."""
        return f"{self.method} {self.packing.label}".rstrip()

    def __str__(self) -> str:
        return f"{self.label} at epsilon={self.epsilon}"


@dataclass(frozen=True)
class Entry:
    """A point, how many runs it should have, and what the search for its optimum gave.

    `search` is "found", "bound" (the best value is the largest allowed) or "abandoned".
    `inherited` marks a point from before format version 3, whose keys leave out the packing.
    A search with a `guess` looks only next to it. `search_seconds` is its processor time.
    `keyed_by` has the point's `rule` or `until` in the older version of the fingerprint with which
    its first runs were stored, since the journal's keys keep that.
    """

    point: Point
    runs: int
    search: str | None = None
    optimum: float | None = None
    inherited: bool = field(default=False, repr=False)
    guess: float | None = field(default=None, repr=False)
    search_seconds: float = field(default=0.0, repr=False)
    keyed_by: dict[str, str] = field(default_factory=dict, repr=False, hash=False)

    @property
    def searching(self) -> bool:
        return self.point.optimal and self.search is None

    @property
    def wanted(self) -> int:
        return 0 if self.search == "abandoned" else self.runs

    @property
    def parameters(self) -> dict[str, Any]:
        """The values that the runs use. That of a search is None until it has ended."""
        values: dict[str, Any] = {
            name: value.at(self.point.epsilon) if isinstance(value, Scaled) else value
            for name, value in self.point.parameters.items()
        }
        return {name: self.optimum if v == OPTIMAL else v for name, v in values.items()}

    @property
    def parameter(self) -> Any:
        """The value of the parameter that is searched for, and else of δ or the chain time."""
        return self.parameters.get(self.point.parameter_name)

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
            name = self.point.parameter_name
            remedy = f" Give a larger {name} = {{ optimal_up_to = … }}."
            return (
                f"{self.point}: the best value, {self.optimum}, is the largest that is searched."
                + remedy * bool(self.point.optimal_up_to)
            )
        return None

    @property
    def identity(self) -> dict[str, Any]:
        """What the journal's keys are made from. Recipes that give one packing share their runs."""
        packing = {} if self.inherited else {"packing": self.point.packing.digest}
        settings = {k: v for k, v in self.point.record().items() if k not in _DESCRIPTIVE}
        return settings | packing | self.keyed_by

    @cached_property
    def key(self) -> str:
        """The name under which the journal holds the point's runs."""
        return digest([self.identity, self.optimum])
