"""Turn what a file states into the packing that follows from it."""

import warnings
from dataclasses import replace
from decimal import Decimal
from typing import Any

from bigboro_jax.formats import rounding
from bigboro_jax.formats.cell import Cell, cell_of
from bigboro_jax.formats.contents import RECIPE, Contents
from bigboro_jax.formats.digits import trusted_digits, written_digits
from bigboro_jax.formats.radii import radii_of
from precise import InputError, Notice, Packing, Recipe, arrays
from precise.construction import make_recipe
from precise.decimals import quote
from precise.refinement import follows

_MOST_LISTED = 20


def _recipe(contents: Contents) -> Recipe | None:
    stated = contents.recipe
    if not {"core", "chain", "layers"} <= stated.keys():
        contents.unused += [quote(f"{key} = {text}") for key, (text, _) in stated.items()]
        return None
    # Add one entry at a time, so that a fault is reported at its own line.
    arguments: dict[str, Any] = {"core": "kahle", "chain": "circle", "layers": 3, "phi": "0.7"}
    for key in filter(stated.__contains__, RECIPE):
        arguments[key], place = stated[key]
        try:
            recipe = make_recipe(**arguments)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return recipe


def _check_count(contents: Contents, expected: Decimal | int, place: str) -> None:
    if expected != len(contents.points):
        raise InputError(
            f"{place} calls for {expected} disks, but the file has {len(contents.points)}. Restore "
            "the rows, or correct the header."
        )


def _unused(contents: Contents, packing: Packing) -> str:
    """Return the notice that lists what was not used, and says what was read."""
    items = list(dict.fromkeys(contents.unused))
    listed = ", ".join(items[:_MOST_LISTED]) + " and more" * (len(items) > _MOST_LISTED)
    (width, _), (tilt, height) = packing.float_box.tolist()
    least, most = float(packing.smallest_radius), float(packing.largest_radius)
    disks = f"equal disks of radius {least:.10g}"
    if not packing.equal_disks:
        disks = f"disks with radii from {least:.10g} to {most:.10g}"
    box = f"square of side {width:.10g}"
    if not packing.in_square:
        box = f"box with the cell vectors ({width:.10g}, 0) and ({tilt:.10g}, {height:.10g})"
    return (
        f"in {contents.source}, these are not used: {listed}. The file is read as {packing.disks} "
        f"{disks} in a periodic {box}, at density {packing.density:.6g}."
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
        _check_count(contents, *contents.header["disks"])
    if not contents.points:
        raise InputError(
            f"{contents.source} holds no disks. Give a file with one 'x y' row for each disk."
        )
    recipe = _recipe(contents)
    if recipe and "disks" not in contents.header:  # Only the recipe can show that rows are lost.
        _check_count(contents, recipe.disks, contents.recipe["layers"][1])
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
    if contents.unused:
        contents.notices.append(_unused(contents, packing))
    if recipe:
        packing = _with_recipe(contents, packing, recipe)
    if digits is None:
        packing = rounding.without_overlap(contents, packing, may_shrink=radius is None)
    for notice in contents.notices:
        warnings.warn(notice, Notice, stacklevel=3)
    return packing
