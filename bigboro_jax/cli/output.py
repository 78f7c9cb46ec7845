"""Print results on standard output, and everything else on standard error."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bigboro_jax.storage.atomic import NotSaved, PathLike, failure
from precise import Notice

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_MOST_FAILURES = 5  # Further failures are counted, and not listed.


@dataclass
class _Call:
    notices: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # messages, by file
    file_on_stdout: bool = False
    interrupted: bool = False


_call = _Call()


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, NotSaved):
        _call.failures[str(message)] = str(message)
    elif str(message) not in _call.notices:
        print(f"notice: {message}", file=sys.stderr)
        if issubclass(category, Notice):
            _call.notices.append(str(message))


@contextmanager
def reporting() -> Iterator[None]:
    """Print each notice once during a call of the program, and keep it for `emit`."""
    global _call
    _call = _Call()
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = _show_warning
        yield


def reserve_standard_output() -> None:
    """Send the summary to standard error, because a file goes to standard output."""
    _call.file_on_stdout = True


def save(path: PathLike, write: Callable[[], object], only: type[Exception] = Exception) -> None:
    """Call `write`, which writes `path`. If that fails, the command goes on and ends with an error.

    `only` restricts the errors that count as a failure to write. After Ctrl-C the command writes
    no more files, but still prints its result.
    """
    try:
        if not _call.interrupted:
            write()
    except only as error:  # The libraries that draw and encode raise errors of any kind.
        _call.failures[str(path)] = failure(path, error)
    except KeyboardInterrupt:
        _call.interrupted = True
    if _call.interrupted:
        _call.failures[str(path)] = f"{path} was not written, because the command was stopped."


def interrupted() -> bool:
    """Say whether Ctrl-C stopped the writing of a file."""
    return _call.interrupted


def saved(path: PathLike | None) -> str | None:
    """Return the name of an output, or None if there is none or it could not be written."""
    return str(Path(path)) if path and str(path) not in _call.failures else None


def failures() -> list[str]:
    """Return the messages about files that could not be written."""
    found = list(_call.failures.values())
    if len(found) > _MOST_FAILURES:
        found[_MOST_FAILURES:] = [f"{len(found) - _MOST_FAILURES} more files were not written."]
    return found


def emit(as_json: bool, record: Mapping[str, Any], text: str) -> None:
    """Print the result. Call it last, so that the JSON has every notice."""
    if as_json:
        text = json.dumps({**record, "notices": _call.notices}, allow_nan=False)
    try:
        print(text, file=sys.stderr if _call.file_on_stdout else sys.stdout, flush=True)
    except BrokenPipeError:  # The reader, such as `head`, wants no more.
        raise
    except OSError as error:
        _call.failures["standard output"] = failure("standard output", error)
        print(text, file=sys.stderr, flush=True)


@contextmanager
def terminal_bar(label: str, counting: bool) -> Iterator[Callable[..., None]]:
    """Yield `update(completed=, total=, description=)`, which draws only in a terminal.

    With `counting`, the bar also shows the count and the time left.
    """
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    bar, elapsed = progress.BarColumn(), progress.TimeElapsedColumn()
    count, left = progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    columns = (text, bar, count, elapsed, left) if counting else (bar, elapsed, text)
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as display:
        yield partial(display.update, display.add_task(label, total=None))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`."""
    with terminal_bar(label, counting=True) as update:
        yield lambda done, total: update(completed=done, total=total)
