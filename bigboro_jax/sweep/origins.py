"""What a result folder knows of each packing that its runs start from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bigboro_jax.fingerprint import packing_digest
from bigboro_jax.geometry.collective import forbids_escape
from precise import Packing
from precise.packing import Recipe
from precise.units import own_radius

RECIPE = tuple(item.name for item in fields(Recipe))
NAMELESS = "given as an object"
_RECIPE_NAME = re.compile(r"core = (\w+), chain = (\w+), layers = (\d+), phi = ([\d.]+)")


@dataclass(frozen=True)
class Origin:
    """`varied` names the settings in which it differs from the sweep's other packings."""

    name: str = field(default="", compare=False)
    disks: int = 0
    length: str = field(default="", compare=False)
    digest: str = ""
    unit: str | None = None
    init: str | None = field(default=None, compare=False)  # the file that it was read from
    recipe: Recipe | None = None
    collectively_stable: bool = field(default=False, compare=False)  # known to be
    varied: tuple[str, ...] = field(default=(), compare=False)

    @property
    def settings(self) -> dict[str, Any]:
        """Each is None for a packing that is no known construction."""
        return {key: getattr(self.recipe, key, None) for key in RECIPE}

    def words(self, keys: Iterable[str]) -> str:
        return " ".join(f"{key}={self.settings[key]}" for key in keys)

    @property
    def label(self) -> str:
        return self.words(self.varied)

    def record(self) -> dict[str, Any]:
        left_out = ("recipe", "varied")
        kept = {k: v for k, v in vars(self).items() if k not in left_out and v is not None}
        return kept | self.settings


def recipe_name(recipe: Recipe) -> str:
    return ", ".join(f"{key} = {value}" for key, value in vars(recipe).items())


def origin_of(packing: Packing) -> Origin:
    recipe, unit = packing.recipe, own_radius(packing)
    return Origin(
        name=recipe_name(recipe) if recipe else packing.source or NAMELESS,
        disks=packing.disks,
        length=str(packing.length),
        digest=packing_digest(packing),
        unit=str(unit) if unit != 1 else None,
        init=packing.source,
        recipe=recipe,
        collectively_stable=forbids_escape(packing),
    )


def from_record(record: dict[str, Any]) -> Origin:
    settings = [record[key] for key in RECIPE]
    rest = {key: value for key, value in record.items() if key not in RECIPE}
    return Origin(**rest, recipe=Recipe(*settings) if any(settings) else None)


def from_old_record(record: dict[str, Any]) -> Origin:
    """Before format version 3, only the name told the construction."""
    if not (match := _RECIPE_NAME.fullmatch(record["name"])):
        return Origin(**record, init=None if record["name"] == NAMELESS else record["name"])
    return Origin(**record, recipe=Recipe(match[1], match[2], int(match[3]), match[4]))


def labelled(origins: Sequence[Origin]) -> list[Origin]:
    keys = tuple(key for key in RECIPE if len({origin.settings[key] for origin in origins}) > 1)
    return [replace(origin, varied=keys) for origin in origins]
