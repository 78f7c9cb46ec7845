"""Extended XYZ, for OVITO and ASE. We parse it ourselves, as ASE would round to doubles.

Its frames and rows are those of a table. Only the comment line is its own.
"""

import re
from collections.abc import Sequence
from decimal import Decimal

from bigboro_jax.formats.columns import Column
from bigboro_jax.formats.contents import RECIPE, SIZES, magnified, written
from bigboro_jax.formats.keys import NUMERIC, Key
from bigboro_jax.formats.names import column_meaning, key_meaning
from bigboro_jax.formats.text import Line
from precise import Packing
from precise.decimals import arithmetic

_QUOTED = r""" "(?:\\.|[^"\\])*+" | '[^']*+' """
_ARRAY = r"\{[^}]*+\} | \[(?:[^][]|\[[^][]*+\])*+\]"
_BARE = r"""(?:[^\s=,;"]|,(?=[0-9]))++"""
_PAIR = re.compile(rf"({_QUOTED}|{_BARE})(?:\s*=\s*({_QUOTED}|{_ARRAY}|{_BARE}))?", re.X)
_EXTENDED = re.compile(r"""properties"?\s*=\s*["']?\w+:|lattice"?\s*=\s*["'\[{]""", re.I)
_OUR_KEYS = *RECIPE, "accuracy", "format"  # Each has the prefix bigboro_.
# Our trajectories and films also hold these, which are no part of a configuration.
_FILM_KEYS = "bigboro_film_version", "steps", "magnification", "clock"
_FILM_COLUMNS = "map_shift", "displacement", "moved", "active", "escaped", "ring"


def is_extended(text: str) -> bool:
    return bool(_EXTENDED.search(text))


def _pairs(line: Line) -> list[tuple[str, str]]:
    text = line.text
    if (cell := text.strip(",; \t")).startswith('"') and '=""' in cell:
        text = cell[1:-1].replace('""', '"')  # A spreadsheet's quotes.
    pairs: list[tuple[str, str]] = []
    for name, given in _PAIR.findall(text):
        if (
            not given
            and pairs
            and key_meaning(pairs[-1][0]) in NUMERIC
            and pairs[-1][1][-1:].isdigit()
        ):
            pairs[-1] = pairs[-1][0], f"{pairs[-1][1]} {name}"  # It is left over after a number.
        else:
            pairs.append((name.strip("\"'").lower(), given))
    return [(name, given.strip("\"'")) for name, given in pairs]


def _columns(properties: str, line: Line) -> list[Column]:
    columns: list[Column] = []
    for name, count in re.findall(r"([^:]+):[a-z]:([0-9]{1,4})", properties.lower()):
        meaning = "type" if name == "z" else column_meaning(name)  # Z is the atomic number.
        if name in ("pos", "positions") and count in ("2", "3"):
            columns += [Column(axis, axis) for axis in "xyz"[: int(count)]]
        elif meaning in ("x", "y", "z", "frame", "index", None):  # These are further properties.
            columns += [Column(None, "" if name in _FILM_COLUMNS else name)] * int(count)
        else:
            columns += [Column(meaning, name)] * int(count)
    if Column("x", "x") not in columns:
        raise line.error("Properties has no pos:R:3. Export the positions too.")
    return columns


def find_columns(heading: list[Line]) -> list[Column]:
    """Return the columns that Properties lists, if a line of the heading has that key."""
    for line in heading:
        if is_extended(line.text) and (properties := dict(_pairs(line)).get("properties")):
            return _columns(properties, line)
    return []


def find_keys(line: Line) -> list[Key]:
    pairs, skipped = _pairs(line), ["properties"]
    if "bigboro_film_version" in (entries := dict(pairs)):
        if entries.get("magnification") != "1.0":
            raise magnified(line.place)
        skipped += _FILM_KEYS
    if any(column.meaning in SIZES for column in find_columns([line])):
        skipped.append("sigma")  # Other codes mean the diameter by it.
    ours = {f"bigboro_{key}": key for key in _OUR_KEYS} | dict.fromkeys(_OUR_KEYS)
    return [
        Key(ours.get(name, key_meaning(name)), name, text, line)
        for name, text in pairs
        if text and name not in skipped
    ]


def heading(disks: int, cell: Sequence[str], depth: str, columns: str = "") -> str:
    """Return a frame's first two lines, without the last line break.

    `cell` is the width, the tilt and the height. `columns` names those that follow the radius.
    """
    width, tilt, height = cell
    return (
        f'{disks}\nLattice="{width} 0 0 {tilt} {height} 0 0 0 {depth}" '
        f'Properties=species:S:1:pos:R:3:radius:R:1{columns} pbc="T T F"'
    )


def format_xyz(packing: Packing) -> str:
    entries, cell, rows = written(packing)
    with arithmetic(6):
        depth = packing.largest_radius * Decimal(2)
    keys = "".join(f" bigboro_{key}={value}" for key, value in entries.items())
    lines = (f"X {row} 0 {radius:f}\n" for row, radius in zip(rows, packing.radii, strict=True))
    return f"{heading(packing.disks, cell, f'{depth:f}')}{keys}\n{''.join(lines)}"
