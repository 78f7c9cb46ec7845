"""Read the text dumps of LAMMPS, in the styles atom and custom."""

import re
from decimal import Decimal
from itertools import islice

from bigboro_jax.formats.columns import Column, Table, named
from bigboro_jax.formats.contents import CELL, Contents
from bigboro_jax.formats.rows import read_rows
from bigboro_jax.formats.text import PADDING, Line, Rows, significant_digits, value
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
        filled = (i for i in rows.indices if lines[i].strip(PADDING))
        kept = [i for i in filled if not Line(lines[i], "", 0).is_comment]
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
            parse_decimal(text.replace(",", "."), f"{rows.line(row).place}: a bound")
            for text in rows.fields(row)
        ]
        for row in range(min(len(rows), 3))
    ]
    if len(table) < 2 + general or min(map(len, table)) < (4 if general else 2):
        raise InputError(f"{place}: the bounds of the box are incomplete. Restore them.")
    boundaries = [flag for flag in flags if re.fullmatch("[pfsm]{2}", flag)]
    if set(boundaries[:2]) - {"pp"}:
        contents.state_walls(" ".join(boundaries), place)
    if max(map(len, table)) > (4 if general else 3):
        raise InputError(f"{place}: the bounds of the box have too many numbers. Restore them.")
    if general:
        contents.state_vectors([x for row in table for x in row[:3]], place)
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
            contents.state(key, high - max(shifts) - origin[-1], place)
    contents.state("tilt", xy, place)
    return origin


def _cell(contents: Contents) -> list[Decimal]:
    return [contents.header[key].number if key in contents.header else ZERO for key in CELL]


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


def _finest_positions(names: list[str], table: Table, side: float, place: str) -> str:
    """Return the ending of the positions with the most decimal places.

    LAMMPS calls them x, xu (unwrapped), xs and xsu (scaled by the box's `side`).
    """
    scales = {"": 1, "u": 1, "s": side, "su": side}
    found = [end for end in scales if {f"x{end}", f"y{end}"} <= {*names}]
    if not found:
        raise InputError(f"{place} names no columns x and y of one kind. Dump both alike.")

    def error(end: str) -> tuple[float, int]:
        texts = (text for axis in "xy" for text in table[names.index(axis + end)][:1000])
        numbers = [parse_decimal(text.replace(",", "."), f"{place}: a position") for text in texts]
        digits = min(max(map(significant_digits, numbers)), 16)
        last = max(x.copy_abs() for x in numbers).adjusted() + 1 - digits
        return 10.0**last * scales[end], names.index(f"x{end}")

    return min(found, key=error) if len(found) > 1 else found[0]


def read_dump(lines: list[str], source: str) -> Contents:
    contents = Contents(source, expects_size=True)
    (_, count, _), box, (names, rows, place) = _last_frame(contents, lines)
    contents.state("disks", " ".join(count.fields(0)), count.line(0).place)
    origin = _read_box(contents, *box)
    table = rows.columns(len(names))
    end = _finest_positions(names, table, float(_side(contents)), place)
    columns = [
        Column(None, "") if meaning in ("x", "y") and name[1:] != end else Column(meaning, name)
        for meaning, name in named(names)
    ]
    # A dump's order changes with time.
    ids = [value(text) or 0 for text in table[names.index("id")]] if "id" in names else []
    read_rows(contents, rows, columns, table, sorted(range(len(ids)), key=ids.__getitem__))
    if end.startswith("s"):
        _unscale(contents, origin, place)
    return contents
