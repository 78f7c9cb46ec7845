"""Identify and read the columns of a text file that has one row for each disk."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from bigboro_jax.formats import words
from bigboro_jax.formats.contents import SIZES, Contents
from bigboro_jax.formats.text import check_size, significant_digits, split, value
from bigboro_jax.formats.words import Statement
from precise import InputError
from precise.arrays import MAX_SIZE_RATIO
from precise.decimals import MAX_DIGITS, parse_decimal, parse_positive, quote

# Numbers that are sure to be within the limits skip the general path, which is four times slower.
_SAFE = re.compile(
    rf"(-?[0-9]{{1,9}}(?:\.[0-9]{{1,{MAX_DIGITS}}})?(?:[eE](?:-[0-9][0-9]|\+0[0-3]))?)"
)
_PLAIN_ROW = re.compile(rf"\s*{_SAFE.pattern}[ \t]+{_SAFE.pattern}\s*")
_UNNAMED_SIZE = "unnamed size"
_MOST_TYPES = 3  # in a column without a name
_STATED = "length", "width", "height"

Meanings = list[str | None]


@dataclass(frozen=True)
class Rows:
    """Some lines of a file, by their indices."""

    source: str
    lines: list[str]
    indices: Sequence[int]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(self.source, self.lines, self.indices[part])

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.indices[row] + 1}"

    def fields(self, row: int) -> list[str]:
        check_size(line := self.lines[self.indices[row]], self.place(row))
        return split(line)[0]

    @property
    def width(self) -> int:
        """The number of fields in most of the first rows, so that a damaged row stands out."""
        widths = [len(self.fields(row)) for row in range(min(len(self), 9))]
        return max(2, max(widths, key=widths.count))

    def columns(self, width: int) -> list[tuple[str, ...]]:
        table = [self.fields(row) for row in range(len(self))]
        for row, fields in enumerate(table):
            if len(fields) != width:
                wanted = "x and y" if width == 2 else f"{width} fields"
                raise InputError(
                    f"{self.place(row)} should hold {wanted}, but has {len(fields)} field(s): "
                    f"{quote(' '.join(fields))}. Correct the row, or start it with # if it is "
                    "not a disk."
                )
        return list(zip(*table, strict=True))


def _values(column: Sequence[str]) -> set[float | None]:
    return set(map(value, set(column)))


def _is_index(column: Sequence[str], disks: int | None) -> bool:
    """Say whether a column counts the disks from 0 or 1, in any order, once or in each frame.

    A few numbers that repeat, as in 1 2 1 2, are rather types, unless the file states so few disks.
    """
    found = _values(column)
    if len(found) not in (len(column), disks) and (disks or len(found) <= _MOST_TYPES):
        return False
    once = len(set(column[: len(found)])) == len(found) > 1
    counts = any(found == set(range(first, first + len(found))) for first in (0, 1))
    return once and counts and len(column) % len(found) == 0


def _is_type(column: Sequence[str], most: int) -> bool:
    found = _values(column)
    return found == {None} or (len(found) <= most and found <= set(range(119)))


def _could_be_sizes(found: set[float | None]) -> bool:
    """Say whether an unnamed column could hold radii. Small whole numbers could also be types."""
    sizes = [size for size in found if size and size > 0]
    if len(sizes) < len(found) or found <= set(range(10)):
        return False
    return max(sizes) <= MAX_SIZE_RATIO * min(sizes) * (1 + 1e-6)


def _guess(rows: Rows, columns: list[tuple[str, ...]], xyz: bool, disks: int | None) -> Meanings:
    """Name the columns: an index, a type, x and y, and then a constant z and a size."""
    width = len(columns)
    meanings: Meanings = []
    if _is_index(columns[0], disks) and (width > 3 or len(_values(columns[2])) > 1):
        meanings.append("index")
    at = len(meanings)
    varies = len(_values(columns[min(at + 2, width - 1)])) > 1
    species = xyz and width > 3 and not at
    most = 119 if species else (_MOST_TYPES if at else 1) * varies
    if width > at + 2 and _is_type(columns[at], most):
        meanings.append("type")
    meanings += ["x", "y", "z"] if xyz and meanings and width > len(meanings) + 2 else ["x", "y"]
    if meanings[0] == "index" and meanings[-1] == "z" and width == len(meanings):
        height = _values(columns[-1])
        meanings[-1] = "z" if height == {0} or len(height) > 1 else "unread"  # Or a size.
    if len(rows) == 1 and width > 3 and meanings[0] == "x":
        raise _unknown_layout(rows, width, 3)
    for column in columns[len(meanings) :]:
        found = _values(column)
        if found == {None}:  # Words that repeat are types, and others are labels.
            meanings.append("type" if 2 * len(set(column)) <= len(column) + 1 else None)
        elif found == {0}:
            meanings.append("z")
        elif (len(found) == 1 or _could_be_sizes(found)) and _UNNAMED_SIZE not in meanings:
            meanings.append(_UNNAMED_SIZE)
        elif xyz and meanings[0] == "type":
            meanings.append("unread")
        else:
            raise _unknown_layout(rows, width, len(meanings) + 1)
    return meanings


def _unknown_layout(rows: Rows, width: int, column: int) -> InputError:
    if width > 2 * len(rows) and (len(rows) < 3 or width > 9):
        return InputError(
            f"{rows.place(0)} has {width} numbers, so this layout seems to put many disks in one "
            "row, as x₁ y₁ x₂ y₂ … or as all x and then all y. Give one row per disk."
        )
    return InputError(
        f"{rows.place(0)} has {width} columns, and column {column} could be a z that varies, a "
        "type, a size or something else. Put a row of names above, such as 'x y radius', "
        "'x y type' or 'id x y vx vy'."
    )


def _last_frame(contents: Contents, columns: dict[str | None, tuple[str, ...]], count: int) -> int:
    """Return the last frame's first row, judged by a column of times or of indices."""
    starts = [0]
    if times := columns.get("frame"):
        starts = [row for row in range(count) if not row or times[row] != times[row - 1]]
    if len(starts) in (1, count) and (index := columns.get("index")):
        starts = [row for row in range(count) if index[row] == index[0]]
    if len(starts) in (1, count):
        return 0
    if starts != list(range(0, count, starts[1])) or count % starts[1]:
        raise InputError(
            f"{contents.source} seems to hold {len(starts)} frames of different sizes, by its "
            "column of times or indices. Give one frame, or rename that column."
        )
    contents.read_last_of(len(starts))
    return starts[-1]


def _read_others(
    contents: Contents, rows: Rows, meaning: str | None, column: Sequence[str]
) -> None:
    """Take a column that must be the same for all disks."""
    spellings = {text.replace(",", "."): row for row, text in reversed(list(enumerate(column)))}
    first, name = column[0].replace(",", "."), f"{rows.place(0)}: {meaning}"
    usual = parse_decimal(first, name)
    for text, row in sorted(spellings.items(), key=lambda item: item[1]):
        number = parse_decimal(text, f"{rows.place(row)}: {meaning}")
        if meaning == "z" and abs(float(number) - float(usual)) > 1e-12:
            raise InputError(f"{rows.place(row)}: z differs from above. Give disks in one plane.")
        if meaning in _STATED:
            contents.state(meaning, text, rows.place(row))


def _read_sizes(contents: Contents, rows: Rows, key: str, column: Sequence[str]) -> None:
    known: dict[str, Decimal] = {}
    for row, text in enumerate(column):
        if text not in known:
            known[text] = parse_positive(text.replace(",", "."), f"{rows.place(row)}: the {key}")
    contents.state_sizes(key, [known[text] for text in column], rows.place(0))


def _read_points(contents: Contents, rows: Rows, xs: Sequence[str], ys: Sequence[str]) -> None:
    marks = {"."} if split(rows.lines[rows.indices[0]])[1] else set()
    for row, (x, y) in enumerate(zip(xs, ys, strict=True)):
        if marks == {"."} and _SAFE.fullmatch(x) and _SAFE.fullmatch(y):
            contents.points.append((Decimal(x), Decimal(y)))
            continue
        place, commas = rows.place(row), split(rows.lines[rows.indices[row]])[1]
        marks.update(mark for mark in ".," if mark in x + y + "." * commas)
        if len(marks) > 1:
            raise InputError(
                f"{place}: the decimal mark is not the same throughout, or the row is cut short. "
                "Use one kind of mark in every row, and no thousands separator."
            )
        x, y = x.replace(",", "."), y.replace(",", ".")
        contents.points.append((parse_decimal(x, f"{place}: x"), parse_decimal(y, f"{place}: y")))


def _read_plain(contents: Contents, rows: Rows) -> bool:
    """Read the rows quickly if each is just two numbers, and say whether that was so."""
    for index in rows.indices:
        if not (plain := _PLAIN_ROW.fullmatch(rows.lines[index])):
            contents.points.clear()
            return False
        contents.points.append((Decimal(plain[1]), Decimal(plain[2])))
    return True


def _check_end(rows: Rows, meanings: Meanings) -> None:
    """Refuse a file whose last coordinate or size may have been truncated."""
    alike = next((keys for keys in ("xy", SIZES, [_UNNAMED_SIZE]) if meanings[-1] in [*keys]), ())
    if len(rows) < 4 or rows.indices[-1] < len(rows.lines) - 1 or not alike:
        return
    table = zip(*rows[-100:].columns(len(meanings)), strict=True)
    *others, last = (
        text for row in table for text, key in zip(row, meanings, strict=True) if key in [*alike]
    )
    # A size that only starts as the others do, such as 1. for 1.4, would make a new kind of disk.
    stub = alike != "xy" and last not in others and any(x.startswith(last) for x in others)
    sizes = sorted(sum(map(str.isdigit, text)) for text in others)
    short = sum(map(str.isdigit, last)) < sizes[len(sizes) // 4] - 2 and last not in others
    exponents = [bool(re.search("[eEdD][+-][0-9][0-9]", text)) for text in (*others, last)]
    if stub or short or (all(exponents[:-1]) and not exponents[-1]):
        raise InputError(
            f"{rows.place(-1)} seems to be cut off: its last number is short, and no line break "
            "follows. Restore the file, or add the line break if it is complete."
        )


def _read_unnamed_sizes(contents: Contents, rows: Rows, column: Sequence[str]) -> None:
    place, varies = rows.place(0), len(_values(column)) > 1
    if not varies and (key := next((key for key in SIZES if key in contents.header), None)):
        contents.take([Statement(key, column[0].replace(",", "."), place, binding=False)])
        return
    _read_sizes(contents, rows, "radius", column)
    contents.advice["radius"] = (
        f"{place} has an unnamed column of {'numbers such as ' * varies}{quote(column[0])}, which "
        "is taken as the radius. If it is the diameter or z, name the columns or give --radius."
    )


def _skip_column(contents: Contents, name: str, column: Sequence[str], place: str) -> None:
    """Prepare a notice if a column with an unknown name may describe the disks or the box."""
    if words.states_shear(name, column):
        contents.take([Statement("tilted", f"column {name}", place, binding=False)])
    elif words.may_describe_system(name):
        contents.take([Statement(None, f"column {name}", place, binding=False)])
    elif name and _could_be_sizes(_values(column[:1000])):
        contents.possible_sizes = contents.possible_sizes or name


def _read_types(contents: Contents, columns: list[Sequence[str]]) -> None:
    """Take the column that tells the most types apart. A type 1.0 is the type 1."""
    column = max(columns, key=lambda column: len(set(column)))
    names = {text: text if value(text) is None else f"{value(text):.15g}" for text in set(column)}
    contents.types = [names[text] for text in column]


def finest_positions(names: list[str], rows: Rows, side: float | None = None) -> list[str]:
    """Blank the names of all positions but those with the most decimal places.

    LAMMPS calls them x, xu (unwrapped), xs and xsu (scaled by the box's `side`).
    """
    lower, scales = [name.lower() for name in names], {"": 1, "u": 1, "s": side, "su": side}
    found = {end: scale for end, scale in scales.items() if {f"x{end}", f"y{end}"} <= {*lower}}
    if len(found) < 2:
        return names
    table = rows[:1000].columns(len(names))

    def error(end: str) -> tuple[float, int]:
        texts = (text for axis in "xy" for text in table[lower.index(axis + end)])
        numbers = [parse_decimal(text.replace(",", "."), rows.place(0)) for text in texts]
        digits = min(max(map(significant_digits, numbers)), 16)
        last = max(x.copy_abs() for x in numbers).adjusted() + 1 - digits
        return 10.0**last * (found[end] or math.inf), lower.index(f"x{end}")

    others = {axis + end for end in found.keys() - {min(found, key=error)} for axis in "xy"}
    return ["" if name.lower() in others else name for name in names]


def read_rows(contents: Contents, rows: Rows, names: list[str] | None, xyz: bool = False) -> None:
    """Take the disks. `names` has one for each column. In `xyz`, z follows x and y."""
    if not rows:
        return
    width = len(names) if names else rows.width
    meanings = [words.column_meaning(name) for name in names or "xy"]
    if width > 2 or meanings != ["x", "y"] or not _read_plain(contents, rows):
        table = rows.columns(width)
        if not names and width > 2:
            disks = contents.count("disks") if "disks" in contents.header else None
            meanings = _guess(rows, table, xyz, disks)
        # Of two columns with one meaning, the first counts.
        columns = dict(reversed(list(zip(meanings, table, strict=True))))
        start = _last_frame(contents, columns, len(rows))
        rows, place = rows[start:], rows.place(start)
        _read_points(contents, rows, columns["x"][start:], columns["y"][start:])
        for number, (meaning, column) in enumerate(zip(meanings, table, strict=True)):
            if meaning in (*_STATED, "z"):
                _read_others(contents, rows, meaning, column[start:])
            elif meaning in SIZES:
                _read_sizes(contents, rows, meaning, column[start:])
            elif meaning == _UNNAMED_SIZE:
                _read_unnamed_sizes(contents, rows, column[start:])
            elif meaning == "unread":
                contents.take([Statement(None, f"column {number + 1}", place, binding=False)])
            elif names and not meaning:
                _skip_column(contents, names[number], column[start:], place)
        if "type" in columns:
            named = zip(meanings, table, strict=True)
            _read_types(contents, [column[start:] for key, column in named if key == "type"])
    _check_end(rows, meanings)
