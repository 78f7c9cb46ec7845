"""Checkpoints of `run`: one NumPy .npz archive, without pickles."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bigboro_jax.formats.atomic import PathLike, replacing
from precise import InputError

FORMAT, VERSION = "bigboro-jax checkpoint", 1
Runs = dict[int, dict[str, np.ndarray]]


def write_checkpoint(path: PathLike, settings: dict[str, Any], runs: Runs) -> None:
    header = json.dumps({"format": FORMAT, "version": VERSION, "settings": settings})
    arrays: dict[str, Any] = {
        f"{run}/{name}": array for run, saved in runs.items() for name, array in saved.items()
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=header, **arrays)


def read_checkpoint(path: PathLike, settings: dict[str, Any]) -> Runs:
    """The saved runs, or none if there is no file yet. Refuses one made with other settings."""
    if not Path(path).exists():
        return {}
    runs: Runs = {}
    try:
        with Path(path).open("rb") as file, np.load(file) as archive:
            header = json.loads(str(archive["header"]))
            name, version, stored = header["format"], header["version"], header["settings"]
            for key in set(archive.files) - {"header"} if version == VERSION else ():
                run, field = key.split("/")
                runs.setdefault(int(run), {})[field] = archive[key]
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        name = None
    if name != FORMAT:
        raise InputError(f"{path} is damaged, or is no checkpoint. Give another file name.")
    if version != VERSION:
        raise InputError(f"{path} has checkpoint format {version}. Upgrade bigboro-jax to read it.")
    for key, value in settings.items():
        if stored.get(key) != value:
            raise InputError(
                f"{path} belongs to a run with another {key} ({stored.get(key)}, not {value}). "
                "Repeat its settings, or give another file name."
            )
    return runs
