"""Notices about what a file says that was not used."""

import math

from bigboro_jax.formats.contents import Contents, items
from bigboro_jax.formats.text import value
from bigboro_jax.formats.words import Statement
from precise import Packing
from precise.decimals import parse_decimal, places, quote

_MOST_LISTED = 5


def _agrees(mention: Statement, packing: Packing) -> bool:
    """Say whether the statement describes the packing, to the digits that it gives."""
    if mention.key in ("mixture", "oblong"):
        return not (packing.equal_disks if mention.key == "mixture" else packing.in_square)
    if mention.key == "tilted":
        return bool(packing.box[1][0])
    text, radii = items(mention.text)[0], set(packing.float_radii.tolist())
    if not (number := value(text)) or not 1e-300 < number < 1e12:
        return False
    width, height = packing.float_box.diagonal().tolist()
    per_area = packing.disks / (width * height)
    found: dict[str | None, list[float]] = {
        "disks": [packing.disks],
        "radius": list(radii),
        "diameter": [2 * radius for radius in radii],
        "density": [packing.density, per_area, packing.density * 4 / math.pi],
        "length": [width, height],
        "width": [width],
        "height": [height],
    }
    digits = places(parse_decimal(text, mention.place))
    error = min(10.0**-digits, number / 10) if digits > 0 else 0
    return any(abs(number - x) <= error + 1e-9 * number for x in found.get(mention.key, []))


def _in_words(packing: Packing) -> str:
    (width, _), (tilt, height) = packing.float_box.tolist()
    least, most = float(packing.smallest_radius), float(packing.largest_radius)
    disks = f"equal disks of radius {least:.10g}"
    if not packing.equal_disks:
        disks = f"disks with radii from {least:.10g} to {most:.10g}"
    box = f"square of side {width:.10g}"
    if not packing.in_square:
        box = f"box with the cell vectors ({width:.10g}, 0) and ({tilt:.10g}, {height:.10g})"
    return f"{packing.disks} {disks} in a periodic {box}"


def unused(contents: Contents, packing: Packing, radius_given: bool) -> list[str]:
    """Return a notice, if the file says something that does not fit the packing."""
    mentions = list(contents.mentions)
    if "phi" in contents.header and "core" not in contents.header:
        mentions.append(Statement("density", *contents.header["phi"], binding=False))
    replaced = ("radius", "diameter", "density") if radius_given else ()
    said = dict.fromkeys(
        f"{item.place} has {quote(item)}"
        for item in mentions
        if item.key not in replaced and not _agrees(item, packing)
    )
    listed = "; ".join(list(said)[:_MOST_LISTED]) + " and more" * (len(said) > _MOST_LISTED)
    return [f"{listed}, which is not used. The file is read as {_in_words(packing)}."] * bool(said)
