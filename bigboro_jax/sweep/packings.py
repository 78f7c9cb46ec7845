"""The packings that a sweep starts from: constructions, named ones, files, or objects."""

import glob
import inspect
import itertools
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bigboro_jax.formats import read_packing, write_packing
from bigboro_jax.numbers import parse
from bigboro_jax.sweep.frozen import frozen_packing
from bigboro_jax.sweep.manifest import COPIES, JOURNAL, MANIFEST
from bigboro_jax.sweep.origins import RECIPE, Origin, labelled, origin_of, recipe_name
from bigboro_jax.sweep.tables import (
    MOST_POINTS,
    TOO_MANY,
    checked_table,
    inside,
    naming_notices,
    values_of,
)
from bigboro_jax.system.relaxation import unit_packing
from precise import InputError, Notice, Packing, construct
from precise.construction import make_recipe
from precise.packing import Recipe, check_packing


class _Given(NamedTuple):
    packing: Packing
    name: str | None = None  # that of a frozen packing
    is_object: bool = False


def _recipes(table: dict[str, Any]) -> list[Recipe]:
    """Make a recipe for each combination of the values under [packing]."""
    defaults = {key: inspect.signature(construct).parameters[key].default for key in RECIPE}
    axes = []
    for key in RECIPE:
        given = values_of(key, table.get(key, defaults[key]))
        values = [getattr(make_recipe(**defaults | {key: value}), key) for value in given]
        if repeated := [value for value, count in Counter(values).items() if count > 1]:
            raise InputError(f"{key} lists {repeated[0]} more than once. Give each value once.")
        axes.append(values)
    if math.prod(map(len, axes)) > MOST_POINTS:
        raise InputError(TOO_MANY)
    return list(itertools.starmap(Recipe, itertools.product(*axes)))


def _constructed(recipes: list[Recipe]) -> Iterator[Packing]:
    for recipe in recipes:
        name = recipe_name(recipe) if recipes[1:] else ""
        with inside(name), naming_notices(name):
            packing = construct(**vars(recipe))
        yield packing


def _natural_order(name: str) -> list[Any]:
    """Sort p2.xyz before p10.xyz."""
    return [(int(part), part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]


def _is_result(path: Path) -> bool:
    """Say whether the file is in a sweep's folder, which may lie under the sweep's own pattern."""
    return all(path.with_name(name).exists() for name in (MANIFEST, JOURNAL))


def _is_copy(path: Path) -> bool:
    return path.parent.name == COPIES and _is_result(path.parent)


def _matches(name: Any, base: Path) -> list[Path]:
    """Expand a file name or a glob pattern. A file of exactly that name comes before a pattern."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"init must name files, in quotes, but it has {name!r}.")
    pattern = os.path.expanduser(name)
    if glob.escape(pattern) == pattern or os.path.exists(base / pattern):
        return [base / pattern]
    found = sorted(glob.glob(pattern, root_dir=base, recursive=True), key=_natural_order)
    if files := [base / m for m in found if not ((base / m).is_dir() or _is_result(base / m))]:
        return [path for path in files if not _is_copy(path)] or files
    raise InputError(f"no file matches init = {pattern!r} in {base.absolute()}. Check the pattern.")


def _read(table: dict[str, Any], base: Path) -> list[Packing]:
    for key in table.keys() & RECIPE:
        raise InputError(f"[packing] has both init and {key}. Keep the file or the recipe.")
    names = values_of("init", table["init"])
    paths = dict.fromkeys(path for name in names for path in _matches(name, base))
    if len(paths) > MOST_POINTS:
        raise InputError(TOO_MANY)
    length, radius, digits = (table.get(key) for key in ("length", "radius", "digits"))
    return [read_packing(path, length, radius, digits=digits) for path in paths]


def _given(value: Any, base: Path) -> list[_Given]:
    if isinstance(value, Packing):
        return [_Given(value, is_object=True)]
    if isinstance(value, list | tuple) and any(isinstance(v, Packing | Mapping) for v in value):
        for item in value:
            if not isinstance(item, Mapping):
                check_packing(item)
        return [given for item in value for given in _given(item, base)]
    table = checked_table(value, "under [packing]")
    if "name" in table:
        for key in table.keys() - {"name"}:
            raise InputError(f"[packing] has both name and {key}. A named packing is fixed.")
        names = values_of("name", table["name"])
        return [_Given(frozen_packing(name), parse.folded(name)) for name in names]
    if "init" in table:
        return [*map(_Given, _read(table, base))]
    for key in table.keys() - RECIPE:
        raise InputError(f"[packing] has {key} but no init. A construction sets its own {key}.")
    return [*map(_Given, _constructed(_recipes(table)))]


def packings_of(value: Any, base: Path) -> tuple[dict[Origin, Packing], dict[Origin, Packing]]:
    """Make the packings, each in units of its smallest radius. Paths are relative to `base`.

    Also return those that were given as objects, as they are.
    """
    given = _given(value, base)
    kept: dict[Origin, tuple[Origin, _Given]] = {}
    for number, item in enumerate(given):
        origin = origin_of(item.packing, number if given[1:] else None)
        origin = replace(origin, name=item.name or origin.name)
        if origin in kept:  # It would count twice in the spread over packings.
            warnings.warn(
                f"{origin.name} is the same packing as {kept[origin][0].name}, and is left out.",
                Notice,
                stacklevel=2,
            )
        kept.setdefault(origin, (origin, item))
    packings = {}
    for origin in labelled(list(kept)):
        with inside(origin.label), naming_notices(origin.label):
            packings[origin] = unit_packing(kept[origin][1].packing)
    return packings, {origin: item.packing for origin, item in kept.values() if item.is_object}


def keep_copies(folder: Path, objects: Mapping[Origin, Packing]) -> None:
    """Write out the packings that exist nowhere else, so that others can extend the sweep."""
    for origin, packing in objects.items():
        if not (path := folder / COPIES / f"{origin.digest}.txt").exists():
            path.parent.mkdir(exist_ok=True)
            write_packing(packing, path)
