"""Worker processes. JAX runs only there, so the caller's JAX is neither started nor changed.

`multiprocessing` would re-import the caller's script or fork a process that has threads.
These workers are fresh interpreters that read tasks from a pipe and end when it closes.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

import cloudpickle

from bigboro_jax.model import parse

ATTEMPTS = 3
MOST_WORKERS = 4096
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; import bigboro_jax.workers.process as w; w.main()"


class WorkerLost(OSError):
    """A task killed every worker that tried it."""


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as limit:
        quota, period = map(int, limit.read().split())
        cores = min(cores, -(-quota // period))
    return cores


def _surroundings() -> tuple[Any, ...]:
    """What a worker inherits. One that started with something else is not reused."""
    prefixes = ("JAX_", "XLA_", "CUDA_", "BIGBORO_")
    settings = sorted(item for item in os.environ.items() if item[0].startswith(prefixes))
    return os.getpid(), [os.path.abspath(entry) for entry in sys.path], settings


class _Worker:
    def __init__(self) -> None:
        self.surroundings = _surroundings()
        # A group of its own keeps the terminal's Ctrl-C for the parent to handle.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *self.surroundings[1]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # NumPy reads this before the worker can set it, and would start a thread a core.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            process_group=0 if os.name == "posix" else None,
        )
        self.tasks = cast(IO[bytes], self.process.stdin)
        self.replies = cast(IO[bytes], self.process.stdout)

    def call(self, task: bytes) -> tuple[bool, Any]:
        pickle.dump(task, self.tasks)
        self.tasks.flush()
        return pickle.load(self.replies)

    def stop(self) -> None:
        if self.surroundings[0] == os.getpid():
            self.process.kill()
            self.process.wait()
        for pipe in (self.tasks, self.replies):
            with suppress(OSError):
                pipe.close()


_idle: list[_Worker] = []
_lock = threading.Lock()


@atexit.register
def stop_idle_workers() -> None:
    with _lock:
        while _idle:
            _idle.pop().stop()


class Pool:
    """Runs up to `size` tasks at once. Workers are started when a task needs one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._threads = ThreadPoolExecutor(size)
        self._busy: set[_Worker] = set()
        self._closed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._threads.submit(self._call, cloudpickle.dumps((function, arguments)))

    def _acquire(self) -> _Worker:
        with _lock:
            if self._closed:
                raise WorkerLost("the pool was closed.")
            while _idle and (
                _idle[-1].surroundings != _surroundings() or _idle[-1].process.poll() is not None
            ):
                _idle.pop().stop()
            worker = _idle.pop() if _idle else _Worker()
            self._busy.add(worker)
            return worker

    def _call(self, task: bytes) -> Any:
        for _ in range(ATTEMPTS):
            worker = self._acquire()
            try:
                succeeded, value = worker.call(task)
            except (EOFError, OSError, pickle.UnpicklingError):
                worker.stop()
                continue
            with _lock:
                self._busy.discard(worker)
                _idle.append(worker)
            if succeeded:
                return value
            raise value
        raise WorkerLost(
            f"a worker process died {ATTEMPTS} times on the same task (exit status "
            f"{worker.process.returncode}). If memory ran out, use fewer workers."
        )

    def close(self) -> None:
        """Kill whatever is still running."""
        with _lock:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()
        self._threads.shutdown(cancel_futures=True)


@contextmanager
def worker_pool(workers: int | None = None) -> Iterator[Pool]:
    """Idle workers outlive the block, with their compiled kernels, unless it is interrupted."""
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
