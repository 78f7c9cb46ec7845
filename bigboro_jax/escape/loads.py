"""Which runs an accelerator takes, and how they are cut into loads that fill it."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bigboro_jax import algorithms, parse
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.runtime.devices import STAND_IN
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tight_table import tight_table

LANES, JOBS = 2**15, 256  # at most, in a load
DISKS = 2**22  # in all lanes together: 64 MB of displacements
PILOTS = 5  # the first runs of a job, which tell a straggler from a long job
FILLS = 2  # of the lanes, in a load


class Piece(NamedTuple):
    job: EscapeJob
    runs: Sequence[int]


class Shape(NamedTuple):
    """Of a device's kernel. It follows from the number of disks alone."""

    lanes: int
    jobs: int


@dataclass(frozen=True)
class Load:
    """Runs that share a kernel. `numbers` tells the caller's number of each piece."""

    shape: Shape
    numbers: list[int]
    pieces: list[Piece]

    @property
    def jobs(self) -> list[EscapeJob]:
        return list({id(piece.job): piece.job for piece in self.pieces}.values())


class Begun(NamedTuple):
    """Runs of one job as a device has left them."""

    runs: Sequence[int]
    lanes: bytes  # pickled, since the caller's process must not import JAX
    device: str
    seconds: float  # of the whole load in its first parcel, and 0 in the others


def stand_in_lanes() -> int:
    given = os.environ.get(STAND_IN)
    return parse.count(STAND_IN, given, 2 * PILOTS, LANES) if given else 0


def shape_for(disks: int) -> Shape:
    lanes = stand_in_lanes() or max(64, min(LANES, 1 << (DISKS // disks).bit_length() - 1))
    # The tables take no more room than the lanes, and all pilots start at once.
    return Shape(lanes, min(max(4, lanes * JOBS // LANES), lanes // (2 * PILOTS)))


def _kernel(job: EscapeJob) -> tuple | None:
    """Equal for jobs that differ only in numbers. None if the job stays on the CPU."""
    system, algorithm = job.start, job.algorithm
    if not isinstance(system, System) or job.executor == "loop" or job.skips:
        return None
    slow = algorithms.redraws(algorithm) and job.executor == "auto"
    if slow or tight_table(system, job.distance).reach <= 0:
        return None
    carried = algorithms.carries_velocities(algorithm)
    kinds = sorted((name, type(value).__name__) for name, value in algorithm.parameters.items())
    own = getattr(algorithm, "rule", None) or getattr(algorithm, "proposal", None)
    return len(system.xy), job.executor, type(algorithm), tuple(kinds), carried, id(own)


def groups_for_device(pieces: Sequence[Piece]) -> list[tuple[Shape, list[int]]]:
    """The numbers of the pieces that share a kernel, where they half fill a device or insist."""
    groups: defaultdict[tuple, list[int]] = defaultdict(list)
    for number, piece in enumerate(pieces):
        if len(piece.runs) and (kernel := _kernel(piece.job)) is not None:
            groups[kernel].append(number)
    chosen = []
    for numbers in groups.values():
        job = pieces[numbers[0]].job
        assert isinstance(job.start, System)
        shape, runs = shape_for(len(job.start.xy)), sum(len(pieces[n].runs) for n in numbers)
        if job.executor == "lanes" or 2 * runs >= shape.lanes:
            chosen.append((shape, numbers))
    return chosen


def loads_of(
    pieces: Sequence[Piece], shape: Shape, numbers: list[int], devices: int
) -> Iterator[Load]:
    """Of equal size, and one for each device if that half fills them."""
    runs = sum(len(pieces[number].runs) for number in numbers)
    count = max(-(-runs // (FILLS * shape.lanes)), min(devices, 2 * runs // shape.lanes))
    load, room = Load(shape, [], []), (size := -(-runs // count))
    by_job = defaultdict(list)
    for number in numbers:
        by_job[id(pieces[number].job)].append(number)
    for own in by_job.values():
        if len(load.jobs) == shape.jobs:
            yield load
            load, room = Load(shape, [], []), size
        for number in own:
            job, rest = pieces[number]
            while len(rest):
                load.numbers.append(number)
                load.pieces.append(Piece(job, rest[:room]))
                rest, room = rest[room:], room - len(rest[:room])
                if not room:
                    yield load
                    load, room = Load(shape, [], []), size
    if load.pieces:
        yield load
