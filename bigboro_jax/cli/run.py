"""`bigboro run`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.guard import check_files, numbered, of_later_runs, same_file, spare_name
from bigboro_jax.cli.output import Json, emit, failures, progress_bar, save
from bigboro_jax.numbers import parse
from bigboro_jax.numbers.counts import measured
from precise import InputError, Packing

if TYPE_CHECKING:
    from bigboro_jax.equilibrium.results import RunResult

EXAMPLE = (
    "Example: bigboro run --disks 72 --density 0.65 --algorithm forward --steps 1e7 --burn-in 1e6"
)
File = Path | None
_KEYS = (
    *("trusted", "doubts", "status", "steps", "seconds"),
    *("pressure", "pressure_error", "compressibility_factor", "compressibility_factor_error"),
    *("density", "density_error", "distance", "distance_error"),
    *("psi6", "psi6_error", "psi6_time", "psi6_time_error", "acceptance", "min_distance"),
)


def _record(result: "RunResult") -> dict[str, Any]:
    samples = [
        {
            "steps": run.steps.tolist(),
            "distance": run.distance.tolist(),
            "psi6": abs(run.psi6).tolist(),
            "length": run.length.tolist(),
        }
        for run in result.samples
    ]
    return {key: getattr(result, key) for key in _KEYS} | {"samples": samples}


def _summary(result: "RunResult", npt: bool) -> str:
    mark = "" if result.trusted else "  (not trusted)"
    mixed = result.radii is not None and bool(result.radii.max() > result.radius)
    means = {
        "Pressure βP(2σ)²" + ", σ the smallest radius" * mixed: (
            result.pressure,
            result.pressure_error,
        ),
        "Compressibility factor βPV/N": (
            result.compressibility_factor,
            result.compressibility_factor_error,
        ),
        "Mean |ψ₆|": (result.psi6, result.psi6_error),
        "Mean d": (result.distance, result.distance_error),
    }
    lines = [f"Density: {measured(result.density, result.density_error)}{mark * npt}"]
    for name, (value, error) in means.items():
        if value is not None:
            lines.append(f"{name}: {measured(value, error)}{mark}")
    lines += [f"Not trusted: {doubt}" for doubt in result.doubts]
    if result.psi6_time is not None:
        time = measured(result.psi6_time, result.psi6_time_error)
        lines.append(f"Autocorrelation time of ψ₆: {time} steps{mark}")
    if result.acceptance is not None:
        lines.append(f"Accepted trials: {100 * result.acceptance:.3g} %")
    lines.append(f"Smallest final distance: {result.min_distance:.12g} diameters")
    return "\n".join([*lines, f"{result.steps:.3g} steps in {result.seconds:.3g} s"])


def _how_to_resume(checkpoint: File) -> str:
    if not checkpoint:
        return "Stopped, with no result. A run with --checkpoint FILE can be resumed."
    if checkpoint.is_file():
        return f"Stopped. The same command resumes from the last state saved in {checkpoint}."
    return f"Stopped before anything was saved in {checkpoint}. The same command starts again."


@o.with_groups
def run(
    algorithm: o.AlgorithmOptions,
    steps: Annotated[
        str, o.option("--steps", "M", "Make this many steps in each run, after its burn-in.")
    ],
    packing: o.PackingOptions,
    radius: o.Radius = None,
    epsilon: Annotated[
        o.Text, o.option("--epsilon", "E", "Shrink all radii by the factor 1 − E.")
    ] = None,
    disks: Annotated[o.Text, o.option("--disks", "N", "Generate a start of N disks.")] = None,
    density: Annotated[
        o.Text, o.option("--density", "ETA", "The generated disks cover this fraction of the box.")
    ] = None,
    radii: Annotated[
        o.Text, o.option("--radii", "R1,R2", "Generate these radii in equal numbers (default 1).")
    ] = None,
    aspect: Annotated[
        o.Text, o.option("--aspect", "A", "Generate a box with this ratio Ly/Lx (default 1).")
    ] = None,
    burn_in: Annotated[
        str, o.option("--burn-in", "M", "Make this many steps before measuring.")
    ] = "0",
    runs: o.Runs = "1",
    seed: o.Seed = "0",
    sampling_time: Annotated[
        o.Text,
        o.option(
            "--sampling-time",
            "T",
            "Monte Carlo time (ECMC, molecular dynamics) or steps (all others) between samples.",
        ),
    ] = None,
    pressure: Annotated[
        o.Text,
        o.option(
            "--pressure",
            "P",
            "Sample the NPT ensemble at this βP(2σ)², where σ is the smallest radius.",
        ),
    ] = None,
    final: Annotated[
        File,
        o.option(
            "--final", "FILE", "Write the last configuration. Run i > 0 writes NAME.i.SUFFIX."
        ),
    ] = None,
    trajectory: Annotated[
        File,
        o.option("--trajectory", "FILE", "Write every sample, with image counts, as .xyz or .gsd."),
    ] = None,
    checkpoint: Annotated[
        File, o.option("--checkpoint", "FILE", "Save progress here, and resume from it.")
    ] = None,
    workers: o.Workers = None,
    as_json: Json = False,
) -> None:
    """Sample hard disks in equilibrium."""
    from bigboro_jax.equilibrium.runs import MOST_EQUILIBRIUM_RUNS
    from bigboro_jax.equilibrium.runs import run as run_chains
    from bigboro_jax.formats import write_packing
    from bigboro_jax.formats.trajectory import check_trajectory, write_trajectory
    from bigboro_jax.system.lattice import Lattice

    chosen = algorithm.build()
    outputs: dict[str, File] = {"--final": final, "--trajectory": trajectory}
    later = of_later_runs(outputs, parse.count("runs", runs, 1, MOST_EQUILIBRIUM_RUNS))
    check_files({"--init": packing.init}, outputs | later | {"--checkpoint": checkpoint}, "--final")
    if trajectory:
        check_trajectory(trajectory)
    start: Packing | Lattice
    if disks is None and density is None:
        if (radii, aspect) != (None, None):
            raise InputError(
                "--radii and --aspect describe a generated start. Add --disks and --density, or "
                "give the radii of a file with --radius."
            )
        start = packing.build(radius)
    elif disks is None or density is None or radius is not None or packing != o.PackingOptions():
        raise InputError(
            "a generated start takes both --disks and --density, and no other packing. "
            "Its sizes are set with --radii."
        )
    else:
        given = {"disks": disks, "density": density, "radii": radii, "aspect": aspect}
        texts: dict[str, Any] = {name: text for name, text in given.items() if text is not None}
        start = Lattice(**texts)

    # The library checks these and accepts them as text.
    settings: dict[str, Any] = {"steps": steps, "burn_in": burn_in, "runs": runs, "seed": seed}
    settings |= {"epsilon": epsilon, "sampling_time": sampling_time, "pressure": pressure}
    settings |= {"trajectory": bool(trajectory), "checkpoint": checkpoint, "workers": workers}
    try:
        with progress_bar("Steps") as progress:
            result = run_chains(start, chosen, progress=progress, **settings)
    except KeyboardInterrupt:
        print(_how_to_resume(checkpoint), file=sys.stderr)
        raise

    def write_final(path: Path, index: int) -> None:
        write_packing(result.final(index), path)

    # The checkpoint can give the other files again, but only together with the start.
    last = checkpoint and same_file(final, packing.init)
    for index, samples in enumerate(result.samples):
        if final and (index or not last):
            path = numbered(final, index)
            save(path, partial(write_final, path, index))
        if trajectory:
            frames: Any = samples.unwrapped, samples.box, samples.steps, result.radii
            path = numbered(trajectory, index)
            save(path, partial(write_trajectory, path, *frames))
    if final and last:
        if failures():
            final = spare_name(final, "final", "so that the same command can write the other files")
        save(final, partial(write_final, final, 0))
    emit(as_json, _record(result), _summary(result, npt=pressure is not None))


def register(app: typer.Typer) -> None:
    app.command(epilog=EXAMPLE)(run)
