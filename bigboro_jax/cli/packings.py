"""`bigboro construct`, `inspect`, `modes` and `convert`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigboro_jax.cli import options as o
from bigboro_jax.cli.guard import check_files
from bigboro_jax.cli.output import Json, emit, progress_bar, save, saved
from bigboro_jax.formats import read_packing, write_packing
from bigboro_jax.numbers import parse
from bigboro_jax.storage.atomic import is_stream
from precise import InputError, Notice, Packing, construction, refine
from precise.contacts import contacts, openings
from precise.decimals import MAX_DIGITS, parse_any_size

if TYPE_CHECKING:
    from bigboro_jax.geometry.stability import Inspection

Source = Annotated[
    Path, typer.Argument(metavar="FILE", help="A packing, table, XYZ, LAMMPS or GSD file.")
]
Output = str | None  # A Path would turn the empty name, which means no file, into ".".


def _number(value: Decimal) -> float | str:
    """Return a JSON number, or a string below the range of doubles."""
    return float(value) if not value or value.adjusted() > -300 else str(value)


def wrote(file: Output) -> str:
    return f"Wrote {saved(file)}: " if saved(file) else ""


@contextmanager
def _shown(packing: Packing, fallback: str, wanted: bool) -> Iterator[None]:
    """Save the picture before the block, or show it afterwards, since a window blocks."""
    if not wanted:
        yield
        return
    from bigboro_jax.plots.figures import axes_in_window, save_figure
    from bigboro_jax.plots.packings import plot_packing

    ax = plot_packing(packing, display := axes_in_window())
    if not display:
        save(fallback, lambda: save_figure(ax, fallback))
        if saved(fallback):
            message = f"there is no display, so the picture is in {fallback}."
            warnings.warn(message, Notice, stacklevel=1)
    yield
    if display:
        from matplotlib import pyplot

        pyplot.show()


def construct(
    core: o.Core = "kahle",
    chain: o.Chain = "geometric",
    layers: o.Layers = "5",
    phi: o.Phi = "0.7",
    precision: Annotated[
        o.Text,
        o.option(
            "--precision",
            "DIGITS",
            "Decimal places (default 50, or more if the deficit angle is tiny).",
        ),
    ] = None,
    bisection: Annotated[
        o.Text, o.option("--bisection", "DIGITS", "Close the branches to this many places or more.")
    ] = None,
    file: Annotated[
        Output,
        o.option("--file", "OUT", "Write here (default CORE_LayersK.txt; '' writes no file)."),
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Show the packing (without a display: write OUT.png).")
    ] = False,
    as_json: Json = False,
    version: o.Version = False,
) -> None:
    """Construct a Böröczky packing and write it to a file."""
    recipe = construction.make_recipe(str(core), str(chain), str(layers), str(phi))
    digits = construction.resolving_digits(recipe)
    if precision is not None:
        digits = parse.count("precision", precision, construction.MIN_DIGITS, MAX_DIGITS)
    if bisection is not None and parse_any_size(bisection, "bisection") <= 0:
        bisection = None  # As in BigBoro, whose default is 0.
    if bisection is not None:
        digits = max(digits, parse.count("bisection", bisection, 1, MAX_DIGITS))
    usual = f"{recipe.core}_Layers{recipe.layers}.txt"
    file = usual if file is None else file
    picture = f"{file if file and not is_stream(file) else usual}.png"
    # Without a file, the picture may go to a window, and then needs no writable folder.
    beside = plot and file and not is_stream(file)
    check_files({}, {"--file": file, "--plot": picture if beside else None})
    chosen = None if precision is None and bisection is None else digits
    packing = construction.construct(**vars(recipe), precision=chosen)
    if file:
        save(file, lambda: write_packing(packing, file))
    record = {
        "file": saved(file),
        "disks": packing.disks,
        "contacts": recipe.contacts,
        "length": f"{packing.length:f}",
        "density": packing.density,
        "digits": packing.digits,
    }
    text = (
        f"{wrote(file)}{packing.disks} disks, {recipe.contacts} contacts, "
        f"density {packing.density:.6f}, {packing.digits} decimal places."
    )
    with _shown(packing, picture, plot):
        emit(as_json, record, text)


def inspection_record(found: "Inspection") -> dict[str, Any]:
    """Return the JSON of `inspect`. Equal disks have a `radius`, and others have `radii`."""
    return vars(found) | {
        "length": found.length and f"{found.length:f}",
        "radius": found.radius and f"{found.radius:f}",
        "radii": None if found.radius else [f"{radius:f}" for radius in found.radii],
        "box": [[f"{x:f}" for x in vector] for vector in found.box],
        "deficit_angle": _number(found.deficit_angle),
        "escape_move": found.escape_move and vars(found.escape_move),
    }


def inspect(
    source: Source,
    length: o.Length = None,
    radius: o.Radius = None,
    trusted: o.Digits = None,
    epsilon: Annotated[
        o.Text, o.option("--epsilon", "E", "Add straight ECMC's constraint graph at this ε.")
    ] = None,
    direction: Annotated[
        o.Text, o.option("--direction", "DEGREES", "Direction of that ECMC, from +x (default 0).")
    ] = None,
    graph: Annotated[
        bool, typer.Option("--graph", help="With --json, list contacts, forces and opening angles.")
    ] = False,
    plot: Annotated[
        Output, o.option("--plot", "PICTURE", "Draw the contacts, or with --epsilon that graph.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Report contacts, rattlers and stability.

    It also gives the density, the deficit angle and the critical range of Metropolis.
    """
    from bigboro_jax.geometry import stability
    from bigboro_jax.geometry.constraints import constraint_graph
    from bigboro_jax.geometry.forces import contact_forces

    if direction is not None and epsilon is None:
        raise InputError("--direction belongs to the constraint graph. Add --epsilon E.")
    if graph and not as_json:
        raise InputError("--graph lists its results only in JSON. Add --json.")
    if plot:
        from bigboro_jax.plots import figures, packings

        figures.check_picture(plot)
        check_files({"FILE": source}, {"--plot": plot})
    packing = read_packing(source, length, radius, digits=trusted)
    constraints = None if epsilon is None else constraint_graph(packing, epsilon, direction or 0)
    found = stability.inspect(packing)
    record, lines = inspection_record(found), [str(found)]
    if graph:
        record["contact_graph"] = [pair[:2] for pair in contacts(packing)]
        record["opening_angles"] = [180 - float(angle.deficit) for angle in openings(packing)]
        forces = contact_forces(packing)
        record["contact_forces"] = None if forces is None else forces.tolist()
    if constraints:
        record["constraint_graph"] = constraints.edges.tolist()
        lines.append(f"Constraints:      {len(constraints.edges)} at {constraints.direction:g}°")
    if plot and constraints:
        save(
            plot,
            lambda: figures.save_figure(packings.plot_constraint_graph(packing, constraints), plot),
        )
    elif plot:
        save(plot, lambda: figures.save_figure(packings.plot_packing(packing), plot))
    emit(as_json, record, "\n".join(lines))


def _pages(packing: Packing, basis: Any) -> Iterator[Any]:
    from bigboro_jax.plots.packings import plot_mode

    with progress_bar("Drawing") as update:
        for number, mode in enumerate(basis, 1):
            ax = plot_mode(packing, mode)
            ax.set_title(f"Escape mode {number} of {len(basis)}")
            yield ax
            update(number, len(basis))


def modes(
    source: Source,
    length: o.Length = None,
    radius: o.Radius = None,
    trusted: o.Digits = None,
    file: Annotated[
        str, o.option("--file", "OUT", "Write a row for each mode ('' writes no file).")
    ] = "EscapeModes.txt",
    plot: Annotated[Output, o.option("--plot", "PDF", "Draw each mode on a page.")] = None,
    as_json: Json = False,
    version: o.Version = False,
) -> None:
    """Find the collective escape modes of a packing.

    The packing may have at most 2500 disks.
    """
    from bigboro_jax.formats.modes import write_modes
    from bigboro_jax.geometry.modes import escape_modes

    check_files({"FILE": source}, {"--file": file, "--plot": plot})
    if plot:
        from bigboro_jax.plots import figures

        figures.check_picture(plot, (".pdf",))
    packing = read_packing(source, length, radius, digits=trusted)
    found = escape_modes(packing)
    if file:
        save(file, lambda: write_modes(found.basis, file))
    if plot:
        save(plot, lambda: figures.save_pages(_pages(packing, found.basis), plot))
    rows = found.matrix.shape[0]
    record = {
        "modes": len(found),
        "contacts": rows,
        "step": _number(found.step),
        "file": saved(file),
    }
    text = (
        f"{wrote(file)}{len(found)} modes of {packing.disks} disks with {rows} contacts.\n"
        f"The first two are the translations. "
        f"A step of {found.step:e} along any mode makes no overlap."
    )
    emit(as_json, record, text)


def convert(
    source: Source,
    target: Annotated[
        Path,
        typer.Argument(metavar="OUT", help="The file to write: .xyz, .gsd, or BigBoro's format."),
    ],
    length: o.Length = None,
    radius: o.Radius = None,
    trusted: o.Digits = None,
    precision: Annotated[
        o.Text,
        o.option("--precision", "DIGITS", "Solve the contacts to this many decimal places."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Change a file's format, or refine it to more digits."""
    digits = 0 if precision is None else parse.count("precision", precision, 1, MAX_DIGITS)
    check_files({"FILE": source}, {"OUT": target}, "OUT")
    packing = refine(read_packing(source, length, radius, digits=trusted), digits)
    save(target, lambda: write_packing(packing, target), only=OSError)
    record = {"file": saved(target), "disks": packing.disks, "digits": packing.digits}
    places = f", {packing.digits} decimal places" if digits else ""
    emit(as_json, record, f"{wrote(str(target))}{packing.disks} disks{places}.")


def register(app: typer.Typer) -> None:
    for command, example in (
        (construct, "construct --core boro --layers 10 --file packing.txt"),
        (inspect, "inspect packing.txt --plot packing.png"),
        (modes, "modes packing.txt --plot modes.pdf"),
        (convert, "convert packing.txt packing.gsd"),
    ):
        app.command(epilog=f"Example: bigboro {example}")(command)
