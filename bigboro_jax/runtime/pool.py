"""Worker processes. JAX runs only there, so the caller's JAX is neither started nor changed.

`multiprocessing` would re-import the caller's script or fork a process that has threads.
These workers are fresh interpreters that read tasks from a pipe and end when it closes.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

import cloudpickle

from bigboro_jax.numbers import parse
from bigboro_jax.runtime import devices
from bigboro_jax.runtime.limits import usable_cores

ATTEMPTS = 3
MOST_WORKERS = 4096
DYING_SECONDS = 5.0
TASKS_A_SECOND = 250  # Each costs the parent about a millisecond.
# NumPy reads these before the worker can set them, and would start one thread for each core.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; import bigboro_jax.runtime.process as w; w.main()"


class WorkerLost(OSError):
    """No worker could start, or outlive its task."""


def first_done(futures: Collection[Future[Any]]) -> Future[Any]:
    """Return the first future to finish. It polls, since Ctrl-C ends no endless wait on Windows."""
    while not (done := wait(futures, 0.5, FIRST_COMPLETED).done):
        pass
    return done.pop()


def _inherited() -> tuple[Any, ...]:
    """Return what a worker inherits. A worker that inherited anything else is not reused."""
    prefixes = ("JAX_", "XLA_", "PJRT_", "CUDA_", "BIGBORO_")
    settings = sorted(item for item in os.environ.items() if item[0].startswith(prefixes))
    return os.getpid(), [os.path.abspath(entry) for entry in sys.path], settings


def _own_group() -> dict[str, Any]:
    """Give a worker its own process group, so that only the parent receives Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise WorkerLost(f"cannot start a worker ({error}). Use fewer workers.") from None


def _ending(status: int | None) -> str:
    """Say how a worker ended. `status` is None if it was still running."""
    if status is None:
        return "Its reply could not be read. Does Python print something as it starts?"
    if status >= 0:
        return f"Its exit status was {status}. What it printed is on standard error."
    name = {number.value: number.name for number in signal.Signals}.get(-status, -status)
    remedy = " If memory ran out, use fewer workers." if name == "SIGKILL" else ""
    return f"It was ended by signal {name}.{remedy}"


class _Worker:
    def __init__(self, for_device: bool) -> None:
        self.inherited = _inherited()
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *self.inherited[1]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ, **devices.environment(for_device)},
            **_own_group(),
        )
        self.tasks = cast(IO[bytes], self.process.stdin)
        self.replies = cast(IO[bytes], self.process.stdout)

    def call(self, task: bytes) -> tuple[bool, Any]:
        pickle.dump(task, self.tasks)
        self.tasks.flush()
        return pickle.load(self.replies)

    def stop_and_explain(self) -> str:
        """Stop a worker that failed to reply, and say why it did."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(DYING_SECONDS)  # Killing it now would hide its own status.
        status = self.process.returncode
        self.stop()
        return _ending(status)

    def stop(self) -> None:
        if self.inherited[0] == os.getpid():
            self.process.kill()
            self.process.wait()
        for pipe in (self.tasks, self.replies):
            with suppress(OSError):
                pipe.close()


_idle: dict[bool, list[_Worker]] = {False: [], True: []}  # by whether they open the devices
_lock = threading.Lock()
_device_turn = threading.Lock()  # so that one worker serves every pool of this process


def stop_idle_workers() -> None:
    with _lock:
        for idle in _idle.values():
            while idle:
                idle.pop().stop()


@atexit.register
def _stop_at_exit() -> None:
    # Python would print a traceback for Ctrl-C here. The other workers end with their parent.
    with suppress(KeyboardInterrupt):
        stop_idle_workers()


class Pool:
    """A pool that runs up to `size` tasks at once on CPU cores, and one on the accelerators.

    Workers are started when a task needs one.
    """

    def __init__(self, size: int) -> None:
        self.size = self.window = size
        self.task_seconds = max(0.25, size / TASKS_A_SECOND)
        self._threads, self._device_thread = ThreadPoolExecutor(size), ThreadPoolExecutor(1)
        self._busy: set[_Worker] = set()
        self._closed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        task = cloudpickle.dumps((function, arguments))
        with _starting():
            return self._threads.submit(self._call, task)

    def device_workers(self) -> int:
        return int(devices.may_have_device())

    def submit_to_device(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        def call(task: bytes) -> Any:
            with _device_turn:
                return self._call(task, for_device=True)

        with _starting():
            return self._device_thread.submit(call, cloudpickle.dumps((function, arguments)))

    def _acquire(self, for_device: bool) -> _Worker:
        idle = _idle[for_device]
        with _lock:
            if self._closed:
                raise WorkerLost("the pool was closed.")
            while idle and (
                idle[-1].inherited != _inherited() or idle[-1].process.poll() is not None
            ):
                idle.pop().stop()
            with _starting():
                worker = idle.pop() if idle else _Worker(for_device)
            self._busy.add(worker)
            return worker

    def _call(self, task: bytes, for_device: bool = False) -> Any:
        for _ in range(ATTEMPTS):
            worker = self._acquire(for_device)
            try:
                succeeded, value = worker.call(task)
            except (EOFError, OSError, pickle.UnpicklingError):
                reason = worker.stop_and_explain()
                continue
            with _lock:
                self._busy.discard(worker)
                if isinstance(value, devices.DeviceFailed):
                    worker.stop()  # CUDA's errors stick to a process, which also holds the memory.
                else:
                    _idle[for_device].append(worker)
            if succeeded:
                return value
            raise value
        raise WorkerLost(f"a worker process died {ATTEMPTS} times on the same task. {reason}")

    def close(self) -> None:
        """Kill whatever is still running."""
        with _lock:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()
        for threads in self._threads, self._device_thread:
            threads.shutdown(cancel_futures=True)


@contextmanager
def worker_pool(workers: int | None = None) -> Iterator[Pool]:
    """Yield a pool. Its idle workers and their compiled kernels outlive it, except on Ctrl-C."""
    size = usable_cores() if workers is None else parse.count("workers", workers, 1, MOST_WORKERS)
    pool = Pool(size)
    try:
        yield pool
    except KeyboardInterrupt:
        pool.close()
        stop_idle_workers()
        raise
    finally:
        pool.close()
