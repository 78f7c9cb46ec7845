"""Turn what a file states into the packing that follows from it."""

import warnings
from dataclasses import replace
from typing import Any

from bigboro_jax.formats import rounding
from bigboro_jax.formats.cell import Cell, cell_of
from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.digits import trusted_digits, written_digits
from bigboro_jax.formats.mentions import unused
from bigboro_jax.formats.radii import radii_of
from precise import InputError, Notice, Packing, Recipe, arrays
from precise.construction import make_recipe
from precise.refinement import follows


def _recipe(contents: Contents) -> Recipe | None:
    header = contents.header
    if not {"core", "chain", "layers"} <= header.keys():
        return None
    core, chain = header["core"].text, header["chain"].text
    phi = header["phi"].text if "phi" in header else "0.7"
    # Add one entry at a time, so that a fault is reported at its own line.
    arguments = {"core": "kahle", "chain": "circle", "layers": 3, "phi": "0.7"}
    given = {"core": core, "chain": chain, "layers": contents.count("layers"), "phi": phi}
    for key, argument in given.items():
        arguments[key] = argument
        try:
            recipe = make_recipe(**arguments)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{header[key].place}: {error}") from None
    return recipe


def _check_count(contents: Contents, key: str, expected: int) -> None:
    if expected != len(contents.points):
        raise InputError(
            f"{contents.header[key].place} calls for {expected} disks, but the file has "
            f"{len(contents.points)}. Restore the rows, or correct the header."
        )


def _check_first_row(contents: Contents, cell: Cell) -> None:
    (x, y), *others = contents.points
    (width, _), (_, height) = cell.vectors
    corner = (x == width and y >= height) or (y == height and x >= width)
    if contents.first_row and corner and others and max(map(max, others)) < max(width, height):
        raise InputError(
            f"{contents.first_row} could be the sides of the box, or a disk in its corner. "
            "Write it as '# box: Lx Ly', or as a disk at 0."
        )


def _with_recipe(contents: Contents, packing: Packing, recipe: Recipe) -> Packing:
    if packing.equal_disks_in_square and follows(packing, recipe):
        return replace(packing, recipe=recipe)
    reason = f"the positions in {contents.source} could not be matched with"
    if recipe.disks != packing.disks:
        reason = f"{contents.source} has {packing.disks} disks, and not the {recipe.disks} of"
    contents.notices.append(
        f"{reason} the construction in its header, so that recipe is dropped and the positions "
        "are taken as they stand."
    )
    return packing


def assemble(contents: Contents, length: Any, radius: Any, digits: int | None) -> Packing:
    """Check the contents against each other, wrap the positions, and give the notices."""
    if "disks" in contents.header:
        _check_count(contents, "disks", contents.count("disks"))
    if not contents.points:
        raise InputError(
            f"{contents.source} holds no disks. Give a file with one 'x y' row for each disk."
        )
    recipe = _recipe(contents)
    if recipe and "disks" not in contents.header:  # Only the recipe can show that rows are lost.
        _check_count(contents, "layers", recipe.disks)
    cell = cell_of(contents, length)
    _check_first_row(contents, cell)
    radii = radii_of(contents, radius)
    places = written_digits(contents, cell) if digits is None else digits
    box: Any
    positions, box = arrays.placed(contents.points, cell.vectors, max(0, min(places, cell.digits)))
    packing = Packing(positions, box, max(0, places), radii, source=contents.source)
    if digits is None:
        packing = replace(packing, digits=trusted_digits(contents, packing, cell))
    given = {"length": length, "radius": radius}
    contents.notices += [text for key, text in contents.advice.items() if given[key] is None]
    contents.notices += unused(contents, packing, radius is not None)
    if recipe:
        packing = _with_recipe(contents, packing, recipe)
    if digits is None:
        packing = rounding.without_overlap(contents, packing, may_shrink=radius is None)
    for notice in contents.notices:
        warnings.warn(notice, Notice, stacklevel=3)
    return packing
