"""What each level of the cross-check found, in numbers and in words."""

from dataclasses import dataclass, field
from statistics import median_low

from bigboro_jax.escape.job import Reference

SIGNIFICANCE = 1e-3


def tolerance(start: Reference) -> float:
    """Of one step, relative to the gap scale. Far pairs are rounded at the size of the box."""
    return 1e-11 * max(1.0, float(start.packing.extent) / 100)


def _ties(ties: int) -> str:
    return f" Exact ties between two targets, which either may win: {ties}." if ties else ""


@dataclass
class Lockstep:
    steps: int = 0
    runs: int = 0
    ties: int = 0
    separations: list[int] = field(default_factory=list)  # the step, in each run that had one
    fault: str | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Lockstep: DISAGREES {self.fault}, before rounding could have grown."
        chaos = "Chaos did not separate them."
        if self.separations:
            chaos = f"Chaos separated them after about {median_low(self.separations)} steps a run."
        return (
            f"Lockstep: from the same draws, the engines kept together for {self.steps} steps "
            f"in {self.runs} run{'s' * (self.runs > 1)}. {chaos}{_ties(self.ties)}"
        )


@dataclass
class Shadowing:
    steps: int = 0
    error: float = 0.0
    overlap: float = 0.0
    ties: int = 0
    rebuilds: int = 0
    after_escape: int = 0
    length: int = 0  # of the shadowed run
    escaped_at: int | None = None
    gridlocked: bool = False
    fault: str | None = None
    tight: int = 0  # of the states, those in the caged phase
    handed_over_at: int | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Shadowing: DISAGREES {self.fault}."
        end = f"It escaped at step {self.escaped_at}; {self.after_escape} states lie beyond."
        if self.escaped_at is None:
            end = "It gridlocked." if self.gridlocked else "It had not escaped by then."
        return (
            f"Shadowing: from {self.steps} states of a run of {self.length} steps "
            f"({self.tight} in the caged phase, {self.rebuilds} at a neighbour rebuild), one step "
            f"agreed to {self.error:.1e} of the local gap scale, and no overlap exceeded "
            f"{self.overlap:.1e} of it. "
            f"{end}{_ties(self.ties)}"
        )


@dataclass
class Replay:
    states: int
    steps: dict[str, int] = field(default_factory=dict)  # that each batched kernel made
    fault: str | None = None

    def __str__(self) -> str:
        if self.fault:
            return f"Batched kernels: DISAGREE, as {self.fault}."
        made = ", ".join(f"{steps} steps of `{name}`" for name, steps in self.steps.items())
        return f"Batched kernels: from the shadowed states, {made} were those of the scalar loop."


@dataclass
class Regions:
    states: int = 0
    corners: int = 0  # of the disks' sets of acceptable moves
    candidates: int = 0  # of the run that the states are from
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
    runs: int
    p_value: float
    medians: tuple[float | None, float | None]  # of the engines
    escaped: int  # in both engines together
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
