"""Extended XYZ, for OVITO and ASE. We parse it ourselves, as ASE would round to doubles.

Its frames and rows are those of a table. Only the comment line is its own.
"""

import re
from collections.abc import Sequence
from decimal import Decimal

from bigboro_jax.formats import words
from bigboro_jax.formats.contents import magnified, written
from bigboro_jax.formats.words import Statement
from precise import InputError, Packing
from precise.decimals import arithmetic

_QUOTED = r""" "(?:\\.|[^"\\])*+" | '[^']*+' """
_ARRAY = r"\{[^}]*+\} | \[(?:[^][]|\[[^][]*+\])*+\]"
_BARE = r"""(?:[^\s=,;"]|,(?=[0-9]))++"""
_PAIR = re.compile(rf"({_QUOTED}|{_BARE})(?:\s*=\s*({_QUOTED}|{_ARRAY}|{_BARE}))?", re.X)
_OURS = "core", "chain", "layers", "phi", "accuracy", "format"


def is_extended(line: str) -> bool:
    return bool(re.search(r"""(?i)properties"?\s*=\s*["']?\w+:|lattice"?\s*=\s*["'\[{]""", line))


def whole_frames(lines: list[str]) -> tuple[int, int]:
    """Return how many frames can be skipped by their counts, and the line that follows them."""
    starts, at = [], 0
    while at + 1 < len(lines) and re.fullmatch(r"\s*[0-9]{1,12}\s*", lines[at]):
        if not is_extended(lines[at + 1]):
            break
        starts.append(at)
        at += int(lines[at]) + 2
    return (len(starts) - 1, starts[-1]) if starts else (0, 0)


def _names(properties: str, place: str) -> list[str]:
    """Return one name for each column."""
    names: list[str] = []
    for name, count in re.findall(r"([^:]+):[a-z]:([0-9]{1,4})", properties.lower()):
        if name in ("pos", "positions") and count in ("2", "3"):
            names += "xyz"[: int(count)]
        else:
            # Z is the atomic number, and a column named x or time is one more property.
            other = words.column_meaning(name) in ("x", "y", "z", "frame", "index")
            names += ["type" if name == "z" else "" if other else name] * int(count)
    if "x" not in names:
        raise InputError(f"{place}: Properties has no pos:R:3. Export the positions too.")
    return names


def read_comment(line: str, place: str) -> tuple[list[Statement], list[str] | None]:
    """Return what the line states, and the names of the columns if it has them."""
    if (cell := line.strip(",; \t")).startswith('"') and '=""' in cell:
        line = cell[1:-1].replace('""', '"')  # A spreadsheet's quotes.
    pairs = [(key.strip("\"'").lower(), text.strip("\"'")) for key, text in _PAIR.findall(line)]
    if "bigboro_film_version" in (entries := dict(pairs)) and entries.get("magnification") != "1.0":
        raise magnified(place)
    names = next((_names(text, place) for key, text in pairs if key == "properties"), None)
    sized = any(words.column_meaning(name) in ("radius", "diameter") for name in names or ())
    said = list(words.prose(" ".join(key for key, text in pairs if not text), place))
    for key, text in pairs:
        if key.startswith("bigboro_") and (own := key.removeprefix("bigboro_")) in _OURS:
            said.append(Statement(own, text, place))
        elif key == "comment":
            said += words.prose(text, place)
        elif key == "sigma" and sized:  # Other codes mean the diameter by it.
            continue
        elif text and key != "properties" and key not in _OURS:
            said += words.entry(key, text, place)
    return said, names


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
