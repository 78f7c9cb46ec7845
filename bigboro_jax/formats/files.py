"""The one reader and the one writer of disk configurations."""

import os
import warnings
from dataclasses import replace
from decimal import ROUND_FLOOR
from pathlib import Path

from bigboro_jax.formats.assembly import assemble
from bigboro_jax.formats.atomic import PathLike, replacing, write_text
from bigboro_jax.formats.hoomd import MAGIC, read_gsd, write_gsd
from bigboro_jax.formats.lammps import is_dump, read_dump
from bigboro_jax.formats.table import format_table, read_table
from bigboro_jax.formats.text import decode
from bigboro_jax.formats.xyz import format_xyz
from precise import InputError, Notice, Packing
from precise.contacts import check_no_overlap, exact_recipe, sharpened
from precise.decimals import Number, arithmetic, unit
from precise.packing import check_packing
from precise.pairs import closest_pair

MAX_BYTES = 2**30


def _check_name(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        given = "None" if path is None else f"a {type(path).__name__}"
        raise InputError(f"{given} is not a file name. Give a string or a Path.")


def _load(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) <= MAX_BYTES:
            with path.open("rb") as file:
                if len(data := file.read(size or MAX_BYTES + 1)) <= MAX_BYTES:  # A pipe has size 0.
                    return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is larger than the limit of 1 GiB. Give one frame, or fewer digits.")


def _undo_rounding(packing: Packing) -> Packing:
    """Remove the overlaps that another program's rounding has made."""
    pair = closest_pair(packing)
    if not 0 < pair.gap(packing.radius).copy_negate() <= packing.tolerance:
        return packing
    if exact_recipe(packing):
        mended = sharpened(packing)
        remedy = "it was rebuilt from the construction in its header"
    else:
        with arithmetic(packing.digits + 20):
            radius = (pair.squared.sqrt() / 2).quantize(unit(packing.digits + 2), ROUND_FLOOR)
        mended, remedy = replace(packing, radius=radius), f"the radius was reduced to {radius}"
    warnings.warn(
        f"rounding to {packing.digits} places made disks in {packing.source} overlap, so {remedy}.",
        Notice,
        stacklevel=3,
    )
    return mended


def read_packing(
    path: PathLike, length: Number | None = None, radius: Number | None = None
) -> Packing:
    """Read a BigBoro packing or final configuration, a table, XYZ, a LAMMPS dump or GSD.

    `length` is for a file that states none. `radius` replaces the file's, which defaults to 1.
    """
    _check_name(path)
    source, data = str(path), _load(Path(path))
    if data.startswith(MAGIC):
        contents = read_gsd(Path(path))
    elif is_dump(lines := decode(data, source), source):
        contents = read_dump(lines, source)
    else:
        contents = read_table(lines, source)
    packing = assemble(contents, length, radius)
    original = not contents.foreign or packing.digits == contents.original_digits
    return packing if original or radius is not None else _undo_rounding(packing)


def write_packing(packing: Packing, path: PathLike) -> None:
    """Write every digit: as extended XYZ for .xyz, as GSD for .gsd, else in BigBoro's format."""
    check_packing(packing)
    _check_name(path)
    if not exact_recipe(packing):
        check_no_overlap(packing)
    suffix = Path(path).suffix.lower()
    if suffix == ".gsd":
        with replacing(path) as temporary:
            write_gsd(packing, temporary)
    else:
        write_text(path, (format_xyz if suffix in (".xyz", ".extxyz") else format_table)(packing))
