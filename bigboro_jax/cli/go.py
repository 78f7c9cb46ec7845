"""`bigboro go-hard-disks`: the flags of BigBoro's Go program, with one dash or two."""

import secrets
import warnings
from decimal import Decimal
from typing import Annotated, Any

import typer

from bigboro_jax.cli.guard import check_files
from bigboro_jax.cli.output import Json, emit, progress_bar, save, saved
from bigboro_jax.numbers import parse
from precise import Notice
from precise.decimals import parse_any_size, parse_decimal, parse_positive

_MOST_BITS = 30_000  # What the reader of configurations can take back.
_MOST_SAMPLES = 10**8


def _flag(name: str, text: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(f"-{name}", f"--{name}", help=text, metavar=metavar)


def _or_none(value: str, name: str) -> Decimal:
    """Return 0 for a negative number, which the Go program also reads as "none"."""
    return max(Decimal(0), parse_decimal(value, name))


def _turn(kind: str, delphi: str) -> Decimal | str | None:
    degrees = parse_decimal(delphi, "-delphi")
    if degrees and kind != "straight":
        warnings.warn(f"-delphi has no effect on {kind} chains.", Notice, stacklevel=2)
        return None
    return "random" if degrees < 0 else degrees or None


def _event_limit(value: str | None) -> int | None:
    if value is None or parse_any_size(value, "-max-events") <= 0:
        return None
    return min(parse.count("-max-events", value, most=2**64), parse.LARGEST_COUNT)


def go_hard_disks(
    ecmc: Annotated[
        str, _flag("ecmc", "straight, reflective, forward or newtonian.", "NAME")
    ] = "forward",
    chain: Annotated[str, _flag("chain", "Chain time; 0 or less is endless.")] = "0",
    delphi: Annotated[
        str,
        _flag(
            "delphi",
            "Turn of each straight chain, in degrees (0: x and y alternate; below 0: random).",
        ),
    ] = "0",
    sampling_t: Annotated[str, _flag("sampling-t", "Monte Carlo time between samples.")] = "0.1",
    sampling_n: Annotated[str, _flag("sampling-n", "Number of samples.")] = "1000",
    init: Annotated[str, _flag("init", "Initial configuration.", "FILE")] = "Initial.txt",
    final: Annotated[str, _flag("final", "Where to write the final configuration.", "FILE")] = "",
    file: Annotated[
        str, _flag("file", "Where to write the samples.", "FILE")
    ] = "MaximumNearestNeighborDistance.dat",
    length: Annotated[
        str | None, _flag("length", "Box length.  [default: the file's, or 25.451518000277975]")
    ] = None,
    sigma: Annotated[str | None, _flag("sigma", "Disk radius.  [default: 1.0]")] = None,
    cells: Annotated[str, _flag("cells", "Has no effect: cells are chosen automatically.")] = "12",
    n: Annotated[str, _flag("n", "Number of disks, checked against the file.")] = "96",
    rattle: Annotated[str, _flag("rattle", "Start each disk this close to its place.")] = "0",
    prec: Annotated[str, _flag("prec", "Mantissa bits; above 53 runs the precise engine.")] = "53",
    max_events: Annotated[str | None, _flag("max-events", "Stop after this many events.")] = None,
    seed: Annotated[str | None, _flag("seed", "Repeat a run.  [default: a fresh seed]")] = None,
    digits: Annotated[str | None, _flag("digits", "Decimal places of -init to trust.")] = None,
    as_json: Json = False,
) -> None:
    """Run like BigBoro's Go program.

    It samples d(t) along one event chain, and takes that program's flags and files.
    """
    from bigboro_jax.equilibrium.go_hard_disks import Settings, read_start, run
    from bigboro_jax.formats.go_samples import write_final, write_samples
    from precise.chains.event_chain import KINDS

    kind = parse.choice("-ecmc", ecmc, KINDS)
    parse.count("-cells", cells)
    settings = Settings(
        kind=kind,
        chain_time=_or_none(chain, "-chain") or None,
        turn=_turn(kind, delphi),
        sampling_time=parse_positive(sampling_t, "-sampling-t"),
        samples=parse.count("-sampling-n", sampling_n, most=_MOST_SAMPLES),
        max_events=_event_limit(max_events),
        rattle=_or_none(rattle, "-rattle"),
        bits=parse.count("-prec", prec, most=_MOST_BITS),
        seed=secrets.randbits(53) if seed is None else parse.seed(seed),
    )
    check_files({"-init": init}, {"-file": file, "-final": final}, "-final")
    start = read_start(init, length, sigma, parse.count("-n", n, least=2), digits)
    with progress_bar("samples") as progress:
        samples, end = run(start, settings, progress)
    if file:
        save(file, lambda: write_samples(samples, file))
    if final:
        save(final, lambda: write_final(end, final))
    events = samples[-1][1] if samples else 0
    made = f"{len(samples)} samples over {events} events"
    emit(
        as_json,
        {"samples": len(samples), "events": events, "seed": settings.seed},
        (f"Wrote {made} to {file}" if saved(file) else f"Took {made}")
        + f" (-seed={settings.seed}).",
    )


def register(app: typer.Typer) -> None:
    app.command(
        "go-hard-disks",
        context_settings={"help_option_names": ["-h", "-help", "--help"]},
        epilog="Example: bigboro go-hard-disks -ecmc=forward -init=packing.txt -sigma=0.999",
    )(go_hard_disks)
