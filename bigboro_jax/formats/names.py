"""The names of keys and columns that the readers know."""

import re
from functools import lru_cache

_DISK = "(?:hard)?(?:dis[ck]|particle|sphere|circle|atom)"
_OF_DISKS = f"(?:(?:of)?(?:the|an?)?{_DISK}s?)?"
_BOX = "(?:(?:simulation|periodic)?box|system)"
_SIDE = "(?:l|length|side|sidelength|edge|edgelength)"
_PLACE = "(?:pos|position|coord|coordinate|cent(?:er|re))"
FRAME = "frame|snapshot|step|timestep|time|t|sweep|iteration|config|configuration"

# These match a name in lower case, without its unit, spaces and underscores.
_COMMON = {
    "radius": f"(?:{_DISK}s?)?(?:r|rad|radius|radii|sigma|σ){_OF_DISKS}",
    "diameter": f"(?:{_DISK}s?)?(?:dia|diam|diameters?){_OF_DISKS}",
    "length": f"{_BOX}?{_SIDE}s?|{_SIDE}(?:of)?(?:the)?{_BOX}|(?:simulation)?box(?:size)?",
    "width": f"{_BOX}?(?:lx|width)|box(?:size|length)?x",
    "height": f"{_BOX}?(?:ly|height)|box(?:size|length)?y",
    "frame": FRAME,
}
_KEYS = _COMMON | {
    "disks": f"n|np|npart|(?:n|no|num|number)?(?:of)?{_DISK}s|{_DISK}(?:count|number)",
    "cell": "lattice|cell",
    "vectors": "(?:lattice|cell|box)vectors",
    "tilt": "xy|tilt",
    "boundary": "pbc|bc|periodic|periodicity|(?:periodic)?boundar(?:y|ies)(?:conditions?)?",
    "density": "eta|η|rho|density|(?:packing|area|volume)(?:fraction|density)",
    "columns": "columns",
    # The rest are the keys of BigBoro's packing format.
    "format": "bigborojaxformat",
    "accuracy": "distanceprecision",
    **{key: key for key in ("core", "chain", "layers", "phi")},
    "record": "(?:bisection)?precision|finalvalueofdeltaafterbisectionsearch|numberofcontacts",
}
_COLUMNS = _COMMON | {
    **{axis: f"(?:{_PLACE}|r)?{axis}|{axis}(?:{_PLACE}|s|u|su)" for axis in "xyz"},
    "diameter": f"d|{_COMMON['diameter']}",
    "frame": f"(?:{FRAME})(?:id|index|no|number)?",
    "index": f"(?:{_DISK})?(?:id|identifier|index)",
    "type": f"(?:{_DISK})?(?:type|typeid|species|element|kind|symbol)",
}
_UNIT = re.compile(r"[\s_./(\[]{1,9}(?:in[\s_])?([cmnpuµμ]?m|microns?|å|px|pixels?|σ|sigma)[)\]]?$")
BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")


def unit_of(name: str) -> str | None:
    """Return the unit of length that a name ends in, as in 'x_mm', 'x (mm)' or 'x/mm'."""
    found = _UNIT.search(name.lower().strip())
    if not found or _meaning(name[: found.start()], _KEYS | _COLUMNS) is None:
        return None  # In 'disk sigma' the last word is the name.
    spellings = {"[µμ]m|microns?": "um", "pixels?": "px", "sigma": "σ"}
    return next((unit for other, unit in spellings.items() if re.match(other, found[1])), found[1])


def _meaning(name: str, table: dict[str, str]) -> str | None:
    name = name.lower().strip()
    for spelling in name, _UNIT.sub("", name):
        letters = re.sub(r"[\s_.,;-]", "", BRACKETS.sub("", spelling))
        for meaning, pattern in table.items():
            if re.fullmatch(pattern, letters):
                return meaning
    return None


@lru_cache(1000)
def key_meaning(name: str) -> str | None:
    return _meaning(name, _KEYS)


@lru_cache(1000)
def column_meaning(name: str) -> str | None:
    return _meaning(name, _COLUMNS)
