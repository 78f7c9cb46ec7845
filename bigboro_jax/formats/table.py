"""Read and write text with one row for each disk: BigBoro's files, tables and XYZ."""

import re

from bigboro_jax.formats import xyz
from bigboro_jax.formats.columns import (
    LAYOUT,
    Column,
    Table,
    check_title,
    find_names,
    fitted,
    unnamed,
    words_of,
)
from bigboro_jax.formats.contents import Contents, written
from bigboro_jax.formats.frames import COUNT, Frame, find_frames, form_of, keys_in_force, last_frame
from bigboro_jax.formats.keys import find_keys, take_key
from bigboro_jax.formats.rows import check_fit, read_rows
from bigboro_jax.formats.text import Line, Rows, significant_digits, value
from precise import Packing
from precise.construction import build
from precise.contacts import exact_recipe
from precise.decimals import arithmetic, quote, unit


def _skip(contents: Contents, line: Line) -> None:
    contents.unused.append(f"{quote(line.text.strip())} in line {line.number}")


def _without_comment(frame: Frame, rows: Rows) -> Rows:
    """Move the second line of XYZ to the heading. It is free text, and may look like a row."""
    if len(rows) < 2 or len(rows) - 1 != frame.disks:
        return rows
    rest = rows.only(range(1, len(rows)))
    if form_of(rows.line(0).text) == form_of(rest.line(0).text):
        largest = max(value(text) or 0 for row in range(len(rest)) for text in rest.fields(row))
        if any((value(text) or 0) < largest for text in rows.fields(0)[:2]):
            return rows  # One disk too many, rather than the sides of the box.
    frame.heading.append(rows.line(0))
    return rest


def _without_count_row(contents: Contents, rows: Rows) -> Rows:
    """Drop a first row 'N L', which looks like a disk but counts the others, in each frame."""
    count, *rest = rows.fields(0)
    if not COUNT.fullmatch(count) or (size := int(count) + 1) < 3 or len(rows) % size:
        return rows
    if any(rows.fields(row)[0] != count for row in range(0, len(rows), size)):
        return rows
    others = [rows.fields(row) for row in range(1, min(size, 100))]
    longer = sum(len(fields[0]) > len(count) + (2 if size < 5 else 0) for fields in others)
    if len(rest) + 1 == len(others[0]) and 4 * longer < 3 * len(others):
        if size >= 5 and len(rest) == 1:
            contents.notices.append(
                f"{rows.line(0).place} is read as a disk, though it starts with the number of the "
                "rows below it. If it is a heading, start it with #."
            )
        return rows
    contents.read_last_of(len(rows) // size)
    contents.notices.append(
        f"{rows.line(-size).place} is read as a heading that counts the {count} disks, and the "
        f"rest of it is not used. If it is a disk, write {count}.0."
    )
    return rows.only(range(1 - size, 0))


def _check_lone_number(rows: Rows) -> None:
    if form_of(rows.line(0).text) == "n":
        raise rows.line(0).error(
            "one number without a name could be the dimension, the number of disks, a diameter or "
            f"the box length. {LAYOUT}"
        )


def _named_columns(
    contents: Contents, above: list[Line], table: Table, disks: float | None
) -> list[Column] | None:
    """Return the columns that the last row of names gives, of those that fit the table."""
    for at in reversed(range(len(above))):
        if columns := fitted(above[at], table, disks):
            contents.unused += [f"the empty column {c.name[:40]}" for c in columns[len(table) :]]
            for line in above[at + 1 :]:  # It may be a row of units, or a damaged row.
                if not line.is_comment and re.search(r"\w", line.text) and not find_keys(line):
                    _skip(contents, line)
            return columns[: len(table)]
    return None


def _may_be_no_title(line: Line, rows: Rows) -> bool:
    """Say whether a title with a field for each column may be unknown names, or a damaged row."""
    if find_keys(line) or find_names(line) or len(words_of(line)) != rows.width:
        return False
    has_fractions = re.search("[0-9][.,][0-9]", " ".join(rows.fields(0)))
    return not (has_fractions and re.search(r"\b[0-9]", line.text))


def _columns(
    contents: Contents, heading: list[Line], rows: Rows, is_xyz: bool, disks: float | None
) -> tuple[list[Column], Table]:
    """Find the columns by their names, or else by their places."""
    table = rows.columns(rows.width)
    above = [line for line in heading if line.number <= rows.indices[0]]
    if not (columns := _named_columns(contents, above, table, disks)):
        for number, column in enumerate(table if len(table) > 2 else ()):
            check_fit(rows, column, number, "unnamed")
        columns = unnamed(rows, table, is_xyz, disks)
        for line in heading:
            if not find_keys(line) or find_names(line):
                check_title(line, columns)
    if above and not is_xyz and _may_be_no_title(above[-1], rows):
        _skip(contents, above[-1])
    return columns, table


def _check_positions(contents: Contents, rows: Rows, columns: list[Column]) -> None:
    """Keep the numbers of columns or rows, and fractions of the box, from passing for lengths."""
    if len(rows) > 3 and rows.fields(0) == [str(number) for number in range(len(columns))]:
        sizes = sorted(significant_digits(x) for point in contents.points[-100:] for x in point)
        if sizes[len(sizes) // 4] > 3:
            raise rows.line(0).error(
                "could be a disk at (0, 1), or the column numbers that pandas writes. Remove "
                "it, or write it as 0.0 and 1.0.",
                joint=" ",
            )
    xs = [str(x) for x, _ in contents.points[:100]]
    if len(xs) > 3 and any(xs == [str(k + row) for row in range(len(xs))] for k in (0, 1)):
        contents.notices.append(
            f"in {contents.source}, x counts the rows. If that column is an index, y is missing."
        )
    name = next(name for meaning, name in columns if meaning == "x")
    if name.lower() in ("xs", "xsu") and all(abs(x) < 2 for xy in contents.points for x in xy):
        contents.notices.append(
            f"the column {name} of {contents.source} is read as a length. If the positions are "
            "fractions of the box, multiply them by its sides, or give the LAMMPS dump itself."
        )


def read_table(lines: list[str], source: str) -> Contents:
    contents, frames = Contents(source), find_frames(lines, source)
    frame = last_frame(contents, frames, lines)
    # Each frame of extended XYZ stands alone, and in a table a heading holds until it is replaced.
    frames = [*frames[:-1], frame] if contents.frames > 1 and not frame.extended else [frame]
    rows = Rows(source, lines, frame.rows)
    if frame.count:
        rows = _without_comment(frame, rows)
    comma = rows.decimal_comma
    for key in keys_in_force(frames):
        take_key(contents, key, comma)
    if not rows:
        return contents
    for line in frame.heading:
        if set(form_of(line.text)) == {"n"}:
            _skip(contents, line)
    heading = [line for frame in frames for line in frame.heading]
    disks = float(contents.header["disks"].number) if "disks" in contents.header else None
    if disks is None and not any(map(find_names, heading)):
        rows = _without_count_row(contents, rows)
        contents.first_row = rows.line(0).place
    _check_lone_number(rows)
    is_xyz = bool(frame.count and rows.indices[0] > frame.count.line.number)
    if columns := xyz.find_columns(frame.heading):
        table = rows.columns(len(columns))
    else:
        columns, table = _columns(contents, heading, rows, is_xyz or frame.extended, disks)
    contents.foreign = contents.expects_size = frame.extended or (is_xyz and len(table) > 2)
    contents.original_digits = contents.stated_digits()
    read_rows(contents, rows, columns, table)
    _check_positions(contents, rows, columns)
    return contents


def format_table(packing: Packing) -> str:
    """Return BigBoro's packing format, with further keys and a column for other radii and boxes."""
    entries, (width, tilt, height), rows = written(packing)
    header: dict[str, object] = {}
    if "format" in entries:
        header["bigboro-jax format"] = entries["format"]
    if packing.recipe:
        with arithmetic():
            delta = build(packing.recipe, packing.digits).delta.quantize(unit(packing.digits))
        header = {key.title(): entries[key] for key in ("core", "chain", "phi", "layers")} | {
            "Precision": packing.digits,
            "Bisection precision": f"1E-{packing.digits}",
            "Final value of delta after bisection search": f"{delta:f}",
        }
    else:
        header["N"] = packing.disks
    header["Distance precision"] = entries["accuracy"]
    if recipe := exact_recipe(packing):
        header["Number of contacts"] = recipe.contacts
    if packing.equal_disks and packing.radius != 1:
        header["Radius"] = f"{packing.radius:f}"
    if packing.in_square:
        header["System length"] = width
    else:
        header["Cell vectors"] = f"{width} 0 {tilt} {height}"
    if not packing.equal_disks:
        header["Columns"] = "x y radius"
        rows = [f"{row} {radius:f}" for row, radius in zip(rows, packing.radii, strict=True)]
    return "\n".join([*(f"# {key}: {value}" for key, value in header.items()), *rows, ""])
