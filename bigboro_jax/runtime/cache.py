"""JAX's compilation cache, as a worker sets it up."""

import os
import platform
import re
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_CACHE_ERROR = r"Error (reading|writing) persistent compilation cache entry for '(\w*)"


def _cpu() -> str:
    """Return a name for this kind of CPU, since different nodes may share a cache folder."""
    kind = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as info:
        kind += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32(kind.encode()):08x}"


def _discard(kernel: str) -> bool:
    """Delete the entry that JAX has just failed on, and say whether that succeeded."""
    # The warning names only the kernel. The stack frame that caught the error has the entry's key.
    trace = sys.exc_info()[2]
    key = (trace and trace.tb_frame.f_locals.get("cache_key")) or f"{kernel}-*"
    try:
        for entry in Path(os.environ[_FOLDER]).glob(f"{key}-cache"):
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _discard_on_warning() -> None:
    """Delete a damaged entry when JAX warns of it, since JAX never overwrites an entry."""
    show = warnings.showwarning

    def handle(message: Warning | str, *details: Any, **named: Any) -> None:
        error = re.match(_CACHE_ERROR, str(message))
        # After a failed read JAX compiles and stores the kernel, so no warning is needed.
        if not (error and _discard(error[2]) and error[1] == "reading"):
            show(message, *details, **named)

    warnings.filterwarnings("always", _CACHE_ERROR)
    warnings.showwarning = handle


def use_cache() -> None:
    """Choose the cache folder before JAX is imported. Without one, kernels are not kept."""
    if _FOLDER not in os.environ:
        with suppress(OSError, RuntimeError):
            folder = platformdirs.user_cache_path("bigboro-jax", version=_cpu())
            if folder.is_absolute():  # With no home, some releases of platformdirs leave a "~".
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    os.environ[_FOLDER] = str(folder)
    if os.environ.get(_FOLDER):
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
        _discard_on_warning()
