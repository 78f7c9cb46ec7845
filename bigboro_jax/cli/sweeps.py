"""`bigboro sweep` and `bigboro report`."""

import math
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.guard import check_files
from bigboro_jax.cli.output import Json, emit, progress_bar, save, saved, terminal_bar
from precise import InputError, Notice

LOG_SECONDS = 30.0
Scheduler = Annotated[
    o.Text, o.option("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")
]


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished runs are kept, and the same command resumes.", file=sys.stderr)
        raise


def _status(state: Any) -> str:
    from bigboro_jax.sweep.runner import NoWorkers

    text = f"{state.done}/{state.total} runs"
    if isinstance(state, NoWorkers):
        return f"{text}, waiting for a worker"
    if state.searches_left:
        return (
            f"{text}, optima still to find: {state.searches_left} "
            f"({state.search_runs} search runs so far)"
        )
    if state.seconds_left is None:
        return f"{text}, timing the first runs of each point"
    return f"{text}, about {timedelta(seconds=math.ceil(state.seconds_left))} left"


@contextmanager
def _progress() -> Iterator[Callable[[Any], None]]:
    """Show a bar in a terminal, and write a line now and then to a batch job's log.

    Points differ in cost by orders of magnitude, so the bar's own time estimate would mislead.
    """
    due, kind = 0.0, None
    with terminal_bar("checking the sweep", counting=False) as draw:

        def update(state: Any) -> None:
            nonlocal due, kind
            draw(description=_status(state), completed=state.done, total=state.total)
            # A line is also printed at once when the last worker leaves, or the first returns.
            stale = time.monotonic() > due or type(state) is not kind
            if not sys.stderr.isatty() and (state.done or state.search_runs) and stale:
                print(_status(state), file=sys.stderr)
                due = time.monotonic() + (LOG_SECONDS if state.seconds_left else LOG_SECONDS / 6)
                kind = type(state)

        yield update


def _stored(folder: Path) -> dict[str, Path]:
    from bigboro_jax.sweep.store import JOURNAL, MANIFEST, TABLE

    return {f"the sweep's {name}": folder / name for name in (MANIFEST, JOURNAL, TABLE)}


def _dry_run(spec: Any, out: Path | None, as_json: bool, testers: tuple[Any, Any] | None) -> None:
    """`testers` are the workers and the scheduler for test runs, if those are wanted."""
    from bigboro_jax.analysis.cost import cost_record, costs_of, plan_table
    from bigboro_jax.analysis.report import summary
    from bigboro_jax.analysis.timing import time_points
    from bigboro_jax.sweep.runner import plan_sweep, pool_for

    plan = plan_sweep(spec, out)
    costs = costs_of(plan, {})
    if testers and not all(costs):
        unknown = [result for result, cost in zip(plan.points, costs, strict=True) if not cost]
        with pool_for(*testers) as pool, progress_bar("timing points") as update:
            costs = costs_of(plan, time_points(spec, unknown, pool, update))
    emit(as_json, summary(plan) | {"cost": cost_record(costs)}, plan_table(plan, costs))


def _fit_ranges(options: list[str]) -> dict[str | None, list[str | None]]:
    ranges: dict[str | None, list[str | None]] = {}
    for text in options:
        name, _, span = text.rpartition("=")
        ends = [end.strip() or None for end in re.split(r":|,|\.\.", span)]
        if len(ends) != 2:
            raise InputError(
                f"--fit-range is {text!r}. Give two values of ε, such as 1e-12:1e-8, or "
                "straight=1e-12:1e-8 for one algorithm."
            )
        if (key := name.strip().lower() or None) in ranges:
            raise InputError(f"--fit-range is given twice for {key or 'all algorithms'}. Give one.")
        ranges[key] = ends
    return ranges


def sweep(
    spec: Annotated[Path, typer.Argument(metavar="SPEC.toml", help="The sweep file.")],
    out: Annotated[Path | None, o.option("--out", "DIR", "The folder for the results.")] = None,
    workers: o.Workers = None,
    scheduler: Scheduler = None,
    moved: Annotated[
        o.Text,
        o.option("--moved", "D", "In every series, a run escapes once a disk has moved by D."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Check the file, and list its points and their cost. Write nothing."
        ),
    ] = False,
    estimate: Annotated[
        bool,
        typer.Option("--estimate", help="Make a dry run, and time test runs to estimate the cost."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Measure escape times on a grid. The same command resumes or extends a sweep."""
    from bigboro_jax.analysis.report import summary
    from bigboro_jax.sweep.runner import run_sweep
    from bigboro_jax.sweep.spec import read_spec

    count: Any = workers  # The library checks it and accepts it as text.
    distance: Any = moved
    if dry_run or estimate:
        _dry_run(
            read_spec(spec, moved=moved), out, as_json, (count, scheduler) if estimate else None
        )
        return
    if out is None:
        raise InputError("a sweep needs a folder for its results. Add --out DIR.")
    if out.is_dir():
        check_files({"the sweep file": spec}, _stored(out))
    with resumable(), _progress() as update:
        result = run_sweep(
            spec, out, workers=count, scheduler=scheduler, progress=update, moved=distance
        )
    text = f"{result.done} runs are in {out / 'runs.csv'}. Next: bigboro report {out}"
    emit(as_json, summary(result), text)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a sweep.")],
    plot: Annotated[
        Path | None,
        o.option("--plot", "FILE", "Draw this PNG, SVG or PDF (default DIR/report.png)."),
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Print the tables only.")] = False,
    fit_range: Annotated[
        list[str] | None,
        o.option(
            "--fit-range",
            "[ALGORITHM=]LOW:HIGH",
            "Fit only the points with ε in this range. Repeat it for several algorithms.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print the medians and scaling laws of a sweep, finished or not, and plot them."""
    from bigboro_jax.analysis.report import report_sweep

    if plot is not None and no_plot:
        raise InputError("--plot and --no-plot contradict each other. Give one.")
    found = report_sweep(folder, fit_range=_fit_ranges(fit_range or []))
    if plot is None and not no_plot:
        if os.access(folder, os.W_OK):
            plot = folder / "report.png"
        else:
            warnings.warn(
                f"{folder} is read-only. Add --plot FILE for plots.", Notice, stacklevel=1
            )
    if plot is not None:
        from bigboro_jax.plots.figures import check_picture, save_figure
        from bigboro_jax.plots.sweeps import plot_report

        check_picture(plot)
        check_files(_stored(folder), {"--plot": plot})
        save(plot, lambda: save_figure(plot_report(found), plot, dpi=200))
    record = found.record() | {"plot": saved(plot)}
    emit(as_json, record, f"{found}\n\nPlots: {plot}" if saved(plot) else str(found))


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bigboro sweep sweep.toml --out results")(sweep)
    app.command(epilog="Example: bigboro report results --plot results.pdf")(report)
