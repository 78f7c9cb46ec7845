"""`bigboro jam`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.guard import check_files, first_free
from bigboro_jax.cli.output import Json, emit, save, saved, terminal_bar
from bigboro_jax.cli.packings import Output, inspection_record, wrote
from bigboro_jax.formats import read_packing, write_packing
from bigboro_jax.formats.table import format_table
from bigboro_jax.numbers import parse
from precise import InputError, Notice, Packing

if TYPE_CHECKING:
    from bigboro_jax.geometry.stability import Inspection


def _summary(jammed: "Inspection", final: "Inspection") -> str:
    loose = len(jammed.rattlers)
    text = (
        f"{jammed.disks} disks jammed at density {jammed.density:.7f}, with {jammed.contacts} "
        f"contacts and {loose} rattler{'s' * (loose != 1)}, to {jammed.digits} decimal places."
    )
    if final is jammed:
        unconfirmed = not final.backbone_stable
        doubt = ", but `inspect` needs more places to confirm that" * unconfirmed
        return f"{text}\nThe backbone is collectively stable{doubt}. For escapes, add --thin."
    outcome = {
        True: "Some motion opens every contact",
        False: "No motion opens every contact",
        None: "Whether a motion opens every contact is unknown",
    }[final.opens]
    return (
        f"{final.disks} disks at density {final.density:.7f}, with {final.contacts} contacts, are "
        f"left after thinning.\nThey are locally stable. {outcome}.\nBefore, {text}"
    )


def _free_name(usual: Path, packing: Packing) -> str:
    """Number the default name if it is taken, since it does not tell all settings apart."""
    lines = format_table(packing).encode().splitlines()
    free = first_free(
        usual, lambda path: path.is_file() and path.read_bytes().splitlines() == lines
    )
    if free != usual:
        message = f"{usual} holds something else and is kept, so this packing goes to {free}."
        warnings.warn(message, Notice, stacklevel=1)
    return str(free)


def jam(
    init: o.Init = None,
    length: o.Length = None,
    radius: o.Radius = None,
    digits: o.Digits = None,
    disks: Annotated[
        o.Text, o.option("--disks", "N", "Start from N disks at random places.")
    ] = None,
    radii: Annotated[
        o.Text, o.option("--radii", "R1,R2", "Radii of the N disks, in equal numbers (default 1).")
    ] = None,
    aspect: Annotated[
        o.Text, o.option("--aspect", "A", "Aspect ratio Ly/Lx of the box (default 1).")
    ] = None,
    seed: o.Seed = "0",
    thinned: Annotated[
        bool, typer.Option("--thin", help="Then remove disks while the rest stays locally stable.")
    ] = False,
    precision: Annotated[
        str, o.option("--precision", "DIGITS", "Decimal places of the result.")
    ] = "50",
    file: Annotated[
        Output,
        o.option(
            "--file",
            "OUT",
            "Write here (default jammed_X_seedS.txt or thinned_X_seedS.txt, where X is N or the "
            "name of the start).",
        ),
    ] = None,
    plot: Annotated[
        Output, o.option("--plot", "PICTURE", "Draw the contacts, forces and rattlers.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a disordered jammed packing.

    The start is a seed or a file, and the result is exact. With --thin, disks are then removed so
    that a Markov chain can escape from it.

    The JSON has the keys of inspect, with file and seed. Its key jammed holds the disks, density,
    contacts and rattlers before thinning.
    """
    from bigboro_jax import jamming
    from bigboro_jax.geometry.stability import inspect

    if (init is None) == (disks is None):
        raise InputError("jam needs one start. Give either --init FILE or --disks N.")
    if init is None and (length, radius, digits) != (None, None, None):
        raise InputError(
            "--length, --radius and --digits describe a file. With --disks, give --radii."
        )
    if init is not None and (radii, aspect) != (None, None):
        raise InputError("--radii and --aspect belong to --disks. A file has its own.")
    start = None if init is None else read_packing(init, length, radius, digits=digits)
    size, number = start.disks if start else parse.count("disks", disks), parse.seed(seed)
    usual = f"{'thinned' if thinned else 'jammed'}_{init.stem if init else size}_seed{number}.txt"
    check_files({"--init": init}, {"--file": usual if file is None else file, "--plot": plot})
    if plot:
        from bigboro_jax.plots import figures, packings

        figures.check_picture(plot)
    with terminal_bar("Jamming", counting=False) as update:
        packing = jamming.jam(
            start or size,
            radii=radii,
            aspect=aspect,
            seed=number,
            precision=parse.count("precision", precision),
            progress=lambda done, total: update(completed=done, total=total),
        )
        jammed = final = inspect(packing)
        if thinned:
            final = inspect(packing := jamming.thin(packing, number))
    if file is None:
        file = _free_name(Path(usual), packing)
    if file:
        save(file, lambda: write_packing(packing, file))
    if plot:
        save(plot, lambda: figures.save_figure(packings.plot_packing(packing), plot))
    before = {key: getattr(jammed, key) for key in ("disks", "density", "contacts", "rattlers")}
    record = {"file": saved(file), **inspection_record(final), "seed": number, "jammed": before}
    emit(as_json, record, wrote(file) + _summary(jammed, final))


def register(app: typer.Typer) -> None:
    example = "jam --disks 128 --radii 1,1.4 --seed 1 --thin --file thinned.txt"
    app.command(epilog=f"Example: bigboro {example}")(jam)
