"""Read the disks from rows whose columns are known."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from bigboro_jax.formats.columns import UNNAMED_SIZE, Column, Table
from bigboro_jax.formats.contents import SIDES, SIZES, Contents
from bigboro_jax.formats.names import unit_of
from bigboro_jax.formats.text import MISSING, Rows, split, value
from precise import InputError
from precise.decimals import MAX_DIGITS, parse_decimal, parse_positive, quote

# Numbers that are sure to be within the limits skip the general path, which is four times slower.
_SAFE = re.compile(
    rf"-?[0-9]{{1,9}}(?:\.[0-9]{{1,{MAX_DIGITS}}})?(?:[eE](?:-[0-9][0-9]|\+0[0-3]))?"
)
_LENGTHS = "x", "y", "z", *SIDES, *SIZES, UNNAMED_SIZE
_SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median|std\w*|min|max|count)\W*$", re.I)


def _kind(text: str) -> str:
    if (number := value(text)) is None:
        return "words" if text else "nothing"
    return "whole numbers" if number.is_integer() else "fractions"


def check_fit(rows: Rows, column: Sequence[str], number: int, meaning: str | None) -> None:
    """Refuse a row that has another kind of field in this column than most rows have."""
    kinds = {text: _kind(text) for text in set(column)}
    if meaning not in ("index", "type"):
        numeric = (text for text in kinds if value(text) is not None)
        kinds |= dict.fromkeys(numeric, "numbers")
    usual = Counter(map(kinds.__getitem__, column)).most_common(1)[0][0]
    if meaning == "index" and usual == "fractions":
        raise rows.line(0).error(
            f"the index is {quote(column[0])}. Name only the columns that the rows have."
        )
    for row, text in enumerate(column):
        # A column that is not used may hold any remark, or numbers of which some are missing.
        if kinds[text] != usual and (meaning or (usual == "numbers" and not MISSING.match(text))):
            raise rows.line(row).error(
                f"column {number + 1} is {quote(text)}, where the other rows have {usual}. Correct "
                "the row, or start it with # if it is no disk."
            )


def _check_labels(contents: Contents, rows: Rows, column: Sequence[str]) -> None:
    """Keep a summary from passing for a disk where its label stands among other words."""
    for label, count in Counter(column).items():
        if count == 1 and _SUMMARY.match(label):
            cause = "this is a summary, and no disk. Remove it, or start it with #."
            raise rows.line(column.index(label)).error(cause)
    if re.fullmatch(r"\D{3,}", label := column[-1]) and label not in column[:-1]:
        contents.notices.append(
            f"{rows.line(-1).place} is read as a disk, though no row above it has {quote(label)}. "
            "If it is a summary, start it with #."
        )


def _by_frame(contents: Contents, rows: Rows, name: str, column: Sequence[str]) -> list[int] | None:
    """Return the rows of the latest frame, or None if the column does not group the rows."""
    groups: dict[float | str, list[int]] = defaultdict(list)
    for row, text in enumerate(column):
        groups[text if (number := value(text)) is None else number].append(row)
    if len(groups) == len(column) > 1:
        contents.unused.append(f"column {name[:40]}")
    if len(groups) in (1, len(column)):
        return None
    # Words such as f9 and f10 are in the order of their numbers, and others in that of the file.
    order = {key: [*map(int, re.findall("[0-9]{1,18}", str(key)))] for key in groups}
    kept = groups[sorted(groups, key=lambda k: order[k] if isinstance(k, str) else [k])[-1]]
    if any(len(group) != len(kept) for group in groups.values()):
        raise rows.line(kept[0]).error(
            f"the column {quote(name)} gives {len(groups)} frames of different sizes, of which the "
            "last starts here. Give one frame, or rename that column."
        )
    contents.read_last_of(len(groups), f" ({name} = {column[kept[0]]})")
    return kept


def _by_index(contents: Contents, rows: Rows, column: Sequence[str]) -> list[int] | None:
    """Return the rows since the index last started again, or None if it never does."""
    size = len(set(column))
    if size in (1, len(column)):
        return None
    for start in range(0, len(column), size):
        if len(set(block := column[start : start + size])) < size:
            seen = Counter(block)
            row = max(range(len(block)), key=lambda row: (seen[block[row]], row))
            raise rows.line(start + row).error(
                f"the index {quote(block[row])} occurs again, but not in frames of equal size that "
                "follow each other. Give one frame, or add a column named frame."
            )
    contents.read_last_of(len(column) // size)
    return list(range(len(column) - size, len(column)))


def _only(rows: Rows, table: Table, kept: Sequence[int] | None) -> tuple[Rows, Table]:
    if not kept:
        return rows, table
    return rows.only(kept), [tuple(texts[row] for row in kept) for texts in table]


def _last_frame(
    contents: Contents, rows: Rows, table: Table, columns: list[Column]
) -> tuple[Rows, Table]:
    """Keep the last frame, as columns of frames and then a column of indices tell it."""
    for wanted in "frame", "index":
        for number, (meaning, name) in enumerate(columns):
            if meaning != wanted:
                continue
            if meaning == "frame":
                kept = _by_frame(contents, rows, name, table[number])
            else:
                kept = _by_index(contents, rows, table[number])
            rows, table = _only(rows, table, kept)
            if kept or meaning == "index":
                break
    return rows, table


def _numbers(rows: Rows, column: Sequence[str], meaning: str, comma: bool) -> list[Decimal]:
    """Parse a column of lengths. `comma` says that the decimal mark is a comma."""
    is_size = meaning in (*SIZES, UNNAMED_SIZE)
    if not (comma or is_size) and all(map(_SAFE.fullmatch, column)):
        return list(map(Decimal, column))
    parse, name = (parse_positive, f"the {meaning}") if is_size else (parse_decimal, meaning)
    known: dict[str, Decimal] = {}
    for row, text in enumerate(column):
        if text in known and not comma:
            continue
        # Among decimal commas, the row '1,5' is one number that has lost its neighbour.
        other = "." in text or split(rows.line(row).text)[1] if comma else "," in text
        if other and re.fullmatch(r"[-+0-9.,eEdD]+", text):
            raise rows.line(row).error(
                "the decimal mark is not the same throughout, or the row is cut short. Use one "
                "kind of mark in every row, and no thousands separator."
            )
        try:
            known[text] = parse(text.replace(",", "."), name)
        except InputError as error:
            raise rows.line(row).error(error) from None
    return [known[text] for text in column]


def _check_end(rows: Rows, columns: list[Column], table: Table) -> None:
    """Refuse a file whose last coordinate or size may have been truncated."""
    meaning = columns[-1].meaning
    alike = ("x", "y") if meaning in ("x", "y") else (meaning,)
    unfinished = len(rows) > 3 and rows.indices[-1] == len(rows.lines) - 1
    if not unfinished or meaning not in ("x", "y", *SIZES, UNNAMED_SIZE):
        return
    texts = (texts[-100:] for texts, (key, _) in zip(table, columns, strict=True) if key in alike)
    *others, last = (text for column in texts for text in column)
    # A size that only starts as the others do, such as 1. for 1.4, would make a new kind of disk.
    stub = len(alike) == 1 and any(text.startswith(last) for text in others)
    sizes = sorted(sum(map(str.isdigit, text)) for text in others)
    short = sum(map(str.isdigit, last)) < sizes[len(sizes) // 4] - 2
    exponents = [bool(re.search("[eEdD][+-][0-9][0-9]", text)) for text in (*others, last)]
    if last not in others and (stub or short or (all(exponents[:-1]) and not exponents[-1])):
        raise rows.line(-1).error(
            "seems to be cut off: its last number is short, and no line break follows. "
            "Restore the file, or add the line break if it is complete.",
            joint=" ",
        )


def _take_unnamed_sizes(contents: Contents, name: str, numbers: list[Decimal], place: str) -> None:
    varies = len(set(numbers)) > 1
    if not varies and (stated := [contents.header[key] for key in SIZES if key in contents.header]):
        if stated[0].number != numbers[0]:
            contents.unused.append(f"column {name[:40]}")
        return
    contents.state_sizes("radius", numbers, place)
    contents.advice["radius"] = (
        f"{place} has an unnamed column of {'numbers such as ' * varies}{quote(numbers[0])}, which "
        "is taken as the radius. If it is the diameter or z, name the columns or give --radius."
    )


def _take_types(contents: Contents, column: Sequence[str]) -> None:
    """Take the column if it tells more types apart than those before. A type 1.0 is the type 1."""
    names = {text: text if value(text) is None else f"{value(text):.15g}" for text in set(column)}
    if len(names) > len(set(contents.types or ())):
        contents.types = [names[text] for text in column]


def read_rows(
    contents: Contents, rows: Rows, columns: list[Column], table: Table, order: Sequence[int] = ()
) -> None:
    """Take the disks of the last frame, in `order` if that is given. `table` has their fields."""
    for number, ((meaning, _), texts) in enumerate(zip(columns, table, strict=True)):
        if meaning in ("index", "type", "frame") or not (meaning or number):
            check_fit(rows, texts, number, meaning)
        if meaning not in _LENGTHS and len(rows) > 2:
            _check_labels(contents, rows, texts)
    _check_end(rows, columns, table)
    rows, table = _last_frame(contents, *_only(rows, table, order), columns)
    comma, place, axes = rows.decimal_comma, rows.line(0).place, {}
    for (meaning, name), texts in zip(columns, table, strict=True):
        if meaning == "type":
            _take_types(contents, texts)
        elif not meaning and name:
            contents.unused.append(f"column {name[:40]}")
        if meaning is None or meaning not in _LENGTHS:
            continue
        numbers = _numbers(rows, texts, meaning, comma)
        contents.state_unit(unit_of(name), f"the column {quote(name)} of {contents.source}")
        if meaning in SIZES:
            contents.state_sizes(meaning, numbers, place)
        elif meaning == UNNAMED_SIZE:
            _take_unnamed_sizes(contents, name, numbers, place)
        elif meaning in SIDES:
            for side in dict.fromkeys(numbers):
                contents.state(meaning, side, rows.line(numbers.index(side)).place)
        elif meaning == "z":
            for z in dict.fromkeys(numbers):
                if abs(float(z) - float(numbers[0])) > 1e-12:
                    cause = "z differs from above. Give disks in one plane."
                    raise rows.line(numbers.index(z)).error(cause)
        else:
            axes[meaning] = numbers
    contents.points = list(zip(axes["x"], axes["y"], strict=True))
