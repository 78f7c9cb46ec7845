"""The `bigboro` program, which registers the commands and reports their errors."""

import io
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from bigboro_jax.cli import compare, crosscheck, devices, escape, go, jam, packings, run, sweeps
from bigboro_jax.cli.command import Command
from bigboro_jax.cli.options import Version
from bigboro_jax.cli.output import failures, interrupted, reporting
from precise import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(epilog="Example: bigboro escape --algorithm forward --epsilon 1e-30 --runs 1000")
def _root(version: Version = False) -> None:
    """Build jammed hard-disk packings, and measure how fast Markov chains escape from them."""


packings.register(app)
jam.register(app)
escape.register(app)
crosscheck.register(app)
devices.register(app)
run.register(app)
go.register(app)
sweeps.register(app)
compare.register(app)
for _command in app.registered_commands:
    _command.cls = Command


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Let a batch system, which ends a job with SIGTERM, stop a command as a user would."""

    def interrupt(*_: object) -> None:
        # `timeout` sends the signal twice, and the second must not stop the saving of results.
        signal.signal(signal.SIGTERM, lambda *_: None)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(arguments: list[str] | None = None) -> None:
    # A notebook passes its own backend on to the programs that it starts, which may lack it.
    os.environ.pop("MPLBACKEND", None)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may have no ε.
        sys.stdout.reconfigure(errors="backslashreplace")
    with _sigterm_as_ctrl_c(), reporting():
        errors: list[str] = []
        status: str | int | None = 0
        try:
            app(arguments, prog_name="bigboro")
        except SystemExit as stop:
            status = stop.code
        except (InputError, OSError) as error:
            errors.append(re.sub(r"^\[Errno \d+\] ", "", str(error)))
        except MemoryError:
            errors.append("memory ran out. Use fewer disks, runs or workers.")
        for message in (errors := [*failures(), *errors]):
            print(f"error: {message}", file=sys.stderr)
        sys.exit(130 if interrupted() else status or (2 if errors else 0))
