"""The runs that wait, and the pieces in which they travel to the cores and the accelerators."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.devices import STAND_IN
from bigboro_jax.system.tables import GROUP

LANES = 2**15  # at most, in a stack
DISKS = 2**22  # in all lanes together: 64 MB of displacements
ENDED = 255  # the stage of a run that has passed all others


class Paused(NamedTuple):
    """A run as an accelerator has left it. Any lane or core can go on from here."""

    state: bytes
    stage: int = 0  # its place in `batches.stages`
    watched: bytes | None = None  # its displacements when the search for a trap began
    seconds: float = 0.0  # its share of the accelerator's time, by its steps
    platform: dict[str, str] | None = None


class Chunk(NamedTuple):
    """Some runs of one job. Those that are not `paused` have yet to start."""

    number: int  # the caller's
    job: EscapeJob
    runs: Sequence[int]
    paused: Mapping[int, Paused] | None = None

    def only(self, runs: Sequence[int]) -> "Chunk":
        known = self.paused or {}
        return self._replace(runs=runs, paused={run: known[run] for run in runs if run in known})

    def parts(self, size: int) -> Iterator["Chunk"]:
        return (self.only(self.runs[n : n + size]) for n in range(0, len(self.runs), size))


class Shape(NamedTuple):
    """The shape of a device's batch. It follows from the number of disks alone."""

    chunks: int
    runs: int  # of a chunk


class Stack(NamedTuple):
    """Chunks whose problems can be stacked into one batch of a device."""

    shape: Shape
    chunks: list[Chunk]


class Round(NamedTuple):
    """What a device has made of a stack."""

    paused: list[dict[int, Paused]]  # for each chunk, all its runs
    steps: int
    seconds: float  # without compilation and transfers


def stand_in_lanes() -> int:
    given = os.environ.get(STAND_IN)
    return parse.count(STAND_IN, given, 4, LANES) if given else 0


def shape_for(disks: int) -> Shape:
    lanes = stand_in_lanes() or max(64, min(LANES, 1 << (DISKS // disks).bit_length() - 1))
    chunks = max(4, lanes // GROUP)
    return Shape(chunks, lanes // chunks)


def stacks_of(work: Iterable[Chunk], shape: Shape) -> Iterator[Stack]:
    chunks = (part for chunk in work for part in chunk.parts(shape.runs))
    while some := list(islice(chunks, shape.chunks)):
        yield Stack(shape, some)


@dataclass(eq=False)
class Backlog:
    """The runs of one job that wait. Those that have come back from an accelerator go first."""

    number: int
    make: Callable[[], EscapeJob]
    fresh: Sequence[int]
    returned: list[int] = field(default_factory=list)
    paused: dict[int, Paused] = field(default_factory=dict)
    reserved: bool = False  # for the accelerators

    @cached_property
    def job(self) -> EscapeJob:
        return self.make()

    def __len__(self) -> int:
        return len(self.returned) + len(self.fresh)

    def first(self, count: int) -> Chunk:
        """Return so many runs, which still wait afterwards."""
        if not (returned := self.returned[:count]):
            return Chunk(self.number, self.job, self.fresh[:count])
        runs = [*returned, *self.fresh[: count - len(returned)]]
        return Chunk(self.number, self.job, runs, self.paused).only(runs)


class Waiting:
    """The queue of the cores. The accelerators take runs from it too, and put them back."""

    def __init__(self, backlogs: Iterable[Backlog]) -> None:
        self._queue = deque(backlog for backlog in backlogs if not backlog.reserved)
        self.count = sum(map(len, self._queue))

    def front(self) -> Backlog:
        while not self._queue[0]:
            self._queue.popleft()
        return self._queue[0]

    def take(self, backlog: Backlog, count: int) -> Chunk:
        chunk, returned = backlog.first(count), backlog.returned[:count]
        del backlog.returned[:count]
        backlog.fresh = backlog.fresh[count - len(returned) :]
        for run in returned:
            backlog.paused.pop(run, None)
        self.count -= 0 if backlog.reserved else count
        return chunk

    def put_back(self, backlog: Backlog, chunk: Chunk) -> None:
        backlog.returned = sorted([*backlog.returned, *chunk.runs])
        backlog.paused.update(chunk.paused or {})
        if not backlog.reserved:
            self._queue.appendleft(backlog)
            self.count += len(chunk.runs)

    def release(self, backlog: Backlog) -> None:
        """Let the cores have runs that were reserved."""
        if backlog.reserved:
            backlog.reserved = False
            self._queue.append(backlog)
            self.count += len(backlog)
