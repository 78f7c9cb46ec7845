"""A sweep's laws, or its medians, against a setting of the packing."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bigboro_jax.plots.series import draw_medians, draw_values, finish, key, styles
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.report import Curve, grouped
from bigboro_jax.sweep.results import PointResult

QUANTITIES = {"logarithmic": "slope in ln(1/ε)", "power": "exponent of ε"}
AXES = {"layers": "layers", "phi": "φ", "core": "core", "chain": "chain"}
WIDE = 30  # ratio of values from which an axis is logarithmic


def _label(point: Point, setting: str) -> str:
    others = point.packing.words(name for name in point.packing.varied if name != setting)
    return f"{point.method} {others}".rstrip()


def _places(ax: Axes, setting: str, points: Iterable[Point]) -> dict[Point, float]:
    """Set up the horizontal axis, and give each point's place on it."""
    values = {point: point.packing.settings[setting] for point in points}
    if setting in ("layers", "phi"):
        ax.xaxis.set_major_locator(MaxNLocator(integer=setting == "layers"))
        return {point: float(value) for point, value in values.items()}
    words = list(dict.fromkeys(values.values()))
    ax.set(xticks=range(len(words)), xticklabels=words, xlim=(-0.5, len(words) - 0.5))
    return {point: words.index(value) for point, value in values.items()}


def _scale(ax: Axes, values: Sequence[float]) -> None:
    if values and 0 < WIDE * min(values) < max(values):
        ax.set_yscale("log")


def plot_laws(trends: dict[str, list[Curve]], law: str, setting: str, ax: Axes) -> Axes:
    """The slope of `law` for each curve, with one standard deviation."""
    places = _places(ax, setting, (curve.point for trend in trends.values() for curve in trend))
    shown = styles((label, trend[0].point.algorithm) for label, trend in trends.items())
    slopes, notes = [], []
    for trend, style in zip(trends.values(), shown, strict=True):
        laws = [(places[c.point], getattr(c.scaling, law)) for c in trend if c.scaling]
        x, slope, error, poor = np.array([(at, f.slope, f.error, f.poor) for at, f in laws]).T
        draw_values(ax, x, slope, error, poor == 0, style)
        slopes += list(slope)
        if poor.any():
            notes = [key("open: the law fits poorly", marker="o", markerfacecolor="none")]
    _scale(ax, slopes)
    return finish(ax, AXES[setting], QUANTITIES[law], shown, notes)


def _plot_medians(trends: dict[str, list[PointResult]], setting: str, ax: Axes) -> Axes:
    results = [result for trend in trends.values() for result in trend]
    places = _places(ax, setting, (result.point for result in results))
    shown = styles((label, trend[0].point.algorithm) for label, trend in trends.items())
    for trend, style in zip(trends.values(), shown, strict=True):
        draw_medians(ax, [places[result.point] for result in trend], trend, style)
    _scale(ax, [result.median for result in results if result.median])
    return finish(ax, AXES[setting], "median escape time", shown)


def _leading_laws(trend: list[Curve]) -> list[str]:
    """The law that is the better one for more packings, or both."""
    votes = Counter(curve.scaling.better for curve in trend if curve.scaling)
    most = max(votes[law] for law in QUANTITIES)
    return [law for law in QUANTITIES if votes[law] == most] if votes else []


def trend_panels(curves: Sequence[Curve], setting: str) -> list[Callable[[Axes], Axes]]:
    """A series has its medians drawn unless two of its packings have a law."""
    by_law: dict[str, dict[str, list[Curve]]] = defaultdict(dict)
    medians: dict[str, list[PointResult]] = defaultdict(list)
    for label, trend in grouped(curves, lambda curve: _label(curve.point, setting)).items():
        if sum(curve.scaling is not None for curve in trend) > 1:
            for law in _leading_laws(trend):
                by_law[law][label] = trend
            continue
        for result in (result for curve in trend for result in curve.points if result.median):
            medians[f"{label}, ε = {result.point.epsilon}"].append(result)
    panels: list[Callable[[Axes], Axes]] = [
        partial(plot_laws, trends, law, setting) for law, trends in by_law.items()
    ]
    return [*panels, partial(_plot_medians, medians, setting)] if medians else panels
