"""`bigboro run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.output import Json, emit, progress_bar
from precise import InputError, Packing

if TYPE_CHECKING:
    from bigboro_jax.equilibrium.results import RunResult

EXAMPLE = (
    "Example: bigboro run --disks 72 --density 0.65 --algorithm forward --steps 1e7 --burn-in 1e6"
)
File = Path | None


def _numbered(path: Path, run: int) -> Path:
    return path.with_name(f"{path.stem}.{run}{path.suffix}") if run else path


def _record(result: "RunResult") -> dict[str, Any]:
    keys = "steps", "seconds", "pressure", "pressure_error", "density", "density_error"
    samples = [
        {
            "steps": run.steps.tolist(),
            "distance": run.distance.tolist(),
            "psi6": abs(run.psi6).tolist(),
            "length": run.length.tolist(),
        }
        for run in result.samples
    ]
    return {key: getattr(result, key) for key in (*keys, "min_distance")} | {"samples": samples}


def _summary(result: "RunResult") -> str:
    def measured(value: float, error: float | None) -> str:
        return f"{value:.7g}" + ("" if error is None else f" ± {error:.2g}")

    lines = [f"Density: {measured(result.density, result.density_error)}"]
    if result.pressure is not None:
        lines.append(f"Pressure βP(2σ)²: {measured(result.pressure, result.pressure_error)}")
    if count := sum(len(run.steps) for run in result.samples):
        distance = sum(run.distance.sum() for run in result.samples) / count
        psi6 = sum(abs(run.psi6).sum() for run in result.samples) / count
        lines.append(f"Means over {count} samples: d = {distance:.5g}, |ψ₆| = {psi6:.3g}")
    lines.append(f"Smallest final distance: {result.min_distance:.12g} diameters")
    return "\n".join([*lines, f"{result.steps:.3g} steps in {result.seconds:.3g} s"])


@o.with_groups
def run(
    algorithm: o.AlgorithmOptions,
    steps: Annotated[str, o.option("--steps", "M", "Steps of a run, after its burn-in.")],
    packing: o.PackingOptions,
    radius: Annotated[o.Text, o.option("--radius", "R", "Radius of the file's disks.")] = None,
    epsilon: Annotated[o.Text, o.option("--epsilon", "E", "Disks have radius 1 − E.")] = None,
    disks: Annotated[o.Text, o.option("--disks", "N", "Generate a start of N disks.")] = None,
    density: Annotated[o.Text, o.option("--density", "ETA", "Of the generated start.")] = None,
    burn_in: Annotated[str, o.option("--burn-in", "M", "Steps before measuring starts.")] = "0",
    runs: o.Runs = "1",
    seed: o.Seed = "0",
    sampling_time: Annotated[
        o.Text, o.option("--sampling-time", "T", "Trials or Monte Carlo time between samples.")
    ] = None,
    pressure: Annotated[
        o.Text, o.option("--pressure", "P", "Sample the NPT ensemble at this βP(2σ)².")
    ] = None,
    final: Annotated[
        File, o.option("--final", "FILE", "Last configuration (run i > 0: NAME.i.SUFFIX).")
    ] = None,
    trajectory: Annotated[
        File, o.option("--trajectory", "FILE.xyz", "Every sample's configuration, named likewise.")
    ] = None,
    checkpoint: Annotated[
        File, o.option("--checkpoint", "FILE", "Save progress here, and resume from it.")
    ] = None,
    workers: o.Workers = None,
    as_json: Json = False,
) -> None:
    """Sample hard disks in equilibrium."""
    from bigboro_jax.equilibrium.runs import run as run_chains
    from bigboro_jax.formats import write_packing
    from bigboro_jax.formats.atomic import check_writable
    from bigboro_jax.formats.trajectory import write_trajectory
    from bigboro_jax.model.lattice import Lattice

    chosen = algorithm.build()
    outputs = [path for path in (final, trajectory, checkpoint) if path]
    for path in outputs:
        check_writable(path)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--final, --trajectory and --checkpoint need different files.")
    if trajectory and trajectory.suffix.lower() not in (".xyz", ".extxyz"):
        raise InputError(f"a trajectory is extended XYZ: name it {trajectory.stem}.xyz.")
    if epsilon is not None and radius is not None:
        raise InputError("--epsilon and --radius both set the radius. Give one.")
    start: Packing | Lattice
    if disks is None and density is None:
        start = packing.build(radius)
    elif disks is None or density is None or radius is not None or packing != o.PackingOptions():
        raise InputError(
            "a generated start takes both --disks and --density, and no other packing."
        )
    else:
        start = Lattice(disks, density)  # type: ignore[arg-type]

    # The library checks these and accepts them as text.
    settings: dict[str, Any] = {"steps": steps, "burn_in": burn_in, "runs": runs, "seed": seed}
    settings |= {"epsilon": epsilon, "sampling_time": sampling_time, "pressure": pressure}
    settings |= {"trajectory": bool(trajectory), "checkpoint": checkpoint, "workers": workers}
    with progress_bar("Steps") as progress:
        result = run_chains(start, chosen, progress=progress, **settings)
    for index, samples in enumerate(result.samples):
        if final:
            write_packing(result.final(index), _numbered(final, index))
        if trajectory and samples.positions is not None:
            frames = samples.positions, samples.length, samples.steps
            write_trajectory(_numbered(trajectory, index), *frames, result.radius)
    emit(as_json, _record(result), _summary(result))


def register(app: typer.Typer) -> None:
    app.command(epilog=EXAMPLE)(run)
