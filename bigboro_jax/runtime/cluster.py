"""Run tasks on a Dask cluster in place of the local pool, without a shared file system."""

import asyncio
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import cloudpickle

from bigboro_jax.runtime.devices import RESOURCE
from bigboro_jax.runtime.pool import ATTEMPTS, WorkerLost, worker_pool
from bigboro_jax.storage.revision import REVISION, VERSION
from precise import InputError, Notice

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 1.0
ABSENCE_SECONDS = 15.0  # until the first notice; each later one comes after four times as long
RETRY_SECONDS = 5.0
BUNDLE_SECONDS = 0.1
BUNDLE_BYTES = 5 * 10**6  # Dask warns of twice as much.
# An adaptive cluster asks for a thread for every 5 s of submitted work, so this lets it double.
QUEUE_SECONDS = 12.0
MOST_QUEUED = 500  # tasks, besides two for each thread
TASKS_A_SECOND = 40  # Dask spends five to ten milliseconds on each.
_SCHEDULER_LOST = (
    "the Dask scheduler was lost. Start it again, then run the same command to resume."
)


def _revision() -> str:
    return f"{VERSION} (revision {REVISION})"


def _relay(task: bytes, expected: str, for_device: bool = False) -> tuple[Any, float]:
    """Pass a task from a Dask worker to a child process, which leaves the worker's JAX alone."""
    if _revision() != expected:
        raise InputError(
            f"a Dask worker has bigboro-jax {_revision()}, and this machine has "
            f"{expected}. Install the same revision everywhere."
        )
    began = time.monotonic()
    function, arguments = pickle.loads(task)
    with worker_pool(1) as pool:
        submit = pool.submit_to_device if for_device else pool.submit
        return submit(function, *arguments).result(), time.monotonic() - began


def _count_device_workers(dask_scheduler: Any) -> int:
    return sum(worker.resources.get(RESOURCE, 0) >= 1 for worker in dask_scheduler.workers.values())


class _ClusterPool:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._revision = _revision()
        self._pending: set[Any] = set()
        self._bundle: list[bytes] = []
        self._closed = False
        self._finished, self._recent_seconds = 0, math.inf
        self._threads, self._counted = 0, -math.inf
        self._last_seen, self._notice_after = time.monotonic(), ABSENCE_SECONDS

    def _recount(self) -> None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except OSError as error:
            raise WorkerLost(_SCHEDULER_LOST) from error
        self._counted = time.monotonic()
        absence = self._counted - self._last_seen
        if self._threads:
            self._last_seen, self._notice_after = self._counted, ABSENCE_SECONDS
        elif absence > self._notice_after:
            self._notice_after = 4 * absence
            warnings.warn(
                f"the scheduler has had no worker for {timedelta(seconds=round(absence))}. Still "
                "waiting; finished runs are kept. If its jobs have expired, start others: "
                "cluster.adapt() replaces them, and cluster.scale() does not.",
                Notice,
                stacklevel=2,
            )

    @property
    def size(self) -> int:
        """The number of threads, which changes as a batch system starts and ends jobs."""
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            self._recount()
        return self._threads

    @property
    def task_seconds(self) -> float:
        return max(2.0, self._threads / TASKS_A_SECOND)

    @property
    def window(self) -> int:
        """The number of tasks to keep submitted. Waiting tasks make an adaptive cluster grow."""
        threads = max(1, self.size)
        each = min(QUEUE_SECONDS / max(self._recent_seconds, 1e-3), 64)
        # The first tasks are short timing runs. A queue filled at once would hold only those.
        queued = min(int(threads * (each - 2)), self._finished, MOST_QUEUED)
        return 2 * threads + max(2, queued)

    async def _send_bundle(self) -> list[Any]:
        await asyncio.sleep(BUNDLE_SECONDS)
        tasks, self._bundle = self._bundle, []
        if self._closed:
            raise CancelledError
        remotes, step = [], max(1, BUNDLE_BYTES // max(map(len, tasks)))
        for part in (tasks[first : first + step] for first in range(0, len(tasks), step)):
            remotes += self._client.map(_relay, part, [self._revision] * len(part), pure=False)
        self._pending.update(remotes)
        return remotes

    async def _send(self, task: bytes) -> Any:
        """Submit tasks in groups, since each submission is expensive for the scheduler."""
        place = len(self._bundle)
        self._bundle.append(task)
        if not place:
            self._sent = asyncio.ensure_future(self._send_bundle())
        return (await self._sent)[place]

    def _send_to_device(self, task: bytes) -> Any:
        import dask

        # It goes ahead of the tasks that wait for a core. The states of its runs are large, but
        # they pass through the scheduler only once.
        options = {"pure": False, "resources": {RESOURCE: 1}, "priority": 1}
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}):
            remote = self._client.submit(_relay, task, self._revision, True, **options)
        self._pending.add(remote)
        return remote

    async def _call(self, task: bytes, for_device: bool = False) -> Any:
        """Run a task. Dask's own executor would wait for ever if fetching the result failed."""
        from distributed import KilledWorker

        for attempt in range(ATTEMPTS):
            if attempt:
                # If jobs expire together, Dask sees the task kill one worker after another.
                await asyncio.sleep(RETRY_SECONDS)
            remote = self._send_to_device(task) if for_device else await self._send(task)
            try:
                value, seconds = await self._client.gather(remote, asynchronous=True)
            except KilledWorker:
                continue
            finally:
                self._pending.discard(remote)
                remote.release()
            # Dask averages in the same way.
            earlier = self._recent_seconds if self._finished else seconds
            self._finished, self._recent_seconds = self._finished + 1, (earlier + seconds) / 2
            return value
        raise WorkerLost(
            "Dask workers died repeatedly on the same batch. Check that their memory and "
            "time limits allow one run, then run the same command to resume."
        )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        call = self._call(cloudpickle.dumps((function, arguments)))
        return asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)

    def device_workers(self) -> int:
        try:
            return self._client.run_on_scheduler(_count_device_workers)
        except OSError as error:
            raise WorkerLost(_SCHEDULER_LOST) from error

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        call = self._call(cloudpickle.dumps((function, arguments)), for_device=True)
        return asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)

    def close(self, own_client: bool) -> None:
        """Withdraw the tasks that wait. Closing a client does that for all of them at once."""

        def withdraw() -> None:
            for remote in self._pending:
                remote.release()

        self._closed = True
        if own_client:
            with suppress(OSError):  # A slow disconnection must not hide the result, or the error.
                self._client.close()
        else:
            self._client.loop.add_callback(withdraw)


@contextmanager
def cluster_pool(scheduler: Any) -> Iterator[_ClusterPool]:
    """Yield a pool for an address, a cluster or a Dask client. A client is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'bigboro-jax[dask]'.") from None
    example = "Give the address that `dask scheduler` prints, such as tcp://node1:8786."
    if isinstance(scheduler, str) and not scheduler.strip():
        raise InputError(f"the scheduler's address is empty. {example}")
    # A synchronous client also counts as asynchronous inside its own event loop.
    if getattr(scheduler, "asynchronous", False):
        raise InputError(
            "the Dask client or cluster is asynchronous, and this call blocks the event loop that "
            "it needs. Make one without asynchronous=True, or give the address of a scheduler "
            "that runs in another thread or process."
        )
    client = scheduler
    if not isinstance(client, distributed.Client):
        try:
            client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler at {scheduler} ({error}). {example}") from None
    pool = _ClusterPool(client)
    try:
        if not pool.size:
            warnings.warn("the scheduler has no worker yet. Waiting for one.", Notice, stacklevel=4)
        yield pool
    except ModuleNotFoundError as error:
        raise InputError(f"{error} on the cluster. Install it on every machine.") from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise WorkerLost(_SCHEDULER_LOST) from error
    finally:
        pool.close(own_client=client is not scheduler)
