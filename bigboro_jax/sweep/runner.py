"""Run a sweep: compute the runs that its result folder still lacks."""

import errno
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.escape.schedule import Order, Pace, Submitter, run_orders
from bigboro_jax.numbers import parse
from bigboro_jax.numbers.counts import MOST_TRIALS
from bigboro_jax.runtime.cluster import cluster_pool
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.storage.atomic import PathLike, check_name
from bigboro_jax.storage.fingerprint import digest
from bigboro_jax.sweep.journal import Journal
from bigboro_jax.sweep.packings import keep_copies
from bigboro_jax.sweep.points import Entry, Point
from bigboro_jax.sweep.results import SweepResult, collect
from bigboro_jax.sweep.search import (
    Medians,
    Probe,
    Search,
    find_optimum,
    log_guesses,
    probe_median,
)
from bigboro_jax.sweep.spec import Spec, read_spec
from bigboro_jax.sweep.store import Store, open_store, reconcile
from bigboro_jax.system.memory import check_runs
from bigboro_jax.system.tables import GROUP
from precise import Notice

PILOT_RUNS = GROUP  # Metropolis runs in lockstep cost as much if there are fewer.
KEPT_DISKS = 200_000  # The cached jobs hold at most so many disks, which take 40 MB.
RUN_BYTES = 200  # with some margin; the peak comes when the table is written
PROGRESS_SECONDS = 0.2
SEARCH_SEED_BIT = 1 << 63


class _Counts(NamedTuple):
    done: int
    total: int
    searches_left: int
    seconds_left: float | None


class Progress(_Counts):
    """What `run_sweep` passes to `progress`.

    `seconds_left` is None until every point has had a run, and while there is no worker.
    `search_runs` counts the runs that this call has made to find optima, which are not in `done`.
    """

    search_runs = 0  # It is no item of the tuple, which callers may unpack into four names.

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, search_runs={self.search_runs})"


class NoWorkers(Progress):
    """The progress of a sweep whose cluster has no worker."""


class _Demand(NamedTuple):
    key: str
    start: int
    stop: int
    point: Point
    parameter: float | None
    changes: dict[str, Any]


@dataclass
class Runner:
    spec: Spec
    store: Store
    pool: Submitter
    listener: Callable[[Progress], None] | None
    least_batch: int = 1
    progress_due: float = 0.0
    kept_disks: int = 0
    search_runs: int = 0
    paces: dict[str, Pace] = field(default_factory=dict)
    jobs: dict[str, EscapeJob] = field(default_factory=dict)

    @property
    def entries(self) -> list[Entry]:
        """A comparison's folder may also hold algorithms and packings that this call leaves out."""
        return [e for e in self.store.manifest.entries if e.point in self.spec.algorithms]

    def announce(self) -> None:
        if self.listener is None:
            return
        workers, entries = self.pool.size, self.entries
        began = time.monotonic()
        done, seconds = 0, 0.0
        for entry in entries:
            runs = self.store.journal.runs[entry.key]
            done += min(runs.count, entry.wanted)
            if runs.count < entry.wanted:
                each = runs.seconds / runs.count if runs.count else math.inf
                seconds += each * (entry.wanted - runs.count)
        total = sum(entry.wanted for entry in entries)
        left = seconds / max(1, workers)
        known = math.isfinite(left) and (workers or not left)
        kind = Progress if workers or done == total else NoWorkers
        searches = sum(entry.searching for entry in entries)
        state = kind(done, total, searches, left if known else None)
        state.search_runs = self.search_runs
        pause = max(PROGRESS_SECONDS, 100 * (time.monotonic() - began))  # Many points take a while.
        self.listener(state)
        self.progress_due = time.monotonic() + pause

    def tick(self) -> None:
        if time.monotonic() > self.progress_due:
            self.announce()

    def job(self, demand: _Demand) -> EscapeJob:
        """Jobs are cached, since forming the exact gaps takes as long as sending many batches."""
        if demand.key in self.jobs:
            return self.jobs[demand.key]
        job = self.spec.job(demand.point, demand.parameter, **demand.changes)
        disks = self.kept_disks + demand.point.packing.disks
        if disks <= KEPT_DISKS and not demand.changes and self.spec.manifest.engine != "precise":
            self.jobs[demand.key], self.kept_disks = job, disks
        return job

    def compute(self, demands: Sequence[_Demand]) -> None:
        sources: list[_Demand] = []
        orders: list[Order] = []
        # Points whose recipes give one packing ask for the same runs.
        for demand in {(item.key, item.start, item.stop): item for item in demands}.values():
            known = self.store.journal.runs[demand.key]
            pace = self.paces.setdefault(demand.key, Pace(known.count, known.seconds))
            pace.fewest = self.least_batch
            for hole in known.missing(demand.start, demand.stop):
                sources.append(demand)
                orders.append(Order(partial(self.job, demand), hole, pace))
        for number, runs, batch in run_orders(self.pool, orders, self.tick):
            self.store.add(sources[number].key, runs[0], batch)
            self.search_runs += len(runs) if sources[number].changes else 0
            self.tick()

    def measurements(self, start: int, stop: float) -> list[_Demand]:
        return [
            _Demand(entry.key, start, int(min(stop, entry.wanted)), entry.point, entry.optimum, {})
            for entry in self.entries
            if not entry.searching and start < entry.wanted
        ]

    def probing(self, entry: Entry, probe: Probe) -> _Demand:
        # A search has its own random streams, so that a lucky probe does not bias the result.
        changes = {"seed": self.store.manifest.seed ^ SEARCH_SEED_BIT, "max_steps": probe.budget}
        key = digest(["search", entry.identity, probe.value, probe.budget])
        return _Demand(key, 0, probe.runs, entry.point, probe.value, changes)

    def median(self, demand: _Demand) -> float | None:
        times, status = self.store.journal.runs[demand.key].leading(demand.stop)
        return probe_median(times, status == "escaped", demand.changes["max_steps"])

    def seconds(self, demand: _Demand) -> float:
        return float(np.nansum(self.store.journal.runs[demand.key].cpu_seconds(demand.stop)))

    def search(self) -> None:
        """Advance all searches together, so that their probes fill the pool."""
        entries = {entry.point: entry for entry in self.entries if entry.searching}
        searches = {point: _search(self.spec, entry) for point, entry in entries.items()}
        asked = {point: next(search) for point, search in searches.items()}
        spent = dict.fromkeys(entries, 0.0)
        while asked:
            demands = {at: [self.probing(entries[at], p) for p in asked[at]] for at in asked}
            self.compute([demand for group in demands.values() for demand in group])
            ended = []
            for point, group in demands.items():
                medians: Medians = [self.median(demand) for demand in group]
                spent[point] += sum(map(self.seconds, group))
                try:
                    asked[point] = searches[point].send(medians)
                except StopIteration as stop:
                    outcome = stop.value._asdict() | {"search_seconds": round(spent[point], 6)}
                    ended.append(replace(entries[point], **outcome))
                    del asked[point]
            if ended:
                self.store.put(ended)

    def run(self) -> SweepResult:
        # A few runs of every point come first: they give the time estimate and an early report.
        self.announce()
        if any(entry.searching for entry in self.entries):
            self.compute(self.measurements(0, PILOT_RUNS))
            self.search()
        self.compute(self.measurements(0, PILOT_RUNS) + self.measurements(PILOT_RUNS, math.inf))
        self.announce()
        return self.store.publish()


def _search(spec: Spec, entry: Entry) -> Search:
    point, largest = entry.point, spec.largest(entry.point)
    starts = [math.log(entry.guess)] if entry.guess else log_guesses(point, largest)
    budget = point.max_steps or MOST_TRIALS
    return find_optimum(starts, largest, point.search_runs or 0, budget, bool(point.max_work))


def pool_for(workers: int | None, scheduler: Any) -> AbstractContextManager[Submitter]:
    if scheduler is None:
        return worker_pool(workers)
    if workers is not None:
        warnings.warn("workers is ignored: the scheduler's workers are used.", Notice, stacklevel=3)
    return cluster_pool(scheduler)


@contextmanager
def running(
    spec: Spec,
    folder: Path,
    workers: int | None,
    scheduler: Any,
    listener: Callable[[Progress], None] | None,
) -> Iterator[Runner]:
    """Start the workers and open the folder."""
    try:
        with pool_for(workers, scheduler) as pool, open_store(folder, spec.manifest) as store:
            keep_copies(folder, spec.objects)
            yield Runner(spec, store, pool, listener)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"cannot write to {folder}: {error.strerror}. Finished runs are kept. Make room, "
            "then run the same command to resume.",
        ) from None


def plan_sweep(
    spec: Spec | PathLike | Mapping[str, Any], out: PathLike | None = None
) -> SweepResult:
    """Check a sweep and list its points, with the runs that `out` has. Nothing is written."""
    manifest = (spec if isinstance(spec, Spec) else read_spec(spec)).manifest
    if out is None:
        return collect(Path(), manifest, Journal())
    return collect(Path(out), *reconcile(Path(out), manifest))


def run_sweep(
    spec: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | None = None,
    until: Callable[[Any], Any] | None = None,
    moved: float | None = None,
) -> SweepResult:
    """Run a sweep into the folder `out`, or resume it there.

    `spec` is a TOML file, or a dictionary with the same keys that may hold `Packing` and
    `Algorithm` objects. `scheduler` is a Dask scheduler's address, a cluster or a client.
    `until` or `moved` replaces the escape criterion of every series, as in `escape_times`.

    `progress` gets one object, with `done`, `total` and `seconds_left`, as the sweep goes on.
    """
    check_name(out)
    parse.check_progress(progress)
    checked = read_spec(spec, until, moved)
    check_runs(sum(entry.runs for entry in checked.manifest.entries), RUN_BYTES)
    with running(checked, Path(out), workers, scheduler, progress) as runner:
        result = runner.run()
    for remark in result.remarks:
        warnings.warn(remark, Notice, stacklevel=2)
    return result
