"""`sweep.json`: what a result folder holds, and how it was made."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bigboro_jax.formats.atomic import write_text
from bigboro_jax.model.counts import REJECTION_FREE
from bigboro_jax.sweep.points import Entry, Point
from precise import InputError

FORMAT = "bigboro-jax sweep"
MANIFEST = "sweep.json"
JOURNAL = "journal.txt"
TABLE = "runs.csv"


def _version(engine: Any) -> int:
    """Only counts beyond 64 bits need version 2, so earlier releases read all other folders."""
    return 2 if engine == REJECTION_FREE else 1


@dataclass
class Manifest:
    seed: int
    packing: dict[str, Any]
    engine: str
    bits: int | None
    spec: Any
    entries: list[Entry]
    platforms: list[dict[str, Any]] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        version = _version(self.engine)
        entries = [asdict(entry) | {"point": entry.point.record()} for entry in self.entries]
        return {"format": FORMAT, "version": version, **asdict(self), "entries": entries}


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest.record(), indent=1) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give the --out folder of a sweep.")
    try:
        record = json.loads(path.read_bytes())
        kind, version = record.pop("format"), record.pop("version")
        known = _version(record.get("engine"))
        if (kind, version) == (FORMAT, known):
            stored = record.pop("entries")
            entries = [Entry(Point(**entry.pop("point")), **entry) for entry in stored]
            return Manifest(entries=entries, **record)
        newer = kind == FORMAT and version > known
    except (ValueError, TypeError, KeyError, AttributeError):
        newer = False
    if newer:
        raise InputError(
            f"{folder} has format version {version}, and this bigboro-jax reads version "
            f"{known} for its engine. Upgrade bigboro-jax."
        )
    raise InputError(
        f"{path} is damaged, or does not describe a sweep. Restore it, or use another folder."
    )
