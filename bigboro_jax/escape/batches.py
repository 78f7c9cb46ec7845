"""Cut runs into batches and keep every worker busy."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, Protocol

from bigboro_jax.escape.job import Batch, EscapeJob, Reference

BATCH_SECONDS = 0.25
LANE_BATCH_SECONDS = 30.0


class Submitter(Protocol):
    @property
    def size(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


@dataclass
class _Backlog:
    number: int
    job: EscapeJob
    runs: Sequence[int]
    done: int = 0
    seconds: float = 0.0
    lanes: int = 0

    def take(self, workers: int) -> Sequence[int]:
        rate = self.done / max(self.seconds, 1e-6)
        share = -(-len(self.runs) // workers)
        if self.lanes:
            # Lanes fall idle at the end of a batch, so theirs are long.
            size = max(min(int(rate * LANE_BATCH_SECONDS), share), min(4 * self.lanes, share))
        else:
            size = max(1, min(int(rate * BATCH_SECONDS), 8 * self.done, -(-share // 2)))
        runs, self.runs = self.runs[:size], self.runs[size:]
        return runs


def run_batch(job: EscapeJob, runs: Sequence[int]) -> Batch:
    """Make these runs. Only for a worker process, as it may start JAX."""
    if isinstance(job.start, Reference):
        from bigboro_jax.escape.worker.reference import reference_batch

        return reference_batch(job, job.start, runs)
    from bigboro_jax.escape.worker.fast import fast_batch

    return fast_batch(job, runs)


def run_jobs(
    pool: Submitter, work: Sequence[tuple[EscapeJob, Sequence[int]]]
) -> Iterator[tuple[int, Sequence[int], Batch]]:
    """Yield (position in `work`, runs, their results) as batches finish."""
    waiting = deque(
        _Backlog(number, job, runs) for number, (job, runs) in enumerate(work) if len(runs)
    )
    flying: dict[Future[Batch], tuple[_Backlog, Sequence[int]]] = {}

    def fill() -> None:
        while waiting and len(flying) < pool.size:
            backlog = waiting[0]
            runs = backlog.take(pool.size)
            flying[pool.submit(run_batch, backlog.job, runs)] = backlog, runs
            if not len(backlog.runs):
                waiting.popleft()

    fill()
    while flying:
        finished = wait(flying, return_when=FIRST_COMPLETED).done.pop()
        (backlog, runs), batch = flying.pop(finished), finished.result()
        backlog.done += len(runs)
        backlog.seconds += batch.seconds
        backlog.lanes = batch.lanes
        fill()
        yield backlog.number, runs, batch
