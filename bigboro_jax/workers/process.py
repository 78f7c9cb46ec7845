"""The program that a worker process runs."""

import gc
import os
import pickle
import platform
import queue
import sys
import threading
import traceback
import zlib
from contextlib import suppress

import cloudpickle
import platformdirs

# XLA then compiles a whole loop into one function, and vectorises over neighbours instead of
# unrolling. It ignores options that it does not know, so these affect speed only.
LOOP_OPTIONS = (
    "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"
)


def _cpu() -> str:
    """A name for this kind of CPU, since unlike nodes of a cluster may share a cache folder."""
    kind = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as info:
        kind += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32(kind.encode()):08x}"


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
    try:
        cache = platformdirs.user_cache_dir("bigboro-jax", version=_cpu(), ensure_exists=True)
    except OSError:
        return
    if os.access(cache, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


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


def main() -> None:
    _configure_jax()
    gc.set_threshold(50_000)  # Importing JAX and tracing make many objects and little garbage.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt the replies
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, and a running kernel does not block this thread.
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        replies.write(_reply(tasks.get()))
        replies.flush()
