"""What commands print: results on standard output, everything else on standard error."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

import typer

from precise import Notice

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@dataclass
class _Call:
    notices: list[str] = field(default_factory=list)
    file_on_stdout: bool = False


_call = _Call()


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if str(message) not in _call.notices:
        print(f"notice: {message}", file=sys.stderr)
        if issubclass(category, Notice):
            _call.notices.append(str(message))


@contextmanager
def reporting() -> Iterator[None]:
    """One call of the program: each notice is printed once, and kept for `emit`."""
    global _call
    _call = _Call()
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = _show_warning
        yield


def cede_standard_output() -> None:
    """A file is written there, which the summary must not end up in."""
    _call.file_on_stdout = True


def emit(as_json: bool, record: Mapping[str, Any], text: str) -> None:
    """Print the result. Call it last, so that the JSON has every notice."""
    if as_json:
        text = json.dumps({**record, "notices": _call.notices}, allow_nan=False)
    print(text, file=sys.stderr if _call.file_on_stdout else sys.stdout)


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
