"""Cut runs into batches and keep every worker busy."""

import math
import queue
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from bigboro_jax.escape.chunks import (
    Chunk,
    DevicePool,
    Stack,
    groups_for_device,
    shape_for,
    stacks_of,
)
from bigboro_jax.escape.engines import run_batch
from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.system.tables import FEWEST, GROUP, LOCKSTEP_WIDTH
from precise import InputError, Notice

VECTOR_SECONDS = 30.0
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


@dataclass
class _Backlog:
    number: int
    order: Order
    taken: int = 0

    @cached_property
    def job(self) -> EscapeJob:
        return self.order.make()


def _count_devices() -> int:
    from bigboro_jax.escape.engines.device import accelerators

    return len(accelerators())


def run_stacks(stacks: Sequence[Stack]) -> list[Batch]:
    """Make a batch for each chunk of the stacks, in the process that has the devices."""
    from bigboro_jax.escape.engines import device

    return [batch for batches in device.run_stacks(stacks) for batch in batches]


def device_tasks(pool: DevicePool, work: Sequence[Chunk]) -> list[list[Stack]]:
    """Make tasks with one stack for each device of a process. Other work stays on the CPU."""
    groups = groups_for_device(work)
    try:
        devices = pool.submit_to_device(_count_devices).result() if groups else 0
    except InputError as error:
        warnings.warn(f"{error} All runs stay on the CPU.", Notice, stacklevel=2)
        devices = 0
    if not devices:
        return []
    stacks = [stack for g in groups for stack in stacks_of(g, shape_for(len(g[0].job.system.xy)))]
    return [stacks[first : first + devices] for first in range(0, len(stacks), devices)]


def run_orders(
    pool: Submitter, orders: Sequence[Order], idle: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Yield (position in `orders`, runs, their results) as batches finish.

    `idle` is called now and then while none does.
    """
    everything = (Chunk(number, order.make(), order.runs) for number, order in enumerate(orders))
    tasks = deque(device_tasks(pool, list(everything)) if pool.device_workers() else [])
    on_device = {chunk.number for task in tasks for stack in task for chunk in stack.chunks}
    waiting = deque(
        _Backlog(number, order)
        for number, order in enumerate(orders)
        if len(order.runs) and number not in on_device
    )
    left, said = sum(len(backlog.order.runs) for backlog in waiting), set[str]()
    on_cores: dict[Future[Any], Chunk] = {}
    on_devices: dict[Future[Any], list[Chunk]] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def fill() -> None:
        nonlocal left
        workers, window = max(1, pool.size), pool.window
        while tasks and len(on_devices) < max(1, pool.device_workers()):
            future = pool.submit_to_device(run_stacks, stacks := tasks.popleft())
            on_devices[future] = [chunk for stack in stacks for chunk in stack.chunks]
            future.add_done_callback(finished.put)
        while waiting and len(on_cores) < window:
            backlog, share = waiting[0], -(-left // workers)
            rest = backlog.order.runs[backlog.taken :]
            runs = backlog.order.pace.batch(rest, pool.task_seconds, share)
            future = pool.submit(run_batch, backlog.job, runs)
            on_cores[future] = Chunk(backlog.number, backlog.job, runs)
            future.add_done_callback(finished.put)
            backlog.taken += len(runs)
            left -= len(runs)
            if len(runs) == len(rest):
                waiting.popleft()

    fill()
    while on_cores or on_devices:
        try:
            # Workers may join meanwhile, and on Windows Ctrl-C does not end a wait.
            future = finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            fill()
            idle()
            continue
        if future in on_devices:
            done = list(zip(on_devices.pop(future), future.result(), strict=True))
        else:
            done = [(chunk := on_cores.pop(future), batch := future.result())]
            pace = orders[chunk.number].pace
            pace.done += len(chunk.runs)
            pace.seconds += batch.seconds
            pace.lanes = batch.lanes
        fill()
        for chunk, batch in done:
            for notice in set(batch.notices) - said:
                warnings.warn(notice, Notice, stacklevel=2)
            said.update(batch.notices)
            yield chunk.number, chunk.runs, batch


def run_jobs(
    pool: Submitter, work: Sequence[tuple[EscapeJob, Sequence[int]]]
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Call `run_orders` for jobs that are already made."""

    def order(job: EscapeJob, runs: Sequence[int]) -> Order:
        return Order(lambda: job, runs)

    return run_orders(pool, [order(*item) for item in work])
