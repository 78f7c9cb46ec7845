"""Checkpoints of `run`: one NumPy .npz archive, without pickles.

Its `header` is JSON with the `format`, the `version`, the `settings`, the number of `arrays`, and
the engines' revision as `source`. The arrays of run i are named `i/NAME`. Version 1 has these:

u, length: The positions, or the displacements from a nearly jammed start, and √V.
stream, steps, to_sample: The counter and increment of the random numbers, the steps so far, and the
    time to the next sample.
active, velocity, velocities, to_end, elapsed, virial, action: ECMC's state, with Σ r·v and ∫|v|²dt.
samples, sums: Rows as in `SampleRow` and `SumsRow` of `equilibrium/job.py`.
frames: The positions of the trajectory.

Version 2 adds:

looks: Rows as in `DiagnosticRow`.
anchor, moves, taken: The positions over √V at the first diagnostic sample, and the accepted trials
    and the samples so far.
status, flight, idle, clock, trapped, watched: The state of the tests for gridlock and stalling.

Version 3 adds:

crossings: The image counts of `u` in the two shortest cell vectors, if the run has a trajectory or
    an observable.
images: The image counts of `frames`.
waves: The two sums over relative positions at each diagnostic sample. Equal disks in a square have
    none.
observed0, observed1, …: The arrays that `observe` returned at each sample.
tracks, tracks1, tracks2: For molecular dynamics, each disk's `u` at its last update, the time of
    that, and its velocity.
now, due, active, target, velocity: For it too, the times of the last collision and the next sample,
    that collision's disks, and the first one's velocity. `virial` is then Σ r·Δv, and `action` is
    2NkT times the time.
state, state1, …, fault: For a sampler, the arrays of its own state, and 0 unless a step was faulty.
"""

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
