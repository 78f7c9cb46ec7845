"""Refuse a system or results that cannot fit in memory, before any of it is made."""

import math
import os
from contextlib import suppress

from bigboro_jax.runtime.control_groups import ceilings
from bigboro_jax.runtime.limits import plugin_bytes
from precise import InputError

_WORKER_BYTES = 250e6  # before it has a system
_DISK_BYTES = 750  # in the caller's process and one worker
_CELL_BYTES = 16  # two grids, each up to twice the size needed


def _bare_worker() -> float:
    return _WORKER_BYTES + plugin_bytes()


def usable_memory() -> float:
    """Return the least of the machine's, the container's and the process's bytes."""
    limits = [math.inf, *ceilings("memory", "memory.max", "memory.limit_in_bytes")]
    with suppress(AttributeError, ImportError, OSError, ValueError):
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def check_memory(disks: int, length: float, stored: float = 0.0) -> None:
    """Refuse a box of `length` radii, with `stored` bytes of results, that would not fit."""
    grid = _CELL_BYTES * min(length**2 / 2, 2**28)  # A larger one is refused for its size.
    needed = _bare_worker() + _DISK_BYTES * disks + grid + stored
    if needed > (usable := usable_memory()):
        fewer = "runs or samples" if stored > needed / 2 else "disks, or a smaller box"
        raise InputError(
            f"this needs about {needed / 1e9:.2g} GB of memory for {disks} disks, and "
            f"{usable / 1e9:.2g} GB are allowed. Give fewer {fewer}."
        )


def check_runs(runs: int, each: int) -> None:
    """Refuse escape runs whose results, of `each` bytes, would not fit."""
    if (needed := _bare_worker() + runs * each) > (usable := usable_memory()):
        most = max(0, int(usable - _bare_worker()) // each)
        raise InputError(
            f"{runs:,} runs need about {needed / 1e9:.2g} GB of memory, and {usable / 1e9:.2g} GB "
            f"are allowed. Give at most {most:,} runs."
        )
