"""Median escape times against ε, against δ or the chain time, and against the packing."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from bigboro_jax.plots.figures import new_figure
from bigboro_jax.plots.series import Style, draw_medians, finish, key, styles
from bigboro_jax.plots.trends import trend_panels
from bigboro_jax.sweep.report import Curve, Report, grouped
from bigboro_jax.sweep.results import PointResult

LN_10 = math.log(10)


def _decades(points: Sequence[PointResult]) -> np.ndarray:
    return np.array([-result.point.log_epsilon / LN_10 for result in points])


def _styles(curves: Sequence[Curve]) -> list[Style]:
    return styles((curve.label, curve.point.algorithm) for curve in curves)


def _epsilon_axis(ax: Axes) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(lambda decades, _: f"$10^{{{decades:g}}}$")
    return ax


def plot_scaling(curves: Sequence[Curve], law: str, ax: Axes) -> Axes:
    """Medians and fits on axes that make `law`, "power" or "logarithmic", a straight line.

    Only a law that fits is drawn. Otherwise dots lead from one median to the next.
    """
    shown, notes = _styles(curves), []
    for curve, style in zip(curves, shown, strict=True):
        draw_medians(ax, _decades(curve.points), curve.points, style)
        if curve.scaling is None:
            continue
        fitted, name = _decades(curve.fitted), curve.scaling.better or law
        line = getattr(curve.scaling, name)
        if line.poor:
            medians = np.array([result.median for result in curve.fitted])
            ax.plot(fitted, medians, ":", color=style.colour, linewidth=0.8)
            notes = [key("dotted: the law fits poorly", ls=":")]
            continue
        x = np.linspace(fitted[0], fitted[-1], 200)
        rise = line.slope * LN_10 * x
        y = np.exp(line.intercept - rise) if name == "power" else line.intercept + rise
        ax.plot(x[y > 0], y[y > 0], "-", color=style.colour, linewidth=0.8)
    if law == "power":
        ax.set_yscale("log")
    return finish(_epsilon_axis(ax), "1/ε", "median escape time", shown, notes)


def plot_unescaped(curves: Sequence[Curve], ax: Axes) -> Axes:
    shown = _styles(curves)
    for curve, style in zip(curves, shown, strict=True):
        x = _decades(curve.points)
        fractions = [(result.censored, result.gridlocked) for result in curve.points]
        censored, gridlocked = np.array(fractions, float).T
        ax.plot(x, censored, style.marker + "-", color=style.colour, ms=4, label=curve.label)
        ax.plot(x, gridlocked, "x:", color=style.colour)
    ax.set_ylim(-0.03, 1.03)
    return finish(_epsilon_axis(ax), "1/ε", "fraction censored (crosses: gridlocked)", shown)


def parameter_scans(points: Iterable[PointResult]) -> dict[str, list[PointResult]]:
    """The groups of points that differ only in δ or the chain time."""

    def label(result: PointResult) -> str:
        return f"{result.point.with_parameter(None).label}, ε = {result.point.epsilon}"

    tuned = sorted((result for result in points if result.parameter), key=lambda r: r.parameter)
    scans = grouped(tuned, label).items()
    ordered = sorted(scans, key=lambda scan: -scan[1][0].point.log_epsilon)
    return {name: scan for name, scan in ordered if len(scan) > 1}


def plot_scans(scans: dict[str, list[PointResult]], ax: Axes) -> Axes:
    shown = styles((label, scan[0].point.algorithm) for label, scan in scans.items())
    for scan, style in zip(scans.values(), shown, strict=True):
        draw_medians(ax, [result.parameter for result in scan], scan, style)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_minor_locator(LogLocator(subs=(3,)))  # More labels would run into each other.
    names = {scan[0].point.parameter_name for scan in scans.values()}
    words = {"delta": "range δ", "chain_time": "chain time"}
    across = " or ".join(words[name] for name in sorted(names))
    return finish(ax, across, "median escape time", shown)


def plot_report(report: Report) -> Figure:
    """Those panels for which the sweep has data."""
    known = [result for result in report.result.points if result.median]
    scans = parameter_scans(known)
    curves = [curve for curve in report.curves if any(result.median for result in curve.points)]
    varied = report.result.points[0].point.packing.varied
    if scans or varied:
        curves = [curve for curve in curves if len(curve.points) > 1]
    panels: list[Callable[[Axes], Axes]] = []
    if curves:
        panels += [partial(plot_scaling, curves, law) for law in ("power", "logarithmic")]
    if scans:
        panels.append(partial(plot_scans, scans))
    panels += [panel for setting in varied for panel in trend_panels(report.curves, setting)]
    stuck = [curve for curve in report.curves if any(result.censored for result in curve.points)]
    if stuck or not panels:
        panels.append(partial(plot_unescaped, stuck))
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(5.5 * columns, 4.2 * rows)
    for index, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, index))
    return figure
