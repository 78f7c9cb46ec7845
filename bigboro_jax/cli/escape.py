"""`bigboro escape`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.output import Json, emit, progress_bar
from bigboro_jax.model import algorithms, counts

if TYPE_CHECKING:
    from bigboro_jax.escape.times import EscapeResult

EXAMPLE = "Example: bigboro escape --algorithm forward --epsilon 1e-30 --runs 1000"


def _interval(result: "EscapeResult") -> str:
    low, high = result.median_interval
    if low is not None:
        rest = "or more" if high is None else f"to {counts.in_words(high)}"
        return f"95 % interval: {counts.in_words(low)} {rest}"
    if len(result.times) < 6:
        return "a 95 % interval needs at least 6 runs"
    return "too few escaped for a 95 % interval"


def _summary(result: "EscapeResult", unit: str) -> str:
    if result.median is not None:
        median = f"{counts.in_words(result.median)} {unit}"
    elif result.escaped.mean() <= 0.5:
        median = "unknown, as half or more did not escape"
    else:
        median = "unknown, as a run was stopped below it"
    first = ", ".join(
        counts.in_words(time, ".0f") + ("" if status == "escaped" else f" ({status})")
        for time, status in zip(result.times[:8].tolist(), result.status[:8], strict=True)
    )
    steps = f"{result.steps:.3g}" if result.steps < 1e15 else counts.in_words(result.steps)
    return (
        f"Median escape time: {median} ({_interval(result)})\n"
        f"{result.message}\n"
        f"Times: {first}{', … (--json lists them all)' if len(result.times) > 8 else ''}\n"
        f"{steps} {unit} in {result.seconds:.3g} s"
    )


@o.with_groups
def escape(
    algorithm: o.AlgorithmOptions,
    epsilon: o.Epsilon,
    start: o.PackingOptions,
    radius: o.Radius = None,
    runs: o.Runs = "100",
    seed: o.Seed = "0",
    max_steps: Annotated[
        o.Text,
        o.option(
            "--max-steps", "M", "Budget of a run (default 1e8; precise: 1e7; rejection-free: none)."
        ),
    ] = None,
    max_work: Annotated[
        o.Text,
        o.option("--max-work", "W", "Trials that a rejection-free run may compute (default 1e8)."),
    ] = None,
    sampling_time: Annotated[
        str, o.option("--sampling-time", "T", "Monte Carlo time between ECMC's samples.")
    ] = "0.1",
    gamma: Annotated[str, o.option("--gamma", "G", "Escape means d > 2(1 + G).")] = "0.1",
    rattle: o.Rattle = "0",
    workers: o.Workers = None,
    engine: Annotated[
        str, o.option("--engine", "NAME", "fast, precise or (Metropolis) rejection-free.")
    ] = "fast",
    bits: Annotated[
        o.Text, o.option("--bits", "B", "Of the precise engine (default: from ε and the packing).")
    ] = None,
    executor: Annotated[
        str, o.option("--executor", "NAME", "lanes (runs side by side), loop (one by one) or auto.")
    ] = "auto",
    as_json: Json = False,
) -> None:
    """Measure escape times from an ε-relaxed packing."""
    from bigboro_jax.escape.times import escape_times

    chosen, packing = algorithm.build(), start.build(radius)
    # The library checks these and accepts them as text.
    settings: dict[str, Any] = {"runs": runs, "seed": seed, "max_steps": max_steps, "gamma": gamma}
    settings |= {"sampling_time": sampling_time, "rattle": rattle, "workers": workers, "bits": bits}
    settings["max_work"] = max_work
    with progress_bar("Runs") as progress:
        result = escape_times(
            packing,
            chosen,
            epsilon,
            engine=engine,
            executor=executor,
            progress=progress,
            **settings,
        )
    record = {
        "times": [counts.plain(time) for time in result.times.tolist()],
        "status": result.status.tolist(),
        "median": result.median,
        "median_interval": result.median_interval,
        "steps": counts.plain(result.steps) if result.times.dtype == float else result.steps,
        "seconds": result.seconds,
        "platform": result.platform,
    }
    unit = "events" if algorithms.is_event_chain(chosen) else "trials"
    emit(as_json, record, _summary(result, unit))


def register(app: typer.Typer) -> None:
    app.command(epilog=EXAMPLE)(escape)
