"""Say why a worker process ended."""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import IO

from bigboro_jax.runtime.limits import address_limit

KEPT_BYTES = 2000
KEPT_LINES = 3
_MEMORY_SIGNS = ("SIGKILL", "MemoryError", "bad_alloc")  # Linux kills if memory runs out.
_THREAD_SIGNS = ("pthread_create", "start new thread")

_MAPPING_SIGNS = ("failed to map segment", "Cannot allocate memory", "RESOURCE_EXHAUSTED")


class ErrorRelay:
    """A relay that copies a worker's standard error to ours, and keeps the end of it."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._kept = b""
        self._thread = threading.Thread(target=self._relay, args=(pipe,), daemon=True)
        self._thread.start()

    def _relay(self, pipe: IO[bytes]) -> None:
        # Unbuffered: a daemon thread must hold no stream's lock when the interpreter ends.
        with pipe:
            while text := os.read(pipe.fileno(), 1 << 16):
                self._kept = (self._kept + text)[-KEPT_BYTES:]
                with suppress(OSError):
                    while text and sys.__stderr__:
                        text = text[os.write(2, text) :]

    def forget(self) -> None:
        self._kept = b""

    def read(self) -> str:
        """Return the last lines. Call this once the worker has ended."""
        self._thread.join(1)  # A child of the worker may still hold the pipe.
        lines = [line.strip() for line in self._kept.decode(errors="replace").splitlines()]
        return " | ".join([line for line in lines if line.strip("^~")][-KEPT_LINES:])


def _address_remedy() -> str | None:
    """Return advice if the address space is limited, which makes allocations and threads fail."""
    if not (limit := address_limit()):
        return None
    return (
        f"`ulimit {limit[0]}` allows each process {limit[1] / 1e9:.2g} GB, and JAX reserves much "
        "more memory than it uses. Raise that limit."
    )


def out_of_memory(error: BaseException) -> str:
    """Return a message about an allocation that failed."""
    detail = f" ({str(error).strip().splitlines()[0].rstrip('.')})" if str(error).strip() else ""
    return f"memory ran out{detail}. {_address_remedy() or 'Use fewer disks, runs or workers.'}"


def hit_address_limit(error: BaseException) -> bool:
    """Say whether an exception shows that `ulimit` refused it memory."""
    text = f"{type(error).__name__}: {error}"
    signs = *_MEMORY_SIGNS, *_THREAD_SIGNS, *_MAPPING_SIGNS
    return bool(address_limit()) and any(sign in text for sign in signs)


def thread_remedy() -> str:
    return _address_remedy() or "If threads ran out, use fewer workers or raise `ulimit -u`."


def _remedy(text: str) -> str | None:
    if any(sign in text for sign in _THREAD_SIGNS):
        return thread_remedy()
    if "SIGKILL" not in text and (remedy := _address_remedy()):
        return remedy
    if any(sign in text for sign in _MEMORY_SIGNS):
        return "If memory ran out, use fewer workers."
    return None


def cause(status: int | None, words: str) -> str:
    """Explain how a worker ended. `status` is None if it was still running."""
    if status is None:
        text = "Its reply could not be read. Does Python print something as it starts?"
    elif status < 0:
        names = {number.value: number.name for number in signal.Signals}
        text = f"It was ended by signal {names.get(-status, -status)}."
    else:
        # Windows reports a crash as a status such as 0xc0000005.
        text = f"Its exit status was {hex(status) if status > 255 else status}."
    if words:
        text += f' The last lines that it printed were "{words}".'
    return " ".join(filter(None, [text, _remedy(text)]))
