"""Draw the distribution of escape times, and the disks that escaped."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bigboro_jax.escape.description import chain_in_words, packing_in_words
from bigboro_jax.escape.result import EscapeResult
from bigboro_jax.numbers import counts
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.figures import check_kind, new_figure
from bigboro_jax.plots.packings import EDGE, add_disks, check_drawable
from precise import InputError, Packing
from precise.units import unrelaxed

__all__ = ["plot_escapes"]

WIDE = 30  # The axis is logarithmic if the times differ by more than this factor.
STOPPED = {"budget": ("out of budget", "#c4c4c4"), "gridlocked": ("gridlocked", "#555555")}


def _draw_times(ax: Axes, result: EscapeResult, tint: str) -> None:
    times = np.asarray(result.times, float)
    # The unit is a power of ten, since Matplotlib overflows well below 1e307.
    power = 0 if times.max() < 1e5 else 3 * (math.floor(math.log10(times.max())) // 3)
    times = times / 10.0**power
    low, high = times.min(), times.max()
    logarithmic = low > 0 and high > WIDE * low
    if high - low <= 1e-9 * high:
        low, high = 0.95 * low, 1.05 * high + (high == 0)
    bins = min(max(round(1.5 * math.sqrt(len(times))), 8), 60)
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, bins + 1)
    below = np.zeros(bins)
    for status, (name, shade) in ({"escaped": ("escaped", tint)} | STOPPED).items():
        if len(these := times[result.status == status]):
            above = below + np.histogram(these, edges)[0]
            label = f"{len(these)} {name}"
            ax.stairs(above, edges, baseline=below, fill=True, color=shade, label=label)
            below = above
    if result.median is not None:
        label = f"median {counts.in_words(result.median)}"
        ax.axvline(
            result.median / 10.0**power, ymax=0.82, color="black", linewidth=1.2, label=label
        )
    unit = f"$10^{{{power}}}$ {result.unit}" if power else result.unit
    ax.set(xscale="log" if logarithmic else "linear", ylim=(0, 1.3 * below.max()))
    ax.set(xlabel=f"time at the end of a run ({unit})", ylabel="runs")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small", frameon=False, loc="upper left", ncols=2)


def _draw_places(ax: Axes, packing: Packing, result: EscapeResult, tint: str) -> None:
    escapes = np.bincount(result.disks[result.disks >= 0], minlength=packing.disks)
    shades = LinearSegmentedColormap.from_list("escapes", ["white", tint])
    scale = ScalarMappable(Normalize(0, max(1, escapes.max())), shades)
    radii = unrelaxed(packing).float_radii
    add_disks(ax, packing.xy, packing.float_box, radii, scale.to_rgba(escapes), EDGE)
    ticks = MaxNLocator(integer=True)
    ax.figure.colorbar(scale, ax=ax, label="runs in which the disk escaped", ticks=ticks)
    if ringed := sorted({disk for ring in result.rings for disk in ring}):
        ax.plot(*packing.xy[ringed].T, "x", color="black", markersize=4)
        ax.set_xlabel("×: in the ring of a gridlock")


def plot_escapes(packing: Packing, result: EscapeResult) -> Figure:
    """Draw the distribution of the times, and how often each disk of `packing` escaped.

    `result` comes from `escape_times`, and `packing` is the one that its runs started from.
    """
    check_drawable(packing)
    check_kind("result", result, EscapeResult, "the result of escape_times")
    settings = result.settings
    if packing.disks != (disks := settings["packing"]["disks"]):
        raise InputError(
            f"the result is for {disks} disks, and this packing has {packing.disks}. "
            "Give the packing that the runs started from."
        )
    figure, tint = new_figure(10, 4.4), colour(str(settings["algorithm"]))
    left, right = figure.subplots(1, 2)
    _draw_times(left, result, tint)
    _draw_places(right, packing, result, tint)
    title = f"{chain_in_words(settings)}, seed {settings['seed']}" + " (partial)" * result.partial
    left.set_title(title, fontsize="medium", parse_math=False)
    right.set_title(packing_in_words(settings), fontsize="medium", parse_math=False)
    return figure
