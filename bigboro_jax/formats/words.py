"""Recognise the names that programs use for keys and columns, and parse comments."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from precise.decimals import NUMBER

_DISK = "(?:hard)?(?:dis[ck]|particle|sphere|circle|atom)"
_OF_DISKS = f"(?:(?:of)?(?:the|an?)?{_DISK}s?)?"
_BOX = "(?:(?:simulation|periodic)?box|system)"
_SIDE = "(?:l|length|side|sidelength|edge|edgelength)"
# Matched against the letters of a name, in lower case.
_SIZES = {
    "radius": f"(?:{_DISK}s?)?(?:r|rad|radius|radii|sigma|σ){_OF_DISKS}",
    "diameter": f"(?:{_DISK}s?)?(?:dia|diam|diameters?){_OF_DISKS}",
    "length": f"{_BOX}?{_SIDE}s?|{_SIDE}(?:of)?(?:the)?{_BOX}|(?:simulation)?box(?:size)?",
    "width": f"{_BOX}?(?:lx|width)|box(?:size|length)?x",
    "height": f"{_BOX}?(?:ly|height)|box(?:size|length)?y",
}
_KEYS = _SIZES | {
    "disks": f"n|np|npart|(?:n|no|num|number)?(?:of)?{_DISK}s|{_DISK}(?:count|number)",
    "cell": "lattice|cell",
    "vectors": "(?:lattice|cell|box)vectors",
    "xy": "xy|tilt",
    "format": "bigborojaxformat",
    "boundary": "pbc|bc|periodic|periodicity|(?:periodic)?boundar(?:y|ies)(?:conditions?)?",
    "density": "eta|η|rho|density|(?:packing|area|volume)(?:fraction|density)",
    "accuracy": "distanceprecision",
    **{key: key for key in ("core", "chain", "layers", "phi")},
}
_PLACE = "(?:pos|position|coord|coordinate|cent(?:er|re))"
_COLUMNS = _SIZES | {
    **{axis: f"(?:{_PLACE}|r)?{axis}|{axis}(?:{_PLACE}|s|u|su)" for axis in "xyz"},
    "diameter": f"d|{_SIZES['diameter']}",
    "index": f"(?:{_DISK})?(?:id|identifier|index)",
    "type": f"(?:{_DISK})?(?:type|typeid|species|element|kind|symbol)",
    "frame": "frame|snapshot|step|timestep|time|t",
}
# A name with one of these may describe the disks or the box, unless it has `_ALGORITHM_WORDS`.
_SYSTEM_WORDS = re.compile(
    "radi[ui]|diam|sigma|box|length|size|shape|bound|wall|aspect|frames|dimension|"
    "^(?:n?dim|d|r_?[a-z0-9]|[xy]_?(?:hi|max))$"
)
_ALGORITHM_WORDS = re.compile("chain|step|move|cell|bin|grid|precision|cut|sample")
_UNSUPPORTED = re.compile(
    r"(?<!no )\bwalls?\b|non-?periodic|ellip|polygon|\bsquares\b|"
    r"(?:open|fixed|closed|no periodic) boundar|\b2[ *]?(?:r|sigma|σ)\s*[:=]"
)
# These words get a notice if the result has equal disks, a square box, or no tilt.
_KINDS = {
    "mixture": r"(?:poly|bi)-?dispers|\bmixture",
    "oblong": "rectang|triclinic",
    "tilted": r"\b(?:sheared|tilted|oblique|lees.?edwards)",
}
# Names under which other programs state a shear. They do not agree on its units.
_SHEAR = re.compile(
    r"(?:box|cell|xy|shear)?(?:strain|shear|skew|tilt)(?:xy|factor|x)?|l?xy|gamma|γ|"
    r"(?:box|cell)angle|leesedwards\w*"
)
# Further keys of a box or of a mixture. As columns, they would be orientations and the like.
_HINTS = {
    "tilted": "(?:box|cell|lattice|tilt|shear|skew)?(?:angle|alpha|theta|gamma)(?:deg|rad)?|"
    "delr?x|(?:le|shear|box|image)(?:offset|shift)",
    "mixture": "(?:size|radius|radii|diameter)?ratio|poly|(?:poly|bi)?dispersity|pdi|"
    "(?:[dnrx]|frac|fraction)(?:small|large|big)",
    None: "[abdl][12]|[ab](?:[xy]|vec)|(?:lattice|cell)?vec(?:tor)?[ab12]|h[xy12]{2}",
}
_RIGHT_ANGLE = re.compile(r"(?:90(?:[.,]0*)?|1[.,]570[78][0-9]*)(?![0-9.,])")
_SUPPORTED = re.compile(
    rf".* (?:periodic|square|no|none|false|f|{_DISK}s?)|"
    r"(?:d|.*dim\w*) 2d?|.*(?:frames|ratio) 1(?:\.0)?"
)
_LABEL = re.compile(rf"(?:param\w*|settings|system|header|(?:hard )?{_DISK}s)\s*:\s*(?=\w+\s*=)")
FRAME = re.compile(
    r"\b(?:frame|snapshot|step|timestep|time|t|sweep|iteration|config\w*)[\s,;:=#]*[0-9]", re.I
)

_N = rf"{NUMBER.pattern}(?:,[0-9]+)?(?![0-9.])"
_MORE = rf"[\s,;]+(?:{_N}(?!\s*[a-z_]++(?!\s*[:=]))|(?:[tfpsm]{{1,2}}|true|false)\b(?!\s*[:=]))"
_NAME = r"[^\W\d_](?:[^\W\d]|[ \t,;.-]){0,30}?"
ENTRY = re.compile(rf"({_NAME})[\s,;]*[:=][\s,;]*([^\s,;]+(?:,[0-9][^\s,;]*)?(?:{_MORE})*)")
_BARE_ENTRY = re.compile(rf"({_NAME})[\s,;]+({_N}(?:[\s,;]+{_N})*)[\s,;]*")
_PHRASE = re.compile(
    rf"(?<![\w.])([0-9]+)\s+{_DISK}s\b|(?<!\w)((?:\w{{1,30}} )?[^\W\d]\w{{0,30}})"
    rf"(?:\s+(?:of|is))?[\s:=]+({_N})"
)


class Statement(NamedTuple):
    """A fact that a file states. Unless it is `binding`, it is only checked against the result."""

    key: str | None
    text: str
    place: str
    binding: bool = True

    def __str__(self) -> str:
        return self.text if self.key in (None, *_KINDS) else f"{self.key} {self.text}"


def _meaning(name: str, table: dict[str, str]) -> str | None:
    letters = re.sub(r"[(\[/].*|[\W_]", "", name.lower())
    return next((key for key, words in table.items() if re.fullmatch(words, letters)), None)


def key_meaning(name: str) -> str | None:
    return _meaning(name, _KEYS)


def column_meaning(name: str) -> str | None:
    return _meaning(name, _COLUMNS)


def may_describe_system(name: str) -> bool:
    return bool(_SYSTEM_WORDS.search(name.lower())) and not _ALGORITHM_WORDS.search(name.lower())


def states_shear(name: str, texts: Iterable[str]) -> bool:
    """Say whether a key or a column with these values may give a tilt that is not zero."""
    named = _SHEAR.fullmatch(re.sub(r"[\W_]", "", name.lower()))
    return bool(named) and any(re.match(r"[-+0.,]*[1-9]", text) for text in texts)


def _hints(name: str, text: str, place: str) -> list[Statement]:
    """Return a statement, if this key may give a tilt, a cell vector or unequal sizes."""
    letters = re.sub(r"^[0-9]+ |[\W_]", "", name.lower())
    kinds = [kind for kind, names in _HINTS.items() if re.fullmatch(names, letters)]
    neutral = (
        not re.match(r"[-+0.,\s]*[1-9]", text)
        or (kinds == ["tilted"] and _RIGHT_ANGLE.match(text))
        or _SUPPORTED.fullmatch(f"{letters} {text}")
    )
    if not kinds and states_shear(letters, [text]):
        kinds = ["tilted"]
    return [Statement(kind, f"{name} = {text}", place, False) for kind in kinds if not neutral]


def entry(name: str, text: str, place: str) -> Iterator[Statement]:
    """Yield what `name = text` states."""
    key, word = key_meaning(name), text.lower()
    in_words = key in (*_SIZES, "disks", "cell", "vectors", "xy") and not re.search(
        "[0-9]|nan|inf", word
    )
    if key and not in_words:
        yield Statement(key, text, place, binding=key != "density")
    elif hints := _hints(name, text, place):
        yield from hints
    elif not re.search("[0-9]", word) and any(re.search(x, word) for x in _KINDS.values()):
        yield from prose(f"{name} = {text}", place)
    elif (key in _SIZES or may_describe_system(name)) and not _SUPPORTED.fullmatch(
        f"{name} {word}"
    ):
        yield Statement(None, f"{name} = {text}", place, binding=False)


def prose(text: str, place: str) -> Iterator[Statement]:
    """Yield what running text mentions. It may describe another run, so it is not binding."""
    if _UNSUPPORTED.search(text := text.lower()):
        yield Statement(None, text.strip(), place, binding=False)
    for kind, pattern in _KINDS.items():
        if re.search(pattern, text):
            yield Statement(kind, text.strip(), place, binding=False)
    for match in _PHRASE.finditer(text):
        count, name, number = match.groups()
        if count:
            yield Statement("disks", count, place, binding=False)
        elif not _ALGORITHM_WORDS.search(name):
            key = key_meaning(name) or key_meaning(name.split()[-1])
            if key in (*_SIZES, "density") or name.split()[-1] == "n":
                yield Statement(key, number, place, binding=False)
            elif hints := _hints(name, number, place):
                yield from hints
            elif may_describe_system(name) and not _SUPPORTED.fullmatch(f"{name} {number}"):
                yield Statement(None, match[0], place, binding=False)


def _plain(line: str) -> str:
    """Remove quotes and units, and put spaces between the numbers of a list."""
    text = re.sub("[\"'{}]", "", line.lower()).lstrip("#%!/,;| \t")
    text = text[label.end() :] if (label := _LABEL.match(text)) else text
    text = re.sub(r"(?<=[0-9])\s*[x×]\s*(?=[0-9])", " ", text)
    text = re.sub(r"[(\[][^()\[\]0-9]*[)\]](?=\s*[:=])", "", text)
    return re.sub(
        r"[(\[][-+0-9.e,\s\[\]]{0,2000}[)\]]", lambda m: re.sub(r"[][(),]", " ", m[0]), text
    )


def bare_entries(line: str) -> list[tuple[str, str]]:
    """Return the pairs of a line such as 'N 9 box 7.5 7.5', if it holds nothing else."""
    text, pairs = _plain(line), []
    while (match := _BARE_ENTRY.match(text)) and key_meaning(match[1]):
        if len(match[1]) == 1 and re.search(r"[\s;]|,.*[.,]|\..*,", match[2]):
            break  # A disk of the species N, L or R.
        pairs.append((match[1], match[2]))
        text = text[match.end() :]
    return [] if text else pairs


def comment(line: str, place: str) -> Iterator[Statement]:
    """Take 'Key: value', or 'N=96, L=25.4, sigma=1'. What follows other words is prose."""
    pairs = bare_entries(line)
    text = "" if pairs else _plain(line)
    while (match := ENTRY.match(text)) and not re.search("[:=]", match[2]):
        name, given = match.groups()
        known = key_meaning(name) or may_describe_system(name)
        if not (known or re.fullmatch(_N, given) or "=" in match[0]):
            break
        pairs.append((name, given))
        text = text[match.end() :].lstrip(",; \t")
    for name, given in pairs:
        yield from list(entry(name, given, place)) or prose(f"{name} = {given}", place)
    yield from prose(text, place)
    if pairs and key_meaning(pairs[-1][0]) in _SIZES and re.match(rf"{_N}(?!\s*{_DISK})", text):
        yield Statement(None, text, place, binding=False)
