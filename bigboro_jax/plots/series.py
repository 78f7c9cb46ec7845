"""Markers, legends and axes that all panels of a sweep's figure share."""

import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FixedLocator,
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    ScalarFormatter,
)
from matplotlib.transforms import ScaledTranslation

from bigboro_jax.plots.colours import colours
from bigboro_jax.sweep.results import PointResult
from bigboro_jax.sweep.text import printable

MOST_LEGEND_ROWS = 12
MARKERS = "osD^v<>p*PXh"
_SYMBOLS = {
    "delta": "δ",
    "gamma": "γ",
    "phi": "φ",
    "chain_time": "chain time",
    "sampling_time": "sampling time",
}
MOST_RESULTS = 6  # Up to so many series are always listed one by one.
LEGEND_WIDTH = 52  # In characters.
LONG_LEGEND = 0.55  # of the height of its panel
Tints = Mapping[str, str] | None  # The colours of a whole figure, if a panel is part of one.
Panel = Callable[[Axes, Tints], Axes]


class Style(NamedTuple):
    """The algorithm sets the colour, and the rest of the label sets the marker.

    `result` follows the label in the legend.
    """

    label: str
    algorithm: str
    marker: str
    colour: str
    result: str = ""

    @property
    def entry(self) -> str:
        """The text in the legend, in lines that fit a panel."""
        *lines, last = textwrap.wrap(in_symbols(self.label), LEGEND_WIDTH)
        fits = len(last + self.result.replace("$", "")) <= LEGEND_WIDTH
        return "\n".join(
            [*lines, last + (self.result if fits else self.result.replace(" ", "\n", 1))]
        )

    @property
    def variant(self) -> str:
        return self.label.removeprefix(self.algorithm).lstrip(", ")


def styles(
    series: Iterable[tuple[str, str]], tints: Tints = None, apart: bool = False
) -> list[Style]:
    """Make a style for each pair of a label and its algorithm.

    If only the algorithms differ, or with `apart`, each series has a marker of its own, for the
    sake of a print in grey.
    """
    series = list(series)
    tints = tints or colours(algorithm for _, algorithm in series)
    plain = [Style(label, algorithm, "", tints[algorithm]) for label, algorithm in series]
    kinds = [style.variant for style in plain]
    if apart or len(set(kinds)) == 1:
        kinds = [style.label for style in plain]
    markers = dict(zip(dict.fromkeys(kinds), cycle(MARKERS)))
    return [style._replace(marker=markers[kind]) for style, kind in zip(plain, kinds, strict=True)]


def draw_values(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    errors: np.ndarray,
    reliable: np.ndarray,
    style: Style,
    alpha: float = 1,
) -> None:
    """Draw values with error bars. Unreliable ones get an open marker and no bar."""
    appearance: dict[str, Any] = {
        "color": style.colour,
        "marker": style.marker,
        "ms": 4,
        "ls": "",
        "alpha": alpha,
    }
    # Matplotlib places a legend clear of the caps, though not of the bars.
    ax.errorbar(
        x[reliable],
        y[reliable],
        errors[..., reliable],
        capsize=2,
        label=style.label,
        elinewidth=0.8,
        **appearance,
    )
    ax.plot(x[~reliable], y[~reliable], markerfacecolor="none", **appearance)


def draw_medians(
    ax: Axes, x: Iterable[float], points: Sequence[PointResult], style: Style, alpha: float = 1
) -> None:
    """Draw medians with their 95 % intervals, where those are known."""
    rows = [(at, r.median, *r.median_interval) for at, r in zip(x, points, strict=True)]
    at, median, low, high = np.array(rows, float).reshape(-1, 4).T
    errors = np.array([median - low, high - median])
    draw_values(ax, at, median, errors, np.isfinite(low + high), style, alpha)


def as_text(words: str) -> str:
    """Keep Matplotlib from reading a user's file name as a formula."""
    return printable(words).replace("$", r"\$")


def in_symbols(label: str) -> str:
    """Write a label such as "metropolis-cross delta=0.01" as "Metropolis cross, δ = 0.01"."""
    method, _, name = label.partition("packing=")
    method = re.sub(r"^metropolis-(cross|square|global)\b", r"Metropolis \1", method)
    method = re.sub(r"^(heat|molecular)-(bath|dynamics)\b", r"\1 \2", method)
    method = re.sub(r"^newtonian\b", "Newtonian", method)
    method = re.sub(r"(\w+)=optimal", lambda m: f", optimal {_SYMBOLS.get(m[1], m[1])}", method)
    method = re.sub(r"(\w+)=", lambda m: f", {_SYMBOLS.get(m[1], m[1])} = ", method)
    method = re.sub(r"[ ,]*,", ",", method).strip(", ")
    method = re.sub(r"·?ε\^\(([-\d/]+)\)", r"$\\,\\varepsilon^{\1}$", as_text(method))
    return ", ".join(filter(None, (method, as_text(name))))


def time_label(points: Iterable[PointResult]) -> str:
    """Name the axis of the median escape time, with its unit."""
    units = sorted({result.point.step_name for result in points}, reverse=True)
    return f"median escape time ({'steps' if units[2:] else ' or '.join(units)})"


def key(label: str, **appearance: Any) -> Line2D:
    """Make an entry for a legend."""
    appearance = {"color": "grey", "ms": 4, "ls": "", **appearance}
    return Line2D([], [], label=label, **appearance)


def finish(ax: Axes, x: str, y: str, shown: Sequence[Style], notes: Sequence[Line2D] = ()) -> Axes:
    """Label the axes. With many series, the legend explains colours and markers separately."""
    ax.set(xlabel=x, ylabel=y)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    rows = [key(s.entry, color=s.colour, marker=s.marker) for s in shown]
    names = {style.algorithm: style.colour for style in shown}
    variants = {style.variant: style.marker for style in shown}
    brief = max(MOST_RESULTS, len(names) + len(variants) + 2)
    if len(rows) > MOST_LEGEND_ROWS or (len(rows) > brief and not any(s.result for s in shown)):
        rows = [key(in_symbols(name), color=tint, ls="-", lw=3) for name, tint in names.items()]
        if len(variants) <= len(MARKERS):
            rows += [key(in_symbols(v) or "default", marker=m) for v, m in variants.items()]
    if rows:
        ax.legend(handles=[*rows, *notes], fontsize="small", fancybox=False, edgecolor="0.85")
    return ax


def label_short_axis(axis: Axis) -> None:
    """Give enough labels to a logarithmic axis that spans fewer than two decades."""
    if axis.get_scale() != "log" or isinstance(axis.get_major_locator(), FixedLocator):
        return
    low, high = np.log10(axis.get_view_interval())
    if high - low < 1:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(plain := ScalarFormatter(useOffset=False, useMathText=True))
        plain.set_powerlimits((-3, 4))
        axis.set_minor_locator(NullLocator())
    elif high - low < 2:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
        axis.set_minor_formatter(NullFormatter())


def move_long_legends(figure: Figure) -> bool:
    """Put the legends that would fill much of a panel below it, and say whether there were any.

    The figure must have been laid out. It grows, so that the panels keep their size.
    """
    growth: dict[Any, float] = {}
    for ax in figure.axes:
        legend, panel = ax.get_legend(), ax.get_window_extent()
        if not legend:
            continue
        width, height = legend.get_window_extent().size
        if height > LONG_LEGEND * panel.height or width > 0.95 * panel.width:
            legend.set_loc("upper left")
            # It hangs from the label of the axis, below any slanted names of packings.
            below = ScaledTranslation(
                0,
                (ax.xaxis.label.get_window_extent().y0 - panel.y0) / figure.dpi,
                figure.dpi_scale_trans,
            )
            legend.set_bbox_to_anchor((-0.1, 0), ax.transAxes + below)
            row = ax.get_subplotspec().rowspan  # type: ignore[union-attr]
            growth[row] = max(growth.get(row, 0), height / figure.dpi + 0.15)
    figure.set_figheight(figure.get_figheight() + sum(growth.values()))
    return bool(growth)


def make_room_for_legend(ax: Axes) -> None:
    """Put the legend at the top left, and extend the vertical axis until it covers no data.

    The figure must have been laid out.
    """
    if (legend := ax.get_legend()) is None or legend.get_window_extent().y1 < ax.bbox.y0:
        return
    legend.set_loc("upper left")
    legend.set_in_layout(False)
    to_axes = ax.transData + ax.transAxes.inverted()
    _, (right, _) = corners = (
        legend.get_window_extent().transformed(ax.transAxes.inverted()).get_points()
    )
    heights = [0.0]
    for line in ax.lines:
        x, y = to_axes.transform(line.get_xydata()).reshape(-1, 2).T
        heights += y[(x < right + 0.02) & np.isfinite(y)].tolist()
    if (factor := max(heights) / (corners[0, 1] - 0.04)) > 1:
        ax.set_ylim(ax.get_ylim()[0], to_axes.inverted().transform((0, factor))[1])
