"""One colour for each algorithm, in every picture."""

import colorsys
import zlib

from matplotlib.colors import to_hex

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
}


def colour(algorithm_name: str) -> str:
    """Return an algorithm's colour in all our figures, as "#rrggbb". Your own gets a darker one."""
    if algorithm_name in _BUILT_IN:
        return _BUILT_IN[algorithm_name]
    hue = zlib.crc32(algorithm_name.encode()) / 2**32
    return to_hex(colorsys.hls_to_rgb(hue, 0.27, 0.8))
