"""Checkpoints of `run`: one NumPy .npz archive, without pickles."""

import json
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bigboro_jax.storage.atomic import PathLike, replacing
from bigboro_jax.storage.fingerprint import unchanged
from bigboro_jax.storage.revision import REVISION
from precise import InputError, Notice

FORMAT, VERSION = "bigboro-jax checkpoint", 3
READABLE = (1, 2, 3)  # Each version only adds arrays and settings.
Runs = dict[int, dict[str, np.ndarray]]
_DAMAGE = BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError


def write_checkpoint(path: PathLike, settings: dict[str, Any], runs: Runs) -> None:
    arrays: dict[str, Any] = {
        f"{run}/{name}": array for run, saved in runs.items() for name, array in saved.items()
    }
    header = {"format": FORMAT, "version": VERSION, "settings": settings}
    header |= {"arrays": len(arrays), "source": REVISION}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _runs(archive: Any, header: dict[str, Any]) -> Runs:
    keys = set(archive.files) - {"header"}
    # Each array has a checksum, but the archive's list of them has none.
    if len(keys) != header.get("arrays", len(keys)):
        raise ValueError("arrays are missing")
    runs: Runs = {}
    for key in keys:
        run, field = key.split("/")
        runs.setdefault(int(run), {})[field] = archive[key]
    return runs


def stored_start(path: PathLike) -> str | None:
    """Return the digest of the start that a checkpoint records, or None."""
    with suppress(*_DAMAGE), Path(path).open("rb") as file, np.load(file) as archive:
        return json.loads(str(archive["header"]))["settings"]["start"]
    return None


def read_checkpoint(path: PathLike, settings: dict[str, Any]) -> Runs:
    """Return the saved runs, or none if there is no file yet. Refuse other settings."""
    if not Path(path).exists():
        return {}
    with Path(path).open("rb") as file:
        try:
            with np.load(file) as archive:
                header = json.loads(str(archive["header"]))
                name, version = header["format"], header["version"]
                if version in READABLE:
                    stored, runs = dict(header["settings"]), _runs(archive, header)
        except _DAMAGE:
            name = None
    if name != FORMAT:
        raise InputError(f"{path} is damaged, or is not a checkpoint. Give another file name.")
    if version not in READABLE:
        raise InputError(f"{path} has checkpoint format {version}. Upgrade bigboro-jax to read it.")
    for key, value in settings.items():
        if not unchanged(stored.get(key), value):
            raise InputError(
                f"{path} belongs to a run with another {key} ({stored.get(key)}, not {value}). "
                "Repeat its settings, or give another file name."
            )
    if header.get("source") != REVISION:
        warnings.warn(
            f"{path} was made by another revision of bigboro-jax's engines. It is resumed. "
            "If the change can affect the results, give another file name.",
            Notice,
            stacklevel=4,
        )
    return runs
