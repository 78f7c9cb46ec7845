"""Median escape times against ε, against δ or the chain time, and against the packing."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from bigboro_jax.analysis.curves import Curve, grouped
from bigboro_jax.analysis.report import Report, with_error
from bigboro_jax.analysis.spread import law_spread
from bigboro_jax.numbers import parse
from bigboro_jax.numbers.counts import measured
from bigboro_jax.plots.colours import colours
from bigboro_jax.plots.figures import check_kind, new_figure
from bigboro_jax.plots.panels import FAINT, decades, draw_curve, plot_packing_laws
from bigboro_jax.plots.series import (
    MARKERS,
    MOST_RESULTS,
    Panel,
    Style,
    Tints,
    as_text,
    draw_medians,
    finish,
    key,
    label_short_axis,
    make_room_for_legend,
    move_long_legends,
    styles,
    time_label,
)
from bigboro_jax.plots.trends import trend_panels
from bigboro_jax.sweep.origins import BY_NAME
from bigboro_jax.sweep.results import PointResult

__all__ = ["plot_report", "plot_scaling"]

FORMULAS = {
    "power": r"$t \propto \varepsilon^{\,b}$",
    "logarithmic": r"$t = a + s\,\ln(1/\varepsilon)$",
    "constant": "$t$ constant",
}
SLOPES = {"power": "$b$", "logarithmic": "$s$", "constant": "$t$"}
# Curves whose extents differ by more get separate panels.
SPLIT_RATIO = {"power": 5, "logarithmic": 15, "constant": 15}
MOST_PACKINGS = 6  # Up to so many get a panel each, if several algorithms run on them.
PANEL_INCHES = 4.6, 3.7


def _styles(curves: Sequence[Curve], tints: Tints) -> list[Style]:
    return styles(((curve.label, curve.point.algorithm) for curve in curves), tints)


def _epsilon_axis(ax: Axes) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda decades, _: f"$10^{{{decades:g}}}$")
    return ax


def _fitted_value(law: str, value: str) -> str:
    return f": {SLOPES[law]} = {value.replace('-', '−')}"


def _with_fit(style: Style, curve: Curve, law: str) -> Style:
    if not curve.scaling:
        return style
    value = with_error(getattr(curve.scaling, law)).replace("(poor)", "(poor fit)")
    value += " (law undecided)" * (curve.scaling.better is None)
    return style._replace(result=_fitted_value(law, value))


def _notes(drawn: Sequence[tuple[Curve, str]]) -> list[Line2D]:
    outside = any(r.median and not c.in_range(r) for c, _ in drawn for r in c.points)
    poor = any(getattr(curve.scaling, law).poor for curve, law in drawn if curve.scaling)
    pale = key("outside the fit range", marker="o", alpha=FAINT)
    return [pale] * outside + [key("the law fits poorly", ls=":")] * poor


def _by_method(curves: Sequence[Curve], law: str, tints: Tints) -> tuple[list[Style], list[Style]]:
    """Give many packings of one algorithm one style, and one legend entry with their mean."""
    groups = grouped(curves, lambda curve: curve.point.method)
    merged = styles(((label, group[0].point.algorithm) for label, group in groups.items()), tints)
    entries = {}
    for style, group in zip(merged, groups.values(), strict=True):
        if spread := law_spread(style.label, group, law):
            value = f"{measured(spread.mean, spread.error)} (mean of {spread.packings})"
        else:
            value = next((with_error(getattr(c.scaling, law)) for c in group if c.scaling), "")
        entries[style.label] = style._replace(result=value and _fitted_value(law, value))
    return [entries[curve.point.method] for curve in curves], list(entries.values())


def plot_scaling(curves: Sequence[Curve], law: str, ax: Axes) -> Axes:
    """Draw curves and their fits on `ax`, scaled so that `law` is a straight line.

    `law` is "power", "logarithmic" or "constant". The legend has the fitted exponents, slopes or
    times. A law that fits poorly is dotted.
    """
    law = parse.choice("law", law, tuple(FORMULAS))
    for curve in curves:
        check_kind("each curve", curve, Curve, "the `curves` of a report, or results of fit_curve")
    return _plot_scaling(curves, law, ax, None)


def _plot_scaling(curves: Sequence[Curve], law: str, ax: Axes, tints: Tints) -> Axes:
    pairs = zip(_styles(curves, tints), curves, strict=True)
    shown = each = [_with_fit(style, curve, law) for style, curve in pairs]
    if len(curves) > MOST_RESULTS and curves[0].point.packing.varied == BY_NAME:
        each, shown = _by_method(curves, law, tints)
    for curve, style in zip(curves, each, strict=True):
        draw_curve(ax, curve, law, style)
    if law == "power":
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    if any(curve.scaling for curve in curves):
        ax.set_title(FORMULAS[law], size="medium")
    times = time_label(result for curve in curves for result in curve.points)
    return finish(_epsilon_axis(ax), "1/ε", times, shown, _notes([(c, law) for c in curves]))


def _plot_packing(curves: Sequence[Curve], methods: dict[str, str], ax: Axes, tints: Tints) -> Axes:
    """`methods` has the algorithm of every method in the figure, so that panels mark it alike."""
    marked = {style.label: style for style in styles(methods.items(), tints, apart=True)}
    drawn = [(c, c.law, _with_fit(marked[c.point.method], c, c.law)) for c in curves]
    plot_packing_laws(drawn, ax)
    times, shown = time_label(r for c in curves for r in c.points), [style for *_, style in drawn]
    return finish(ax, "1/ε", times, shown, _notes([(curve, curve.law) for curve in curves]))


def _extent(curve: Curve) -> float:
    """Return the number that sets the range of a panel: the largest time, or the decades of ε."""
    known = [result for result in curve.points if result.median]
    if curve.law == "power":
        return float(decades(known).max())
    return max(result.median or 0 for result in known)


def scaling_panels(curves: Sequence[Curve]) -> list[Panel]:
    """Give each law a panel, and a further one to curves that the others would dwarf.

    Several algorithms on a few files get a panel for each packing instead, which is where they can
    be compared.
    """
    packings = grouped(curves, lambda curve: curve.point.packing.short_name).values()
    methods = {curve.point.method: curve.point.algorithm for curve in curves}
    if 1 < len(packings) <= MOST_PACKINGS and 1 < len(methods) <= len(MARKERS):
        return [partial(_plot_packing, own, methods) for own in packings]
    panels: list[Panel] = []
    for law in FORMULAS:
        left = [curve for curve in curves if curve.law == law]
        # All packings of an algorithm stay together.
        extents = {
            method: max(map(_extent, group))
            for method, group in grouped(left, lambda curve: curve.point.method).items()
        }
        while left:
            least = max(extents[curve.point.method] for curve in left) / SPLIT_RATIO[law]
            panels.append(
                partial(_plot_scaling, [c for c in left if extents[c.point.method] >= least], law)
            )
            left = [curve for curve in left if extents[curve.point.method] < least]
    return panels


def plot_unescaped(curves: Sequence[Curve], ax: Axes, tints: Tints) -> Axes:
    shown, any_gridlock = _styles(curves, tints), False
    for curve, style in zip(curves, shown, strict=True):
        x = decades(curve.points)
        fractions = [(result.censored, result.gridlocked) for result in curve.points]
        censored, gridlocked = np.array(fractions, float).T
        ax.plot(x, censored, style.marker + "-", color=style.colour, ms=4, label=curve.label)
        if np.nansum(gridlocked):
            ax.plot(x, gridlocked, "x:", color=style.colour)
            any_gridlock = True
    ax.set(ylim=(-0.03, 1.03), yticks=np.linspace(0, 1, 6))
    notes = [key("gridlocked", marker="x", ls=":")] * any_gridlock
    return finish(_epsilon_axis(ax), "1/ε", "fraction of runs that did not escape", shown, notes)


def parameter_scans(points: Iterable[PointResult], name: str) -> dict[str, list[PointResult]]:
    """Group the points that differ only in one parameter."""

    def label(result: PointResult) -> str:
        return f"{result.point.changed(**{name: None}).label}, ε = {result.point.epsilon}"

    given = (result for result in points if isinstance(result.parameters.get(name), float))
    scans = grouped(sorted(given, key=lambda result: result.parameters[name]), label).items()
    ordered = sorted(scans, key=lambda scan: -scan[1][0].point.log_epsilon)
    return {text: scan for text, scan in ordered if len({r.parameters[name] for r in scan}) > 1}


def plot_scans(scans: dict[str, list[PointResult]], name: str, ax: Axes, tints: Tints) -> Axes:
    """Draw the medians against a parameter. A thin line joins the points of each scan."""
    shown = styles(((label, scan[0].point.algorithm) for label, scan in scans.items()), tints)
    for scan, style in zip(scans.values(), shown, strict=True):
        x, medians = np.array([(r.parameters[name], r.median) for r in scan], float).T
        draw_medians(ax, x, scan, style)
        ax.plot(x, medians, color=style.colour, linewidth=0.6, alpha=0.5)
    ax.set_yscale("log")
    if all(scan[0].parameters[name] > 0 for scan in scans.values()):
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(LogLocator(subs=(3,)))  # More labels would run into each other.
    across = {"delta": "range δ", "chain_time": "chain time"}.get(name, as_text(name))
    return finish(ax, across, time_label(r for scan in scans.values() for r in scan), shown)


def plot_report(report: Report) -> Figure:
    """Draw the result of `report_sweep` as one figure, with the panels that it has data for."""
    check_kind("report", report, Report, "the result of report_sweep(folder)")
    known = [result for result in report.result.points if result.median]
    names = dict.fromkeys(name for result in known for name in result.parameters)
    scans = {name: found for name in names if (found := parameter_scans(known, name))}
    curves = [curve for curve in report.curves if any(result.median for result in curve.points)]
    varied = report.result.points[0].point.packing.varied
    if scans or varied:
        curves = [curve for curve in curves if len(curve.points) > 1]
    panels = scaling_panels(curves)
    panels += [partial(plot_scans, found, name) for name, found in scans.items()]
    panels += [panel for setting in varied for panel in trend_panels(report.curves, setting)]
    stuck = [curve for curve in report.curves if any(result.censored for result in curve.points)]
    if stuck or not panels:
        panels.append(partial(plot_unescaped, stuck))
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows)
    tints = colours(curve.point.algorithm for curve in report.curves)
    for index, draw in enumerate(panels):
        ax = draw(figure.add_subplot(rows, columns, index + 1), tints)
        if panels[1:]:
            ax.text(-0.17, 1.03, f"({chr(ord('a') + index)})", transform=ax.transAxes)
    with suppress(RuntimeError, OSError):  # LaTeX may be missing. Saving then does without it.
        figure.draw_without_rendering()
        if move_long_legends(figure):
            figure.draw_without_rendering()
        for ax in figure.axes:
            make_room_for_legend(ax)
    for ax in figure.axes:
        label_short_axis(ax.xaxis)
        label_short_axis(ax.yaxis)
    return figure
