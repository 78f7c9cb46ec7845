"""Options that several commands share. Numbers arrive as text, so that none is rounded."""

from pathlib import Path
from typing import Annotated, Any

import typer

from precise import InputError, Packing


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Text = str | None
Init = Annotated[Path | None, option("--init", "FILE", "Start from this file.")]
Length = Annotated[Text, option("--length", "L", "Box length, if the file has none.")]
Core = Annotated[Text, option("--core", "NAME", "kahle (default) or boro.")]
Chain = Annotated[Text, option("--chain", "NAME", "geometric (default) or circle.")]
Layers = Annotated[Text, option("--layers", "K", "Layers of a branch (default 5).")]
Phi = Annotated[Text, option("--phi", "PHI", "Attenuation of the geometric chain (default 0.7).")]
Name = Annotated[
    str,
    option(
        "--algorithm",
        "NAME",
        "metropolis-cross, metropolis-square, metropolis-global, straight, reflective, forward "
        "or newtonian.",
    ),
]
Delta = Annotated[Text, option("--delta", "D", "Range of a Metropolis move.")]
ChainTime = Annotated[
    Text, option("--chain-time", "T", "Duration of a chain. Straight ECMC needs it.")
]
Turn = Annotated[
    Text,
    option(
        "--turn",
        "DEGREES|random",
        "Direction of each next straight chain (default: +x and +y in turn).",
    ),
]
Refresh = Annotated[
    Text, option("--refresh", "P", "Newtonian: chance to redraw the stopped disk's velocity.")
]
Epsilon = Annotated[str, option("--epsilon", "E", "Disks have radius 1 − E.")]
Seed = Annotated[str, option("--seed", "S", "Seed of the random numbers.")]
Runs = Annotated[str, option("--runs", "R", "Number of independent runs.")]
Rattle = Annotated[str, option("--rattle", "R", "Start each disk within R of its place.")]
Workers = Annotated[Text, option("--workers", "W", "Processes (default: the usable cores).")]


def packing_from(init: Path | None, length: Text, radius: Text = None, **recipe: Text) -> Packing:
    from bigboro_jax import checks
    from bigboro_jax.formats import read_packing
    from precise import construct

    given: dict[str, Any] = {key: value for key, value in recipe.items() if value is not None}
    if init is not None:
        if given:
            raise InputError(f"--init and --{next(iter(given))} both name a packing. Give one.")
        return read_packing(init, length, radius)
    if length is not None or radius is not None:
        raise InputError("--length and --radius describe a file. Add --init FILE, or drop them.")
    if "layers" in given:
        given["layers"] = checks.count("layers", given["layers"], -checks.LARGEST_COUNT)
    return construct(**given)
