"""Split a table or an XYZ file into frames, each with its headings and rows."""

import re
from dataclasses import dataclass, field
from itertools import islice, pairwise

from bigboro_jax.formats import words, xyz
from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.rows import Rows
from bigboro_jax.formats.text import NOT_A_NUMBER, PADDING, check_size, is_comment, split, value
from bigboro_jax.formats.words import Statement
from precise import InputError

_WORD_OR_NUMBER = re.compile(r"([^\W\d][^\s,;]*)|([0-9]+(?:\.[0-9]*|,[0-9]+)?(?:[de][+-]?[0-9]+)?)")
_SURE_ROW = re.compile(r"\s*(?:[A-Za-z]{1,2}\s+)?-?[0-9][0-9.eE+-]*+\s+-?[0-9]")
COUNT = re.compile(r"[0-9]{1,12}")


@dataclass
class Frame:
    """The rows of one configuration, and what the lines above them say."""

    said: list[Statement] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)  # Rows that follow a blank line or a comment.
    names: list[str] | None = None
    extended: bool = False  # `names` are the Properties of extended XYZ.
    count: int | None = None  # The index of a line that holds just the number of disks.


def _is_title(line: str) -> bool:
    """Say whether a line is text, and not a damaged row."""
    if NOT_A_NUMBER.match(line) or re.match(r"[+-]?[.,]?[0-9]", line):
        return False
    if words.bare_entries(line) or not words.ENTRY.sub("", line.lower()).strip(PADDING):
        return True
    tokens = _WORD_OR_NUMBER.findall(line.lower())
    numbers = [number for _, number in tokens if number]
    return 2 * len(numbers) < len(tokens) or len(numbers) <= all(map(str.isdigit, numbers))


def _names(line: str) -> list[str] | None:
    """Return the names of the columns, or None if the line is not a row of names."""
    line = re.sub(r"\s*[(\[][^)\]]*[)\]]", "", line).rpartition(":")[2]
    fields = split(line.lstrip(PADDING).lstrip("#% \t,;") if is_comment(line) else line)[0]
    for names in fields, [name.partition(" ")[0] for name in fields]:
        meanings = list(map(words.column_meaning, names))
        if meanings.count("x") == meanings.count("y") == 1 and "and" not in names:
            return names
    return None


def _read_heading(frame: Frame, line: str, place: str) -> None:
    if xyz.is_extended(line):
        said, frame.names = xyz.read_comment(line, place)
        frame.said += said
        frame.extended = True
        return
    frame.said += words.comment(line, place)
    if not frame.rows and not frame.extended:
        frame.names = _names(line) or frame.names


def _starts_frame(heading: list[tuple[str, str]], above: Frame) -> bool:
    """Say whether the lines between two rows number a frame, or repeat the heading above."""
    keys = {item.key for item in above.said if item.binding}
    return any(
        words.FRAME.search(line)
        or (above.names and _names(line) == above.names)
        or any(item.key in keys for item in words.comment(line, place) if item.binding)
        for line, place in heading
    )


def _is_damaged_row(frame: Frame, line: str) -> bool:
    """Say whether a line is a disk with a type that lacks a number, as in 'A NaN 2.5'."""
    fields = split(line)[0]
    if re.search("[:=]", line) or words.bare_entries(line) or words.FRAME.search(line):
        return False
    fits = len(fields) == len(frame.names or ()) > 2
    has_number = any(value(text) is not None for text in fields[1:])
    return has_number and (fits or any(map(NOT_A_NUMBER.match, fields[1:])))


def _is_heading(frame: Frame, line: str, place: str) -> bool:
    if is_comment(line) or (not frame.rows and xyz.is_extended(line)):
        return True
    if frame.extended or not _is_title(line.strip(PADDING)) or _is_damaged_row(frame, line):
        return False
    return not frame.rows or _starts_frame([(line, place)], frame)


def find_frames(lines: list[str], source: str) -> list[Frame]:
    passed, start = xyz.whole_frames(lines)
    frames = [*[Frame()] * passed, frame := Frame()]
    heading: list[tuple[str, str]] = []  # Lines since the last row, which may open a frame.
    for index, line in enumerate(islice(lines, start, None), start):
        if frame.rows and frame.rows[-1] == index - 1 and _SURE_ROW.match(line):
            frame.rows.append(index)
            continue
        place, bare = f"{source}, line {index + 1}", line.strip(PADDING)
        check_size(line, place)
        if not bare:
            continue
        counted = frame.count is not None
        # A count opens the file, and then each further frame.
        count = re.split(r"\s#", bare)[0].strip()
        if COUNT.fullmatch(count) and counted == bool(frame.rows):
            if counted:
                frames.append(frame := Frame())
            frame.count = index
            frame.said.append(Statement("disks", count, place))
        elif _is_heading(frame, line, place):
            heading.append((line, place))
        else:
            if frame.rows and not counted and _starts_frame(heading, frame):
                frames.append(frame := Frame())
            elif frame.rows and frame.rows[-1] < index - 1:
                frame.gaps.append(len(frame.rows))
            while heading:
                _read_heading(frame, *heading.pop(0))
            frame.rows.append(index)
        while heading and not frame.rows:
            _read_heading(frame, *heading.pop(0))
    for line, place in heading:
        _read_heading(frame, line, place)
    return frames


def stated_count(said: list[Statement]) -> float | None:
    return next((value(item.text) for item in said if item.key == "disks" and item.binding), None)


def last_frame(contents: Contents, frames: list[Frame], lines: list[str]) -> Rows:
    """Return the last frame's rows, and take the headings. Later ones replace earlier ones."""
    sizes, last = [len(frame.rows) for frame in frames], frames[-1]
    if len(frames) > 1 and last.count is None and stated_count(frames[0].said) == sum(sizes):
        last.rows = [index for frame in frames for index in frame.rows]
        last.said, frames = [item for frame in frames for item in frame.said], [last]
    elif last.count is None and len(set(sizes)) > 1 and stated_count(last.said) is None:
        raise InputError(
            f"{contents.source}, line {last.rows[0] + 1} seems to start a frame of {sizes[-1]} "
            f"disks, but the frames differ in size. Give one frame, or state '# N: {sum(sizes)}'."
        )
    known: set[str | None] = set()
    # Each frame of XYZ stands alone.
    for frame in [last] if last.extended else reversed(frames):
        contents.take(item for item in frame.said if item.key not in known)
        known |= {item.key for item in frame.said}
        last.names = last.names or frame.names
    contents.read_last_of(len(frames))
    rows = Rows(contents.source, lines, last.rows)
    blocks = {end - start for start, end in pairwise([0, *last.gaps, len(rows)])}
    if len(frames) > 1 or not last.gaps or len(blocks) > 1 or blocks == {1}:
        return rows
    size, count = blocks.pop(), stated_count(last.said)
    if count == size:
        contents.read_last_of(len(rows) // size)
        return rows[-size:]
    if count is None and "layers" not in contents.header:
        contents.notices.append(
            f"{contents.source} has {len(rows) // size} blocks of {size} rows, which are read as "
            f"one configuration. If they are frames, add a first line '# N: {size}'."
        )
    return rows
