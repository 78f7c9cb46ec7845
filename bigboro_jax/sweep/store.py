"""A result folder while a sweep writes to it. What it holds only ever grows."""

import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from bigboro_jax.escape.job import Batch
from bigboro_jax.storage.fingerprint import unchanged
from bigboro_jax.storage.revision import REVISION, VERSION
from bigboro_jax.sweep.journal import Journal, results_of
from bigboro_jax.sweep.manifest import (
    JOURNAL,
    MANIFEST,
    TABLE,
    Manifest,
    read_manifest,
    write_manifest,
)
from bigboro_jax.sweep.origins import Origin, labelled
from bigboro_jax.sweep.points import Entry, Point
from bigboro_jax.sweep.results import SweepResult, collect, read_journal, write_table
from precise import InputError, Notice

LOCK = ".lock"
TABLE_SECONDS = 5.0


class TableInUse(PermissionError):
    """Windows does not replace a file that is open, as in a spreadsheet."""


def _nearest_change(point: Point, entries: list[Entry]) -> str:
    """Name the setting that was edited, if the spec has a point that is otherwise this one."""
    old = {item.name: getattr(point, item.name) for item in fields(Point) if item.compare}
    changes = [
        {name: new for name in old if (new := getattr(entry.point, name)) != old[name]}
        for entry in entries
        if (entry.point.algorithm, entry.point.epsilon) == (point.algorithm, point.epsilon)
        and entry.point.packing == point.packing
    ]
    if not changes:
        return "which this spec leaves out"
    if not (nearest := min(changes, key=len)):
        return "made with another version of its function"
    name, value = next(iter(nearest.items()))
    if name == "until":
        return "made with another escape criterion, or another version of its function"
    if old[name] is None:
        return f"made without {name}, where this spec has {value}"
    return (
        f"made with {name} = {old[name]}, where this spec has {'none' if value is None else value}"
    )


def _counterpart(folder: Path, old: Origin, wanted: list[Origin]) -> Origin | None:
    """Find a stored packing among those wanted. A file may stand for the construction in it."""
    same = [new for new in wanted if new.digest == old.digest]
    alike = [new for new in wanted if (new.disks, new.length) == (old.disks, old.length)]
    if not same and alike and alike[0].unit and old.length and not old.unit:
        raise InputError(
            f"{folder} holds runs with disks of radius 1 − ε, but these have (1 − ε) × "
            f"{alike[0].unit}. `bigboro report` still reads them. Use another folder for "
            "new runs."
        )
    return max(same, key=lambda new: new.recipe == old.recipe, default=None)


def _continued(entry: Entry, point: Point) -> Entry:
    """Give a stored entry the present fingerprints of its functions, and keep its keys."""
    names = [name for name in ("rule", "until") if entry.identity.get(name) != getattr(point, name)]
    return replace(entry, point=point, keyed_by={name: entry.identity[name] for name in names})


def _relabelled(entries: list[Entry]) -> list[Entry]:
    origins = labelled(list(dict.fromkeys(entry.point.packing for entry in entries)))
    new = dict(zip(origins, origins, strict=True))
    return [replace(e, point=replace(e.point, packing=new[e.point.packing])) for e in entries]


def reconcile(folder: Path, wanted: Manifest) -> tuple[Manifest, Journal]:
    """Add to `wanted` what the folder already holds, or refuse a conflict. Nothing is written.

    A sweep must list every point that has runs. A comparison chooses its own, and keeps them all.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    if not (folder / MANIFEST).exists():
        for name in (JOURNAL, TABLE):
            if (folder / name).exists():
                raise InputError(f"{folder} has a {name} but no {MANIFEST}. Use another folder.")
        return wanted, Journal()

    def conflict(what: str, remedy: str = "Change that back") -> InputError:
        return InputError(f"{folder} holds {what}. {remedy}, or use another folder.")

    stored, journal = read_manifest(folder), read_journal(folder)
    if stored.is_comparison != wanted.is_comparison:
        kind = "comparison" if stored.is_comparison else "sweep"
        raise InputError(f"{folder} holds a {kind}. Use another folder.")
    for name in ("seed", "engine", "bits"):
        old, new = getattr(stored, name), getattr(wanted, name)
        if old != new:
            raise conflict(f"a sweep with {name} = {old}, and this spec has {new}")
    origins = wanted.origins
    counterparts = {old: _counterpart(folder, old, origins) for old in stored.origins}
    if not any(counterparts.values()) and not wanted.is_comparison:
        raise conflict(f"a sweep of another packing ({stored.origins[0].name})")
    entries = {entry.point: entry for entry in wanted.entries}
    criteria = {point.until for point in entries}
    rules = {point.algorithm: point.rule for point in entries}
    for entry in stored.entries:
        done = len(journal.runs[entry.key].leading(entry.runs)[0])
        origin = counterparts[entry.point.packing]
        until = next((c for c in criteria if unchanged(entry.point.until, c)), entry.point.until)
        point = replace(entry.point, packing=origin or entry.point.packing, until=until)
        held = f"{done} runs of {point}"
        if wanted.is_comparison:
            if unchanged(point.rule, rules.get(point.algorithm, point.rule)):
                entries[point] = replace(entry, point=point)
            elif done:
                raise conflict(
                    f"runs of {point.algorithm}, made with another version of its function",
                    "Give the new one another name",
                )
        elif point in entries and unchanged(point.rule, entries[point].point.rule):
            runs, point = entries[point].runs, entries[point].point  # Labels may have changed.
            if runs < done:
                raise conflict(f"{held}, and this spec asks for {runs}", f"Ask for {done} or more")
            entries[point] = replace(_continued(entry, point), runs=runs)
        elif done and not origin:
            raise conflict(f"runs of another packing ({point.packing.name})", "Keep it in the spec")
        elif done:
            change = _nearest_change(point, wanted.entries)
            raise conflict(f"{held}, {change}", "Keep that point in the spec")
    if any(platform.get("source") != REVISION for platform in stored.platforms):
        warnings.warn(
            f"{folder} holds runs from another revision of bigboro-jax's engines. They are kept. "
            "If the change can affect escape times, use another folder.",
            Notice,
            stacklevel=2,
        )
    merged = _relabelled(list(entries.values()))
    return replace(wanted, entries=merged, platforms=stored.platforms), journal


def _as_requested(platform: dict[str, str]) -> dict[str, str | None]:
    """Runs that are too few or too short for a batched kernel are no change of the executor."""
    return {**platform, "executor": platform.get("requested", platform.get("executor"))}


class Store:
    def __init__(self, folder: Path, manifest: Manifest, journal: Journal, file: IO[bytes]) -> None:
        self.folder, self.manifest, self.journal, self._file = folder, manifest, journal, file
        self._package = {"bigboro-jax": VERSION, "source": REVISION}
        self._table_due = time.monotonic() + TABLE_SECONDS
        self._mixed: list[dict[str, str]] = []

    def _platform_number(self, key: str, batch: Batch) -> int:
        platform, known = self._package | batch.platform, self.manifest.platforms
        # The precise engine's bits follow ε, and `reconcile` has told of another source.
        aside = dict.fromkeys(["bits", "source", "requested"])
        # Each point may have the executor and the device that suit it.
        placed = aside | dict.fromkeys(["executor", "device", "finished_on", "accelerator"])
        if any("shared_with" in item for item in (platform, *known)):  # That is no change.
            aside = placed = placed | {"shared_with": None}
        own = [
            known[number]
            for number in sorted(self.journal.runs[key].platforms)
            if number < len(known)
        ]
        for earlier, ignored in (own, aside), (known, placed):
            alike = [_as_requested(item) | ignored for item in earlier]
            unlike = earlier and _as_requested(platform) | ignored not in alike
            if unlike and platform not in self._mixed:
                self._mixed.append(platform)
                warnings.warn(
                    f"{self.folder} now mixes runs from {earlier[0]} and {platform}. Rounding "
                    "differs, so another sweep would repeat their statistics but not each time.",
                    Notice,
                    stacklevel=2,
                )
        if platform not in known:
            known.append(platform)
            write_manifest(self.folder, self.manifest)
        return known.index(platform)

    def add(self, key: str, first: int, batch: Batch) -> None:
        record = {
            "point": key,
            "first": int(first),
            **results_of(batch),
            "seconds": round(float(batch.seconds), 6),
            "cpu_seconds": round(float(batch.cpu_seconds), 6),
            "platform": self._platform_number(key, batch),
        }
        self.journal.append(self._file, record)
        if time.monotonic() > self._table_due:
            with suppress(TableInUse):  # The journal has the runs, and the last write will tell.
                self.publish()

    def put(self, entries: Iterable[Entry]) -> None:
        """Record these entries, each in the place of any other of its point."""
        merged = {entry.point: entry for entry in (*self.manifest.entries, *entries)}
        self.manifest.entries = _relabelled(list(merged.values()))
        write_manifest(self.folder, self.manifest)

    def publish(self) -> SweepResult:
        """Bring runs.csv up to date."""
        start = time.monotonic()
        result = collect(self.folder, self.manifest, self.journal)
        try:
            write_table(result)
        except PermissionError as error:
            raise TableInUse(
                f"cannot replace {self.folder / TABLE}: {error.strerror}. Finished runs are kept. "
                "Close any program that has it open, then run the same command."
            ) from None
        finally:
            end = time.monotonic()
            self._table_due = end + max(TABLE_SECONDS, 50 * (end - start))
        return result


@contextmanager
def open_store(folder: Path, wanted: Manifest) -> Iterator[Store]:
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / LOCK, timeout=0))
        except Timeout:
            raise InputError(
                f"another sweep is writing to {folder}. Wait for it, or use another folder."
            ) from None
        manifest, journal = reconcile(folder, wanted)
        for name in (MANIFEST, TABLE):
            for leftover in folder.glob(f".{'[0-9a-f]' * 12}.part{Path(name).suffix}"):
                leftover.unlink()
        write_manifest(folder, manifest)
        file = stack.enter_context(journal.opened(folder / JOURNAL))
        store = Store(folder, manifest, journal, file)
        try:
            yield store
        except BaseException:
            with suppress(OSError):  # A full disk must not hide the first error.
                store.publish()
            raise
