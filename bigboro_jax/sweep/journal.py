"""`journal.txt`: the append-only record of finished batches.

A line is the CRC-32 of a batch's JSON in hexadecimal, a space, and that JSON. It has the `point`
(a digest), the index of the `first` run, the `times`, the initials of each `status`, any `disks`,
`clock` and `rings`, the `seconds` and `cpu_seconds`, and the `platform` (an index into those of
`sweep.json`).
"""

import json
import math
import os
import time
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from bigboro_jax.escape.job import STATUSES, Batch
from precise import Notice

SYNC_SECONDS = 1.0
_INITIALS = np.array([status[0] for status in STATUSES], "S1")


class Ends(NamedTuple):
    """How runs ended: the fields of `PointResult` with these names."""

    disks: np.ndarray
    clock: np.ndarray
    rings: tuple[tuple[int, ...], ...]


def results_of(batch: Batch) -> dict[str, Any]:
    """Give the results for a batch's line, without the keys that apply to none of its runs."""
    record = {
        "times": batch.times.tolist(),
        "status": "".join(status[0] for status in batch.status),
    }
    if (batch.disks >= 0).any():
        record["disks"] = batch.disks.tolist()
    if np.isfinite(batch.clock).any():
        record["clock"] = [at if math.isfinite(at) else None for at in batch.clock.tolist()]
    if (batch.rings >= 0).any():
        record["rings"] = [ring[ring >= 0].tolist() for ring in batch.rings]
    return record


class Runs:
    """The finished runs of one point. Batches finish out of order, so runs can be missing."""

    def __init__(self) -> None:
        self._times = np.zeros(0, np.int64)
        self._initials = np.zeros(0, "S1")
        self._disks = np.zeros(0, np.int64)
        self._clock = np.zeros(0)
        self._cpu_seconds = np.zeros(0)  # Each run's share of its batch's, by its steps.
        self._rings: dict[int, tuple[int, ...]] = {}
        self.count = 0
        self.seconds = 0.0
        self.platforms: set[int] = set()

    def add(self, record: dict[str, Any]) -> None:
        first, end = record["first"], record["first"] + len(record["times"])
        if end > len(self._times):
            room = 2 * end - len(self._times)
            self._times = np.append(self._times, np.zeros(room, np.int64))
            self._initials = np.append(self._initials, np.zeros(room, "S1"))
            self._disks = np.append(self._disks, np.zeros(room, np.int64))
            self._clock = np.append(self._clock, np.zeros(room))
            self._cpu_seconds = np.append(self._cpu_seconds, np.zeros(room))
        if any(isinstance(time, float) for time in record["times"]):  # They may be beyond 64 bits.
            self._times = self._times.astype(float, copy=False)
        self.count += int(np.sum(self._initials[first:end] == b""))
        self.seconds += record["seconds"]
        self.platforms.add(record["platform"])
        self._times[first:end] = record["times"]
        self._initials[first:end] = list(record["status"])
        self._disks[first:end] = record.get("disks", -1)
        self._clock[first:end] = np.array(record.get("clock"), float)
        steps = np.maximum(self._times[first:end], 1) / (end - first)  # Their sum stays a double.
        self._cpu_seconds[first:end] = record.get("cpu_seconds", math.nan) * (steps / steps.sum())
        for run, ring in enumerate(record.get("rings", ()), first):
            if ring:
                self._rings[run] = tuple(ring)

    def missing(self, start: int, stop: int) -> list[range]:
        """Return the ranges of runs from `start` to `stop` that have no result."""
        done = np.flatnonzero(self._initials[start:stop] != b"") + start
        edges = np.concatenate([[start - 1], done, [stop]])
        return [range(edges[i] + 1, edges[i + 1]) for i in np.flatnonzero(np.diff(edges) > 1)]

    def leading(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return times and statuses up to the first missing run. Later ones favour short runs."""
        holes = self.missing(0, most)
        end = holes[0].start if holes else most
        codes = np.argmax(self._initials[:end, None] == _INITIALS, axis=1)
        return self._times[:end].copy(), np.array(STATUSES)[codes]

    def cpu_seconds(self, count: int) -> np.ndarray:
        """Give the processor time of the first runs. Before format version 5 it is NaN."""
        return self._cpu_seconds[:count].copy()

    def ends(self, count: int) -> Ends:
        """Say how the first `count` runs ended. None of them may be missing."""
        rings = (
            tuple(self._rings.get(run, ()) for run in range(count))
            if self._rings
            else ((),) * count
        )
        return Ends(self._disks[:count].copy(), self._clock[:count].copy(), rings)


def _line(text: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(text), text)


class Journal:
    def __init__(self) -> None:
        self.runs: defaultdict[str, Runs] = defaultdict(Runs)
        self._whole_lines_end = 0
        self._synced = time.monotonic()

    def read(self, path: Path) -> None:
        damaged = []
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break  # It is being written, or its writer was stopped.
                self._whole_lines_end += len(line)
                text = line[9:].rstrip()
                if _line(text)[:9] == line[:9] and text:
                    record = json.loads(text)
                    self.runs[record["point"]].add(record)
                else:
                    damaged.append(number)
        if damaged:
            warnings.warn(
                f"{path} has {len(damaged)} damaged line(s), first line {damaged[0]}. They "
                "are ignored; the sweep computes again any runs that are missing.",
                Notice,
                stacklevel=2,
            )

    @contextmanager
    def opened(self, path: Path) -> Iterator[IO[bytes]]:
        """Open the file for `append`, and remove an incomplete line that a crash may have left."""
        with path.open("ab", buffering=0) as file:
            file.truncate(self._whole_lines_end)
            yield file
            os.fsync(file.fileno())

    def append(self, file: IO[bytes], record: dict[str, Any]) -> None:
        line = _line(json.dumps(record, separators=(",", ":")).encode())
        while line:
            line = line[file.write(line) :]
        self.runs[record["point"]].add(record)
        if time.monotonic() > self._synced + SYNC_SECONDS:
            os.fsync(file.fileno())
            self._synced = time.monotonic()
