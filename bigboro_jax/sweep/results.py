"""The results in a sweep's folder, finished or not."""

import csv
import sys
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.formats.atomic import PathLike, replacing
from bigboro_jax.model import counts
from bigboro_jax.statistics.estimates import Interval, censored_median
from bigboro_jax.sweep.journal import Journal
from bigboro_jax.sweep.manifest import JOURNAL, TABLE, Manifest, read_manifest
from bigboro_jax.sweep.origins import RECIPE
from bigboro_jax.sweep.points import CONFINED, Entry
from precise import InputError

COLUMNS = {
    "algorithm": "U",
    "epsilon": "f8",
    "parameter": "f8",
    "run": "i8",
    "status": "U10",
    "time": "i8",
    "optimal": "?",
    "turn": "U",
    "refresh": "f8",
    "rattle": "f8",
    "gamma": "f8",
    "sampling_time": "f8",
    "max_steps": "i8",
}
LARGE_COLUMNS = COLUMNS | {"time": "f8", "max_steps": "f8", "max_work": "i8"}  # format version 2


@dataclass(frozen=True, eq=False, kw_only=True)
class PointResult(Entry):
    """Runs 0, 1, 2, … of one point, up to the first that has not finished."""

    times: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)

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
        """An array or one value for each column."""
        point = self.point
        names = LARGE_COLUMNS if point.max_work else COLUMNS
        return {name: getattr(point, name, None) for name in names} | {
            "parameter": self.parameter,
            "run": np.arange(len(self.times)),
            "status": self.status,
            "time": self.times,
            "turn": str(point.turn or ""),
            "rattle": point.rattle_radius,
        }


@dataclass(frozen=True, eq=False)
class SweepResult:
    folder: Path
    points: tuple[PointResult, ...] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)

    @property
    def _kinds(self) -> dict[str, str]:
        return LARGE_COLUMNS if self.points[0].point.max_work else COLUMNS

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
    def shared_settings(self) -> str:
        """In words, for the head of a table."""
        origin = self.points[0].point.packing
        fixed = origin.words(key for key in RECIPE if key not in origin.varied)
        packing = (fixed or "as listed") if origin.recipe else origin.name
        return f"Packing: {packing}. Engine: {self.provenance['engine']}. Seed: {self.provenance['seed']}."

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (result.remark for result in self.points))))

    @cached_property
    def runs(self) -> np.ndarray:
        """The rows of runs.csv as a structured array. `pandas.DataFrame` takes it as it is."""
        parts = [result.columns() for result in self.points]
        kinds = dict(self._kinds)
        if any(float(part["epsilon"]) < sys.float_info.min for part in parts):
            kinds.update(epsilon="U", rattle="U")  # A double would round these to zero.
        for name in [name for name, kind in kinds.items() if kind == "U"]:
            kinds[name] = f"U{max(1, *(len(part[name]) for part in parts))}"
        table = np.empty(self.done, list(kinds.items()))
        ends = np.cumsum([len(part["run"]) for part in parts])
        for rows, part in zip(np.split(table, ends[:-1]), parts, strict=True):
            for name, value in part.items():
                rows[name] = value
        return table


def collect(folder: Path, manifest: Manifest, journal: Journal) -> SweepResult:
    points = []
    for entry in manifest.entries:
        times, status = journal.runs[entry.key].leading(entry.wanted)
        times = times.astype(counts.dtype(manifest.engine), copy=False)
        stored = {item.name: getattr(entry, item.name) for item in fields(Entry)}
        points.append(PointResult(**stored, times=times, status=status))
    return SweepResult(folder, tuple(points), manifest.provenance())


def read_journal(folder: Path) -> Journal:
    if (folder / TABLE).exists() and not (folder / JOURNAL).exists():
        raise InputError(f"{folder} lacks {JOURNAL}, which holds its runs. Copy the whole folder.")
    journal = Journal()
    if (folder / JOURNAL).exists():
        journal.read(folder / JOURNAL)
    return journal


def load_sweep(folder: PathLike) -> SweepResult:
    """What a sweep has finished so far. It may still be running."""
    path = Path(folder)
    return collect(path, read_manifest(path), read_journal(path))


def write_table(result: SweepResult) -> None:
    with (
        replacing(result.folder / TABLE) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(result._kinds)
        for point in result.points:
            cells = point.columns()
            if point.point.max_work:
                cells["time"] = np.array(list(map(counts.plain, point.times.tolist())), object)
                cells["max_steps"] = cells["max_steps"] and counts.plain(cells["max_steps"])
            columns = (
                value.tolist() if isinstance(value, np.ndarray) else [value] * len(point.times)
                for value in cells.values()
            )
            writer.writerows(zip(*columns, strict=True))
