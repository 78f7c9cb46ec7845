"""One writer for a result folder, also where the file system has no locks."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from precise import InputError

LOCK = ".lock"


def _has_locks(folder: Path) -> bool:
    """Lustre may answer ENOSYS and NFS ENOLCK, which the releases of filelock treat differently."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    path, native = folder / LOCK, _has_locks(folder)
    with ExitStack() as stack:
        try:
            # The short wait lets filelock remove the marker of a dead process on this host.
            stack.enter_context(FileLock(path, 0) if native else SoftFileLock(path, 0.2))
        except Timeout:
            if native:
                raise InputError(
                    f"another sweep is writing to {folder}. Wait for it, or use another folder."
                ) from None
            # The marker's age would prove nothing, since a suspended job may resume writing.
            raise InputError(
                f"another sweep is writing to {folder}, or one was killed there. This file system "
                f"has no locks to tell which. If none is running on any machine, delete {path} "
                "and run the same command to resume."
            ) from None
        yield
