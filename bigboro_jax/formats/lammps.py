"""Read the text dumps of LAMMPS, in the styles atom and custom."""

import re
from decimal import Decimal
from itertools import islice

from bigboro_jax.formats import words
from bigboro_jax.formats.contents import CELL, Contents
from bigboro_jax.formats.rows import Rows, finest_positions, read_rows
from bigboro_jax.formats.text import PADDING, is_comment, split, value
from precise import InputError
from precise.boxes import ZERO
from precise.decimals import arithmetic, parse_decimal
from precise.digits import EXACT, apparent_digits

_ITEM = re.compile(rf"[{PADDING}]*item:", re.I)
_OTHER_FILES = {
    "data file": r"[^#]*\bxlo\s+xhi\b",
    "YAML dump": r"\W*creator:\s*lammps|\W*keywords:\s*\[",
    "CFG dump": r"\s*h0\(1,1\)\s*=",
}
_NEEDED = "number of atoms", "box bounds", "atoms"

Item = tuple[list[str], Rows, str]  # The words after its name, the lines below, and its place.


def is_dump(lines: list[str], source: str) -> bool:
    top = list(islice(filter(str.strip, lines), 30))
    for kind, sign in _OTHER_FILES.items():
        if any(re.match(sign, line[:200], re.I) for line in top):
            raise InputError(
                f"{source} is a LAMMPS {kind}, and only dumps of the styles atom and custom are "
                "read. Write one with `write_dump all custom FILE id x y radius`, under a name "
                "that does not end in .yaml."
            )
    return any(map(_ITEM.match, top))


def _last_frame(contents: Contents, lines: list[str]) -> list[Item]:
    starts = [index for index, line in enumerate(lines) if _ITEM.match(line)]
    items: dict[str, Item] = {}
    frames = 1
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        if "atoms" in items:
            items, frames = {}, frames + 1
        title = " ".join(re.findall(r"[^\s,;|\"']+", lines[start].lower().partition(":")[2]))
        for name in filter(title.startswith, _NEEDED):
            rows = Rows(contents.source, lines, range(start + 1, end))
            place = f"{contents.source}, line {start + 1}"
            items[name] = title.removeprefix(name).split(), rows, place
    contents.read_last_of(frames)
    found = []
    for name in _NEEDED:
        extra, rows, place = items.get(name, ([], Rows("", [], []), ""))
        kept = [i for i in rows.indices if lines[i].strip(PADDING) and not is_comment(lines[i])]
        if not kept:
            raise InputError(
                f"the last frame of {contents.source} has no ITEM: {name.upper()}, or nothing "
                "below it. Restore the file, or remove that frame."
            )
        found.append((extra, Rows(contents.source, lines, kept), place))
    return found


def _read_box(contents: Contents, flags: list[str], rows: Rows, place: str) -> list[Decimal]:
    """State the cell vectors, and return the origin of the box."""
    general = "abc" in flags  # Rows are a side's vector and the origin, not bounds and a tilt.
    table = [
        [
            parse_decimal(text.replace(",", "."), f"{rows.place(row)}: a bound")
            for text in rows.fields(row)
        ]
        for row in range(min(len(rows), 3))
    ]
    if len(table) < 2 + general or min(map(len, table)) < (4 if general else 2):
        raise InputError(f"{place}: the bounds of the box are incomplete. Restore them.")
    if boundaries := [flag for flag in flags if re.fullmatch("[pfsm]{2}", flag)]:
        contents.state("boundary", " ".join(boundaries), place)
    if general:
        contents.state("vectors", " ".join(str(x) for row in table for x in row[:3]), place)
        return [row[3] for row in table[:2]]
    # The bounds of a triclinic box are those of the rectangular box that encloses it.
    xy, xz, yz = (row[2] if len(row) > 2 else ZERO for row in [*table, []][:3])
    origin = []
    with arithmetic():
        for key, (low, high, *_), shifts in (
            ("width", table[0], (ZERO, xy, xz, xy + xz)),
            ("height", table[1], (ZERO, yz)),
        ):
            origin.append(low - min(shifts))
            contents.state(key, f"{origin[-1]} {high - max(shifts)}", place)
    contents.state("tilt", str(xy), place)
    return origin


def _cell(contents: Contents) -> list[Decimal]:
    return [Decimal(contents.header[key].text if key in contents.header else 0) for key in CELL]


def _side(contents: Contents) -> Decimal:
    """Return the most that a scaled coordinate is multiplied by."""
    ax, ay, bx, by = _cell(contents)
    with arithmetic():
        return max(abs(ax) + abs(bx), abs(ay) + abs(by))


def _unscale(contents: Contents, origin: list[Decimal], place: str) -> None:
    """Convert fractions of the cell vectors, whose rounding error grows with the box."""
    (ax, ay, bx, by), side = _cell(contents), _side(contents)
    digits = apparent_digits([x for point in contents.points for x in point], Decimal(1))
    with arithmetic():
        contents.points = [
            (origin[0] + s * ax + (t * bx if bx else 0), origin[1] + t * by + (s * ay if ay else 0))
            for s, t in contents.points
        ]
    if digits < EXACT:
        contents.state("accuracy", f"5E{side.adjusted() + 1 - digits}", place)


def read_dump(lines: list[str], source: str) -> Contents:
    contents = Contents(source, expects_size=True)
    (_, count, _), box, (names, rows, place) = _last_frame(contents, lines)
    contents.state("disks", split(lines[count.indices[0]])[0][0], count.place(0))
    origin = _read_box(contents, *box)
    names = finest_positions(names, rows, float(_side(contents)))
    meanings = list(map(words.column_meaning, names))
    if "x" not in meanings or "y" not in meanings:
        raise InputError(f"{place} names no columns x and y. Dump the positions too.")
    read_rows(contents, rows, names)
    scaled = {names[meanings.index(axis)] in (f"{axis}s", f"{axis}su") for axis in "xy"}
    if len(scaled) > 1:
        raise InputError(f"{place}: only one of x and y is scaled. Dump both alike.")
    if True in scaled:
        _unscale(contents, origin, place)
    if "id" in names and len(contents.points) == len(rows):  # A dump's order changes with time.
        ids = [value(text) or 0 for text in rows.columns(len(names))[names.index("id")]]
        contents.reorder(sorted(range(len(ids)), key=ids.__getitem__))
    return contents
