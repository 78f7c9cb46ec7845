"""Read and write a configuration of disks in any of the formats."""

from pathlib import Path
from typing import Any

from bigboro_jax.formats.assembly import assemble
from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.hoomd import MAGIC, read_gsd
from bigboro_jax.formats.hoomd_frames import write_gsd
from bigboro_jax.formats.lammps import is_dump, read_dump
from bigboro_jax.formats.table import format_table, read_table
from bigboro_jax.formats.text import decode
from bigboro_jax.formats.xyz import format_xyz
from bigboro_jax.storage.atomic import PathLike, check_name, replacing, write_text
from precise import InputError, Packing
from precise.contacts import check_no_overlap, exact_recipe
from precise.decimals import MAX_DIGITS, Number, parse_whole
from precise.packing import check_packing

MAX_BYTES = 2**30


def _load(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) <= MAX_BYTES:
            with path.open("rb") as file:
                if len(data := file.read(size or MAX_BYTES + 1)) <= MAX_BYTES:  # A pipe has size 0.
                    return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is larger than the limit of 1 GiB. Give one frame, or fewer digits.")


def read_contents(path: PathLike) -> Contents:
    """Return what the last frame of a file states, in any format."""
    check_name(path)
    source, data = str(path), _load(Path(path))
    if data.startswith(MAGIC):
        return read_gsd(Path(path))
    lines = decode(data, source)
    return (read_dump if is_dump(lines, source) else read_table)(lines, source)


def read_packing(
    path: PathLike, length: Any = None, radius: Any = None, *, digits: Number | None = None
) -> Packing:
    """Read a BigBoro packing or final configuration, a table, XYZ, a LAMMPS dump or GSD.

    `length` gives the box of a file that states none: L, (Lx, Ly), or two cell vectors as rows.
    `radius` replaces the file's sizes. It is one number, a list with a radius for each type or for
    each disk, or a dictionary from types to radii. One number scales unequal disks, so that the
    smallest has that radius. `digits` sets the decimal places that are trusted, which are
    otherwise judged from the file.
    """
    places = None if digits is None else parse_whole(digits, "digits", 0, MAX_DIGITS)
    return assemble(read_contents(path), length, radius, places)


def write_packing(packing: Packing, path: PathLike) -> None:
    """Write a packing to a file, with all its digits.

    The suffix selects the format: .xyz or .extxyz is extended XYZ, .gsd is HOOMD-blue's GSD, and
    any other is BigBoro's format. A packing whose disks overlap is refused.
    """
    check_packing(packing)
    check_name(path)
    if not exact_recipe(packing):
        check_no_overlap(packing)
    suffix = Path(path).suffix.lower()
    if suffix == ".gsd":
        with replacing(path) as temporary:
            write_gsd(packing, temporary)
    else:
        write_text(path, (format_xyz if suffix in (".xyz", ".extxyz") else format_table)(packing))
