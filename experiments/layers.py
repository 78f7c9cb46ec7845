"""Measure how the slope s of ECMC's law t = a + s ln(1/ε) grows with the number of layers k.

A straight line, a power and a logarithm of k are fitted to s. None fits from k = 3 to 40: s grows
roughly as k^0.6 from k = 6 to 20, and then flattens. The logarithm fits from k = 10 on, and for
forward ECMC a power barely fits from k = 14 on, so the data do not decide whether s has a limit.

Run `python experiments/layers.py`, or add `--full`.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import chi2
from sweeping import OUTPUT, Experiment, key
from tables import all_points, measured, section, with_error

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

ALGORITHMS = ("forward", "reflective")
# A setting has the layers, the values of ε and the runs. The deficit angle falls as φ^k, and the
# largest ε must lie far below its square.
QUICK = [3, 5, 8, 12, 16], ["1e-20", "1e-35", "1e-50"], 16
FULL = [3, 4, 6, 10, 14, 20, 32, 40], ["1e-30", "1e-60", "1e-90"], 32
POOR_FIT = 0.001
FEWEST_PACKINGS = 4  # A fit then has two degrees of freedom.


class Growth(NamedTuple):
    """`forth(s)` is a straight line in `across(k)`."""

    across: Callable[[np.ndarray], np.ndarray]
    forth: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    dashes: str


GROWTHS = {
    "s = a + b k": Growth(np.asarray, np.asarray, np.asarray, "-."),
    "ln s = a + b ln k": Growth(np.log, np.log, np.exp, "--"),
    "s = a + b ln k": Growth(np.log, np.asarray, np.asarray, "-"),
}


def layers_of(curve: bb.Curve) -> int:
    recipe = curve.point.packing.recipe
    assert recipe, "every packing of this sweep is constructed"
    return recipe.layers


def slopes(curves: list[bb.Curve]) -> np.ndarray:
    """Return k, s and the error of s for the packings on which the logarithmic law holds."""
    laws = [(layers_of(curve), curve.scaling.logarithmic) for curve in curves if curve.scaling]
    rows = [(layers, law.slope, law.error) for layers, law in laws if not law.poor]
    return np.reshape(rows, (-1, 3)).T


def growth_rows(name: str, curves: list[bb.Curve], ax: Axes) -> list[list[object]]:
    """Fit each law to all k. If it fails, leave out the smallest k until it fits."""
    rows: list[list[object]] = []
    known = slopes(curves)
    for formula, (across, forth, back, dashes) in GROWTHS.items():
        for first in range(known.shape[1] - FEWEST_PACKINGS + 1):
            layers, slope, error = known[:, first:]
            x, y = across(layers), forth(slope)
            sigma = (forth(slope + error) - forth(slope - error)) / 2
            line, covariance = np.polyfit(x, y, 1, w=1 / sigma, cov="unscaled")
            chi_square, freedom = (((np.polyval(line, x) - y) / sigma) ** 2).sum(), len(x) - 2
            poor = chi2.sf(chi_square, freedom) < POOR_FIT
            if not first or not poor:
                b, a = map(measured, line, np.sqrt(np.diag(covariance)))
                span, misfit = f"{layers[0]:g} to {layers[-1]:g}", f"{chi_square:.1f} / {freedom}"
                rows.append([name, formula, span, a, b, misfit, "poor" if poor else "fits"])
            if not poor:
                dense = np.linspace(layers[0], layers[-1], 100)
                fitted = back(np.polyval(line, across(dense)))
                ax.plot(dense, fitted, dashes, color=colour(name), linewidth=0.8)
                break
    return rows


def slope_row(curve: bb.Curve, left: Axes, right: Axes) -> list[object]:
    """Return a packing's row of the table, and draw its slope and its slope per disk."""
    name, layers, disks = curve.point.algorithm, layers_of(curve), curve.point.packing.disks
    if curve.scaling is None:
        return [name, layers, disks, "?", "?", "?"]
    law = curve.scaling.logarithmic
    each, error = law.slope / disks, law.error / disks
    style: dict[str, Any] = {"color": colour(name), "ms": 4, "mfc": "none" if law.poor else None}
    left.errorbar(layers, law.slope, law.error, fmt="o", **style)
    right.errorbar(layers, each, error, fmt="o", **style)
    misfit = f"{law.chi_square:.1f} / {len(curve.fitted) - 2}"
    return [name, layers, disks, with_error(law), measured(each, error), misfit]


def correlation(trends: dict[str, list[bb.Curve]]) -> str:
    """Measure the correlation between packings, which share their random streams."""
    rises = [[c.points[-1].times - c.points[0].times for c in trend] for trend in trends.values()]
    each = [np.corrcoef(*pair)[0, 1] for trend in rises for pair in pairwise(trend)]
    return measured(np.mean(each), np.std(each, ddof=1) / np.sqrt(len(each)))


def main() -> None:
    experiment = Experiment.from_command_line("layers", __doc__, sweeps=True)
    layers, epsilons, runs = FULL if experiment.full else QUICK
    series = [{"algorithm": ALGORITHMS, "epsilon": epsilons, "runs": runs}]
    points = experiment.sweep("kahle", seed=17, packing={"layers": layers}, series=series)
    curves = bb.report_sweep(OUTPUT / experiment.name / "kahle").curves
    trends = {name: [c for c in curves if c.point.algorithm == name] for name in ALGORITHMS}

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    left.set(xlabel="layers", ylabel="slope in ln(1/ε) (events)")
    right.set(xlabel="layers", ylabel="slope / number of disks")
    names = [key(name, colour(name), marker="o", ls="") for name in ALGORITHMS]
    if any(curve.scaling.logarithmic.poor for curve in curves if curve.scaling):
        names.append(key("the law fits poorly", marker="o", mfc="none", ls=""))
    left.add_artist(left.legend(handles=names, frameon=False, loc="upper left"))
    rows = [slope_row(curve, left, right) for trend in trends.values() for curve in trend]
    growths = [row for name, trend in trends.items() for row in growth_rows(name, trend, left)]
    drawn = dict.fromkeys(str(row[1]) for row in growths if row[-1] == "fits")
    lines = [key(formula, ls=GROWTHS[formula].dashes, lw=0.8) for formula in drawn]
    left.legend(handles=lines, frameon=False, loc="lower right")
    experiment.publish(
        figure,
        section(
            f"Slopes from ε = {epsilons[0]} to {epsilons[-1]}, Kahle core, φ = 0.7, {runs} runs",
            ["algorithm", "layers", "disks", "s", "s / disks", "χ² / freedom"],
            rows,
        ),
        section("Growth", ["algorithm", "law", "layers", "a", "b", "χ² / freedom", ""], growths),
        "A law that fails over all layers (p < 0.001) is fitted again without the fewest, until it "
        "fits. The data thus choose that range, and the errors leave this out. The fits take the "
        "packings as independent: from one to the next, a run's rise in time over the range of ε "
        f"has the correlation {correlation(trends)}.",
        all_points("All points", points),
    )


if __name__ == "__main__":
    main()
