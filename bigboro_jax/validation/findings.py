"""What each level of the cross-check found, in numbers and in words."""

from dataclasses import dataclass, field
from statistics import median_low

from bigboro_jax.escape.job import Reference

SIGNIFICANCE = 1e-3


def tolerance(start: Reference) -> float:
    """Return the error allowed in one step, relative to the gap scale.

    It grows with the box, because the gaps of distant pairs are formed from rounded positions.
    """
    return 1e-11 * max(1.0, float(start.packing.extent) / 100)


def _ties(ties: int) -> str:
    return f" In {ties} steps two targets were hit at once, so either was right." if ties else ""


@dataclass
class SameStart:
    """Both engines ran from the start with the same random numbers."""

    steps: int = 0
    runs: int = 0
    ties: int = 0
    separations: list[int] = field(default_factory=list)  # the steps at which runs separated
    fault: str | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Same start: DISAGREES {self.fault}, before rounding errors could have grown."
        chaos = "Chaos did not separate them."
        if self.separations:
            chaos = f"Chaos separated them after about {median_low(self.separations)} steps a run."
        return (
            f"Same start: with the same random numbers, the engines agreed for {self.steps} steps "
            f"in {self.runs} run{'s' * (self.runs > 1)}. {chaos}{_ties(self.ties)}"
        )


@dataclass
class Shadowing:
    """Both engines made one step from each of many states along a fast run."""

    steps: int = 0
    error: float = 0.0
    overlap: float = 0.0
    ties: int = 0
    rebuilds: int = 0
    after_escape: int = 0
    length: int = 0  # the steps of the whole run
    escaped_at: int | None = None
    gridlocked: bool = False
    fault: str | None = None
    tight: int = 0  # the number of states in the caged phase, under its released name
    handed_over_at: int | None = None  # the step at which the caged phase ended

    def __str__(self) -> str:
        if self.fault:
            return f"Shadowing: DISAGREES {self.fault}."
        end = f"escaped at step {self.escaped_at}, before {self.after_escape} of these states."
        if self.escaped_at is None:
            end = "gridlocked." if self.gridlocked else "had not escaped at its end."
        return (
            f"Shadowing: from {self.steps} states of a run of {self.length} steps "
            f"({self.tight} in the caged phase, {self.rebuilds} at a neighbour rebuild), one step "
            f"agreed to {self.error:.1e} of the local gap scale, and no overlap exceeded "
            f"{self.overlap:.1e} of that scale. The run {end}{_ties(self.ties)}"
        )


@dataclass
class Replay:
    """The batched kernels and a single run made a few steps from those same states."""

    states: int
    steps: dict[str, int] = field(default_factory=dict)  # the steps that each batched kernel made
    fault: str | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Batched kernels: DISAGREE, as {self.fault}."
        made = ", ".join(f"{steps} steps of `{name}`" for name, steps in self.steps.items())
        return f"Batched kernels: from the shadowed states, {made} were those of a single run."


@dataclass
class Regions:
    """The rejection-free engine's regions were compared with the moves that are acceptable."""

    states: int = 0
    corners: int = 0  # the corners of the disks' sets of acceptable moves
    candidates: int = 0  # the trials that the run computed
    trials: float = 0.0
    fault: str | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Regions: DISAGREES {self.fault}."
        return (
            f"Regions: in {self.states} states of a run of {self.trials:.3g} trials "
            f"({self.candidates} of them candidates), no disks overlapped, and the regions held "
            f"all {self.corners} corners of the sets of acceptable moves."
        )


@dataclass
class Distribution:
    """Independent escape times of two engines were compared."""

    runs: int
    p_value: float
    medians: tuple[float | None, float | None]  # in the order of `engines`
    escaped: int  # the runs of both engines that escaped
    engines: tuple[str, str] = ("fast", "precise")

    @property
    def fault(self) -> str | None:
        return "the escape times differ" if self.p_value < SIGNIFICANCE else None

    def __str__(self) -> str:
        if not self.escaped:
            return "Distribution: no run escaped in either engine, so there is nothing to compare."
        verdict = "DISAGREES" if self.fault else "agrees"
        medians = ", ".join(
            f"{'unknown' if median is None else f'{median:.0f}'} {engine}"
            for median, engine in zip(self.medians, self.engines, strict=True)
        )
        return (
            f"Distribution: {verdict} over {self.runs} runs each (Kolmogorov–Smirnov "
            f"p = {self.p_value:.2g}). Medians: {medians}."
        )
