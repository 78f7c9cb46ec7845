"""Median escape times against ε and against δ or the chain time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from bigboro_jax.sweep.report import Curve, Report, grouped
from bigboro_jax.sweep.results import PointResult

MOST_LEGEND_ROWS = 12
LN_10 = math.log(10)
Style = dict[str, str]


def styles() -> Iterator[Style]:
    pairs = zip(cycle(range(10)), cycle("osD^v<>"))
    return ({"color": f"C{colour}", "marker": marker} for colour, marker in pairs)


def _decades(points: Sequence[PointResult]) -> np.ndarray:
    return np.array([-result.point.log_epsilon / LN_10 for result in points])


def _medians(
    ax: Axes, x: Iterable[float], points: Sequence[PointResult], label: str, style: Style
) -> None:
    """With 95 % intervals. A point whose median or interval is unknown has an open marker."""
    rows = [(at, r.median, *r.median_interval) for at, r in zip(x, points, strict=True)]
    at, median, low, high = np.array(rows, float).T
    sure = np.isfinite(low + high)
    errors = np.array([median - low, high - median])[:, sure]
    colour, marker = style["color"], style["marker"]
    ax.errorbar(at[sure], median[sure], errors, fmt=marker, color=colour, ms=4, label=label)
    ax.plot(at[~sure], median[~sure], marker, color=colour, ms=4, markerfacecolor="none")


def _finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= MOST_LEGEND_ROWS:
        ax.legend(fontsize="small", frameon=False)
    return ax


def _finish_epsilon(ax: Axes, y: str) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(lambda decades, _: f"$10^{{{decades:g}}}$")
    return _finish(ax, "1/ε", y)


def plot_scaling(curves: Iterable[Curve], law: str, ax: Axes) -> Axes:
    """Medians and fits on axes that make `law`, "power" or "logarithmic", a straight line."""
    for curve, style in zip(curves, styles(), strict=False):
        _medians(ax, _decades(curve.points), curve.points, curve.label, style)
        if curve.scaling:
            fitted = _decades(curve.fitted)
            x = np.linspace(fitted[0], fitted[-1], 200)
            power, line = curve.scaling.power, curve.scaling.logarithmic
            if (curve.scaling.better or law) == "power":
                y = np.exp(power.intercept - power.slope * LN_10 * x)
            else:
                y = line.intercept + line.slope * LN_10 * x
            ax.plot(x[y > 0], y[y > 0], color=style["color"], linewidth=0.8)
    if law == "power":
        ax.set_yscale("log")
    return _finish_epsilon(ax, "median escape time")


def plot_unescaped(curves: Iterable[Curve], ax: Axes) -> Axes:
    for curve, style in zip(curves, styles(), strict=False):
        x, colour = _decades(curve.points), style["color"]
        fractions = [(result.censored, result.gridlocked) for result in curve.points]
        censored, gridlocked = np.array(fractions, float).T
        ax.plot(x, censored, style["marker"] + "-", color=colour, ms=4, label=curve.label)
        ax.plot(x, gridlocked, "x:", color=colour)
    ax.set_ylim(-0.03, 1.03)
    return _finish_epsilon(ax, "fraction censored (crosses: gridlocked)")


def parameter_scans(points: Iterable[PointResult]) -> dict[str, list[PointResult]]:
    """The groups of points that differ only in δ or the chain time."""

    def label(result: PointResult) -> str:
        return f"{result.point.with_parameter(None).label}, ε = {result.point.epsilon}"

    tuned = sorted((result for result in points if result.parameter), key=lambda r: r.parameter)
    scans = grouped(tuned, label).items()
    ordered = sorted(scans, key=lambda scan: -scan[1][0].point.log_epsilon)
    return {name: scan for name, scan in ordered if len(scan) > 1}


def plot_scans(scans: dict[str, list[PointResult]], ax: Axes) -> Axes:
    for (label, scan), style in zip(scans.items(), styles(), strict=False):
        _medians(ax, [result.parameter for result in scan], scan, label, style)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_minor_locator(LogLocator(subs=(3,)))  # More labels would run into each other.
    names = {scan[0].point.parameter_name for scan in scans.values()}
    words = {"delta": "range δ", "chain_time": "chain time"}
    return _finish(ax, " or ".join(words[name] for name in sorted(names)), "median escape time")


def plot_report(report: Report) -> Figure:
    """Those panels for which the sweep has data."""
    known = [result for result in report.result.points if result.median]
    scans = parameter_scans(known)
    curves = [curve for curve in report.curves if any(result.median for result in curve.points)]
    if scans:
        curves = [curve for curve in curves if len(curve.points) > 1]
    panels: list[Callable[[Axes], Axes]] = []
    if curves:
        panels += [partial(plot_scaling, curves, law) for law in ("power", "logarithmic")]
    if scans:
        panels.append(partial(plot_scans, scans))
    stuck = [curve for curve in report.curves if any(result.censored for result in curve.points)]
    if stuck or not panels:
        panels.append(partial(plot_unescaped, stuck))
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(5.5 * columns, 4.2 * rows), layout="constrained")
    for index, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, index))
    return figure
