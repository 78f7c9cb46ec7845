"""The panel of one packing, which has the curves of all algorithms whatever their laws."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bigboro_jax.analysis.curves import Curve
from bigboro_jax.plots.series import Style, as_text, draw_medians
from bigboro_jax.sweep.results import PointResult

LN_10 = math.log(10)
FAINT = 0.3
TICK_WIDTH = 7  # in characters of the title
_TICKS = (  # Decades of ε, from the finest choice to the coarsest.
    range(1, 13),
    (1, 2, 3, 4, 6, 8, 12, 16, 20, 30, 40, 60, 100, 150, 200, 300),
    (1, 2, 4, 8, 16),
    (1, 2, 5, 10, 20, 50, 100, 200, 500),
    (1, 3, 10, 30, 100, 300, 1000, 3000),
)


def decades(points: Sequence[PointResult]) -> np.ndarray:
    return np.array([-result.point.log_epsilon / LN_10 for result in points])


def draw_curve(ax: Axes, curve: Curve, law: str | None, style: Style) -> None:
    """Draw the medians against the decades of ε, with the fit of `law`."""
    inside = [result for result in curve.points if curve.in_range(result)]
    draw_medians(ax, decades(inside), inside, style)
    if outside := [r for r in curve.points if r.median and not curve.in_range(r)]:
        draw_medians(ax, decades(outside), outside, style, alpha=FAINT)
    if law and curve.scaling:
        fitted = decades(curve.fitted)
        x = np.linspace(fitted[0], fitted[-1], 200)
        y, poor = curve.scaling.time(law, -LN_10 * x), getattr(curve.scaling, law).poor
        ax.plot(x[y > 0], y[y > 0], ":" if poor else "-", color=style.colour, linewidth=0.9)


def _depth_axis(ax: Axes, most: int) -> None:
    """Space ln(1/ε) logarithmically, so that laws which end at 1e-6 and at 1e-300 both show."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    choices = ([t for t in ticks if low <= t <= high] for ticks in _TICKS if ticks[-1] >= high - 1)
    ticks = next((inside for inside in choices if len(inside) <= most), [1, 10, 100, 1000])
    ax.set_xticks(ticks, [f"$10^{{{tick}}}$" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlim(low, high)


def plot_packing_laws(
    curves: Sequence[tuple[Curve, str | None, Style]], ax: Axes, letter: str = "", width: int = 50
) -> Axes:
    """Draw each curve with its law. Without one, dots join its medians.

    The title starts with `letter`. The panel is as wide as `width` of its characters.
    """
    for curve, law, style in curves:
        draw_curve(ax, curve, law, style)
        if not law and (known := [result for result in curve.points if result.median]):
            medians = [result.median or 0 for result in known]
            ax.plot(decades(known), medians, ":", color=style.colour, linewidth=0.9)
    origin = curves[0][0].point.packing
    title = textwrap.wrap(f"{letter}{origin.title}, {origin.disks} disks", width)
    ax.set_title("\n".join(map(as_text, title)), size=9, loc="left")
    if any(result.median for curve, *_ in curves for result in curve.points):
        ax.set_yscale("log")
        _depth_axis(ax, width // TICK_WIDTH)
    else:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "too few escapes", ha="center", transform=ax.transAxes)
    return ax
