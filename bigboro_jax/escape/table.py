"""Escape runs as a table with one row a run: a sweep's runs.csv, and what `escape --out` writes."""

import csv
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from bigboro_jax.numbers import counts
from bigboro_jax.storage.atomic import PathLike, replacing

# For each column an array with an entry for each run, or one value for all of them. A column that
# is left out or None does not apply. The key "further" holds parameters without a fixed column.
Part = Mapping[str, Any]

_FIRST = {
    "algorithm": "U",
    "epsilon": "f8",
    "parameter": "f8",
    "run": "i8",
    "status": "U10",
    "time": "i8",
    "optimal": "?",
    "turn": "U",
    "refresh": "f8",
    "rattle": "f8",
    "gamma": "f8",
    "sampling_time": "f8",
    "max_steps": "i8",
}
_SKIPPING = {"time": "f8", "max_steps": "f8", "max_work": "i8"}
_LAST = {
    "disk": "i8",
    "clock": "f8",
    "ring": "U",
    "core": "U",
    "chain": "U",
    "layers": "i8",
    "phi": "f8",
    "seed": "u8",
    "engine": "U",
    "init": "U",
}
_CRITERIA = {"moved": "f8", "until": "U"}  # A table has these only if one of its runs does.
_KNOWN = _FIRST | _SKIPPING | _LAST | _CRITERIA
_ABSENT = {"U": "", "i8": -1, "f8": np.nan}
_USERS_TEXT = ("algorithm", "init")
_ROWS_AT_ONCE = 4096  # As Python objects, cells take several times the memory of the arrays.


def columns(engine: str, parts: Sequence[Part]) -> dict[str, str]:
    """Return the names of the columns in order, with their NumPy types."""
    used = {key: kind for key, kind in _CRITERIA.items() if any(part.get(key) for part in parts)}
    used |= {name: "f8" for part in parts for name in part if name not in _KNOWN}
    return _FIRST | (_SKIPPING if engine == counts.REJECTION_FREE else {}) | _LAST | used


def _further(part: Part) -> dict[str, float]:
    given = part.get("further", {})
    return {f"parameter_{name}" if name in _KNOWN else name: given[name] for name in given}


def _applicable(parts: Iterable[Part]) -> list[Part]:
    """Keep what has a column, without γ where another criterion has replaced the paper's."""
    return [
        {name: part.get(name) for name in _KNOWN}
        | ({"gamma": None} if any(map(part.get, _CRITERIA)) else {})
        | _further(part)
        for part in parts
    ]


def ring_cells(rings: Iterable[Iterable[int]]) -> np.ndarray:
    """Join each ring's disks with spaces, and leave out the padding of −1."""
    cells = (" ".join(str(disk) for disk in ring if disk >= 0) for ring in rings)
    return np.fromiter(cells, object)  # As text, every row would be as wide as the longest ring.


def as_array(parts: Sequence[Part], engine: str) -> np.ndarray:
    """Build a structured array, with −1, NaN or "" where a column does not apply."""
    kinds = columns(engine, parts := _applicable(parts))
    if any(float(part["epsilon"]) < sys.float_info.min for part in parts):
        kinds.update(epsilon="U", rattle="U")  # A double would round these to zero.
    filled = [
        {
            name: _ABSENT[kind] if part.get(name) is None else part[name]
            for name, kind in kinds.items()
        }
        for part in parts
    ]
    for name in [name for name, kind in kinds.items() if kind == "U"]:
        lengths = (np.strings.str_len(np.asarray(part[name], str)) for part in filled)
        kinds[name] = f"U{max(np.max(length, initial=1) for length in lengths)}"
    ends = np.cumsum([len(part["run"]) for part in parts])
    table = np.empty(ends[-1], list(kinds.items()))
    for rows, part in zip(np.split(table, ends[:-1]), filled, strict=True):
        for name, value in part.items():
            rows[name] = value
    return table


def text_cell(text: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text


def _cells(name: str, kind: str, value: Any, runs: int) -> list[Any]:
    cells = value.tolist() if isinstance(value, np.ndarray) else [value]
    if value is None:
        pass
    elif name in _USERS_TEXT:
        cells = list(map(text_cell, cells))
    elif name in _SKIPPING and kind == "f8":
        cells = list(map(counts.plain, cells))
    elif name in ("disk", "clock"):
        cells = [None if cell < 0 or math.isnan(cell) else cell for cell in cells]
    return cells if isinstance(value, np.ndarray) else cells * runs


def _blocks(part: Part) -> Iterator[Part]:
    for first in range(0, len(part["run"]), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        yield {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in part.items()}


def write_csv(path: PathLike, parts: Iterable[Part], engine: str) -> None:
    """Write the table atomically. A cell that does not apply is empty."""
    kinds = columns(engine, parts := _applicable(parts))
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(text_cell, kinds))
        for part in chain.from_iterable(map(_blocks, parts)):
            runs = len(part["run"])
            cells = (_cells(name, kind, part.get(name), runs) for name, kind in kinds.items())
            writer.writerows(zip(*cells, strict=True))
