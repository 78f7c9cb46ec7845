"""The results in a sweep's folder, finished or not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.escape.job import STATUSES
from bigboro_jax.escape.table import Part, as_array, ring_cells, write_csv
from bigboro_jax.numbers import counts
from bigboro_jax.statistics.estimates import Interval, censored_median, mean_of_all
from bigboro_jax.storage.atomic import PathLike, check_name
from bigboro_jax.sweep.journal import Journal
from bigboro_jax.sweep.manifest import JOURNAL, TABLE, Manifest, read_manifest
from bigboro_jax.sweep.origins import BY_NAME, RECIPE
from bigboro_jax.sweep.points import CONFINED, SCALES, Entry
from bigboro_jax.sweep.text import mean_in_words, named_table, number, printable, table
from precise import InputError

MOST_SHOWN = 20  # points in a sweep's summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PointResult(Entry):
    """Runs 0, 1, 2, … of one point of a sweep, up to the first that has not finished.

    Attributes:
        point: The settings, such as `algorithm`, `epsilon`, `max_steps` and a `label` for all but
            ε. Its `packing` has a `name`, the number of `disks`, and any `recipe`.
        runs: The number of runs that was asked for.
        parameter: The value of the parameter that was searched for, or else of δ or the chain time.
        parameters: The values of all the algorithm's parameters in these runs, by name.
        search: How the search for an optimal parameter ended: "found", at the "bound" of its range,
            or "abandoned".
        optimum: The value that it found.
        times: The steps at the end of each run.
        status: How each run ended, as in `EscapeResult`.
        disks: The disk that escaped, or −1. Folders of versions 1 and 2 stored none.
        clock: The Monte Carlo time at the end. It is NaN without one, and in those folders.
        rings: The disks of each gridlock.
        median: The median escape time, or None if the runs leave it unknown.
        median_interval: Its 95 % interval.
        mean_error: The standard error of `mean`.
        gridlocked: The fraction of the runs that gridlocked.
        seconds_per_run: The mean time that a run took to compute.
        cpu_seconds: The processor time of all these runs. Folders before version 5 stored none.
        cpu_seconds_per_step: Its median over the runs, which a few slow batches do not affect.
        remark: Any advice on this point.
    """

    times: np.ndarray
    status: np.ndarray
    disks: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    clock: np.ndarray = field(default_factory=lambda: np.empty(0))
    rings: tuple[tuple[int, ...], ...] = ()
    seconds_per_run: float | None = None
    cpu_seconds: float | None = None
    cpu_seconds_per_step: float | None = None

    @property
    def entry(self) -> Entry:
        return Entry(**{item.name: getattr(self, item.name) for item in fields(Entry)})

    @property
    def sample(self) -> np.ndarray:
        """The escape times, infinite for a run that did not escape."""
        return np.where(self.status == "escaped", self.times, np.inf)

    @cached_property
    def _estimate(self) -> tuple[float | None, Interval]:
        return censored_median(self.times, self.status == "escaped")

    @property
    def median(self) -> float | None:
        return self._estimate[0]

    @property
    def median_interval(self) -> Interval:
        return self._estimate[1]

    @property
    def mean(self) -> float | None:
        """The mean escape time, which is None unless every run escaped."""
        return mean_of_all(self.times, self.status == "escaped")[0]

    @property
    def mean_error(self) -> float | None:
        return mean_of_all(self.times, self.status == "escaped")[1]

    @property
    def censored(self) -> float | None:
        """The fraction that did not escape, gridlocked runs included."""
        return float(np.mean(self.status != "escaped")) if len(self.status) else None

    @property
    def gridlocked(self) -> float | None:
        return float(np.mean(self.status == "gridlocked")) if len(self.status) else None

    @property
    def remark(self) -> str | None:
        origin = self.point.packing
        if origin.collectively_stable and self.censored == 1:
            return f"{origin.name}: {CONFINED}"
        return super().remark

    def columns(self) -> dict[str, Any]:
        """Give the point's columns of runs.csv, each as an array or as one value for all runs."""
        point, values = self.point, self.parameters
        elsewhere = {point.parameter_name} & {*SCALES} | {"turn", "refresh"}
        return point.record() | {
            "further": {name: value for name, value in values.items() if name not in elsewhere},
            "refresh": values.get("refresh", 0.0),
            **point.packing.columns,
            "parameter": self.parameter,
            "run": np.arange(len(self.times)),
            "status": self.status,
            "time": self.times,
            "optimal": point.optimal,
            "turn": str(values.get("turn") or ""),
            "rattle": point.rattle_radius,
            "until": point.until_name,
            "disk": self.disks,
            "clock": self.clock,
            "ring": ring_cells(self.rings) if any(self.rings) else None,
        }

    def __repr__(self) -> str:
        point, (low, high) = self.point, map(number, self.median_interval)
        limits = {"optimum": self.optimum, "max_steps": point.max_steps, "max_work": point.max_work}
        given = [f"{name} = {number(value, '.6g')}" for name, value in limits.items() if value]
        ends = (f"{(self.status == status).sum()} {status}" for status in STATUSES)
        lines = [
            ", ".join([f"{point.method} at epsilon={point.epsilon}", *given]),
            f"Packing: {point.packing.name}",
            f"{len(self.times)} of {self.runs} runs: {', '.join(ends)}",
            f"Median escape time: {number(self.median)} (95 % interval: {low} to {high})",
            self.mean and f"Mean: {mean_in_words(self.mean, self.mean_error)}",
            self.remark,
        ]
        return "\n".join(line for line in lines if line)


def point_table(points: Sequence[PointResult]) -> str:
    header = ("ε", "parameter", "runs", "median", "95 % interval", "mean", "censored", "gridlocked")
    rows = (
        (
            result.point.epsilon,
            "" if result.point.parameter is None else number(result.parameter, ".6g"),
            f"{len(result.times)}/{result.runs}",
            number(result.median),
            " to ".join(map(number, result.median_interval)).replace("? to ?", "?"),
            mean_in_words(result.mean, result.mean_error),
            number(result.censored, ".1%"),
            number(result.gridlocked, ".1%"),
        )
        for result in points
    )
    return named_table([result.point for result in points], header, rows)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """The finished runs of a sweep, point by point. It prints as a summary.

    Attributes:
        points: A `PointResult` for each combination of a packing, an algorithm and ε.
        done: The number of runs that have finished.
        total: The number of runs of the whole sweep.
        finished: Whether the two are equal.
        folder: Where the sweep is stored.
        provenance: Its seed, engine and platforms.
        remarks: Advice on points that did not give a result.
    """

    folder: Path
    points: tuple[PointResult, ...]
    provenance: dict[str, Any]

    @property
    def done(self) -> int:
        return sum(len(result.times) for result in self.points)

    @property
    def total(self) -> int:
        return sum(result.wanted for result in self.points)

    @property
    def finished(self) -> bool:
        return self.done == self.total

    @property
    def heading(self) -> str:
        """How far the sweep has got, and the settings that all its points share."""
        origin, known = self.points[0].point.packing, self.provenance
        units = " or ".join(dict.fromkeys(result.point.step_name for result in self.points))
        fixed = origin.words(key for key in RECIPE if key not in origin.varied)
        packing = (
            (fixed or "as listed") if origin.recipe else f"{origin.name}, {origin.description}"
        )
        packing = "as listed" if origin.varied == BY_NAME else printable(packing)
        return (
            f"{self.folder}: {'finished' if self.finished else 'unfinished'}, {self.done} of "
            f"{self.total} runs. Times count {units}.\n"
            f"Packing: {packing}. Engine: {known['engine']}. Seed: {known['seed']}."
        )

    @property
    def packing_table(self) -> str:
        """A description of each packing of a sweep over files or objects, and else nothing."""
        origins = dict.fromkeys(result.point.packing for result in self.points)
        rows = [(o.short_name, o.description) for o in origins if o.varied == BY_NAME]
        return table(("packing", "system"), rows) if rows else ""

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (result.remark for result in self.points))))

    def _parts(self) -> Iterator[Part]:
        shared = {key: self.provenance[key] for key in ("seed", "engine")}
        return (result.columns() | shared for result in self.points)

    @cached_property
    def table(self) -> np.ndarray:
        """The rows of runs.csv as a structured array. `pandas.DataFrame` takes it as it is."""
        return as_array(list(self._parts()), self.provenance["engine"])

    @property
    def runs(self) -> np.ndarray:
        """The same as `table`."""
        return self.table

    def __repr__(self) -> str:
        shown, rest = self.points[:MOST_SHOWN], self.points[MOST_SHOWN:]
        parts = [self.heading, point_table(shown), *self.remarks[:3]]
        if rest:
            stopped = sum(int((result.status != "escaped").sum()) for result in rest)
            parts.insert(2, f"{len(rest)} more points, with {stopped} censored runs.")
        return "\n\n".join(parts)


def _processor_time(seconds: np.ndarray, times: np.ndarray) -> dict[str, float | None]:
    known = np.isfinite(seconds)
    each = seconds[known] / np.maximum(times[known], 1)
    return {
        "cpu_seconds": float(seconds.sum()) if known.all() else None,
        "cpu_seconds_per_step": float(np.median(each)) if known.any() else None,
    }


def collect(folder: Path, manifest: Manifest, journal: Journal) -> SweepResult:
    points = []
    for entry in manifest.entries:
        runs = journal.runs[entry.key]
        times, status = runs.leading(entry.wanted)
        times = times.astype(counts.dtype(manifest.engine), copy=False)
        stored = {item.name: getattr(entry, item.name) for item in fields(Entry)}
        ends = runs.ends(len(times))._asdict()
        ends["seconds_per_run"] = runs.seconds / runs.count if runs.count else None
        ends |= _processor_time(runs.cpu_seconds(len(times)), times)
        points.append(PointResult(**stored, times=times, status=status, **ends))
    return SweepResult(folder, tuple(points), manifest.provenance())


def read_journal(folder: Path) -> Journal:
    if (folder / TABLE).exists() and not (folder / JOURNAL).exists():
        raise InputError(f"{folder} lacks {JOURNAL}, which holds its runs. Copy the whole folder.")
    journal = Journal()
    if (folder / JOURNAL).exists():
        journal.read(folder / JOURNAL)
    return journal


def load_sweep(folder: PathLike) -> SweepResult:
    """Read the runs that a sweep has finished so far. The sweep may still be running."""
    check_name(folder)
    path = Path(folder)
    return collect(path, read_manifest(path), read_journal(path))


def write_table(result: SweepResult) -> None:
    write_csv(result.folder / TABLE, result._parts(), result.provenance["engine"])
