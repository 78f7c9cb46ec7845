"""Read and write text with one row for each disk: BigBoro's files, tables and XYZ."""

from itertools import takewhile

from bigboro_jax.formats import words
from bigboro_jax.formats.contents import Contents, written
from bigboro_jax.formats.frames import COUNT, Frame, find_frames, last_frame, stated_count
from bigboro_jax.formats.rows import Rows, finest_positions, read_rows
from bigboro_jax.formats.text import value
from bigboro_jax.formats.words import Statement
from precise import InputError, Packing
from precise.construction import build
from precise.contacts import exact_recipe
from precise.decimals import arithmetic, quote, unit


def _mention_sides(contents: Contents, fields: list[str], place: str) -> None:
    """Note the bare numbers of a heading, which are often the sides of the box."""
    numbers = [text for text in fields if value(text)]
    contents.take(Statement("length", text, place, binding=False) for text in numbers[:2])


def _without_comment(contents: Contents, frame: Frame, rows: Rows) -> Rows:
    """Drop XYZ's second line, which is free text and may look like a row."""
    if len(rows) < 2 or len(rows) - 1 != stated_count(frame.said):
        return rows
    first, rest = rows.fields(0), rows[1:]
    if len(first) == rest.width and (value(first[0]) is None) == (value(rest.fields(0)[0]) is None):
        largest = max(value(text) or 0 for row in range(len(rest)) for text in rest.fields(row))
        if any((value(text) or 0) < largest for text in first[:2]):
            return rows  # One disk too many, rather than the box.
    if value(first[0]) is None:
        contents.take(words.comment(rows.lines[rows.indices[0]], rows.place(0)))
    else:
        _mention_sides(contents, first, rows.place(0))
    return rest


def _without_count_row(contents: Contents, rows: Rows) -> Rows:
    """Drop a first row 'N L', which looks like a disk but counts the others."""
    first = rows.fields(0)
    if not COUNT.fullmatch(first[0]) or (size := int(first[0]) + 1) < 3 or len(rows) % size:
        return rows
    if any(rows.fields(row)[0] != first[0] for row in range(0, len(rows), size)):
        return rows
    others = [rows.fields(row) for row in range(1, min(size, 100))]
    longer = sum(len(fields[0]) > len(first[0]) + (2 if size < 5 else 0) for fields in others)
    if len(first) == len(others[0]) and 4 * longer < 3 * len(others):
        if size >= 5 and len(first) == 2:
            contents.notices.append(
                f"{rows.place(0)} is read as a disk, though it starts with the number of the "
                "rows below it. If it is a heading, start it with #."
            )
        return rows
    contents.read_last_of(len(rows) // size)
    rows = rows[-size:]
    contents.notices.append(
        f"{rows.place(0)} is read as a heading that counts the {size - 1} disks, not as a disk. "
        f"If it is one, write {first[0]}.0."
    )
    _mention_sides(contents, rows.fields(0)[1:], rows.place(0))
    return rows[1:]


def _check_lone_numbers(frame: Frame, rows: Rows) -> None:
    """Refuse a file that starts with bare numbers, such as the dimension, N and the diameter."""
    top = (rows.fields(row) for row in range(min(len(rows), 20)))
    lone = len(list(takewhile(lambda fields: len(fields) == 1 and value(fields[0]), top)))
    if lone and lone < min(len(rows), 20) and (lone > 1 or frame.count is not None):
        first = rows.indices[0] if frame.count is None else frame.count
        raise InputError(
            f"{rows.source}, lines {first + 1} to {rows.indices[lone - 1] + 1} each hold one "
            "number without a name, which could be the dimension, the number of disks, a diameter "
            "or the box length. Name them, as in '# dimension: 2', '# N: 36', '# diameter: 0.13'."
        )


def _fitted(names: list[str] | None, rows: Rows) -> list[str] | None:
    """Return one name for each column, or None if what looked like names was a title."""
    if names is None:
        return None
    width, meanings = rows.width, list(map(words.column_meaning, names))
    first, last = rows.fields(0)[0], rows.fields(-1)[0]
    index = first in ("0", "1") and last == str(int(first) + len(rows) - 1)
    species = first == last and first.isdigit() and width > 3
    if index or species or value(first) is None:
        # R and pandas leave the index without a name, and XYZ's comment the species.
        if width == len(names) + 1:
            return ["" if index else "type", *names]
        if meanings[0] == "x" and width > 2 and len(names) > width:
            return None
    if width > len(names) > 2:
        raise InputError(
            f"{rows.place(0)} has {width} fields, but the names above are "
            f"{quote(' '.join(names))}. Name every column."
        )
    return names[:width] if max(map(meanings.index, "xy")) < width <= len(names) else None


def _check_unfilled(contents: Contents, given: list[str], names: list[str], rows: Rows) -> None:
    """Report names of columns that have no values, and refuse rows that lack their index."""
    lost = [name for name in given[len(names) :] if words.column_meaning(name) not in (None, "z")]
    if not lost:
        return
    said = (
        f"{rows.place(0)} has {len(names)} fields, but the names above are {quote(' '.join(given))}"
    )
    meanings = map(words.column_meaning, names)
    counts = (text for text, key in zip(rows.fields(0), meanings, strict=False) if key == "index")
    if any((value(text) or 0) % 1 for text in counts):
        raise InputError(f"{said}. Name only the columns that the rows have.")
    contents.notices.append(f"{said}. The rows are read as {quote(' '.join(names))}.")


def _check_numbering(contents: Contents, rows: Rows) -> None:
    """Keep the numbers of columns or of rows from being read as coordinates."""
    if rows.fields(0) == [str(column) for column in range(rows.width)]:
        sizes = sorted(len(x.as_tuple().digits) for point in contents.points[-100:] for x in point)
        if sizes[len(sizes) // 4] > 3:
            raise InputError(
                f"{rows.place(0)} could be a disk at (0, 1), or the column numbers that pandas "
                "writes. Remove it, or write it as 0.0 and 1.0."
            )
    xs = [str(x) for x, _ in contents.points[:100]]
    if xs[0] in ("0", "1") and xs == [str(int(xs[0]) + row) for row in range(len(xs))]:
        contents.notices.append(
            f"in {contents.source}, x counts the rows. If that column is an index, y is missing."
        )


def _check_fractions(contents: Contents, names: list[str]) -> None:
    """Give a notice for columns that have the names and the range of LAMMPS's scaled positions."""
    name = next((name for name in names if words.column_meaning(name) == "x"), "")
    if name.lower() in ("xs", "xsu") and all(abs(x) < 2 for xy in contents.points for x in xy):
        contents.notices.append(
            f"the column {name} of {contents.source} is read as a length. If the positions are "
            "fractions of the box, multiply them by its sides, or give the LAMMPS dump itself."
        )


def read_table(lines: list[str], source: str) -> Contents:
    contents, frames = Contents(source), find_frames(lines, source)
    frame, rows = frames[-1], last_frame(contents, frames, lines)
    if not rows:
        return contents
    if frame.count is not None:
        rows = _without_comment(contents, frame, rows)
    elif frame.names is None and "disks" not in contents.header:
        rows = _without_count_row(contents, rows)
        contents.first_row = rows.place(0)
    _check_lone_numbers(frame, rows)
    names = frame.names if frame.extended else _fitted(frame.names, rows)
    if frame.names and names:
        _check_unfilled(contents, frame.names, names, rows)
    is_xyz = frame.count is not None and rows.indices[0] > frame.count + 1
    contents.foreign = contents.expects_size = frame.extended or (is_xyz and rows.width > 2)
    contents.original_digits = contents.stated_digits()
    names = names and finest_positions(names, rows)
    read_rows(contents, rows, names, is_xyz or frame.extended)
    _check_fractions(contents, names or [])
    if len(rows) > 3:
        _check_numbering(contents, rows)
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
