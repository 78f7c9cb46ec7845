"""Tell the rows of a table or an XYZ file from its headings, and split it into frames."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

from bigboro_jax.formats import xyz
from bigboro_jax.formats.columns import find_names
from bigboro_jax.formats.contents import Contents
from bigboro_jax.formats.keys import NUMERIC, Key, find_keys
from bigboro_jax.formats.names import FRAME, key_meaning
from bigboro_jax.formats.text import MISSING, PADDING, Line, split, value

COUNT = re.compile(r"[0-9]{1,12}")
_NUMBERED_FRAME = re.compile(rf"\b(?:{FRAME})[\s,;:=#]*[0-9]", re.I)
_FRACTION = re.compile(r"\D{0,2}[0-9]*[.,][0-9]+(?:[eEdD][+-]?[0-9]+)?[^0-9]*")  # perhaps damaged
# Most rows are recognised by this alone, which is far quicker than `_is_row`.
_SURE_ROW = re.compile(r"\s*(?:[A-Za-z]{1,2}[\s,;]+)?-?[0-9][0-9.eE+-]*+[\s,;]+-?[0-9]")


@dataclass
class Frame:
    """The rows of one configuration, as indices of lines, and the other lines that belong to it."""

    rows: list[int] = field(default_factory=list)
    heading: list[Line] = field(default_factory=list)
    count: Key | None = None  # from a line that holds just the number of disks
    extended: bool = False  # The heading is that of extended XYZ.

    def take(self, lines: list[Line]) -> None:
        """Move these lines to the heading. Below the first row, only comments can join it."""
        for line in lines:
            if self.rows and not line.is_comment:
                raise line.error(
                    "this follows a row, but is no disk and starts no frame. Move it above all "
                    "rows, or start it with #."
                )
            self.extended |= xyz.is_extended(line.text)
        self.heading += lines
        lines.clear()

    @property
    def keys(self) -> list[Key]:
        return ([self.count] if self.count else []) + _keys(self.heading)

    @property
    def disks(self) -> float | None:
        return next((value(key.text) for key in self.keys if key.meaning == "disks"), None)


def _keys(heading: list[Line]) -> list[Key]:
    keys = []
    for line in heading:
        if xyz.is_extended(line.text):
            keys += xyz.find_keys(line)
        elif found := find_keys(line):
            # In 'Columns: x y' the value of the last key is the row of names.
            are_names = find_names(line) and not re.match(r"\W*[0-9]", found[-1].text)
            keys += found[:-1] if are_names else found
    return keys


def _kind(text: str) -> str:
    if value(text) is not None or MISSING.match(text):
        return "n"
    return ":" if text.endswith((":", "=")) else "w" if text[:1].isalpha() else "?"


def form_of(text: str) -> str:
    """Return a letter for each field: n for a number and w for a word, so 'wnn' for 'A 1 2'."""
    return "".join(map(_kind, split(text)[0]))


def _usual_form(lines: list[str]) -> str:
    """Return the form that most of the last rows have."""
    forms = (form_of(text) for text in reversed(lines) if not Line(text, "", 0).is_comment)
    counts = Counter(islice((form for form in forms if form.count("n") >= 2), 9))
    return max(counts, key=counts.__getitem__, default="nn")


def _has_fraction(text: str) -> bool:
    return any(_FRACTION.fullmatch(field) or MISSING.match(field) for field in split(text)[0])


def _end_of_titles(lines: list[str], usual: str) -> int:
    """Return the index of the last key or row of names above the first row, or else 0.

    Nothing above that line is a disk, whatever numbers it holds.
    """
    top, doubtful = 0, False
    for index, text in enumerate(lines[:200]):
        if not (line := Line(text, "", 0)).is_comment and form_of(text) == usual:
            if doubtful or "w" not in usual or _has_fraction(text):
                break
            doubtful = True  # 'Run 3 2024' is a disk of the type Run, unless names follow.
        elif find_names(line) or (not doubtful and any(key.meaning for key in find_keys(line))):
            top = index
    return top


def _is_row(line: Line, usual: str, frame: Frame) -> bool:
    """Say whether a line is meant as a disk. A damaged row is one too, and is refused later."""
    if line.is_comment or (not frame.rows and xyz.is_extended(line.text)):
        return False
    if (form := form_of(line.text)) == usual:
        # 'box 7.5 9' is a key, but 'N 1.5 2.5' is a disk of nitrogen.
        first = split(line.text)[0][0]
        return not (form[0] == "w" and len(first) > 1 and key_meaning(first) in NUMERIC)
    if frame.extended or set(form) == {"n"}:
        return True
    known = any(key.meaning for key in find_keys(line))
    if known or find_names(line) or _NUMBERED_FRAME.search(line.text):
        return False
    if frame.rows:
        return True
    # Above the first row, a title has more words than a row with one damaged field.
    near = len(form) > 1 and form.count("w") <= usual.count("w") + 1
    has_key = re.match(r"\W*[^\W\d].*[:=]", line.text)
    return near and _has_fraction(line.text) and not has_key


def _stated(heading: list[Line]) -> set[object]:
    """Return the meanings of the known keys, and the length of each row of names."""
    widths = {len(names) for line in heading if (names := find_names(line))}
    return {key.meaning for key in _keys(heading) if key.meaning} | widths


def _starts_frame(between: list[Line], above: Frame) -> bool:
    """Say whether the lines between two rows number a frame, or repeat a key or the names."""
    if any(_NUMBERED_FRAME.search(line.text) for line in between):
        return True
    return bool((stated := _stated(between)) and stated & _stated(above.heading))


def find_frames(lines: list[str], source: str) -> list[Frame]:
    usual = _usual_form(lines)
    top, frames = _end_of_titles(lines, usual), [frame := Frame()]
    between: list[Line] = []  # The lines since the last row, which may open a frame.
    for index, text in enumerate(lines):
        if frame.rows and frame.rows[-1] == index - 1 and _SURE_ROW.match(text):
            frame.rows.append(index)
            continue
        if not text.strip(PADDING):
            continue
        line, count = Line(text, source, index + 1), re.split(r"\s#", text)[0].strip(PADDING)
        # A count opens the file, and then each further frame.
        if COUNT.fullmatch(count) and bool(frame.count) == bool(frame.rows):
            if frame.count:
                frames.append(frame := Frame())
            frame.count = Key("disks", "N", count, line)
            frame.take(between)
        elif index < top or not _is_row(line, usual, frame):
            between.append(line)
            if not frame.rows:
                frame.take(between)
        else:
            if between and not frame.count and _starts_frame(between, frame):
                frames.append(frame := Frame())
            frame.take(between)
            frame.rows.append(index)
    frame.take(between)
    return frames


def _last_block(contents: Contents, frame: Frame) -> list[int]:
    """Return the rows, or the last of equal blocks between blank lines if N is their size."""
    rows = frame.rows
    starts = [row for row in range(1, len(rows)) if rows[row] > rows[row - 1] + 1]
    size, *others = {end - start for start, end in pairwise([0, *starts, len(rows)])}
    if not starts or others or size == 1:
        return rows
    if frame.disks == size:
        contents.read_last_of(len(rows) // size)
        return rows[-size:]
    if frame.disks is None and not any(key.meaning == "layers" for key in frame.keys):
        contents.notices.append(
            f"{contents.source} has {len(rows) // size} blocks of {size} rows, which are read as "
            f"one configuration. If they are frames, add a first line '# N: {size}'."
        )
    return rows


def last_frame(contents: Contents, frames: list[Frame], lines: list[str]) -> Frame:
    """Return the last frame. It is the whole file if N counts the rows of all frames."""
    sizes, last = [len(frame.rows) for frame in frames], frames[-1]
    if len(frames) == 1:
        return replace(last, rows=_last_block(contents, last))
    if not last.count and frames[0].disks == sum(sizes):
        rows = [index for frame in frames for index in frame.rows]
        return replace(
            last, rows=rows, heading=[line for frame in frames for line in frame.heading]
        )
    if len(set(sizes)) > 1 and last.disks is None:
        raise Line(lines[last.rows[0]], contents.source, last.rows[0] + 1).error(
            f"a frame of {sizes[-1]} disks seems to start here, but the frames differ in size. "
            f"Give one frame, or state '# N: {sum(sizes)}'."
        )
    contents.read_last_of(len(frames))
    return last


def keys_in_force(frames: list[Frame]) -> list[Key]:
    """Return the keys of the last frame, and those of earlier frames that it does not replace."""
    keys: list[Key] = []
    for frame in reversed(frames):
        replaced = {key.meaning or key.name for key in keys}
        keys += [key for key in frame.keys if (key.meaning or key.name) not in replaced]
    return keys
