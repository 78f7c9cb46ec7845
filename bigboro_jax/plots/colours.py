"""One colour for each algorithm, in every picture."""

import zlib
from collections.abc import Iterable

__all__ = ["colour"]

# The names "C0" and so on would follow the caller's style.
_BUILT_IN = {
    "metropolis-cross": "#ff7f0e",
    "metropolis-square": "#d62728",
    "metropolis-global": "#8c564b",
    "straight": "#9467bd",
    "reflective": "#2ca02c",
    "forward": "#1f77b4",
    "newtonian": "#e377c2",
    "heat-bath": "#17becf",
    "molecular-dynamics": "#a8a800",
}
# Black, wine, grey, navy, dark green and tan differ from each other and from those above.
_OWN = ("#000000", "#8e0152", "#777777", "#1b1bb3", "#00553f", "#c9a066")


def colours(names: Iterable[str]) -> dict[str, str]:
    """Choose the colours of one figure. A user's algorithm whose own is taken gets the next."""
    chosen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        first = zlib.crc32(name.encode()) % len(_OWN)
        free = (tint for tint in _OWN[first:] + _OWN[:first] if tint not in chosen.values())
        chosen[name] = _BUILT_IN.get(name) or next(free, _OWN[first])
    return chosen


def colour(algorithm_name: str) -> str:
    """Return an algorithm's colour in our figures, as "#rrggbb". Your own gets one by its name."""
    return colours([algorithm_name])[algorithm_name]
