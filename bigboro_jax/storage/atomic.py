"""Write files atomically, so that they appear whole or not at all."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from precise import InputError, Notice

PathLike = str | os.PathLike[str]


class NotSaved(Notice):
    """A result is returned, but a file that was asked for could not be written."""


def failure(path: PathLike, error: Exception) -> str:
    """Return a message that names the file which could not be written, and says why."""
    reason = str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
    return f"{reason}." if reason.startswith("cannot write") else f"cannot write {path}: {reason}."


def check_name(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        given = "None" if path is None else f"a {type(path).__name__}"
        raise InputError(f"{given} is not a file name. Give a string or a Path.")


def descriptor(path: PathLike) -> int | None:
    """Return the file descriptor that `path` stands for, such as 1 for /dev/stdout."""
    name = os.path.normpath(path)
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", name)
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def is_stream(path: PathLike) -> bool:
    """Say whether `path` is a pipe or a device, which is written to and not replaced."""
    return descriptor(path) is not None or Path(path).is_char_device() or Path(path).is_fifo()


def check_writable(path: PathLike) -> None:
    """Refuse an unusable output path before the work that would fill it."""
    check_name(path)
    target = Path(path)
    if is_stream(target):
        return
    if target.is_symlink():  # The file is written where the link leads.
        target = Path(os.path.realpath(target))
        if target.is_symlink():
            raise InputError(f"cannot write {path}: its links form a loop. Remove one of them.")
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: no folder {target.parent}. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder is read-only. Choose another.")


@contextmanager
def _streaming(path: PathLike) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (temporary := Path(folder, Path(path).name))
        # Opening /dev/stdout again would empty a file that the shell appends to.
        number = descriptor(path)
        with (
            temporary.open("rb") as source,
            open(path if number is None else number, "wb", closefd=number is None) as stream,
        ):
            shutil.copyfileobj(source, stream)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block succeeds."""
    check_writable(path)
    if is_stream(path):
        with _streaming(path) as temporary:
            yield temporary
        return
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        # Renaming over a disk or a socket would destroy it.
        raise InputError(f"cannot write {path}: it is not a regular file. Give a file name.")
    temporary = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # A file that is replaced keeps its permissions.
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
