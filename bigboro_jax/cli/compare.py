"""`bigboro compare`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import bigboro_jax
from bigboro_jax.cli import options as o
from bigboro_jax.cli.output import Json, emit, terminal_bar
from bigboro_jax.cli.sweeps import LOG_SECONDS, Scheduler, resumable


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """Show a bar in a terminal, and write a line now and then to a batch job's log."""
    due = time.monotonic() + LOG_SECONDS / 6
    with terminal_bar("starting", counting=False) as draw:

        def update(task: str, fraction: float) -> None:
            nonlocal due
            draw(description=task, completed=fraction, total=1)
            if not sys.stderr.isatty() and time.monotonic() > due:
                print(f"{fraction:.0%}: {task}", file=sys.stderr)
                due = time.monotonic() + LOG_SECONDS

        yield update


def compare(
    algorithm: Annotated[
        list[str] | None,
        o.option(
            "--algorithm",
            "NAME",
            "Repeat it for each algorithm (default: all local ones). The first is the baseline.",
        ),
    ] = None,
    packing: Annotated[
        list[str] | None,
        o.option(
            "--packing",
            "NAME",
            "kahle, boro, mixture, tiling or a file. Repeat it for several (default: those four).",
        ),
    ] = None,
    out: Annotated[
        Path, o.option("--out", "DIR", "The folder for the runs, the tables and the figure.")
    ] = Path("comparison"),
    budget: Annotated[
        o.Text,
        o.option(
            "--budget",
            "SECONDS",
            "CPU time for each algorithm on each packing, besides its tuning (default 6).",
        ),
    ] = None,
    seed: o.Seed = "0",
    workers: o.Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Rank algorithms by their escape times. The same command resumes or extends a comparison."""
    given: dict[str, Any] = {"seed": seed, "workers": workers, "scheduler": scheduler}
    given |= {} if budget is None else {"budget": budget}
    with resumable(), _progress() as update:
        found = bigboro_jax.compare(
            algorithm or None, packing or None, out, **given, progress=update
        )
    files = f"The tables and the figure are {out / 'leaderboard'}.txt, .csv, .tex, .png and .pdf."
    emit(as_json, found.record() | {"folder": str(out)}, f"{found}\n{files}")


def register(app: typer.Typer) -> None:
    example = "bigboro compare --algorithm forward --algorithm reflective --packing mixture"
    app.command(epilog=f"Example: {example}")(compare)
