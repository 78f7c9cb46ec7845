"""Cut runs into batches and keep every worker busy."""

import math
import queue
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol

from bigboro_jax.escape.chunks import Backlog, Chunk, Paused
from bigboro_jax.escape.engines import run_batch
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.escape.rounds import DevicePool, Rounds
from bigboro_jax.system.tables import FEWEST, GROUP, LOCKSTEP_WIDTH
from precise import Notice

VECTOR_SECONDS = 30.0
LONGEST = 8000  # times a task's usual length, for the sake of one whole vector
POLL_SECONDS = 0.5


class Submitter(DevicePool, Protocol):
    @property
    def window(self) -> int:
        """How many tasks to keep submitted."""

    @property
    def task_seconds(self) -> float:
        """How long a task should take, so that sending it costs little."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


@dataclass
class Pace:
    """What the runs of a job have cost so far."""

    done: int = 0
    seconds: float = 0.0
    lanes: int = 0
    fewest: int = 1  # runs in a batch, if so many wait

    def batch_size(self, seconds: float, share: int) -> int:
        """Choose a batch's size. `share` is one worker's part of all the runs that wait."""
        rate = self.done / max(self.seconds, 1e-6)
        size = max(1, min(int(rate * seconds), 8 * self.done, -(-share // 2)))
        width = self.lanes
        if not width or share < FEWEST or rate * seconds * LONGEST < width:
            return size
        # Whole vectors, and several if they are quick: the last runs of a batch go one by one.
        least = min(GROUP, math.ceil(rate * VECTOR_SECONDS / width) * width)
        size = max(1, min(max(size, least), share) // width) * width
        # If fewer runs than a vector would remain, they join this batch.
        return share if size < share < size + width else size

    def batch(self, runs: Sequence[int], seconds: float, share: int) -> Sequence[int]:
        """Take the first few of these runs. In lockstep, end with a whole group if possible."""
        size = max(self.fewest, self.batch_size(seconds, share))
        if self.lanes == LOCKSTEP_WIDTH and size < len(runs) and runs[size] % GROUP < size:
            size -= runs[size] % GROUP
        return runs[:size]


@dataclass
class Order:
    """Runs of a job that is made when their turn comes. Orders of one job may share a pace."""

    make: Callable[[], EscapeJob]
    runs: Sequence[int]
    pace: Pace = field(default_factory=Pace)


def run_paused(job: EscapeJob, runs: Sequence[int], paused: Mapping[int, Paused]) -> Batch:
    from bigboro_jax.escape.engines.paused import run

    return run(job, runs, paused)


def _spans(runs: Sequence[int], batch: Batch) -> Iterator[tuple[Sequence[int], Batch]]:
    """Cut a batch into consecutive runs. Those from an accelerator end in any order."""
    if isinstance(runs, range):
        yield runs, batch
        return
    ends = [row for row in range(1, len(runs)) if runs[row] != runs[row - 1] + 1]
    for first, part in zip([0, *ends], batch.split(ends), strict=True):
        yield range(runs[first], runs[first] + len(part.times)), part


def run_orders(
    pool: Submitter, orders: Sequence[Order], idle: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Yield (position in `orders`, consecutive runs, their results) as batches finish.

    `idle` is called now and then while none does.
    """
    rounds = Rounds(pool, [Backlog(n, o.make, o.runs) for n, o in enumerate(orders) if len(o.runs)])
    waiting, said = rounds.waiting, set[str]()
    on_cores: dict[Future[Any], tuple[Chunk, Pace]] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def next_for_cores(workers: int) -> tuple[Chunk, Pace]:
        if rounds.ended:  # They are only to be reported, which says nothing of the job's pace.
            return rounds.ended.popleft(), Pace()
        backlog, share = waiting.front(), -(-waiting.count // workers)
        pace = orders[backlog.number].pace
        runs = pace.batch(backlog.returned or backlog.fresh, pool.task_seconds, share)
        return waiting.take(backlog, len(runs)), pace

    def fill() -> None:
        for future in rounds.start():
            future.add_done_callback(finished.put)
        workers, window = max(1, pool.size), pool.window
        while (rounds.ended or waiting.count) and len(on_cores) < window:
            chunk, pace = next_for_cores(workers)
            if chunk.paused:
                future = pool.submit(run_paused, chunk.job, chunk.runs, chunk.paused)
            else:
                future = pool.submit(run_batch, chunk.job, chunk.runs)
            on_cores[future] = chunk, pace
            future.add_done_callback(finished.put)

    with closing(rounds):
        fill()
        while on_cores or rounds.busy:
            try:
                # Workers may join meanwhile, and on Windows Ctrl-C does not end a wait.
                future = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                fill()
                idle()
                continue
            if future not in on_cores:
                rounds.finish(future)
                fill()
                continue
            (chunk, pace), batch = on_cores.pop(future), future.result()
            pace.done += len(chunk.runs)
            pace.seconds += batch.seconds
            pace.lanes = batch.lanes
            batch = rounds.settled(chunk, batch)
            fill()
            for notice in set(batch.notices) - said:
                warnings.warn(notice, Notice, stacklevel=2)
            said.update(batch.notices)
            for runs, part in _spans(chunk.runs, batch):
                yield chunk.number, runs, part


def run_jobs(
    pool: Submitter, work: Sequence[tuple[EscapeJob, Sequence[int]]]
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Call `run_orders` for jobs that are already made."""

    def order(job: EscapeJob, runs: Sequence[int]) -> Order:
        return Order(lambda: job, runs)

    return run_orders(pool, [order(*item) for item in work])
