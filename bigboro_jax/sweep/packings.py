"""The packings that a sweep starts from: constructions, files, or objects in Python."""

import glob
import inspect
import itertools
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bigboro_jax.formats import read_packing
from bigboro_jax.sweep.manifest import JOURNAL, MANIFEST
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


def _matches(name: Any, base: Path) -> list[Path]:
    """Expand a file name or a glob pattern. A file of exactly that name comes before a pattern."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"init must name files, in quotes, but it has {name!r}.")
    pattern = os.path.expanduser(name)
    if glob.escape(pattern) == pattern or os.path.exists(base / pattern):
        return [base / pattern]
    found = sorted(glob.glob(pattern, root_dir=base, recursive=True), key=_natural_order)
    if files := [base / m for m in found if not ((base / m).is_dir() or _is_result(base / m))]:
        return files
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


def _given(value: Any, base: Path) -> list[Packing]:
    if isinstance(value, Packing):
        return [value]
    if isinstance(value, list | tuple) and any(isinstance(item, Packing) for item in value):
        for item in value:
            check_packing(item)
        return list(value)
    table = checked_table(value, "under [packing]")
    if "init" in table:
        return _read(table, base)
    for key in table.keys() - RECIPE:
        raise InputError(f"[packing] has {key} but no init. A construction sets its own {key}.")
    return list(_constructed(_recipes(table)))


def packings_of(value: Any, base: Path) -> dict[Origin, Packing]:
    """Make the packings, each in units of its smallest radius. Paths are relative to `base`."""
    given = _given(value, base)
    kept: dict[Origin, tuple[Origin, Packing]] = {}
    for number, packing in enumerate(given):
        origin = origin_of(packing, number if given[1:] else None)
        if origin in kept:  # It would count twice in the spread over packings.
            warnings.warn(
                f"{origin.name} is the same packing as {kept[origin][0].name}, and is left out.",
                Notice,
                stacklevel=2,
            )
        kept.setdefault(origin, (origin, packing))
    packings = {}
    for origin in labelled(list(kept)):
        with inside(origin.label), naming_notices(origin.label):
            packings[origin] = unit_packing(kept[origin][1])
    return packings
