"""Find the radius of each disk from what a file states and what the caller gives."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from string import ascii_uppercase
from typing import Any

import numpy as np

from bigboro_jax.formats.contents import SIZES, Contents
from bigboro_jax.formats.text import value
from precise import InputError, arrays
from precise.decimals import arithmetic, parse_positive, quote

Radii = Decimal | list[Decimal]  # one for all disks, or one for each
_RATIO_DIGITS = 60  # beyond those of the radii, if a ratio does not end
_MOST_NAMED = 6


def _types(contents: Contents) -> list[str]:
    """Return the types in use, in the order in which a list gives their sizes."""
    used = set(contents.types or ())
    if contents.type_order:
        return [name for name in contents.type_order if name in used]
    return sorted(used, key=lambda name: (value(name) or 0, name))


def _listed(types: list[str]) -> str:
    return ", ".join(map(quote, types[:_MOST_NAMED])) + ", …" * (len(types) > _MOST_NAMED)


def _of_each_disk(contents: Contents, radii: list[Decimal], place: str) -> list[Decimal]:
    types = _types(contents)
    if len(radii) == len(types):
        of_type = dict(zip(types, radii, strict=True))
        return [of_type[name] for name in contents.types or ()]
    if len(radii) == len(contents.points):
        return radii
    has = f"the types {_listed(types)}" if types else "no column of types"
    raise InputError(
        f"{place} lists {len(radii)} sizes, but {contents.source} has {len(contents.points)} disks "
        f"and {has}. Give one size for each type, or add a column named radius."
    )


def _common(contents: Contents) -> Decimal | None:
    radius = contents.positive("radius") if "radius" in contents.header else None
    if "diameter" not in contents.header:
        return radius
    with arithmetic():
        half = contents.positive("diameter") * Decimal("0.5")
    if radius not in (None, half):
        raise InputError(
            f"{contents.header['diameter'].place} gives a diameter that is not twice the radius, "
            f"{quote(radius)}. Remove one of them."
        )
    return half


def _stated(contents: Contents) -> Radii | None:
    listed = contents.listed_sizes
    if contents.sizes:
        # A column takes precedence over a heading.
        places = [contents.header[key].place for key in SIZES if key in contents.header]
        places += [listed.place] if listed else []
        contents.unused += [f"the size in {place}" for place in places]
        return contents.sizes.radii
    common = _common(contents)
    if listed and common:
        raise InputError(
            f"{listed.place} lists several sizes, but the file also gives every disk the radius "
            f"{quote(common)}. Remove one of them."
        )
    if not listed:
        return common
    types = _types(contents)
    numbered = all(value(name) is not None for name in types)
    lettered = ascii_uppercase.startswith("".join(types).upper())
    if len(types) == len(listed.radii) and not (numbered or lettered):
        contents.advice["radius"] = (
            f"the sizes in {listed.place} are given to the types {_listed(types)}, in that order. "
            f"For another order, name the types, as in --radius {types[0]}=R1,{types[1]}=R2."
        )
    return _of_each_disk(contents, *listed)


def _advise(contents: Contents, stated: Radii | None) -> None:
    """Give a notice about a size that is assumed, or that may hold for one type only."""
    source, types, radius = contents.source, _types(contents), contents.default_radius
    in_heading = isinstance(stated, Decimal) and not contents.sized_rows
    if len(types) > 1 and (stated is None or in_heading):
        example = ",".join(f"R{number + 1}" for number in range(min(len(types), _MOST_NAMED)))
        contents.advice["radius"] = (
            f"{source} has {len(types)} types of particle ({_listed(types)}) and no size for each, "
            f"so all are taken to have radius {stated or radius}. To give their radii in that "
            f"order, add --radius {example}{',…' * (len(types) > _MOST_NAMED)}."
        )
    elif stated is None and contents.expects_size:
        other = "For a diameter of 1, give --radius 0.5" if radius == 1 else "Give it with --radius"
        contents.advice["radius"] = (
            f"{source} states no size, so the radius is taken as {radius}. {other}."
        )


def _parsed(text: str) -> Any:
    """Split '1,1.4' into a list, and 'A=1,B=1.4' into a dictionary."""
    listed = re.findall(r"[^\s,;]+", re.sub(r"\s*([=:])\s*", "=", text))
    if not listed or not all("=" in item for item in listed):
        return listed if len(listed) > 1 else text
    named = dict(item.rsplit("=", 1) for item in listed)
    if len(named) < len(listed):
        raise InputError(f"the radii {quote(text)} name a type twice. Give each type once.")
    return named


def _given(contents: Contents, radius: Any, stated: Radii | None) -> Radii:
    radius = _parsed(radius) if isinstance(radius, str) else radius
    if isinstance(radius, Mapping):
        named, types = {str(name): size for name, size in radius.items()}, _types(contents)
        if not types or not named.keys() >= set(types):
            has = f"the types {_listed(types)}" if types else "no column of types"
            raise InputError(
                f"the radii are given for {_listed(list(named))}, but {contents.source} has {has}."
            )
        radius = [named[name] for name in types]
    if not isinstance(radius, str) and (isinstance(radius, Sequence) or np.ndim(radius)):
        radii = [parse_positive(size, "a radius") for size in radius]
        return _of_each_disk(contents, radii, "--radius")
    one = parse_positive(radius, "the radius")
    if not isinstance(stated, list):
        return one
    least = min(stated)
    if one == least:
        return stated
    contents.notices.append(
        f"{contents.source} has disks of several sizes. They are all scaled, so that the smallest "
        f"has the radius {one} that was given."
    )
    with arithmetic(_RATIO_DIGITS + len(one.as_tuple().digits)):
        return [size * one / least for size in stated]


def radii_of(contents: Contents, radius: Any) -> Any:
    """Return what `Packing.radius` holds. The caller's `radius` overrides the file's sizes."""
    stated = _stated(contents) if radius is None or contents.sizes else None
    _advise(contents, stated)
    radii = _given(contents, radius, stated) if radius is not None else stated
    try:
        return arrays.radii(radii or contents.default_radius, len(contents.points))
    except InputError as error:
        raise InputError(f"{contents.source}: {error}") from None
