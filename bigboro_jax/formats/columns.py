"""Find out what each column of a table holds, from a row of names or else from its place."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bigboro_jax.formats.contents import SIZES
from bigboro_jax.formats.names import BRACKETS, column_meaning
from bigboro_jax.formats.text import Line, Rows, split, value
from precise.arrays import MAX_SIZE_RATIO
from precise.decimals import quote

UNNAMED_SIZE = "unnamed size"
LAYOUT = (
    "A layout that is read has the lines '# Lx = 8, Ly = 6' and 'x y radius', and below them "
    "nothing but one row for each disk, such as '1.5 2.5 0.5'."
)
_MOST_TYPES = 3  # in a column of numbers without a name
_ELEMENTS = 118

Table = list[tuple[str, ...]]  # The fields, column by column.


class Column(NamedTuple):
    meaning: str | None
    name: str  # If it is empty and the column has no meaning, it is skipped without a notice.


def named(names: Sequence[str]) -> list[Column]:
    return [Column(column_meaning(name), name) for name in names]


def words_of(line: Line) -> list[str]:
    """Return the fields of what follows the last colon. A bracket belongs to the word before it."""
    text = BRACKETS.sub(lambda found: re.sub(r"[\s,;:]", "", found[0]), line.bare)
    text = re.sub(r"[\s,;]{1,9}(?=[(\[])", "", text)
    return split(text.rpartition(":")[2].lstrip(" \t,;") if ":" in text else text)[0]


def find_names(line: Line) -> list[Column] | None:
    """Return the columns that a line names, if x and y are among them."""
    names = words_of(line)
    meanings = list(map(column_meaning, names))
    if meanings.count("x") == meanings.count("y") == 1 and not {"and", "="} & set(names):
        return named(names)
    return None


def _values(column: Sequence[str]) -> set[float | None]:
    return set(map(value, set(column)))


def _is_index(column: Sequence[str], disks: float | None) -> bool:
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
    """Say whether a column holds words, or at most so many different small whole numbers."""
    found = _values(column)
    return found == {None} or (len(found) <= most and found <= set(range(_ELEMENTS + 1)))


def _could_be_sizes(found: set[float | None]) -> bool:
    """Say whether an unnamed column could hold radii. Small whole numbers could also be types."""
    sizes = [size for size in found if size and size > 0]
    if len(sizes) < len(found) or found <= set(range(10)):
        return False
    return max(sizes) <= MAX_SIZE_RATIO * min(sizes) * (1 + 1e-6)


def fitted(line: Line, table: Table, disks: float | None) -> list[Column] | None:
    """Return the columns that a line names, or None if it is not their row of names.

    Names may be left over at the end, for columns without values.
    """
    if not (columns := find_names(line)):
        return None
    width, meanings = len(table), [column.meaning for column in columns]
    if width == len(columns) + 1:
        # R and pandas leave the index without a name, and the comment of XYZ the species.
        if _is_index(table[0], disks):
            return [Column("index", ""), *columns]
        if _is_type(table[0], 1 if width > 3 else 0):
            return [Column("type", ""), *columns]
    filled, empty = meanings[:width], meanings[width:]
    if len(filled) == width and {"x", "y"} <= set(filled) and (all(filled) or all(empty)):
        return columns
    if len(columns) > 2 and (all(meanings) or width > len(columns)):
        raise line.error(
            f"these are {len(columns)} names, but the rows have {width} fields. Name every column, "
            "or reword the line if it is a title."
        )
    return None


def _before_x(table: Table, xyz: bool, disks: float | None) -> list[str | None]:
    """Return the meanings of the columns that precede x: an optional index and an optional type."""
    width = len(table)
    meanings: list[str | None] = []
    # A constant third column is a size or z, which leaves only two for x and y.
    if _is_index(table[0], disks) and (width > 3 or len(_values(table[2])) > 1):
        meanings.append("index")
    if width == (at := len(meanings)) + 2:
        return meanings
    if xyz and width > 3 and not meanings:
        most = _ELEMENTS
    elif len(_values(table[at + 2])) == 1:
        most = 0
    else:
        most = _MOST_TYPES if meanings else 1
    return [*meanings, "type"] if _is_type(table[at], most) else meanings


def unnamed(rows: Rows, table: Table, xyz: bool, disks: float | None) -> list[Column]:
    """Take the columns as an index, a type, x and y, and then a constant z and a size."""
    width = len(table)
    if width == 2:
        return named("xy")
    meanings = [*_before_x(table, xyz, disks), "x", "y"]
    if width > max(3, 2 * len(rows)) and meanings[0] == "x" and (len(rows) < 3 or width > 9):
        raise rows.line(0).error(
            f"{width} numbers seem to put many disks in one row, as x₁ y₁ x₂ y₂ … or as all x and "
            f"then all y. {LAYOUT}"
        )
    for number in range(len(meanings), width):
        found, third = _values(table[number]), xyz and meanings[0] != "x" and meanings[-1] == "y"
        if third and meanings[0] == "index" and number == width - 1 and len(found) == 1:
            meanings.append("z" if found == {0} else None)  # It may be z or a size.
        elif third or found == {0}:
            meanings.append("z")
        elif found == {None}:  # Words that repeat are types, and others are labels.
            meanings.append("type" if 2 * len(set(table[number])) <= len(rows) + 1 else None)
        elif (len(found) == 1 or _could_be_sizes(found)) and UNNAMED_SIZE not in meanings:
            meanings.append(UNNAMED_SIZE)
        elif xyz and meanings[0] == "type":
            meanings.append(None)
        else:
            raise rows.line(0).error(
                f"column {number + 1} could be a z that varies, a type, a size or something else. "
                "Put a row of names above, such as 'x y radius', 'x y type' or 'id x y vx vy'."
            )
    return [Column(meaning, str(number + 1)) for number, meaning in enumerate(meanings)]


def check_title(line: Line, columns: list[Column]) -> None:
    """Refuse a line that seems to name x, y and the size otherwise than the columns are read."""
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", line.bare).lower())
    # Two words that differ only in x and y, such as xmm and ymm, name those columns.
    axes: dict[str, str] = {}
    for word in words:
        if "x" in word and (other := word.replace("x", "y")) in words:
            axes |= {word: "x", other: "y"}
    read = ["radius" if meaning == UNNAMED_SIZE else meaning for meaning, _ in columns]
    relevant = {"x", "y", *SIZES} if "radius" in read else {"x", "y"}
    meanings = (axes.get(word) or column_meaning(word) for word in words)
    said = list(dict.fromkeys(meaning for meaning in meanings if meaning in relevant))
    fields = words_of(line)
    one_each = len(fields) == len(columns) and all(value(field) is None for field in fields)
    if (one_each or {"x", "y"} <= {*said}) and said != [key for key in read if key in said]:
        raise line.error(
            f"this seems to name the columns, but not all of {quote(' '.join(fields))} is "
            "understood. Call them x, y, and radius or diameter, or reword it if it is a title."
        )
