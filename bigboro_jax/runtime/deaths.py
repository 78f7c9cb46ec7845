"""Say why a worker process ended."""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import IO

KEPT_BYTES = 2000
KEPT_LINES = 3
_MEMORY = "If memory ran out, use fewer workers."
_THREADS = "If threads ran out, use fewer workers or raise `ulimit -u`."
_REMEDIES = {
    "SIGKILL": _MEMORY,  # It is what the kernel sends then.
    "MemoryError": _MEMORY,
    "bad_alloc": _MEMORY,
    "pthread_create": _THREADS,
    "start new thread": _THREADS,
}


class LastWords:
    """Passes a worker's standard error on to ours, and keeps the end of it."""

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
        """Call this once the worker has ended."""
        self._thread.join(1)  # A child of the worker may still hold the pipe.
        lines = [line.strip() for line in self._kept.decode(errors="replace").splitlines()]
        return " | ".join([line for line in lines if line.strip("^~")][-KEPT_LINES:])


def cause(status: int | None, words: str) -> str:
    """`status` is None for a worker that was still running."""
    if status is None:
        text = "Its reply could not be read. Does Python print something as it starts?"
    elif status < 0:
        names = {number.value: number.name for number in signal.Signals}
        text = f"It was ended by signal {names.get(-status, -status)}."
    else:
        # Windows reports a crash as a status such as 0xc0000005.
        text = f"Its exit status was {hex(status) if status > 255 else status}."
    if words:
        text += f' Its last words were "{words}".'
    return " ".join([text, *[remedy for sign, remedy in _REMEDIES.items() if sign in text][-1:]])
