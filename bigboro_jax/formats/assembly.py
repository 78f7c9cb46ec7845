"""From what a file states to the packing that follows from it."""

import math
import warnings
from dataclasses import replace
from decimal import Decimal

from bigboro_jax.formats.contents import Contents, items, not_square
from bigboro_jax.formats.digits import contact_digits, is_padded, shows_rounded_length
from bigboro_jax.formats.text import value
from bigboro_jax.formats.words import Statement
from precise import InputError, Notice, Packing, Recipe
from precise.construction import make_recipe
from precise.decimals import (
    Number,
    arithmetic,
    parse_decimal,
    parse_positive,
    places,
    quote,
    unit,
    wrap,
)
from precise.digits import apparent_digits
from precise.refinement import follows


def _length(contents: Contents, given: Number | None) -> tuple[Decimal, int]:
    """The side of the box, and its decimal places."""
    keys = [key for key in ("width", "height", "length") if key in contents.header]
    if not keys and given is None:
        raise InputError(
            f"{contents.source} does not state the box length. Give it with --length, "
            "or add a first line '# System length: L'."
        )
    lengths = [contents.positive(key) for key in keys[:1]]
    for key in keys[1:]:
        # Sides that are differences of doubles can differ in their last bits.
        if not math.isclose(lengths[0], side := contents.positive(key), rel_tol=1e-15):
            if key == "length" and len(keys) == 3:
                raise InputError(
                    f"{contents.header[key].place} gives the length as {quote(side)}, but the "
                    f"box has the side {quote(lengths[0])}. Remove one of them."
                )
            how = f"its sides are {quote(lengths[0])} and {quote(side)}"
            raise not_square(contents.header[key].place, how)
    lengths += [] if given is None else [parse_positive(given, "the length")]
    digits = [apparent_digits([length], length) for length in lengths]
    if keys and contents.length_digits is not None:
        digits[0] = contents.length_digits
    with arithmetic():
        if abs(lengths[0] - lengths[-1]) > unit(min(digits)):
            raise InputError(
                f"{contents.header[keys[0]].place} gives the box length as {quote(lengths[0])}, "
                f"but --length is {quote(lengths[-1])}. Leave out --length, or correct the file."
            )
    finer = -1 if digits[-1] >= digits[0] else 0
    return lengths[finer], digits[finer]


def _radius(contents: Contents) -> Decimal:
    radius = contents.positive("radius") if "radius" in contents.header else None
    if "diameter" not in contents.header:
        return radius or Decimal(1)
    with arithmetic():
        half = contents.positive("diameter") * Decimal("0.5")
    if radius not in (None, half):
        raise InputError(
            f"{contents.header['diameter'].place} gives a diameter that is not twice the radius, "
            f"{quote(radius)}. Remove one of them."
        )
    return half


def _recipe(contents: Contents) -> Recipe | None:
    header = contents.header
    if not {"core", "chain", "layers"} <= header.keys():
        return None
    core, chain = header["core"].text, header["chain"].text
    phi = header["phi"].text if "phi" in header else "0.7"
    # One entry more at a time, so that a fault is reported at its own line.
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


def _check_first_row(contents: Contents, box: Decimal) -> None:
    first, *others = contents.points
    if contents.first_row and min(first) == box and others and max(map(max, others)) < box:
        raise InputError(
            f"{contents.first_row} could be the sides of the box, or a disk in its corner. "
            "Write it as '# box: Lx Ly', or as a disk at 0."
        )


def _agrees(mention: Statement, packing: Packing) -> bool:
    """Whether it says what the packing has, to the digits that it gives."""
    text, radius, side = items(mention.text)[0], float(packing.radius), float(packing.length)
    if not (number := value(text)) or not 1e-300 < number < 1e12:
        return False
    per_area = packing.disks / side**2
    found: dict[str | None, list[float]] = {
        "disks": [packing.disks],
        "radius": [radius],
        "diameter": [2 * radius],
        "density": [packing.density, per_area, per_area * 4 * radius**2],
        **{key: [side] for key in ("length", "width", "height")},
    }
    digits = places(parse_decimal(text, mention.place))
    slack = min(10.0**-digits, number / 10) if digits > 0 else 0
    return any(abs(number - x) <= slack + 1e-9 * number for x in found.get(mention.key, []))


def _warn(contents: Contents, packing: Packing, **given: Number | None) -> None:
    """Give the readers' notices, and one for all that is stated and not used."""
    mentions = list(contents.mentions)
    if "phi" in contents.header and "core" not in contents.header:
        mentions.append(Statement("density", *contents.header["phi"], firm=False))
    replaced = ("radius", "diameter", "density") if given["radius"] is not None else ()
    unused = dict.fromkeys(
        f"{item.place} has {quote(f'{item.key} {item.text}' if item.key else item.text)}"
        for item in mentions
        if item.key not in replaced and not _agrees(item, packing)
    )
    notices = contents.notices + [
        text for key, text in contents.advice.items() if given[key] is None
    ]
    if unused:
        notices.append(
            f"{'; '.join(list(unused)[:5])}{' and more' * (len(unused) > 5)}, which is not used. "
            f"The file is read as {packing.disks} equal disks of radius "
            f"{float(packing.radius):.10g} in a periodic square of side "
            f"{float(packing.length):.10g}."
        )
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=4)


def _digits(contents: Contents, packing: Packing, box_digits: int) -> int:
    coordinates, length = [x for point in contents.points for x in point], packing.length
    with arithmetic():
        largest = max(max(coordinates), -min(coordinates), length)
        turns = int(largest // length)
    stated = contents.stated_digits()
    if stated is not None and all(is_padded(x, stated) for x in (length, *coordinates)):
        return stated
    digits = apparent_digits(coordinates, largest)
    packing = replace(packing, digits=max(0, digits if stated is None else min(digits, stated)))
    # A length such as 15.125 may be exact or rounded. Only the contacts can tell.
    rounded = box_digits >= 7 or box_digits == contents.length_digits
    if rounded or shows_rounded_length(packing, box_digits):
        # Wrapping an unwrapped coordinate multiplies the error of the length.
        lost = len(str(turns // 3)) if turns >= 3 else 0
        packing = replace(packing, digits=max(0, min(packing.digits, box_digits - lost)))
    return contact_digits(packing) if stated is None else packing.digits


def assemble(contents: Contents, length: Number | None, radius: Number | None) -> Packing:
    """Check the contents against each other, and wrap the positions into the box."""
    if "disks" in contents.header:
        _check_count(contents, "disks", contents.count("disks"))
    if not contents.points:
        raise InputError(
            f"{contents.source} holds no disks. Give a file with one 'x y' row a disk."
        )
    recipe = _recipe(contents)
    if recipe:
        _check_count(contents, "layers", recipe.disks)
    box, box_digits = _length(contents, length)
    _check_first_row(contents, box)
    sigma = _radius(contents) if radius is None else parse_positive(radius, "the radius")
    if min(box, sigma) < Decimal("1e-12"):
        raise InputError(f"{contents.source}: the length or radius is below 1e-12. Rescale them.")
    with arithmetic():
        positions = tuple((wrap(x, box), wrap(y, box)) for x, y in contents.points)
    packing = Packing(positions, box, 0, sigma, source=contents.source)
    packing = replace(packing, digits=_digits(contents, packing, box_digits))
    _warn(contents, packing, length=length, radius=radius)
    if recipe is None:
        return packing
    if follows(packing, recipe):
        return replace(packing, recipe=recipe)
    warnings.warn(
        f"the positions in {contents.source} could not be matched with the construction in its "
        "header, so they are taken as they stand.",
        Notice,
        stacklevel=3,
    )
    return packing
