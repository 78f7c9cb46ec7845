"""Measure how the slope s of ECMC's law t = a + s ln(1/ε) grows with the number of layers k.

Run `python experiments/layers.py`, or add `--full`.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sweeping import Experiment, section

from bigboro_jax.analysis.fits import fits_poorly
from bigboro_jax.analysis.report import Curve, fit_curve, grouped, with_error
from bigboro_jax.numbers.counts import measured
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.series import key
from bigboro_jax.plots.trends import plot_laws
from bigboro_jax.sweep.results import point_table

ALGORITHMS = ("forward", "reflective")
# A setting has the layers, the values of ε and the runs. The deficit angle falls as φ^k, and the
# largest ε must lie far below its square.
QUICK = [3, 5, 8, 12, 16], ["1e-20", "1e-35", "1e-50"], 16
FULL = [3, 4, 6, 10, 14, 20, 32, 40], ["1e-30", "1e-60", "1e-90"], 32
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


def slopes(curves: list[Curve]) -> np.ndarray:
    """Return k, s and the error of s for the packings on which the logarithmic law holds."""
    laws = [
        (c.point.packing.settings["layers"], c.scaling.logarithmic) for c in curves if c.scaling
    ]
    rows = [(layers, law.slope, law.error) for layers, law in laws if not law.poor]
    return np.reshape(rows, (-1, 3)).T


def growth_rows(name: str, curves: list[Curve], ax: Axes) -> list[list[object]]:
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
            poor = fits_poorly(chi_square, freedom)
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


def slope_row(curve: Curve, ax: Axes) -> list[object]:
    """Return a packing's row of the table, and draw its slope per disk."""
    packing, name = curve.point.packing, curve.point.algorithm
    cells: list[object] = [name, packing.settings["layers"], packing.disks]
    if curve.scaling is None:
        return [*cells, "?", "?", "?"]
    law = curve.scaling.logarithmic
    each, error = law.slope / packing.disks, law.error / packing.disks
    face = "none" if law.poor else None
    ax.errorbar(
        packing.settings["layers"], each, error, fmt="o", ms=4, color=colour(name), mfc=face
    )
    misfit = f"{law.chi_square:.1f} / {len(curve.fitted) - 2}"
    return [*cells, with_error(law), measured(each, error), misfit]


def correlation(trends: dict[str, list[Curve]]) -> str:
    """Measure the correlation between packings, which share their random streams."""
    rises = [[c.points[-1].times - c.points[0].times for c in trend] for trend in trends.values()]
    each = [np.corrcoef(*pair)[0, 1] for trend in rises for pair in pairwise(trend)]
    return measured(np.mean(each), np.std(each, ddof=1) / np.sqrt(len(each)))


def main() -> None:
    experiment = Experiment.from_command_line("layers", __doc__, sweeps=True)
    layers, epsilons, runs = FULL if experiment.full else QUICK
    series = [{"algorithm": ALGORITHMS, "epsilon": epsilons, "runs": runs}]
    points = experiment.sweep("kahle", seed=17, packing={"layers": layers}, series=series)
    curves = [fit_curve(*group) for group in grouped(points, lambda r: r.point.label).items()]
    trends = grouped(curves, lambda curve: curve.point.algorithm)

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    plot_laws(trends, "logarithmic", "layers", left)
    right.set(xlabel="layers", ylabel="slope / number of disks")
    left.add_artist(left.legend(frameon=False, loc="upper left"))
    rows = [slope_row(curve, right) for trend in trends.values() for curve in trend]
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
        f"### All points\n\n{point_table(points)}",
    )


if __name__ == "__main__":
    main()
