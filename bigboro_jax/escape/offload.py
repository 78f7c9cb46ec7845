"""Send loads to the accelerators, and what they leave to the CPU workers."""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from itertools import islice
from typing import Any, Protocol

from bigboro_jax.escape.job import Batch, EscapeJob
from bigboro_jax.escape.loads import Begun, Load, Piece, groups_for_device, loads_of
from precise import InputError, Notice


class DevicePool(Protocol):
    def device_workers(self) -> int:
        """How many tasks can be on accelerators at once, if it turns out that there are any."""

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


def _count_devices() -> int:
    from bigboro_jax.escape.worker.rounds import accelerators

    return len(accelerators())


def _play(loads: Sequence[Load]) -> list[list[list[Begun]]]:
    from bigboro_jax.escape.worker.rounds import play

    return play(loads)


def finish_begun(job: EscapeJob, begun: Begun) -> Batch:
    """Only for a worker process."""
    from bigboro_jax.escape.worker.fast import finished_batch

    return finished_batch(job, begun)


class Offload:
    """`taken` has the numbers of the pieces that go to accelerators, and `parcels` what is back."""

    def __init__(self, pool: DevicePool, pieces: Callable[[], Sequence[Piece]]) -> None:
        self._pool, self._workers, self._devices = pool, pool.device_workers(), 0
        self._pieces = pieces() if self._workers else []
        groups = groups_for_device(self._pieces)
        try:
            self._devices = pool.submit_to_device(_count_devices).result() if groups else 0
        except InputError as error:
            warnings.warn(f"{error} All runs stay on the CPU.", Notice, stacklevel=2)
        groups = groups if self._devices else []
        self.taken = {number for _, numbers in groups for number in numbers}
        everywhere = self._devices * self._workers
        self._loads = (load for g in groups for load in loads_of(self._pieces, *g, everywhere))
        self.flying: dict[Future[Any], list[Load]] = {}
        self.parcels: deque[tuple[int, EscapeJob, Begun]] = deque()
        self._most_parcels = 0

    def fill(self, notify: Callable[[Future[Any]], None]) -> None:
        # Parcels wait in memory, so the devices rest while the CPU workers are far behind.
        while len(self.flying) < self._workers and len(self.parcels) <= self._most_parcels:
            if not (loads := list(islice(self._loads, self._devices))):
                return
            future = self._pool.submit_to_device(_play, loads)
            self.flying[future] = loads
            future.add_done_callback(notify)

    def receive(self, future: Future[Any]) -> None:
        before = len(self.parcels)
        for load, pieces in zip(self.flying.pop(future), future.result(), strict=True):
            for number, piece, parcels in zip(load.numbers, load.pieces, pieces, strict=True):
                self.parcels.extend((number, piece.job, begun) for begun in parcels)
        self._most_parcels = max(self._most_parcels, len(self.parcels) - before)
