"""Split a text file into lines and fields, however it was saved."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from precise import InputError
from precise.decimals import MAX_DIGITS, NUMBER, quote

MISSING = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null)\b|#(n/a|div/0!|[a-z]+[!?])(?!\w)", re.I)
PADDING = "\"',;| \t"  # A spreadsheet may put these around the text of a line.
_TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
_TYPOGRAPHY |= {r"\xa0": " ", r"\xb5": "µ", r"\xd7": "×"}  # as Windows code pages have them
_PUNCTUATION = re.compile("[,;|#\"']")
_LONGEST_LINE = 10 * MAX_DIGITS


def decode(data: bytes, source: str) -> list[str]:
    """Return the lines of a text file. The last is empty if the file ends with a line break."""
    # A code page agrees with UTF-8 on digits and keys. Its other letters become escapes like \xf6.
    text = data.decode(json.detect_encoding(data), "backslashreplace")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file. Give a table of x and y, XYZ, a LAMMPS dump or GSD, "
            "not compressed."
        )
    for old, new in _TYPOGRAPHY.items():
        text = text.replace(old, new)
    lines = text.rstrip("\x1a").split("\n")
    if len(longest := max(lines, key=len)) > _LONGEST_LINE:
        place = f"{source}, line {lines.index(longest) + 1}"
        raise InputError(f"{place} has over {_LONGEST_LINE} characters. Give one row per disk.")
    return lines


class Line(NamedTuple):
    text: str
    source: str
    number: int

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.number}"

    @property
    def is_comment(self) -> bool:
        bare = self.text.lstrip(PADDING)
        return bare.startswith(("#", "%", "//", "!")) and not MISSING.match(bare)

    @property
    def bare(self) -> str:
        """The text without the mark of a comment."""
        return self.text.lstrip(PADDING + "#%/!") if self.is_comment else self.text

    def error(self, cause: object, joint: str = ": ") -> InputError:
        quoted = quote(self.text.strip(), 100)
        return InputError(f"{self.place}{joint}{cause} The line is {quoted}.")


def split(text: str) -> tuple[list[str], bool]:
    """Return the fields of a row, and whether bare commas separate them."""
    if not _PUNCTUATION.search(text):
        return text.split(), False
    commas, text = False, re.split(r"\s#\s", text)[0]
    if separator := next((mark for mark in ";|" if mark in text), None):
        fields = text.split(separator)
    elif re.search('",|,"', text):
        fields = re.split(',(?=(?:[^"]*"[^"]*")*[^"]*$)', text)
    elif "," in text and not re.search(r'[0-9]"?\s+"?[+-]?\.?[0-9]', text):
        fields, commas = text.split(","), True
    else:
        fields = text.split()
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields, commas


def value(field: str) -> float | None:
    """Return a field as a double, or None if it is no number. Use it only to find the layout."""
    text = field.replace(",", ".").lower()
    return float(text.replace("d", "e")) if NUMBER.fullmatch(text) else None


def significant_digits(number: Decimal) -> int:
    """Count the digits that a number is written with, trailing zeros included."""
    return len(number.as_tuple().digits)


@dataclass(frozen=True)
class Rows:
    """Some lines of a file, by their indices."""

    source: str
    lines: list[str]
    indices: Sequence[int]

    def __len__(self) -> int:
        return len(self.indices)

    def only(self, rows: Iterable[int]) -> "Rows":
        return Rows(self.source, self.lines, [self.indices[row] for row in rows])

    def line(self, row: int) -> Line:
        return Line(self.lines[self.indices[row]], self.source, self.indices[row] + 1)

    def fields(self, row: int) -> list[str]:
        return split(self.lines[self.indices[row]])[0]

    @property
    def width(self) -> int:
        """The number of fields in most of the first rows, so that a damaged row stands out."""
        widths = [len(self.fields(row)) for row in range(min(len(self), 9))]
        return max(2, max(widths, key=widths.count))

    @property
    def decimal_comma(self) -> bool:
        fields = (field for row in range(min(len(self), 1000)) for field in self.fields(row))
        return any("," in field and value(field) is not None for field in fields)

    def columns(self, width: int) -> list[tuple[str, ...]]:
        table = [split(self.lines[index])[0] for index in self.indices]
        for row, fields in enumerate(table):
            if len(fields) != width:
                raise self.line(row).error(
                    f"should hold {'x and y' if width == 2 else f'{width} fields'}, but has "
                    f"{len(fields)} field(s). Correct it, or start it with # if it is no disk.",
                    joint=" ",
                )
        return list(zip(*table, strict=True))
