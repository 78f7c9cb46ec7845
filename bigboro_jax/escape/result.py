"""The result of escape runs, as numbers, as a table and in words."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bigboro_jax.escape.description import in_words, parameters_among
from bigboro_jax.escape.table import Part, as_array, ring_cells, write_csv
from bigboro_jax.numbers import counts
from bigboro_jax.statistics.estimates import Interval
from bigboro_jax.storage.atomic import PathLike


def _most_often(items: Iterable[Any], shown: int) -> str:
    ranked = Counter(items).most_common()
    words = [f"{item} ({count}×)" for item, count in ranked[:shown]]
    return ", ".join(words + [f"and {len(ranked) - shown} more"] * (len(ranked) > shown))


@dataclass(frozen=True, repr=False)
class EscapeResult:
    """The escape times of independent runs, with their median and mean. It prints as a summary.

    Attributes:
        times: The steps at the end of each run, which are an escape time only if it escaped. The
            rejection-free engine gives doubles, and the others integers.
        unit: What `times` counts, such as "trials" or "events".
        status: How each run ended: "escaped", out of "budget", or "gridlocked".
        escaped: A mask of the runs that escaped.
        median: The median escape time, or None if the other runs leave it unknown.
        median_interval: Its 95 % interval, with None for an end that is unknown.
        mean: The mean escape time, or None unless every run escaped.
        mean_error: Its standard error.
        disks: The disk that escaped in each run, or −1. It is the one farthest from its nearest
            neighbour, or with `moved` the one that moved farthest.
        clock: The Monte Carlo time at the end of each run, which is 0 below 1e-323, and NaN for
            Metropolis.
        rings: For each gridlocked run, the disks that are active in its next 128 events, if there
            are at most 8. It is empty for any other run.
        steps: The sum of `times`.
        seconds: The wall time during which a worker made steps, without start-up and compilation.
        cpu_seconds: The processor time of the steps, summed over the workers. An accelerator counts
            as one processor.
        batched_share: The fraction of all steps that were made in batches of runs.
        partial: Whether Ctrl-C cut the call short, so that these are only its first runs.
        settings: The arguments that repeat the call, and our `version`. Its `packing` has a hash,
            and the arguments of `construct` or the positions. `rule` and `until` are hashes of your
            own algorithm and criterion.
        platform: Where the runs were made. It has the version of `jax`, or that of `mpmath` and the
            `bits`. `device` is "cpu" or the model of the accelerator, whose kind is then in
            `accelerator`. `shared_with` is "cpu" if `auto` divided the runs between the two by
            their speed, so that single times cannot be repeated. The fast engine's `executor` is
            "lanes" if some steps were made in batches, and otherwise "loop". `requested` is
            "lanes" if batches were allowed but made no step.
    """

    times: np.ndarray
    status: np.ndarray
    median: float | None
    median_interval: Interval
    steps: int
    seconds: float
    platform: dict[str, str]
    _: KW_ONLY
    settings: dict[str, Any] = field(default_factory=dict)
    mean: float | None = None
    mean_error: float | None = None
    disks: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    clock: np.ndarray = field(default_factory=lambda: np.empty(0))
    rings: tuple[tuple[int, ...], ...] = ()
    unit: str = "steps"
    batched_share: float = 0.0
    cpu_seconds: float = 0.0
    partial: bool = False
    _confined: str | Literal[False] = False  # why no run escaped
    _unjammed: bool = False  # Most runs left their cages, and yet ran out of steps.
    _out_of_work: int = 0  # runs that max_work ended
    _stalled: int = 0
    _mostly_rejected: bool = False

    @property
    def escaped(self) -> np.ndarray:
        return self.status == "escaped"

    @property
    def message(self) -> str:
        """How the runs ended, and what to do about those that did not escape."""
        remedies = {
            "budget": "ran out of steps (raise max_steps)",
            "gridlocked": "gridlocked (try the precise engine, or Newtonian ECMC with refresh; a "
            "longer run shows whether a trap lasts)",
        }
        remedies["work"] = "ran out of work (raise max_work, or take a larger delta)"
        remedies["stalled"] = "stalled (give a longer sampling time, or a shorter chain time)"
        if self._mostly_rejected:
            remedies["budget"] = (
                "ran out of steps (nearly every trial is rejected, and --engine rejection-free "
                "skips those exactly)"
            )
        if self._unjammed:
            remedies["budget"] = (
                "ran out of steps, most of them after they had unjammed (raise max_steps; but if "
                "the packing is too dense for a disk to get far from all its neighbours, give a "
                "smaller --gamma, or the criterion --moved D)"
            )
        if self._confined:
            why = f"({self._confined})"
            remedies |= {"budget": f"ran out of steps {why}", "work": f"ran out of work {why}"}
        parts = [f"{self.escaped.sum()} of {len(self.times)} runs escaped"]
        ends = {status: (self.status == status).sum() for status in remedies}
        ends |= {"work": self._out_of_work, "stalled": self._stalled}
        ends["budget"] -= self._out_of_work + self._stalled
        return "; ".join(parts + [f"{n} {remedies[key]}" for key, n in ends.items() if n]) + "."

    def _columns(self) -> Part:
        settings = self.settings
        recipe = {key: settings["packing"].get(key) for key in ("core", "chain", "layers", "phi")}
        own, elsewhere = parameters_among(settings), ("delta", "chain_time", "turn", "refresh")
        return (
            settings
            | recipe
            | {
                "further": {key: value for key, value in own.items() if key not in elsewhere},
                "parameter": settings.get("delta", settings.get("chain_time")),
                "run": np.arange(len(self.times)),
                "status": self.status,
                "time": self.times,
                "optimal": False,
                "turn": str(settings.get("turn", "")),
                "refresh": settings.get("refresh", 0.0),
                "disk": self.disks,
                "clock": self.clock,
                "ring": ring_cells(self.rings),
            }
        )

    @cached_property
    def table(self) -> np.ndarray:
        """A structured array with one row for each run. `pandas.DataFrame` takes it as it is."""
        return as_array([self._columns()], self.settings["engine"])

    def write_csv(self, path: PathLike) -> None:
        """Write the table as CSV, with the columns of a sweep's runs.csv."""
        write_csv(path, [self._columns()], self.settings["engine"])

    def _median_in_words(self) -> str:
        if self.median is not None:
            median = f"{counts.in_words(self.median)} {self.unit}"
        elif self.escaped.mean() <= 0.5:
            median = "unknown, as half or more did not escape"
        else:
            median = "unknown, as a run was stopped below it"
        low, high = self.median_interval
        if low is not None:
            rest = "or more" if high is None else f"to {counts.in_words(high)}"
            return f"{median} (95 % interval: {counts.in_words(low)} {rest})"
        if len(self.times) < 6:
            return f"{median} (a 95 % interval needs at least 6 runs)"
        return f"{median} (too few escaped for a 95 % interval)"

    def __repr__(self) -> str:
        lines = [in_words(self.settings)] if self.settings else []
        if self.partial:
            lines.append(
                f"PARTIAL: the call was interrupted after its first {len(self.times)} runs."
            )
        lines.append(f"Median escape time: {self._median_in_words()}")
        if self.mean is not None:
            lines.append(f"Mean: {counts.measured(self.mean, self.mean_error, ',')} {self.unit}")
        lines.append(self.message)
        if disks := self.disks[self.disks >= 0].tolist():
            lines.append(f"Disks that escaped: {_most_often(disks, 4)}")
        if rings := [list(ring) for ring in self.rings if ring]:
            lines.append(f"Rings of the gridlocks: {_most_often(map(str, rings), 2)}")
        return "\n".join(lines)
