"""`sweep.json`: what a result folder holds, and how it was made.

Besides `format`, `version`, `seed`, `engine` and `bits`, it has these keys:

spec: The sweep as it was last given. That of a comparison has the one key `comparison`.
packings: Each has a `digest` of its positions, radii and box, the `length` of a square box or else
    the `box`, the `radius_range` of unequal disks, and as `unit` a smallest radius other than 1.
packing: The only one of these, or null.
entries: Each is a point with its `runs` and the outcome of any search. A parameter that follows ε
    has its `factor` and `power`, and those of a user's algorithm are under `keywords`. `keyed_by`
    has any older fingerprints from which the point's keys in the journal were made.
platforms: Each has the versions of the package and of JAX, the engines' revision as `source`, the
    device and the executor.
"""

import json
from copy import deepcopy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from bigboro_jax.storage.atomic import write_text
from bigboro_jax.sweep.origins import Origin, from_old_record, from_record, labelled
from bigboro_jax.sweep.points import Entry, Point
from precise import InputError

FORMAT = "bigboro-jax sweep"
VERSION = 5
MANIFEST = "sweep.json"
JOURNAL = "journal.txt"
TABLE = "runs.csv"
COPIES = "packings"  # The folder for copies of the packings that were given as objects.


@dataclass
class Manifest:
    seed: int
    engine: str
    bits: int | None
    spec: Any
    entries: list[Entry]
    platforms: list[dict[str, Any]] = field(default_factory=list)

    @property
    def is_comparison(self) -> bool:
        return "comparison" in self.spec

    @property
    def origins(self) -> list[Origin]:
        return list(dict.fromkeys(entry.point.packing for entry in self.entries))

    @property
    def packing(self) -> dict[str, Any] | None:
        """The record of the sweep's packing, or None if it has several."""
        first, *others = self.origins
        return None if others else first.record()

    def provenance(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            **deepcopy({key: value for key, value in vars(self).items() if key != "entries"}),
            "packing": self.packing,
            "packings": [origin.record() for origin in self.origins],
        }

    def record(self) -> dict[str, Any]:
        numbers = {origin: number for number, origin in enumerate(self.origins)}
        entries = [
            {item.name: getattr(entry, item.name) for item in fields(Entry)}
            | {"point": entry.point.record() | {"packing": numbers[entry.point.packing]}}
            for entry in self.entries
        ]
        return self.provenance() | {"entries": entries}


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest.record(), indent=1) + "\n")


def _manifest(record: dict[str, Any], version: int) -> Manifest:
    """Versions 1 and 2 had one packing. Versions 4 and 5 only added keys, with defaults."""
    old, only = version < 3, record.pop("packing")
    origins = labelled(
        [from_old_record(only)] if old else [*map(from_record, record.pop("packings"))]
    )
    entries = []
    for entry in record.pop("entries"):
        settings = entry.pop("point")
        if "step_name" not in settings:  # Before version 5 there were only Metropolis and ECMC.
            trials = settings["delta"] or settings["algorithm"] == "metropolis-global"
            settings["step_name"] = "trials" if trials else "events"
        point = Point.of_record(settings, origins[0 if old else settings["packing"]])
        entries.append(Entry(point, **{"inherited": old} | entry))
    if not entries:
        raise ValueError("no points")
    return Manifest(entries=entries, **record)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give the --out folder of a sweep.")
    try:
        record = json.loads(path.read_bytes())
        kind, version = record.pop("format"), record.pop("version")
        if kind == FORMAT and version in range(1, VERSION + 1):
            return _manifest(record, version)
        newer = kind == FORMAT and version > VERSION
    except (ValueError, TypeError, LookupError, AttributeError):
        newer = False
    if newer:
        raise InputError(
            f"{folder} has format version {version}, and this bigboro-jax reads version "
            f"{VERSION} at most. Upgrade bigboro-jax."
        )
    raise InputError(
        f"{path} is damaged, or does not describe a sweep. Restore it, or use another folder."
    )
