"""Find the keys in a line of the heading, and take each value wholly or refuse it."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from bigboro_jax.formats.contents import AS_VECTORS, RECIPE, SIDES, SIZES, VERSION, Contents, Sizes
from bigboro_jax.formats.names import BRACKETS, key_meaning, unit_of
from bigboro_jax.formats.text import MISSING, PADDING, Line
from precise import InputError
from precise.decimals import NUMBER, arithmetic, parse_decimal, parse_positive, quote

_BOXES = *SIDES, "cell", "vectors"
NUMERIC = *_BOXES, *SIZES, "tilt", "disks", "accuracy", "format"

_GAP = r"[\s,;|]"
_SIGN = re.compile(r"=|(?<![0-9]):|:(?![0-9]{2})")  # but not the colon of 12:30
_LABEL = re.compile(
    rf"(?:param\w*|settings|system|header|box|disks){_GAP}*:{_GAP}*(?=\w+\s*=)", re.I
)
# A value is one word, and the numbers that follow it.
_VALUE = re.compile(rf"{_GAP}*+[^\s,;|]*(?:{_GAP}++(?:[x×]{_GAP}*)?[-+.(\[]*[0-9][^\s,;|]*)*")
# After an unknown name and a colon, anything else is free text up to the end of the line.
_SHORT_VALUE = re.compile(r"\W*(?:[0-9]|\w+[,;][\w\s,;]+:)")
_BARE_KEY = re.compile(rf"([^\W\d]\D{{0,40}}?){_GAP}+((?:{NUMBER.pattern}(?:{_GAP}+|$))+)")
_PERIODIC = re.compile("t|true|1|yes|on|p|pp|pbc|periodic|xy|torus")


class Key(NamedTuple):
    meaning: str | None
    name: str
    text: str
    line: Line

    def __str__(self) -> str:
        said = f"{self.name} = {self.text}" if self.name else self.text
        return f"{quote(said)} in line {self.line.number}"


def _key(name: str, text: str, line: Line) -> Key:
    return Key(key_meaning(name), name.strip(PADDING), text.strip(PADDING), line)


def _end_of_value(text: str, is_numeric: bool) -> int:
    """Return where the name of the next key begins, in a text that starts with a value."""
    end = _VALUE.match(text).end()  # type: ignore[union-attr]
    if not (sign := _SIGN.search(text, end)):
        return len(text)
    between = text[end : sign.start()].rstrip(PADDING)
    if re.match(rf"{_GAP}+\w", between) and (meaning := key_meaning(between)):
        # In 'L = 12, 2 r = 1' the 2 may be a second side, or a factor.
        is_factor = meaning == "radius" and re.search(rf"[0-9]{_GAP}+2$", text[:end])
        return len(text) if is_factor else end
    masked = BRACKETS.sub(lambda found: "_" * len(found[0]), between).rstrip("_ \t")
    if (comma := max(map(masked.rfind, ",;|"))) >= 0:
        return end + comma + 1
    # After a number, a name that we do not know is one word, and any others are left over.
    return end + max(*map(masked.rfind, " \t"), 0) if is_numeric else end


def _signed_keys(text: str, line: Line) -> Iterator[Key]:
    """Split 'N=96, box size: 25 x 30'. What belongs to no name stays in the value before it."""
    while sign := _SIGN.search(text):
        name, text = text[: sign.start()], text[sign.end() :]
        meaning = key_meaning(name)
        end = _end_of_value(text, meaning in (*NUMERIC, "boundary"))
        is_remark = sign[0] == ":" and not meaning and not _SHORT_VALUE.match(text)
        if is_remark or not re.match(rf"{_GAP}*[^\W\d]", text[end:]):
            end = len(text)
        yield _key(name, text[:end], line)
        text = text[end:]


def _bare_keys(text: str, line: Line) -> list[Key]:
    """Split 'N 96 box 25 30'. Such a line counts only if it holds known keys and nothing else."""
    keys, at = [], 0
    while found := _BARE_KEY.match(text, at):
        keys.append(_key(found[1], found[2], line))
        at = found.end()
    whole = at == len(text)
    if whole and all(key.meaning for key in keys):
        return keys
    unknown = whole and line.is_comment and not any(" " in key.name for key in keys)
    return [Key(None, "", text, line)] if unknown or (keys and keys[0].meaning in NUMERIC) else []


def find_keys(line: Line) -> list[Key]:
    """Return the keys of a line, known or not. A title has none."""
    keys: list[Key] = []
    for part in re.split(rf"{_GAP}#{_GAP}", re.sub("[\"'{}]", "", line.bare)):
        text = part.strip(PADDING)
        text = text[label.end() :] if (label := _LABEL.match(text)) else text
        keys += _signed_keys(text, line) if _SIGN.search(text) else _bare_keys(text, line)
    return keys


def _numbers(key: Key, decimal_comma: bool) -> list[Decimal]:
    """Return the numbers of a value, which must hold nothing else."""
    text = key.text.lower()
    if key.meaning in ("length", "cell"):
        text = re.sub(r"(?<=[0-9.])[\s,;]*[x×][\s,;]*(?=[0-9.])", " ", text)
    if bracketed := text.startswith(("(", "[", "{")):
        decimal_comma &= bool(re.search(r"[\s;]", text))
        text = re.sub(r"[][(){}]", " ", text)
    items = []
    for part in (part.strip(",") for part in re.split(r"[\s;|]+", text)):
        one_comma = part.count(",") == 1 and "." not in part
        if one_comma and (decimal_comma or (key.meaning in SIZES and part.startswith("0,"))):
            items.append(part.replace(",", "."))
            continue
        thousands = re.fullmatch(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?", part)
        if "," in part and not bracketed and (one_comma or thousands or decimal_comma):
            raise key.line.error(
                f"a comma in {quote(part)} could be a decimal mark or a separator. Use the decimal "
                "mark of the rows, no thousands separator, and spaces between numbers."
            )
        items += filter(None, part.split(","))
    if not all(map(NUMBER.fullmatch, items)):
        raise key.line.error(
            f"{key.name} is {quote(key.text)}, of which not all is understood. Give plain numbers, "
            "without arithmetic, units or words, and put a comma before the next key."
        )
    return [parse_decimal(item, f"{key.line.place}: {key.name}") for item in items]


def _state_tilt(contents: Contents, tilt: Decimal, place: str, reading: str) -> None:
    """Record a tilt, which LAMMPS gives as a length and HOOMD-blue as a fraction of Ly."""
    contents.state("tilt", tilt, place)
    if tilt:
        contents.notices.append(
            f"the tilt in {place} is read as {reading}, so the second cell vector has "
            f"x = {float(tilt):.10g}. If that is wrong, state the box as {AS_VECTORS}."
        )


def _is_matrix(meaning: str | None, box: list[Decimal]) -> bool:
    if len(box) != 4:
        return len(box) == 9
    diagonal, triangular = not (box[1] or box[2]), box[0] > 0 and not box[1]
    return meaning == "vectors" or diagonal or triangular or (meaning == "cell" and box[0] > 0)


def _state_box(contents: Contents, key: Key, box: list[Decimal]) -> None:
    """Take a list of cell vectors, of lower and upper bounds, or of sides."""
    place, either = key.line.place, key.meaning in ("length", "cell")
    if key.meaning not in ("width", "height") and _is_matrix(key.meaning, box):
        if key.meaning == "length" and box[1] and not box[3]:
            contents.notices.append(
                f"the rows of the matrix in {place} are read as the cell vectors. If its "
                f"columns are meant, as in HOOMD-blue and freud, state the box as {AS_VECTORS}."
            )
        contents.state_vectors(box, place)
        return
    sides = box[:2]
    # These are 'xlo xhi ylo yhi', and not the corners 'xlo ylo xhi yhi'.
    are_bounds = len(box) in (2, 4, 6) and box[0] <= 0 < box[1]
    with arithmetic():
        if are_bounds and (either or (key.meaning in SIDES and len(box) == 2)):
            sides = [high - low for low, high in zip(box[:4:2], box[1:4:2], strict=True)]
        elif either and len(box) == 6 and box[0] > 0 and box[3] != 90:
            _state_tilt(contents, box[3] * box[1], place, "a fraction of Ly, as in HOOMD-blue")
        elif not (either and (len(box) <= 3 or box[3:] == [90] * 3)):  # Those are a cell's angles.
            raise key.line.error(
                f"the box is given as {len(box)} number(s), whose meaning is not clear. Give its "
                f"two sides, or {AS_VECTORS}."
            )
    if len(box) == 3 and box[2] not in (0, 1, *sides):
        contents.notices.append(
            f"the third number of the box in {place} is read as its depth, which is not used. "
            f"If it is a tilt or an angle, state the box as {AS_VECTORS}."
        )
    for name, side in ("width", sides[0]), ("height", sides[-1]):
        if either or name == key.meaning:
            contents.state(name, side, place)


def _state_numbers(contents: Contents, key: Key, numbers: list[Decimal]) -> None:
    meaning, place, (first, *others) = str(key.meaning), key.line.place, numbers
    if meaning in (*_BOXES, *SIZES):
        contents.state_unit(unit_of(key.name), place)
    if meaning == "vectors" or (meaning in _BOXES and others):
        _state_box(contents, key, numbers)
    elif meaning in SIZES and len(set(numbers)) > 1:
        sizes = [parse_positive(number, f"{place}: a {meaning}") for number in numbers]
        listed = Sizes.of(meaning, sizes, place)
        if (contents.listed_sizes or listed).radii != listed.radii:
            raise key.line.error("the file lists other sizes above. Remove one of the lists.")
        contents.listed_sizes = listed
    elif others and meaning not in SIZES:
        raise key.line.error(f"{key.name} is {quote(key.text)}. Give one number.")
    elif meaning == "cell":  # One number may also be the spacing of a lattice.
        contents.unused.append(str(key))
    elif meaning == "tilt":
        _state_tilt(contents, first, place, "a length")
    elif meaning != "format":
        contents.state(meaning, first, place)
    elif first not in range(1, VERSION + 1):
        raise InputError(f"{place} has format {quote(first)}. Upgrade bigboro-jax.")


def take_key(contents: Contents, key: Key, decimal_comma: bool) -> None:
    """Use a key, or list it as unused. `decimal_comma` says that the rows have such a mark."""
    word = key.text.lower()
    if key.meaning in NUMERIC and (re.search(r"\d", word) or MISSING.match(word)):
        _state_numbers(contents, key, _numbers(key, decimal_comma))
    elif key.meaning in RECIPE:
        word = word.replace(",", ".")
        earlier, place = contents.recipe.setdefault(key.meaning, (word, key.line.place))
        if earlier != word:
            raise key.line.error(f"{place} gives {key.name} as {quote(earlier)}. Remove one.")
    elif key.meaning == "boundary":
        if not all(map(_PERIODIC.fullmatch, re.findall(r"[\w-]+", word)[:2])):
            contents.state_walls(key.text, key.line.place)
    elif key.meaning == "columns" and not word.isdigit():
        raise key.line.error(
            f"'{key.name}:' does not name x and y. List one name for each column, as in "
            "'# Columns: type x y radius'."
        )
    elif key.meaning not in ("frame", "record") and (word or key.meaning in NUMERIC):
        contents.unused.append(str(key))
