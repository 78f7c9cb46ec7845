"""JAX's compilation cache, as a worker sets it up."""

import os
import platform
import zlib
from contextlib import suppress

import platformdirs

_FOLDER = "JAX_COMPILATION_CACHE_DIR"


def _cpu() -> str:
    """Return a name for this kind of CPU, since different nodes may share a cache folder."""
    kind = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as info:
        kind += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32(kind.encode()):08x}"


def use_cache() -> None:
    """Choose the cache folder before JAX is imported. Without one, kernels are not kept."""
    if _FOLDER not in os.environ:
        with suppress(OSError, RuntimeError):
            folder = platformdirs.user_cache_path("bigboro-jax", version=_cpu())
            if folder.is_absolute():  # With no home, some releases of platformdirs leave a "~".
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    os.environ[_FOLDER] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
