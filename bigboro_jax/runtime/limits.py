"""Find how many workers this process may keep busy."""

import os
import sys
from contextlib import suppress

from bigboro_jax.runtime import devices
from bigboro_jax.runtime.control_groups import ceilings, quotas

# One worker needs at most these resources, and the same amount is reserved for the parent.
WORKER_BYTES = 400 * 10**6
PLUGIN_BYTES = 400 * 10**6  # JAX loads its CUDA plugin even if it is to use only the CPU.
WORKER_THREADS = 50
WORKER_FILES = 2
OTHER_FILES = 64
DEVICE_WORKERS = 3  # The process that compiles for the accelerators is allowed as much as so many.
# A batch system may grant a job fewer cores than it lets the job see: SLURM, PBS, Grid Engine, LSF.
CORE_COUNTS = (
    *("PYTHON_CPU_COUNT", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC"),
)


def plugin_bytes() -> int:
    return PLUGIN_BYTES if devices.has_plugin() else 0


def _granted_cores() -> list[int]:
    stated = (os.environ.get(name, "").strip() for name in CORE_COUNTS)
    return [int(text) for text in stated if text.isdecimal() and int(text)]


def usable_cores() -> int:
    """Count the cores that this process may use, and has the memory, threads and pipes for."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    memory = ceilings("memory", "memory.max", "memory.high", "memory.limit_in_bytes")
    threads, files = ceilings("pids", "pids.max"), []
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            memory.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        files.append(resource.getrlimit(resource.RLIMIT_NOFILE)[0])
        if sys.platform == "linux":  # Elsewhere this counts processes, and not their threads.
            threads.append(resource.getrlimit(resource.RLIMIT_NPROC)[0])
    each = WORKER_BYTES + plugin_bytes()
    others = 1 + DEVICE_WORKERS * devices.may_have_device()
    room = [limit // each - others for limit in memory if limit > 0]
    room += [limit // WORKER_THREADS - 1 for limit in threads if limit > 0]
    room += [(limit - OTHER_FILES) // WORKER_FILES for limit in files if limit > 0]
    return max(1, min([cores, *_granted_cores(), *quotas(), *room]))
