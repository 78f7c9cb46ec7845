"""Check, before any work, that a command's outputs would destroy no file that it names."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import count
from pathlib import Path

from bigboro_jax.formats.files import read_contents
from bigboro_jax.storage.atomic import PathLike, check_writable, is_stream
from precise import InputError, Notice

Named = Mapping[str, PathLike | None]  # by what the user calls each file, such as "--final"


def numbered(path: Path, run: int) -> Path:
    """Return NAME.SUFFIX for run 0, and NAME.i.SUFFIX for run i."""
    if not run or is_stream(path):
        return path
    return path.with_name(f"{path.stem}.{run}{path.suffix}")


def first_free(path: Path, reusable: Callable[[Path], bool] = lambda _: False) -> Path:
    """Return the first `numbered` name that does not exist, or that is `reusable`."""
    names = (numbered(path, number) for number in count())
    return next(name for name in names if not name.exists() or reusable(name))


def of_later_runs(outputs: Named, runs: int) -> dict[str, Path]:
    """Return the numbered files that runs 1, 2, … write for these outputs."""
    return {
        f"{flag} of run {run}": numbered(Path(path), run)
        for flag, path in outputs.items()
        if path
        for run in range(1, runs)
    }


def _identity(path: PathLike) -> Hashable:
    """Return a value that all names of one file share, even if it does not exist yet."""
    target = Path(os.path.realpath(path))
    for place, name in (target, ""), (target.parent, os.path.normcase(target.name)):
        try:
            found = place.stat()
        except OSError:
            continue
        if found.st_ino:  # Some network drives have no inode numbers.
            return found.st_dev, found.st_ino, name
    return os.path.normcase(target)


def same_file(first: PathLike | None, second: PathLike | None) -> bool:
    return bool(first and second and _identity(first) == _identity(second))


def spare_name(path: Path, word: str, reason: str) -> Path:
    """Return `path` if it is free. Otherwise give a notice, and return a free NAME.WORD.SUFFIX."""
    if is_stream(path) or not path.exists():
        return path
    free = first_free(path.with_suffix(f".{word}{path.suffix}"))
    warnings.warn(f"{path} is kept, {reason}. This result goes to {free}.", Notice, stacklevel=1)
    return free


def _files(named: Named) -> Iterable[tuple[str, PathLike]]:
    return ((flag, path) for flag, path in named.items() if path and not is_stream(path))


def check_files(inputs: Named, outputs: Named, may_replace_input: str | None = None) -> None:
    """Refuse an output that cannot be written, or that is also an input or another output.

    The output `may_replace_input` continues the input, as `--final` does in a chain of runs.
    It may not replace a trajectory, which would lose all frames but its last.
    """
    read = {_identity(path): (flag, path) for flag, path in _files(inputs)}
    written: dict[Hashable, tuple[str, PathLike]] = {}
    for flag, path in _files(outputs):
        check_writable(path)
        key = _identity(path)
        other = written.get(key) or read.get(key)
        if other and flag == may_replace_input and key not in written:
            frames = read_contents(other[1]).frames
            other = (f"{other[0]}, with {frames} frames", other[1]) if frames > 1 else None
        if other:
            raise InputError(
                f"{path} ({flag}) is the same file as {other[1]} ({other[0]}), which would be "
                "overwritten. Give them different files."
            )
        written[key] = flag, path
