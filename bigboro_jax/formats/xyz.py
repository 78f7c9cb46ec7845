"""Extended XYZ, for OVITO and ASE. Parsed here, because ASE would round the digits to doubles."""

import re
import warnings
from decimal import Decimal

from bigboro_jax.formats.contents import Contents, describe
from precise import InputError, Notice, Packing
from precise.decimals import arithmetic, parse_decimal, quote

_ENTRY = re.compile(r'\b(\w+)\s*=\s*(?:"([^"]*)"|(\S+))')
_COUNT = re.compile(r"\s*[0-9]{1,12}\s*")


def is_xyz(lines: list[str]) -> bool:
    """A count, a comment, then a row of at least a species and three coordinates."""
    return len(lines) > 2 and bool(_COUNT.fullmatch(lines[0])) and len(lines[2].split()) >= 4


def _last_frame(lines: list[str], source: str) -> range:
    """The indices of its rows."""
    frames, start = [], 0
    end = next(index for index in range(len(lines), 0, -1) if lines[index - 1].strip())
    while start < end:
        place = f"{source}, line {start + 1}"
        if not _COUNT.fullmatch(lines[start]):
            raise InputError(
                f"{place} should start a frame with its number of disks, but is "
                f"{quote(lines[start])}. Correct the count of the frame above."
            )
        frames.append(range(start + 2, start := start + 2 + int(lines[start])))
        if start > end:
            raise InputError(
                f"{place} calls for {len(frames[-1])} disks, but the file ends at line {end}. "
                "Restore the rows, or correct the count."
            )
    if len(frames) > 1:
        warnings.warn(f"{source} has {len(frames)} frames: reading the last.", Notice, stacklevel=4)
    return frames[-1]


def _columns(properties: str, place: str) -> tuple[dict[str, int], int]:
    """Where each property starts, and the width of a row."""
    starts, width = {}, 0
    for name, count in re.findall(r"([^:]+):[a-z]:([0-9]{1,4})", properties.lower()):
        starts[name] = width
        width += int(count)
    if "pos" not in starts or starts["pos"] + 3 > width:
        raise InputError(f"{place}: Properties has no pos:R:3. Export the positions too.")
    return starts, width


def _side(lattice: str, place: str) -> str:
    cell = [parse_decimal(text, f"{place}: a Lattice entry") for text in lattice.split()]
    if len(cell) != 9 or cell[0] != cell[4] or any(cell[index] for index in (1, 2, 3, 5)):
        raise InputError(f"{place}: the Lattice is not a square in x and y. Give a square box.")
    return str(cell[0])


def read_xyz(lines: list[str], source: str) -> Contents:
    contents, rows = Contents(source), _last_frame(lines, source)
    place = f"{source}, line {rows.start}"
    found = _ENTRY.findall(lines[rows.start - 1])
    info = {key.lower(): quoted or bare for key, quoted, bare in found}
    if "lattice" in info:
        contents.state("length", _side(info["lattice"], place), place)
    for key in ("core", "chain", "layers", "phi", "accuracy"):
        if f"bigboro_{key}" in info:
            contents.state(key, info[f"bigboro_{key}"], place)
    starts, width = _columns(info.get("properties", "species:S:1:pos:R:3"), place)
    at, height = starts["pos"], None
    for index in rows:
        place, fields = f"{source}, line {index + 1}", lines[index].split()
        if len(fields) != width:
            raise InputError(f"{place} has {len(fields)} fields, not {width}. Complete the row.")
        x, y, z = (parse_decimal(text, f"{place}: a coordinate") for text in fields[at : at + 3])
        if height is not None and z != height:
            raise InputError(f"{place}: z differs from the row above. Give disks in one plane.")
        height = z
        if "radius" in starts:
            contents.state("radius", fields[starts["radius"]], place)
        contents.points.append((x, y))
    return contents


def format_xyz(packing: Packing) -> str:
    entries = describe(packing)
    length, radius = entries.pop("length"), f"{packing.radius:f}"
    with arithmetic(6):
        depth = packing.radius * Decimal(2)
    header = [
        f'Lattice="{length} 0 0 0 {length} 0 0 0 {depth:f}"',
        'Properties=species:S:1:pos:R:3:radius:R:1 pbc="T T F"',
        *(f"bigboro_{key}={value}" for key, value in entries.items()),
    ]
    rows = [f"X {x:f} {y:f} 0 {radius}\n" for x, y in packing.positions]
    return f"{packing.disks}\n{' '.join(header)}\n{''.join(rows)}"
