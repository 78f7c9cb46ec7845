"""Choose the runs that go to accelerators, and cut them into loads that fill one each."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, Protocol

from bigboro_jax import algorithms, parse
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.runtime.devices import STAND_IN
from bigboro_jax.system.tables import GROUP

LANES = 2**15  # at most, in a load
DISKS = 2**22  # in all lanes together: 64 MB of displacements


class DevicePool(Protocol):
    def device_workers(self) -> int:
        """Count the tasks that can be on accelerators at once, if there turn out to be any."""

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


class Piece(NamedTuple):
    number: int  # the caller's
    job: EscapeJob
    runs: Sequence[int]


class Shape(NamedTuple):
    """The shape of a device's batch. It follows from the number of disks alone."""

    pieces: int
    runs: int  # of a piece


class Load(NamedTuple):
    shape: Shape
    pieces: list[Piece]


def stand_in_lanes() -> int:
    given = os.environ.get(STAND_IN)
    return parse.count(STAND_IN, given, 4, LANES) if given else 0


def shape_for(disks: int) -> Shape:
    lanes = stand_in_lanes() or max(64, min(LANES, 1 << (DISKS // disks).bit_length() - 1))
    pieces = max(4, lanes // GROUP)
    return Shape(pieces, lanes // pieces)


def _kernel(job: EscapeJob) -> tuple | None:
    """Return a key that jobs share if they differ only in numbers, or None for a CPU's job."""
    algorithm, settings = job.algorithm, job.settings
    if not job.batched:
        return None
    kinds = sorted((name, type(value).__name__) for name, value in algorithm.parameters.items())
    own = getattr(algorithm, "rule", None) or getattr(algorithm, "proposal", None)
    chain = type(algorithm), tuple(kinds), algorithms.carries_velocities(algorithm), id(own)
    system = replace(job.system, radius=1.0)
    packing = tuple(array.tobytes() for array in (system.xy, system.radii, system.box))
    return packing, settings.executor, chain, settings.until, not settings.moved


def groups_for_device(work: Sequence[Piece]) -> list[list[Piece]]:
    """Group the work that shares a kernel, if it half fills a device or asks for one."""
    groups: defaultdict[tuple, list[Piece]] = defaultdict(list)
    for piece in work:
        if len(piece.runs) and (kernel := _kernel(piece.job)) is not None:
            groups[kernel].append(piece)

    def is_wanted(group: list[Piece]) -> bool:
        shape, runs = shape_for(len(group[0].job.system.xy)), sum(len(p.runs) for p in group)
        return group[0].job.settings.executor == "lanes" or 2 * runs >= shape.pieces * shape.runs

    return list(filter(is_wanted, groups.values()))


def loads_of(group: Sequence[Piece], shape: Shape) -> Iterator[Load]:
    pieces = (
        piece._replace(runs=piece.runs[first : first + shape.runs])
        for piece in group
        for first in range(0, len(piece.runs), shape.runs)
    )
    while some := list(islice(pieces, shape.pieces)):
        yield Load(shape, some)
