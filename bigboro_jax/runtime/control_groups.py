"""The limits of this process's control groups.

psutil reads none. Dask and joblib miss a limit on a group above the process's own, which is where
SLURM and systemd put it.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MEMBERSHIP = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents, in versions 1 and 2."""
    with suppress(OSError, ValueError):
        for line in os.fsdecode(MEMBERSHIP.read_bytes()).splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            mount, names = GROUPS / (controllers and controller), PurePosixPath(group).parts[1:]
            # A container may be told the host's name for its group, and see only the end of it.
            ends = (names[start:] for start in range(len(names)))
            names = next((end for end in ends if os.path.isdir(mount.joinpath(*end))), names)
            yield from (mount.joinpath(*names[:depth]) for depth in range(len(names) + 1))


def quotas() -> Iterator[int]:
    for group in _groups("cpu"):
        old = _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        words = _words(group / "cpu.max") or old
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            yield math.ceil(int(words[0]) / int(words[1]))


def ceilings(controller: str, *files: str) -> list[int]:
    words = (word for g in _groups(controller) for file in files for word in _words(g / file))
    return [int(word) for word in words if word.isdecimal()]
