"""Decide which runs the accelerators get for their next round.

A round takes runs from the queue, and brings each back paused, so that an accelerator keeps
nothing between rounds. A run that has ended goes to a core, which reports it. Any other waits
again, for the next round or for a core. So no run is ever dropped or begun anew for being long.
"""

import math
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from bigboro_jax.escape.chunks import (
    ENDED,
    Backlog,
    Chunk,
    Paused,
    Round,
    Shape,
    Stack,
    Waiting,
    shape_for,
    stacks_of,
)
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.runtime.devices import DeviceFailed, NoDevice
from bigboro_jax.runtime.pool import WorkerLost
from precise import Notice

# The cores may have to wait for the last round, so it takes at most this part of the time so far.
ROUND_SHARE = 0.25
SHORTEST_ROUND, LONGEST_ROUND = 0.5, 10.0  # seconds
WORTH_SECONDS = 60.0  # of one core. Compiling for a device would take much of a smaller job's time.
WORTH_LANES = 1 / 32  # An emptier batch cannot match a core, so it is not even timed.
RECONSIDER_SECONDS = 0.5
REPORTED = 1024  # the most runs that have ended, in one task for a core


class DevicePool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once on the cores. A cluster's changes, and may be 0."""

    def device_workers(self) -> int:
        """Count the tasks that can be on accelerators at once, if there turn out to be any."""

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


def make_rounds(stacks: Sequence[Stack], seconds: float) -> tuple[int, list[Round]]:
    """In the process that has the devices: count them, and make a round of each stack."""
    from bigboro_jax.escape.engines import device

    return len(device.accelerators()), device.rounds(stacks, seconds)


def kernel_key(job: EscapeJob) -> tuple | None:
    """Return a key that jobs share if they differ only in numbers, or None for a CPU's job."""
    algorithm, settings = job.algorithm, job.settings
    if not job.batched:
        return None
    kinds = sorted((name, type(value).__name__) for name, value in algorithm.parameters.items())
    own = (id(value) for key, value in algorithm.definition.items() if key != "name")
    chain = type(algorithm), tuple(kinds), *own
    system = replace(job.system, radius=1.0)
    packing = tuple(array.tobytes() for array in (system.xy, system.radii, system.box))
    return packing, settings.executor, chain, settings.until, not settings.moved


@dataclass
class _Tally:
    """What the cores have made by themselves."""

    runs: int = 0
    steps: float = 0.0
    seconds: float = 0.0


@dataclass(eq=False)
class _Group:
    """Backlogs that can share a stack."""

    backlogs: list[Backlog]
    shape: Shape
    demanded: bool  # by the executor `lanes`
    lane_speed: float | None = None  # the steps a second of one run, in the last round
    cores: _Tally = field(default_factory=_Tally)

    def fitting(self, devices: int, most: float = math.inf) -> Iterator[tuple[Backlog, int]]:
        """Say how many runs of each backlog fit. Those that fill a chunk come first."""
        chunks, width = devices * self.shape.chunks, self.shape.runs
        for backlog in sorted(self.backlogs, key=lambda backlog: -min(len(backlog), width)):
            if count := int(min(len(backlog), chunks * width, most)):
                yield backlog, count
                chunks, most = chunks - math.ceil(count / width), most - count


class _Task(NamedTuple):
    group: _Group
    chunks: list[Chunk]
    is_trial: bool  # It only times the device, on copies of runs that still wait.


def _notice(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


class Rounds:
    """The accelerators' part in one call. `waiting` and `ended` hold the work for the cores."""

    def __init__(self, pool: DevicePool, backlogs: Sequence[Backlog]) -> None:
        alike: defaultdict[tuple, list[Backlog]] = defaultdict(list)
        for backlog in backlogs if pool.device_workers() else ():
            if (key := kernel_key(backlog.job)) is not None:
                backlog.reserved = backlog.job.settings.executor == "lanes"
                alike[key].append(backlog)
        self._groups = [
            _Group(some, shape_for(len(some[0].job.system.xy)), some[0].reserved)
            for some in alike.values()
        ]
        self._homes = {b.number: (group, b) for group in self._groups for b in group.backlogs}
        self.waiting, self.ended = Waiting(backlogs), deque[Chunk]()
        self.tasks: dict[Future[Any], _Task] = {}
        self._busy: list[tuple[float, float]] = []  # rounds that no batch has reported yet
        self._pool, self._cores, self._devices = pool, _Tally(), 1
        self._began, self._due, self._present = time.monotonic(), 0.0, True

    @property
    def busy(self) -> bool:
        """Whether any run is on an accelerator, or reserved for one."""
        if any(not task.is_trial for task in self.tasks.values()):
            return True
        return any(any(group.backlogs) for group in self._groups if group.demanded)

    def settled(self, chunk: Chunk, batch: Batch) -> Batch:
        """Add the accelerators' part to a core's batch, or else learn the core's speed from it."""
        if chunk.paused:
            paused, now = list(chunk.paused.values()), time.perf_counter()
            seconds = sum(run.seconds for run in paused)
            busy, self._busy = (*self._busy, (now - batch.seconds, now)), []
            return replace(
                batch,
                seconds=batch.seconds + seconds,
                cpu_seconds=batch.cpu_seconds + seconds,
                platform=batch.platform | (paused[0].platform or {}),
                busy=busy,
            )
        if self._groups:
            own = [self._homes[chunk.number][0].cores] if chunk.number in self._homes else []
            for tally in self._cores, *own:
                tally.runs += len(batch.times)
                tally.steps += float(batch.times.sum())
                tally.seconds += batch.seconds
        return batch

    def _wanted(self, group: _Group) -> int:
        """Count the runs of a group that should be in the next round."""
        room = sum(count for _, count in group.fitting(self._devices))
        if group.demanded:
            return room
        cores, workers = group.cores if group.cores.runs else self._cores, max(1, self._pool.size)
        if not (cores.seconds and self._present):
            return 0
        if group.lane_speed is None:
            needed = self.waiting.count * self._cores.seconds / self._cores.runs
            enough = room >= WORTH_LANES * math.prod(group.shape)
            return room if enough and needed > WORTH_SECONDS else 0
        # A core makes so many runs while a lane makes one. The cores keep enough for that time,
        # and the device must outdo the one core that it takes to drive it.
        ratio = cores.steps / cores.seconds / group.lane_speed
        count = min(room, int(self.waiting.count - workers * ratio))
        return count if count > ratio else 0

    def _submit(self, group: _Group, count: int) -> Future[Any]:
        is_trial = not group.demanded and group.lane_speed is None
        take = Backlog.first if is_trial else self.waiting.take
        work = [take(*part) for part in list(group.fitting(self._devices, count))]
        stacks, so_far = list(stacks_of(work, group.shape)), time.monotonic() - self._began
        seconds = max(SHORTEST_ROUND, 0 if is_trial else min(ROUND_SHARE * so_far, LONGEST_ROUND))
        future = self._pool.submit_to_device(make_rounds, stacks, seconds)
        self.tasks[future] = _Task(group, [c for stack in stacks for c in stack.chunks], is_trial)
        return future

    def start(self) -> Iterator[Future[Any]]:
        """Give each idle accelerator the fullest round that pays."""
        if not self._groups or time.monotonic() < self._due:
            return
        self._due, workers = time.monotonic() + RECONSIDER_SECONDS, self._pool.device_workers()
        if self._present and not workers:
            self._workers_left()
        self._present = bool(workers)
        while len(self.tasks) < max(1, workers):
            timed = [task.group for task in self.tasks.values() if task.is_trial]
            offers = [(self._wanted(g), g) for g in self._groups if g not in timed]
            count, group = max(offers, key=lambda offer: offer[0], default=(0, self._groups[0]))
            if not count:
                return
            yield self._submit(group, count)

    def _workers_left(self) -> None:
        gone = "the last Dask worker with a GPU has left."
        if any(group.demanded for group in self._groups):
            _notice(
                f"{gone} The executor `lanes` waits for another; finished runs are kept. To go on "
                "with the cores, stop the sweep and run it again."
            )
        else:
            _notice(f"{gone} The cores go on with its runs.")
        for future, task in list(self.tasks.items()):
            if not task.group.demanded:
                future.cancel()
                self._put_back(self.tasks.pop(future))

    def _put_back(self, task: _Task) -> None:
        """Let the runs of a round that was lost wait again, as they were before it."""
        for chunk in () if task.is_trial else task.chunks:
            self.waiting.put_back(self._homes[chunk.number][1], chunk)

    def _give_up(self, task: _Task, message: str) -> None:
        self._put_back(task)
        if self._groups:
            _notice(message)
        for group in self._groups:
            for backlog in group.backlogs:
                self.waiting.release(backlog)
        self._groups = []

    def finish(self, future: Future[Any]) -> None:
        """Take back the runs of a round that is over."""
        if future not in self.tasks:  # It was withdrawn.
            return
        task, self._due = self.tasks.pop(future), 0.0
        try:
            self._devices, rounds = future.result()
        except NoDevice as error:
            self._give_up(task, f"{error} All runs stay on the CPU.")
            return
        except (DeviceFailed, WorkerLost) as error:
            if not task.group.demanded:
                self._give_up(task, f"{error} The cores go on with the runs.")
                return
            raise DeviceFailed(
                f"{error} With the executor `auto`, the cores would take over. "
                "JAX_PLATFORMS=cpu leaves the accelerators out."
            ) from None
        lane_seconds = sum(made.seconds * sum(map(len, made.paused)) for made in rounds)
        task.group.lane_speed = max(1, sum(made.steps for made in rounds)) / lane_seconds
        if not task.is_trial:
            self._take_back(task.chunks, rounds)

    def _take_back(self, chunks: Sequence[Chunk], rounds: Sequence[Round]) -> None:
        now = time.perf_counter()
        self._busy += [(now - made.seconds, now) for made in rounds]
        after: dict[int, dict[int, Paused]] = defaultdict(dict)
        for chunk, paused in zip(chunks, (p for r in rounds for p in r.paused), strict=True):
            after[chunk.number].update(paused)
        for number, paused in after.items():
            backlog = self._homes[number][1]
            whole = Chunk(number, backlog.job, sorted(paused), paused)
            ended = whole.only([run for run in whole.runs if paused[run].stage == ENDED])
            going = whole.only([run for run in whole.runs if paused[run].stage != ENDED])
            self.ended.extend(ended.parts(REPORTED))
            self.waiting.put_back(backlog, going)

    def close(self) -> None:
        """Withdraw a trial that nobody waits for any more."""
        for future in self.tasks:
            future.cancel()
