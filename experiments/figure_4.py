"""Reproduce Figure 4 of Höllmer et al. (arXiv:2109.13343), with its asymptotes.

It shows the median escape time against δ for Metropolis, and against the chain time for straight
ECMC. Run `python experiments/figure_4.py`, or add `--full`.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sweeping import Experiment, parameter_name, section

from bigboro_jax.analysis.fits import fit_scaling
from bigboro_jax.analysis.report import with_error
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.sweeps import parameter_scans, plot_scans
from bigboro_jax.sweep.results import PointResult, point_table
from bigboro_jax.sweep.text import number

Scan = list[PointResult]
RANGES = [0.001, 0.0015, 0.0022, 0.0033, 0.005, 0.007, 0.01, 0.015]  # δ_c is 0.0172
CHAIN_TIMES = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]
# A row has the algorithm, the values of ε, those of δ or the chain time, and the runs.
QUICK = [
    ("metropolis-cross", ["1e-6"], [0.002, 0.004, 0.008, 0.015], 6),
    ("straight", ["1e-6", "1e-7"], [0.003, 0.006, 0.015, 0.03, 0.07, 0.15], 6),
]
FULL = [
    ("metropolis-cross", ["1e-6", "1e-7"], RANGES, 32),
    ("metropolis-cross", ["1e-8"], [0.0006, 0.001, 0.0022, 0.005], 32),
    ("straight", ["1e-6", "1e-7", "1e-8"], CHAIN_TIMES, 16),
]


def small_constant(result: PointResult) -> float:
    """Return A in t = A / x², where x is δ or the chain time."""
    return (result.median or np.nan) * result.parameter**2


def large_constant(result: PointResult) -> float:
    """Return B in t = B x / ε."""
    return (result.median or np.nan) * float(result.point.epsilon) / result.parameter


def slope(pair: Scan) -> str:
    fit = fit_scaling([np.log(item.parameter) for item in pair], [item.sample for item in pair])
    return with_error(fit.power) if fit else "?"


def row(scan: Scan) -> list[str]:
    best = min(scan, key=lambda result: result.median or np.inf)
    return [
        best.point.algorithm,
        best.point.epsilon,
        str(best.parameter),
        number(best.median),
        slope(scan[:2]),
        slope(scan[-2:]),
        f"{small_constant(scan[0]):.3g}",
        f"{large_constant(scan[-1]):.3g}",
    ]


def draw(scans: dict[str, Scan], ax: Axes) -> None:
    """Draw the asymptotes with one A and one B, from the outermost point of each branch."""
    if legend := plot_scans(scans, ax).get_legend():
        legend.set_loc("upper center")
    low, high = ax.get_ylim()
    ax.set(xlim=ax.get_xlim(), ylim=(low, 2.5 * high))  # This leaves room for the legend.
    ordered, x = list(scans.values()), np.array(ax.get_xlim())
    ax.plot(x, small_constant(ordered[0][0]) / x**2, "k--", linewidth=0.8)
    for scan in ordered:
        branch = large_constant(ordered[-1][-1]) * x / float(scan[0].point.epsilon)
        ax.plot(x, branch, "--", color=colour(scan[0].point.algorithm), linewidth=0.8)


def main() -> None:
    experiment = Experiment.from_command_line("figure_4", __doc__, sweeps=True)
    series = [
        {"algorithm": name, "epsilon": epsilons, parameter_name(name): values, "runs": runs}
        for name, epsilons, values, runs in (FULL if experiment.full else QUICK)
    ]
    points = experiment.sweep("kahle", seed=4, max_steps=10**9, series=series)
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    rows: list[list[str]] = []
    panels = {"metropolis-cross": "trials", "straight": "events"}
    for ax, (name, unit) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        scans = parameter_scans(result for result in points if result.point.algorithm == name)
        draw(scans, ax)
        ax.set_ylabel(f"median escape time ({unit})")
        rows += map(row, scans.values())
    header = ["algorithm", "ε", "best x", "its median", "left slope (−2)", "right slope (+1)"]
    experiment.publish(
        figure,
        section("The V curves", [*header, "t x², left", "t ε / x, right"], rows),
        "x is δ or the chain time. A slope is that of ln t against ln x between the two outermost "
        "points, with the paper's limit in the heading. On the asymptotes the last two columns "
        "do not depend on ε.",
        f"### All points\n\n{point_table(points)}",
    )


if __name__ == "__main__":
    main()
