"""The program that a worker process runs."""

import gc
import os
import pickle
import queue
import re
import threading
import traceback
from typing import IO

import cloudpickle

from bigboro_jax.runtime.cache import use_cache
from bigboro_jax.runtime.xla import add_loop_options

# These settings choose devices, the compilation cache and logging. Any other setting of JAX could
# stop a kernel (a check for NaN), slow it down or change its random numbers.
_INHERITED = re.compile(
    r"JAX_(PLATFORM|CUDA_|ROCM_|SKIP_|PJRT_|NUM_CPU_DEVICES|CPU_|LOG|EXPLAIN_|TRACEBACK_|\w*CACHE)"
)


def _configure_jax() -> None:
    """Set what JAX reads when it is first imported."""
    add_loop_options()
    for name in list(os.environ):
        if name.startswith("JAX_") and not _INHERITED.match(name):
            del os.environ[name]
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")
    # A worker uses one core, and XLA would start two threads for each core of the machine.
    os.environ.setdefault("PJRT_NPROC", "1")
    use_cache()


def _reply(task: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(task)
        return cloudpickle.dumps((True, function(*arguments)))
    except Exception as error:
        trace = traceback.format_exc()
        try:
            error.add_note(f"In the worker:\n{trace}")
            reply = cloudpickle.dumps((False, error))
            pickle.loads(reply)
        except Exception:
            reply = pickle.dumps((False, RuntimeError(trace)))
        return reply


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the parent's pipes away from standard input and output."""
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading OpenBLAS queries standard input, and waits for any read of it to end:
    # https://github.com/numpy/numpy/issues/24290
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # a stray print must not corrupt the replies
    return tasks, replies


def main() -> None:
    pipe, replies = _take_pipes()
    _configure_jax()
    # Importing JAX and tracing make many objects and little garbage, above all in the first task.
    gc.set_threshold(1_000_000)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, and a running kernel does not block this thread.
        try:
            while True:
                tasks.put(pickle.load(pipe))
        except EOFError:
            os._exit(0)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()

    def serve() -> None:
        replies.write(_reply(tasks.get()))
        replies.flush()

    serve()
    gc.freeze()
    gc.set_threshold(50_000)
    while True:
        serve()
