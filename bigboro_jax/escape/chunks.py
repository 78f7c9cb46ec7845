"""Choose the runs that go to accelerators, and cut them into stacks that fill one each."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, Protocol

from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.devices import STAND_IN
from bigboro_jax.system.tables import GROUP

LANES = 2**15  # at most, in a stack
DISKS = 2**22  # in all lanes together: 64 MB of displacements


class DevicePool(Protocol):
    def device_workers(self) -> int:
        """Count the tasks that can be on accelerators at once, if there turn out to be any."""

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


class Chunk(NamedTuple):
    """Some runs of one job."""

    number: int  # the caller's
    job: EscapeJob
    runs: Sequence[int]


class Shape(NamedTuple):
    """The shape of a device's batch. It follows from the number of disks alone."""

    chunks: int
    runs: int  # of a chunk


class Stack(NamedTuple):
    """Chunks whose problems can be stacked into one batch of a device."""

    shape: Shape
    chunks: list[Chunk]


def stand_in_lanes() -> int:
    given = os.environ.get(STAND_IN)
    return parse.count(STAND_IN, given, 4, LANES) if given else 0


def shape_for(disks: int) -> Shape:
    lanes = stand_in_lanes() or max(64, min(LANES, 1 << (DISKS // disks).bit_length() - 1))
    chunks = max(4, lanes // GROUP)
    return Shape(chunks, lanes // chunks)


def _kernel(job: EscapeJob) -> tuple | None:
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


def groups_for_device(work: Sequence[Chunk]) -> list[list[Chunk]]:
    """Group the work that shares a kernel, if it half fills a device or asks for one."""
    groups: defaultdict[tuple, list[Chunk]] = defaultdict(list)
    for chunk in work:
        if len(chunk.runs) and (kernel := _kernel(chunk.job)) is not None:
            groups[kernel].append(chunk)

    def is_wanted(group: list[Chunk]) -> bool:
        shape, runs = shape_for(len(group[0].job.system.xy)), sum(len(p.runs) for p in group)
        return group[0].job.settings.executor == "lanes" or 2 * runs >= shape.chunks * shape.runs

    return list(filter(is_wanted, groups.values()))


def stacks_of(group: Sequence[Chunk], shape: Shape) -> Iterator[Stack]:
    chunks = (
        chunk._replace(runs=chunk.runs[first : first + shape.runs])
        for chunk in group
        for first in range(0, len(chunk.runs), shape.runs)
    )
    while some := list(islice(chunks, shape.chunks)):
        yield Stack(shape, some)
