"""Options that several commands share. Numbers arrive as text, so that none is rounded."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

import bigboro_jax
from bigboro_jax import algorithms
from bigboro_jax.formats import read_packing
from precise import InputError, Packing, construct
from precise.decimals import NUMBER


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default="default" not in text)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bigboro-jax {bigboro_jax.__version__}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version."),
]
Text = str | None
Init = Annotated[Path | None, option("--init", "FILE", "Start from this file.")]
Length = Annotated[
    Text, option("--length", "L", "The box, if the file has none: L, or Lx,Ly, or ax,ay,bx,by.")
]
Radius = Annotated[
    Text,
    option(
        "--radius", "R", "Replace the file's radius. A list such as 1,1.4 has one for each type."
    ),
]
Digits = Annotated[
    Text,
    option("--digits", "D", "Trust this many decimal places of the file (default: automatic)."),
]
Core = Annotated[Text, option("--core", "NAME", "The core: kahle (default) or boro.")]
Chain = Annotated[
    Text, option("--chain", "NAME", "The convex chain: geometric (default) or circle.")
]
Layers = Annotated[
    Text, option("--layers", "K", "Layers of a branch (default 5; 0: the core alone).")
]
Phi = Annotated[Text, option("--phi", "PHI", "Attenuation of the geometric chain (default 0.7).")]
Name = Annotated[
    str,
    option(
        "--algorithm",
        "NAME",
        f"One of {', '.join(algorithms.BUILT_IN)}.",
    ),
]
Delta = Annotated[
    Text, option("--delta", "D", "Range δ of a Metropolis move, or the heat bath's window.")
]
ChainTime = Annotated[
    Text,
    option("--chain-time", "T", "Monte Carlo time of each event chain. Straight ECMC needs it."),
]
Turn = Annotated[
    Text,
    option(
        "--turn",
        "DEGREES|random",
        "Angle by which each straight chain turns from the last (default: +x and +y alternate).",
    ),
]
Refresh = Annotated[
    Text,
    option("--refresh", "P", "Probability that Newtonian ECMC redraws a stopped disk's velocity."),
]
Epsilon = Annotated[str, option("--epsilon", "E", "Multiply every radius by 1 − E.")]
Seed = Annotated[str, option("--seed", "S", "Seed of the random numbers.")]
Runs = Annotated[str, option("--runs", "R", "Number of independent runs.")]
Rattle = Annotated[str, option("--rattle", "R", "Start each disk at random within R of its place.")]
Workers = Annotated[
    Text, option("--workers", "W", "Number of processes (default: the usable cores).")
]


@dataclass(frozen=True)
class AlgorithmOptions:
    name: Name
    delta: Delta = None
    chain_time: ChainTime = None
    turn: Turn = None
    refresh: Refresh = None

    def build(self) -> algorithms.Algorithm:
        return algorithms.named(**vars(self))


@dataclass(frozen=True)
class PackingOptions:
    init: Init = None
    length: Length = None
    core: Core = None
    chain: Chain = None
    layers: Layers = None
    phi: Phi = None
    digits: Digits = None

    def __post_init__(self) -> None:
        if self.chain and NUMBER.fullmatch(self.chain):
            raise InputError(
                "--chain is the shape of a packing's branches, geometric or circle. "
                f"For the duration of an event chain, write --chain-time {self.chain}."
            )

    def build(self, radius: Text = None) -> Packing:
        recipe = {key: value for key, value in vars(self).items() if value is not None}
        init, length, digits = (recipe.pop(key, None) for key in ("init", "length", "digits"))
        if init is not None:
            if recipe:
                other = next(iter(recipe))
                raise InputError(f"--init and --{other} both name a packing. Give one.")
            return read_packing(init, length, radius, digits=digits)
        if (length, radius, digits) != (None, None, None):
            raise InputError(
                "--length, --radius and --digits describe a file. Add --init FILE, or drop them."
            )
        return construct(**recipe)


@dataclass(frozen=True)
class RunOptions:
    """These flags define an escape run, together with an algorithm, a packing and ε."""

    seed: Seed = "0"
    max_steps: Annotated[
        Text,
        option(
            "--max-steps",
            "M",
            "Stop a run after M steps (default 1e8; precise engine 1e7; "
            "rejection-free engine no limit).",
        ),
    ] = None
    sampling_time: Annotated[
        str,
        option(
            "--sampling-time",
            "T",
            "Monte Carlo time between the samples of ECMC and molecular dynamics. The other "
            "algorithms take one every N steps.",
        ),
    ] = "0.1"
    gamma: Annotated[
        str,
        option(
            "--gamma", "G", "A run has escaped once a disk is over 2(1 + G) radii from all others."
        ),
    ] = "0.1"
    rattle: Rattle = "0"
    engine: Annotated[
        str,
        option(
            "--engine",
            "NAME",
            "fast (doubles), precise (any precision) or, for Metropolis, rejection-free.",
        ),
    ] = "fast"
    bits: Annotated[
        Text, option("--bits", "B", "Mantissa bits of the precise engine (default: automatic).")
    ] = None
    max_work: Annotated[
        Text,
        option("--max-work", "W", "Trials that a rejection-free run may compute (default 1e8)."),
    ] = None
    executor: Annotated[
        str,
        option("--executor", "NAME", "lanes (runs in batches), loop (one run at a time) or auto."),
    ] = "auto"
    moved: Annotated[
        Text,
        option(
            "--moved",
            "D",
            "In place of --gamma: a run has escaped once a disk has moved over D radii.",
        ),
    ] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter of one of the classes above by its fields, for Typer to see."""
    groups = {}
    shown: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.annotation in (AlgorithmOptions, PackingOptions, RunOptions):
            groups[parameter.name] = parameter.annotation
            shown += inspect.signature(parameter.annotation).parameters.values()
        else:
            shown.append(parameter)

    @wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shown]
    call.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return call
