"""`bigboro crosscheck`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.output import Json, emit

EXAMPLE = "Example: bigboro crosscheck --algorithm forward --epsilon 1e-30"


@o.with_groups
def crosscheck(
    algorithm: o.AlgorithmOptions,
    epsilon: o.Epsilon,
    start: o.PackingOptions,
    radius: o.Radius = None,
    steps: Annotated[str, o.option("--steps", "M", "Follow a run for at most M steps.")] = "1e7",
    distribution_runs: Annotated[
        str,
        o.option(
            "--distribution-runs",
            "R",
            "Also compare R ≥ 10 escape times of each engine, which is slow.",
        ),
    ] = "0",
    *,
    each: o.RunOptions,
    workers: o.Workers = None,
    as_json: Json = False,
) -> None:
    """Compare an engine with the precise one. The exit status is 1 if they disagree.

    It takes every flag that defines a run of `escape`, so that you can check exactly what you
    publish. The JSON has the fields of a `CrosscheckResult`, and the findings in words as `report`.
    """
    from bigboro_jax.validation.crosscheck import crosscheck as compare_engines

    chosen, packing = algorithm.build(), start.build(radius)
    settings: dict[str, Any] = vars(each) | {"steps": steps, "workers": workers}
    settings["distribution_runs"] = distribution_runs
    result = compare_engines(packing, chosen, epsilon, **settings)
    emit(as_json, asdict(result) | {"report": str(result)}, str(result))
    if not result.agree:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command(epilog=EXAMPLE)(crosscheck)
