"""A sweep's laws, or its medians, against a setting of the packing."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bigboro_jax.analysis.curves import QUANTITIES, Curve, grouped, leading_laws
from bigboro_jax.analysis.spread import following, law_spread, observed_laws
from bigboro_jax.plots.series import (
    Panel,
    Tints,
    as_text,
    draw_medians,
    draw_values,
    finish,
    key,
    styles,
    time_label,
)
from bigboro_jax.sweep.origins import BY_NAME
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult

AXES = {"layers": "layers", "phi": "φ", "core": "core", "chain": "chain", "packing": "packing"}
MOST_NAMES = 24  # If there are more packings, they are numbered.
LONGEST_NAME = 24
WIDE = 30  # An axis is logarithmic if its values differ by more than this factor.


def _label(point: Point, setting: str) -> str:
    others = point.packing.words(name for name in point.packing.varied if name != setting)
    return f"{point.method} {others}".rstrip()


def _tick(name: str) -> str:
    """Keep both ends of a long name, since either may tell it from the others."""
    half = LONGEST_NAME // 2
    return as_text(f"{name[:half]}…{name[-half:]}" if len(name) > LONGEST_NAME + 1 else name)


def _places(ax: Axes, setting: str, points: Iterable[Point]) -> dict[Point, float]:
    """Set up the horizontal axis, and give each point's place on it."""
    values = {point: point.packing.value(setting) for point in points}
    if setting in ("layers", "phi"):
        ax.xaxis.set_major_locator(MaxNLocator(integer=setting == "layers"))
        return {point: float(value) for point, value in values.items()}
    words = list(dict.fromkeys(values.values()))
    ax.set_xlim(-0.5, len(words) - 0.5)
    if len(words) > MOST_NAMES:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        slanted: dict[str, Any] = {
            "rotation": 40,
            "ha": "right",
            "rotation_mode": "anchor",
            "size": "small",
        }
        ax.set_xticks(
            range(len(words)), [*map(_tick, words)], **slanted if setting in BY_NAME else {}
        )
    return {point: words.index(value) for point, value in values.items()}


def _scale(ax: Axes, values: Sequence[float]) -> None:
    if values and 0 < WIDE * min(values) < max(values):
        ax.set_yscale("log")


def plot_laws(
    trends: dict[str, list[Curve]], law: str, setting: str, ax: Axes, tints: Tints
) -> Axes:
    """Draw the constant of `law` for each curve, with its error of one standard deviation.

    For files or objects, a line and a band show the mean and the standard deviation over packings.
    """
    places = _places(ax, setting, (curve.point for trend in trends.values() for curve in trend))
    shown = styles(((label, trend[0].point.algorithm) for label, trend in trends.items()), tints)
    slopes, notes = [], {}
    for trend, style in zip(trends.values(), shown, strict=True):
        laws = [(places[c.point], getattr(c.scaling, law)) for c in trend if c.scaling]
        x, slope, error, poor = np.array([(at, f.value, f.error, f.poor) for at, f in laws]).T
        draw_values(ax, x, slope, error, poor == 0, style)
        slopes += list(slope)
        if poor.any():
            notes["poor"] = key("the law fits poorly", marker="o", markerfacecolor="none")
        if setting in BY_NAME and (spread := law_spread(style.label, trend, law)):
            band = spread.mean - spread.deviation, spread.mean + spread.deviation
            ax.axhspan(*band, color=style.colour, alpha=0.12, linewidth=0)
            ax.plot(ax.get_xlim(), [spread.mean] * 2, color=style.colour, linewidth=0.8)
            notes["band"] = key("mean ± standard deviation", ls="-", lw=0.8)
    _scale(ax, slopes)
    units = " or ".join(sorted({trend[0].point.step_name for trend in trends.values()}))
    quantity = QUANTITIES[law] + f" ({units})" * (law != "power")
    return finish(ax, AXES[setting], quantity, shown, [*notes.values()])


def _plot_medians(
    trends: dict[str, list[PointResult]], setting: str, ax: Axes, tints: Tints
) -> Axes:
    results = [result for trend in trends.values() for result in trend]
    places = _places(ax, setting, (result.point for result in results))
    shown = styles(((label, trend[0].point.algorithm) for label, trend in trends.items()), tints)
    for trend, style in zip(trends.values(), shown, strict=True):
        draw_medians(ax, [places[result.point] for result in trend], trend, style)
    _scale(ax, [result.median for result in results if result.median])
    return finish(ax, AXES[setting], time_label(results), shown)


def trend_panels(curves: Sequence[Curve], setting: str) -> list[Panel]:
    """Draw a series' law if at least two of its packings have one, and else its medians."""
    by_law: dict[str, dict[str, list[Curve]]] = defaultdict(dict)
    medians: dict[str, list[PointResult]] = defaultdict(list)
    for label, trend in grouped(curves, lambda curve: _label(curve.point, setting)).items():
        if sum(curve.scaling is not None for curve in trend) > 1:
            named = setting in BY_NAME  # Unrelated packings may follow different laws.
            for law in observed_laws(trend) if named else leading_laws(trend):
                by_law[law][label] = following(trend, law) if named else trend
            continue
        for result in (result for curve in trend for result in curve.points if result.median):
            medians[f"{label}, ε = {result.point.epsilon}"].append(result)
    panels: list[Panel] = [
        partial(plot_laws, trends, law, setting) for law, trends in by_law.items()
    ]
    return [*panels, partial(_plot_medians, medians, setting)] if medians else panels
