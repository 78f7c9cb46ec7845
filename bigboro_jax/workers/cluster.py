"""A Dask cluster in the place of the local pool. Tasks and results travel in messages alone."""

import asyncio
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

import cloudpickle

from bigboro_jax.model.fingerprint import engine_source
from bigboro_jax.workers.pool import WorkerLost, worker_pool
from precise import InputError, Notice

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 2.0


def _revision() -> str:
    return f"{version('bigboro-jax')} (source {engine_source()})"


def _relay(task: bytes, expected: str) -> Any:
    """Runs on a Dask worker. A child does the work, so the worker's own JAX is left alone."""
    if _revision() != expected:
        raise InputError(
            f"a Dask worker has bigboro-jax {_revision()}, and this machine has "
            f"{expected}. Install the same revision everywhere."
        )
    function, arguments = pickle.loads(task)
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


class _ClusterPool:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._revision = _revision()
        self._threads, self._counted = 0, -RECOUNT_SECONDS

    @property
    def threads(self) -> int:
        """Workers come and go, as a batch system starts and ends their jobs."""
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    @property
    def size(self) -> int:
        return max(1, self.threads)  # With no worker, one task waits for the first.

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        task = cloudpickle.dumps((function, arguments))
        remote = self._client.submit(_relay, task, self._revision, pure=False)

        # Dask's own executor would leave its future pending for ever if this fetch failed.
        async def fetch() -> Any:
            return await self._client.gather(remote, asynchronous=True)

        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)


@contextmanager
def cluster_pool(scheduler: Any) -> Iterator[_ClusterPool]:
    """`scheduler` is an address, a cluster, or a Dask client, which is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'bigboro-jax[dask]'.") from None
    example = "Give the address that `dask scheduler` prints, such as tcp://node1:8786."
    if isinstance(scheduler, str) and not scheduler.strip():
        raise InputError(f"the scheduler's address is empty. {example}")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = distributed.Client(
                    scheduler, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"no Dask scheduler at {scheduler} ({error}). {example}") from None
            stack.callback(client.close)
        pool = _ClusterPool(client)
        if not pool.threads:
            warnings.warn("the scheduler has no worker yet. Waiting for one.", Notice, stacklevel=2)
        try:
            yield pool
        except distributed.KilledWorker:
            raise WorkerLost(
                "several Dask workers died on the same batch. Check their memory and time limits, "
                "then run the same command to resume."
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(f"{error} on the cluster. Install it on every machine.") from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise WorkerLost(
                "the Dask scheduler was lost. Start it again, then run the same command to resume."
            ) from error
