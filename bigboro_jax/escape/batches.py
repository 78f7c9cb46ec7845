"""Cut runs into batches and keep every worker busy."""

import math
import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from bigboro_jax.escape.job import Batch, EscapeJob, Reference
from bigboro_jax.escape.loads import Piece
from bigboro_jax.escape.offload import DevicePool, Offload, finish_begun
from bigboro_jax.system.tight_table import WIDTH

VECTORS, VECTOR_SECONDS = 4, 5.0
LONGEST = 8000  # times a task's usual length, for the sake of one whole vector
POLL_SECONDS = 0.5


class Submitter(DevicePool, Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once. A cluster's changes, and may be 0."""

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

    def batch_size(self, seconds: float, share: int) -> int:
        """`share` is one worker's part of all the runs that wait."""
        rate = self.done / max(self.seconds, 1e-6)
        size = max(1, min(int(rate * seconds), 8 * self.done, -(-share // 2)))
        # A vector takes as long as a third of its runs would take one by one.
        if not self.lanes or 3 * share <= WIDTH or rate * seconds * LONGEST < WIDTH:
            return size
        # Whole vectors, and several if they are quick: the last runs of a batch go one by one.
        least = min(VECTORS, math.ceil(rate * VECTOR_SECONDS / WIDTH)) * WIDTH
        size = max(1, min(max(size, least), share) // WIDTH) * WIDTH
        # A rest too small for a vector of its own comes along: runs take turns in the lanes.
        return share if size < share < size + WIDTH else size


@dataclass
class Order:
    """Runs of a job that is made when their turn comes. Orders of one job may share a pace."""

    make: Callable[[], EscapeJob]
    runs: Sequence[int]
    pace: Pace = field(default_factory=Pace)


@dataclass
class _Backlog:
    number: int
    order: Order
    taken: int = 0

    @cached_property
    def job(self) -> EscapeJob:
        return self.order.make()


def run_batch(job: EscapeJob, runs: Sequence[int]) -> Batch:
    """Make these runs. Only for a worker process, as it may start JAX."""
    if isinstance(job.start, Reference):
        from bigboro_jax.escape.worker.reference import reference_batch

        return reference_batch(job, job.start, runs)
    if job.skips:
        from bigboro_jax.escape.worker.rejection_free import rejection_free_batch

        return rejection_free_batch(job, runs)
    from bigboro_jax.escape.worker.fast import fast_batch

    return fast_batch(job, runs)


def run_orders(
    pool: Submitter, orders: Sequence[Order], idle: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Yield (position in `orders`, runs, their results) as batches finish.

    `idle` is called now and then while none does.
    """
    offload = Offload(pool, lambda: [Piece(order.make(), order.runs) for order in orders])
    waiting = deque(
        _Backlog(number, order)
        for number, order in enumerate(orders)
        if len(order.runs) and number not in offload.taken
    )
    left = sum(len(backlog.order.runs) for backlog in waiting)
    flying: dict[Future[Batch], tuple[int, Sequence[int]]] = {}
    finished: queue.SimpleQueue[Future[Batch]] = queue.SimpleQueue()

    def send(number: int, runs: Sequence[int], *task: Any) -> None:
        future = pool.submit(*task)
        flying[future] = number, runs
        future.add_done_callback(finished.put)

    def fill() -> None:
        nonlocal left
        workers, window = max(1, pool.size), pool.window
        while offload.parcels and len(flying) < window:
            number, job, begun = offload.parcels.popleft()
            send(number, begun.runs, finish_begun, job, begun)
        offload.fill(finished.put)
        while waiting and len(flying) < window:
            backlog = waiting[0]
            size = backlog.order.pace.batch_size(pool.task_seconds, -(-left // workers))
            runs = backlog.order.runs[backlog.taken : backlog.taken + size]
            send(backlog.number, runs, run_batch, backlog.job, runs)
            backlog.taken += len(runs)
            left -= len(runs)
            if backlog.taken == len(backlog.order.runs):
                waiting.popleft()

    fill()
    while flying or offload.flying:
        try:
            # Workers may join meanwhile, and on Windows Ctrl-C does not end a wait.
            future = finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            fill()
            idle()
            continue
        if future in offload.flying:
            offload.receive(future)
            fill()
            continue
        (number, runs), batch = flying.pop(future), future.result()
        pace = orders[number].pace
        pace.done += len(runs)
        pace.seconds += batch.seconds
        pace.lanes = batch.lanes
        fill()
        yield number, runs, batch


def run_jobs(
    pool: Submitter, work: Sequence[tuple[EscapeJob, Sequence[int]]]
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """`run_orders` for jobs that are already made."""

    def order(job: EscapeJob, runs: Sequence[int]) -> Order:
        return Order(lambda: job, runs)

    return run_orders(pool, [order(*item) for item in work])
