"""Split a text file into lines and fields, however it was saved."""

import codecs
import re
from decimal import Decimal

from precise import InputError
from precise.decimals import MAX_DIGITS, NUMBER

NOT_A_NUMBER = re.compile(
    r"[+-]?(nan|inf|infinity|n/?a|null)\b|#(n/a|div/0!|[a-z]+[!?])([\s,;]|$)", re.I
)
PADDING = "\"',;| \t"  # A spreadsheet may put these around the text of a line.


def decode(data: bytes, source: str) -> list[str]:
    """Return the lines of a text file. The last is empty if the file ends with a line break."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits and keys, so the choice can only garble a comment.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file. Give a table of x and y, XYZ, a LAMMPS dump or GSD, "
            "not compressed."
        )
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u2212", "-")):
        text = text.replace(old, new)
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a").split("\n")


def split(line: str) -> tuple[list[str], bool]:
    """Return the fields of a row, and whether bare commas separate them."""
    commas, line = False, re.split(r"\s#\s", line)[0] if "#" in line else line
    if separator := next((mark for mark in ";|" if mark in line), None):
        fields = line.split(separator)
    elif re.search('",|,"', line):
        fields = re.split(',(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
    elif "," in line and not re.search(r'[0-9]"?\s+"?[+-]?\.?[0-9]', line):
        fields, commas = line.split(","), True
    else:
        fields = line.split()
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields, commas


def is_comment(line: str) -> bool:
    bare = line.lstrip(PADDING)
    return bare.startswith(("#", "%")) and not NOT_A_NUMBER.match(bare)


def value(field: str) -> float | None:
    """Return a field as a double, or None if it is no number. Use it only to find the layout."""
    text = field.replace(",", ".").lower()
    return float(text.replace("d", "e")) if NUMBER.fullmatch(text) else None


def significant_digits(number: Decimal) -> int:
    """Count the digits that a number is written with, trailing zeros included."""
    return len(number.as_tuple().digits)


def check_size(line: str, place: str) -> None:
    if len(line) > 10 * MAX_DIGITS:
        raise InputError(f"{place} has over {10 * MAX_DIGITS} characters. Give one row per disk.")
