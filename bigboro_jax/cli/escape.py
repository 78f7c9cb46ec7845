"""`bigboro escape` and `bigboro watch`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.guard import check_files, spare_name
from bigboro_jax.cli.output import Json, emit, progress_bar, save, saved
from bigboro_jax.numbers import counts
from bigboro_jax.storage.atomic import is_stream
from precise import InputError

if TYPE_CHECKING:
    from bigboro_jax.escape.result import EscapeResult

File = Path | None


def _check_table(path: Path) -> None:
    if path.suffix.lower() != ".csv" and not is_stream(path):
        raise InputError(f"--out writes a CSV table: name it {path.stem or 'runs'}.csv.")


def _as_given(settings: dict[str, Any], start: o.PackingOptions, radius: o.Text) -> dict[str, Any]:
    """Add the flags that went with a file, which then stands for its positions."""
    given = {"length": start.length, "radius": radius, "digits": start.digits}
    facts = {key: value for key, value in settings["packing"].items() if key != "positions"}
    return settings | {key: text for key, text in given.items() if text} | {"packing": facts}


def _record(result: "EscapeResult") -> dict[str, Any]:
    return {
        "times": [counts.plain(time) for time in result.times.tolist()],
        "status": result.status.tolist(),
        "median": result.median,
        "median_interval": result.median_interval,
        "mean": result.mean,
        "mean_error": result.mean_error,
        "disks": [disk if disk >= 0 else None for disk in result.disks.tolist()],
        "clock": None if math.isnan(result.clock[0]) else result.clock.tolist(),
        "rings": [ring or None for ring in result.rings],
        "steps": counts.plain(result.steps) if result.times.dtype == float else result.steps,
        "seconds": result.seconds,
        "cpu_seconds": result.cpu_seconds,
        "platform": result.platform,
        "batched_share": result.batched_share,
        "partial": result.partial,
    }


def _summary(result: "EscapeResult") -> str:
    first = ", ".join(
        counts.in_words(time, ".0f") + ("" if status == "escaped" else f" ({status})")
        for time, status in zip(result.times[:8].tolist(), result.status[:8], strict=True)
    )
    steps = f"{result.steps:.3g}" if result.steps < 1e15 else counts.in_words(result.steps)
    return (
        f"{result}\n"
        f"Times: {first}{', … (--out FILE.csv keeps them all)' if len(result.times) > 8 else ''}\n"
        f"{steps} {result.unit} in {result.seconds:.3g} s"
    )


@o.with_groups
def escape(
    algorithm: o.AlgorithmOptions,
    epsilon: o.Epsilon,
    start: o.PackingOptions,
    radius: o.Radius = None,
    runs: o.Runs = "100",
    *,
    each: o.RunOptions,
    workers: o.Workers = None,
    out: Annotated[
        File, o.option("--out", "FILE.csv", "Write a row for each run, as in a sweep's runs.csv.")
    ] = None,
    plot: Annotated[
        File,
        o.option(
            "--plot", "PICTURE", "Draw the times and where the escapes happened: PNG, SVG or PDF."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure escape times from an ε-relaxed packing.

    The JSON has the fields of an `EscapeResult`. It has null where Python has −1, NaN or an empty
    ring, and its `settings` are the flags with `_` for `-`.
    """
    from bigboro_jax.escape.api import escape_times

    chosen, packing = algorithm.build(), start.build(radius)
    check_files({"--init": start.init}, {"--out": out, "--plot": plot})
    if out:
        _check_table(out)
    if plot:
        from bigboro_jax.plots import escapes, figures, packings

        figures.check_picture(plot)
        packings.check_drawable(packing)
    # The library checks these and accepts them as text.
    given: dict[str, Any] = vars(each) | {"runs": runs, "workers": workers}
    try:
        with progress_bar("Runs") as progress:
            result = escape_times(packing, chosen, epsilon, progress=progress, **given)
    except KeyboardInterrupt as stop:
        if (result := getattr(stop, "result", None)) is None:  # type: ignore[assignment]
            print("Stopped before run 0 had finished, so there is no result.", file=sys.stderr)
            raise
    if result.partial:
        out, plot = (p and spare_name(p, "partial", "as runs are missing") for p in (out, plot))
    if out:
        save(out, lambda: result.write_csv(out))
    if plot:
        save(plot, lambda: figures.save_figure(escapes.plot_escapes(packing, result), plot))
    settings = {"settings": _as_given(result.settings, start, radius)}
    # The record has lists as long as the runs, so it is made only if it is printed.
    emit(as_json, _record(result) | settings if as_json else {}, _summary(result))
    if result.partial:
        raise KeyboardInterrupt


@o.with_groups
def watch(
    algorithm: o.AlgorithmOptions,
    epsilon: o.Epsilon,
    start: o.PackingOptions,
    radius: o.Radius = None,
    run: Annotated[str, o.option("--run", "I", "Which run of `escape`, counted from 0.")] = "0",
    *,
    each: o.RunOptions,
    out: Annotated[
        Path, o.option("--out", "FILE", "The film: .html or .gif, or for OVITO .xyz or .gsd.")
    ],
    frames: Annotated[str, o.option("--frames", "F", "Largest number of frames.")] = "100",
    as_json: Json = False,
) -> None:
    """Make a film of one run of `escape`.

    Give it the flags of that call, with --run in place of --runs. The JSON has the keys `time`,
    `status`, `disk`, `ring`, `frames` and `settings`.
    """
    from bigboro_jax.plots import films

    chosen, packing = algorithm.build(), start.build(radius)
    check_files({"--init": start.init}, {"--out": out})
    films.check_film(out, packing)
    given: dict[str, Any] = vars(each) | {"run": run, "frames": frames}
    film = films.watch(packing, chosen, epsilon, **given)
    with progress_bar("Frames") as progress:
        save(out, lambda: film.save(out, progress=progress))
    record = {
        "time": counts.plain(film.time),
        "status": film.status,
        "disk": film.disk,
        "ring": film.ring or None,
        "frames": len(film.steps),
        "settings": _as_given(film.settings, start, radius),
    }
    emit(as_json, record, f"{film}\nWrote {out}" if saved(out) else str(film))


def register(app: typer.Typer) -> None:
    example = "Example: bigboro {} --algorithm forward --epsilon 1e-30 {}"
    app.command(epilog=example.format("escape", "--out runs.csv"))(escape)
    app.command(epilog=example.format("watch", "--out film.html"))(watch)
