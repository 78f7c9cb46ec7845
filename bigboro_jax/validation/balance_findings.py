"""The system on which balance is checked, and what the check found."""

from dataclasses import dataclass

DISKS, DENSITY, STEPS = 6, 0.35, 200


@dataclass(frozen=True)
class Comparison:
    """The mean of one statistic over the runs, before and after their steps."""

    statistic: str
    before: float
    after: float
    error: float  # of the difference

    @property
    def deviation(self) -> float:
        """The difference in standard errors."""
        return abs(self.after - self.before) / self.error if self.error else 0.0

    def __str__(self) -> str:
        numbers = f"{self.before:9.5f} → {self.after:9.5f}, {self.deviation:4.1f} errors apart"
        return f"  {self.statistic:<38}{numbers}"


@dataclass(frozen=True)
class BalanceResult:
    """The findings of `check_balance`. Printing it gives what was compared.

    Attributes:
        passed: Whether no fault was found.
        algorithm: Its name.
        runs: The number of independent runs.
        moved: The root-mean-square change of the separations in a run, in radii. A check in which
            it is far below 1 has little power.
        comparisons: One for each statistic, with `before`, `after`, `error` and `deviation`.
        faults: The reasons why it has not passed, in words.
        symmetric: Whether a user's Metropolis proposal is symmetric, and otherwise None.
    """

    passed: bool
    algorithm: str
    runs: int
    moved: float
    comparisons: tuple[Comparison, ...]
    faults: tuple[str, ...]
    symmetric: bool | None

    def __str__(self) -> str:
        verdict = "passes the balance check" if self.passed else "FAILS THE BALANCE CHECK"
        lines = [
            f"{self.algorithm} {verdict}.",
            *(f"{fault[0].upper()}{fault[1:]}" for fault in self.faults),
            f"{self.runs} exact samples of {DISKS} disks at the density {DENSITY} each made about "
            f"{STEPS} steps, which changed their separations by {self.moved:.2g} radii:",
            *map(str, self.comparisons),
        ]
        return "\n".join(lines + ["The proposal is symmetric."] * bool(self.symmetric))
