"""`bigboro devices`."""

import platform
import warnings
from importlib.metadata import version
from typing import TYPE_CHECKING

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.output import Json, emit, progress_bar
from bigboro_jax.storage.revision import VERSION
from precise import Notice

if TYPE_CHECKING:
    from bigboro_jax.validation.devices import Survey

EXAMPLE = "Example: bigboro devices"
_NONE = (
    "No accelerator is in use, so all runs are made on the cores. For an NVIDIA GPU, install "
    "JAX with CUDA, and leave JAX_PLATFORMS unset."
)


def _summary(found: "Survey", cores: int) -> str:
    lines = [
        f"bigboro-jax {VERSION}, JAX {version('jax')}, {platform.system()} on "
        f"{platform.machine()}, {cores} usable core{'s' * (cores > 1)}."
    ]
    for number, device in enumerate(found.devices):
        verdict = f"agrees with the CPU (single steps to {device.error:.0e})"
        verdict = verdict if device.agrees else "DISAGREES with the CPU. Do not use it"
        lines.append(f"Device {number}, {device.name}, {verdict}.")
    table = [["Steps a second", "One core", *(f"Device {n}" for n in range(len(found.devices)))]]
    for name, core in found.core.items():
        speeds = (device.speeds.get(name) for device in found.devices)
        cells = (f"{speed:.2e} ({speed / core:.3g} cores)" if speed else "-" for speed in speeds)
        table.append([name, f"{core:.2e}", *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ("   ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    return "\n".join([*lines, *([] if found.devices else [_NONE]), "", *rows])


def devices(workers: o.Workers = None, as_json: Json = False) -> None:
    """Check each accelerator against the CPU, and time every algorithm on it and on one core.

    It takes about two minutes. The exit status is 1 if an accelerator disagrees, and notices say
    how. The JSON has `devices`, each with its `name`, `agrees` and `speeds`, and the speeds of one
    `core`. Speeds are in steps a second.
    """
    from bigboro_jax.runtime.limits import usable_cores
    from bigboro_jax.runtime.pool import worker_pool
    from bigboro_jax.validation.devices import built_in, survey

    with worker_pool(workers) as pool, progress_bar("Checks") as progress:  # type: ignore[arg-type]
        found = survey(pool, built_in(), progress)
    for number, device in enumerate(found.devices):
        for fault in device.faults:
            warnings.warn(f"device {number}: {fault}", Notice, stacklevel=1)
    listed = [{"name": d.name, "agrees": d.agrees, "speeds": d.speeds} for d in found.devices]
    emit(as_json, {"devices": listed, "core": found.core}, _summary(found, usable_cores()))
    if not all(device.agrees for device in found.devices):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command(epilog=EXAMPLE)(devices)
