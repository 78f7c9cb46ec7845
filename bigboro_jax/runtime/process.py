"""The program that a worker process runs."""

import gc
import os
import pickle
import queue
import threading
import traceback
from typing import IO

import cloudpickle

from bigboro_jax.runtime.cache import use_cache

# XLA then compiles a whole loop into one function, and vectorises over neighbours instead of
# unrolling. It ignores options that it does not know, so these affect speed only.
LOOP_OPTIONS = (
    "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"
)


def _configure_jax() -> None:
    """Set what JAX reads when it is first imported."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={LOOP_OPTIONS}".strip()
    os.environ.update(
        JAX_ENABLE_X64="1", JAX_NUMPY_RANK_PROMOTION="allow", JAX_NUMPY_DTYPE_PROMOTION="standard"
    )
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
