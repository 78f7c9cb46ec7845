"""What a result folder records of each packing that its runs start from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import takewhile
from typing import Any

from bigboro_jax.geometry.collective import forbids_escape
from bigboro_jax.storage.fingerprint import packing_digest
from precise import Packing
from precise.packing import Recipe
from precise.units import own_radius

RECIPE = tuple(item.name for item in fields(Recipe))
BY_NAME = ("packing",)  # What varies in a sweep over files or objects.
NAMELESS = "given as an object"
_RECIPE_NAME = re.compile(r"core = (\w+), chain = (\w+), layers = (\d+), phi = ([\d.]+)")


@dataclass(frozen=True)
class Origin:
    """One packing of a sweep. Lengths are exact decimals, as text, in the packing's own units.

    `varied` names what tells the sweep's packings apart: settings of their recipes, or `BY_NAME`.
    """

    name: str = field(default="", compare=False)
    disks: int = 0
    length: str | None = field(default=None, compare=False)  # Only a square box has one.
    digest: str = ""
    unit: str | None = None
    init: str | None = field(default=None, compare=False)  # The file that it was read from.
    recipe: Recipe | None = None
    collectively_stable: bool = field(default=False, compare=False)  # False if it is not known.
    box: list[list[str]] | None = field(default=None, compare=False)  # Set unless it is a square.
    radius_range: list[str] | None = field(default=None, compare=False)  # Set for unequal disks.
    varied: tuple[str, ...] = field(default=(), compare=False)
    short_name: str = field(default="", compare=False)

    @property
    def settings(self) -> dict[str, Any]:
        """The recipe's settings, each of which is None if the packing is no known construction."""
        return {key: getattr(self.recipe, key, None) for key in RECIPE}

    @property
    def source(self) -> str | None:
        """The `init` column of runs.csv, which also tells several objects apart."""
        return self.init or (self.name if self.varied == BY_NAME else None)

    @property
    def columns(self) -> dict[str, Any]:
        return self.settings | {"init": self.source}

    def value(self, key: str) -> Any:
        """Return the value of one of the keys in `varied`."""
        return self.short_name if key in BY_NAME else self.settings[key]

    def words(self, keys: Iterable[str]) -> str:
        return " ".join(f"{key}={self.value(key)}" for key in keys)

    @property
    def label(self) -> str:
        return self.words(self.varied)

    @property
    def title(self) -> str:
        """A name that stands on its own, and that no other packing of the sweep has."""
        return self.short_name or self.name

    @property
    def description(self) -> str:
        """The number and sizes of the disks, and the box."""
        words = f"{self.disks} disks"
        if self.radius_range:
            words += " of radii {:.6g} to {:.6g}".format(*map(float, self.radius_range))
        if not self.box:
            return words
        (width, _), (tilt, height) = ([*map(float, vector)] for vector in self.box)
        return f"{words} in a box of {width:.6g} × {height:.6g}" + f" with tilt {tilt:.6g}" * bool(
            tilt
        )

    def record(self) -> dict[str, Any]:
        left_out = ("recipe", "varied", "short_name")
        kept = {k: v for k, v in vars(self).items() if k not in left_out and v is not None}
        return kept | self.settings


def recipe_name(recipe: Recipe) -> str:
    return ", ".join(f"{key} = {value}" for key, value in vars(recipe).items())


def origin_of(packing: Packing, number: int | None = None) -> Origin:
    """`number` is the packing's place among several. It names one that has no other name."""
    recipe, unit = packing.recipe, own_radius(packing)
    nameless = NAMELESS if number is None else f"packing {number}"
    radii = packing.smallest_radius, packing.largest_radius
    return Origin(
        name=packing.source or (recipe_name(recipe) if recipe else nameless),
        disks=packing.disks,
        length=str(packing.length) if packing.in_square else None,
        digest=packing_digest(packing),
        unit=str(unit) if unit != 1 else None,
        init=packing.source,
        recipe=recipe,
        collectively_stable=forbids_escape(packing),
        box=None if packing.in_square else [[str(x), str(y)] for x, y in packing.box],
        radius_range=None if packing.equal_disks else [*map(str, radii)],
    )


def from_record(record: dict[str, Any]) -> Origin:
    settings = [record[key] for key in RECIPE]
    rest = {key: value for key, value in record.items() if key not in RECIPE}
    return Origin(**rest, recipe=Recipe(*settings) if any(settings) else None)


def from_old_record(record: dict[str, Any]) -> Origin:
    """Before format version 3, a construction was recorded only in the name."""
    if not (match := _RECIPE_NAME.fullmatch(record["name"])):
        return Origin(**record, init=None if record["name"] == NAMELESS else record["name"])
    return Origin(**record, recipe=Recipe(match[1], match[2], int(match[3]), match[4]))


def labelled(origins: Sequence[Origin]) -> list[Origin]:
    """Fill in `varied` and `short_name`, so that no two packings have the same label."""
    recipes = {origin.recipe for origin in origins if origin.recipe and not origin.init}
    if len(origins) == 1 or len(recipes) == len(origins):
        keys = tuple(key for key in RECIPE if len({o.settings[key] for o in origins}) > 1)
        return [replace(origin, varied=keys) for origin in origins]
    folders = [re.findall(r"[^/\\]*[/\\]", origin.init) for origin in origins if origin.init]
    shared = takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))
    folder = "".join(parts[0] for parts in shared)
    names = [origin.name.removeprefix(folder) for origin in origins]
    if len(set(names)) < len(names):  # Objects that were derived from one file keep its name.
        names = [f"{name} ({number})" for number, name in enumerate(names)]
    return [
        replace(origin, varied=BY_NAME, short_name=name)
        for origin, name in zip(origins, names, strict=True)
    ]
