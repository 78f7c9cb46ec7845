"""How the series of a sweep's pictures are drawn and told apart."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bigboro_jax.plots.colours import colour
from bigboro_jax.sweep.results import PointResult

MOST_LEGEND_ROWS = 12
MARKERS = "osD^v<>p*PXh"


class Style(NamedTuple):
    """The colour is the algorithm's, and the marker is that of the rest of the label."""

    label: str
    algorithm: str
    marker: str

    @property
    def colour(self) -> str:
        return colour(self.algorithm)

    @property
    def variant(self) -> str:
        return self.label.removeprefix(self.algorithm).lstrip(", ")


def styles(series: Iterable[tuple[str, str]]) -> list[Style]:
    """For each label and its algorithm."""
    plain = [Style(label, algorithm, "") for label, algorithm in series]
    markers = dict(zip(dict.fromkeys(style.variant for style in plain), cycle(MARKERS)))
    return [style._replace(marker=markers[style.variant]) for style in plain]


def draw_values(
    ax: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray, sure: np.ndarray, style: Style
) -> None:
    """Those that are not `sure` have an open marker and no bar."""
    look: dict[str, Any] = {"color": style.colour, "marker": style.marker, "ms": 4, "ls": ""}
    # A legend avoids the caps, though not the bars.
    ax.errorbar(x[sure], y[sure], errors[..., sure], capsize=2, label=style.label, **look)
    ax.plot(x[~sure], y[~sure], markerfacecolor="none", **look)


def draw_medians(ax: Axes, x: Iterable[float], points: Sequence[PointResult], style: Style) -> None:
    """With 95 % intervals, where they are known."""
    rows = [(at, r.median, *r.median_interval) for at, r in zip(x, points, strict=True)]
    at, median, low, high = np.array(rows, float).T
    errors = np.array([median - low, high - median])
    draw_values(ax, at, median, errors, np.isfinite(low + high), style)


def key(label: str, **look: Any) -> Line2D:
    """An entry for a legend."""
    look = {"color": "grey", "ms": 4, "ls": "", **look}
    return Line2D([], [], label=label, **look)


def finish(ax: Axes, x: str, y: str, shown: Sequence[Style], notes: Sequence[Line2D] = ()) -> Axes:
    """Label the axes. Where the series are many, the legend lists colours and markers apart."""
    ax.set(xlabel=x, ylabel=y)
    rows = [key(style.label, color=style.colour, marker=style.marker) for style in shown]
    names = dict.fromkeys(style.algorithm for style in shown)
    variants = {style.variant: style.marker for style in shown}
    if len(rows) > min(MOST_LEGEND_ROWS, len(names) + len(variants) + 2):
        rows = [key(name, color=colour(name), ls="-", lw=3) for name in names]
        if len(variants) <= len(MARKERS):
            rows += [key(name or "default", marker=marker) for name, marker in variants.items()]
    if rows:
        ax.legend(handles=[*rows, *notes], fontsize="small", frameon=False)
    return ax
