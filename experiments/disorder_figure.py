"""Draw the figure of `disorder.py`."""

from typing import Any

import numpy as np
from disorder_tables import REFRESHED, Curves, slope
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sweeping import NAMES, key

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour


def draw_slopes(groups: dict[int, list[Curves]], ax: Axes) -> None:
    markers = {"forward": "o", "reflective": "s", "newtonian": "x", REFRESHED: "^"}
    for place, (name, marker) in enumerate(markers.items()):
        x = [disks * 1.1 ** (place - 1.5) for disks, group in groups.items() for _ in group]
        y = [slope(curves[name]) for group in groups.values() for curves in group]
        label = NAMES.get(name, "Newtonian, refresh = 0.003")
        ax.plot(x, y, marker, color=colour(name.split()[0]), mfc="none", label=label)
    ax.set_yscale("symlog", linthresh=100, linscale=0.2)  # A slope near 0 can come out negative.
    ax.set(xscale="log", ylim=(-150, 2e5), yticks=[0, *np.logspace(2, 5, 4)])
    ax.set(xlabel="disks", ylabel="slope s (events)")
    ax.set_xticks(list(groups), list(map(str, groups)))
    ax.set_xticks([], minor=True)
    ax.set_title("Thinned packings: logarithmic laws")
    ax.legend(frameon=False, ncols=2, loc="upper left")


def draw_medians(curve: bb.Curve, ax: Axes, style: str, **options: Any) -> None:
    inverse = [1 / float(result.point.epsilon) for result in curve.points]
    medians = [result.median or np.nan for result in curve.points]
    ax.loglog(inverse, medians, style, color=colour(curve.point.algorithm), lw=0.8, **options)
    ax.set(xlabel="1/ε", ylabel="median escape time (trials or events)")


def draw(
    groups: dict[int, list[Curves]],
    powers: list[Curves],
    classes: list[tuple[bool | None, bb.Curve]],
) -> Figure:
    figure = Figure(figsize=(15, 4.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    draw_slopes(groups, left)
    for curves, marker in zip(powers, "os^", strict=False):
        for curve in curves.values():
            draw_medians(curve, middle, marker + "-", ms=4)
    names = [key(NAMES[name], colour(name)) for name in powers[0]]
    middle.legend(handles=names, frameon=False)
    middle.set_title(f"Thinned packings of {min(groups)} disks: power laws")
    for opens, curve in classes:
        draw_medians(curve, right, "o-" if opens else "s--", ms=4)
    opening = [key("does not open", marker="s", ls="--"), key("opens", marker="o", ls="-")]
    right.legend(handles=opening, frameon=False)
    right.set(title="Forward ECMC on tilings and thinned lattices")
    right.set(ylabel="median escape time (events)")
    return figure
