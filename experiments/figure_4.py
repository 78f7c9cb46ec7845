"""Reproduce Figure 4 of Höllmer et al. (arXiv:2109.13343), with its asymptotes.

It shows the median escape time against δ for Metropolis, and against the chain time for straight
ECMC. A slope is that of ln t against ln x between the two outermost points of a side. It falls
short of its limit where those are close to the minimum: for Metropolis at ε = 1e-8, and on the
right at ε = 1e-6, where δ must stay below δ_c.

Run `python experiments/figure_4.py`, or add `--full`.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from sweeping import NAMES, Experiment, by_algorithm, parameter_name
from tables import all_points, measured, number, section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

Scan = list[bb.PointResult]
RANGES = [0.001, 0.0015, 0.0022, 0.0033, 0.005, 0.007, 0.01, 0.015]  # δ_c is 0.0172
CHAIN_TIMES = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]
RESAMPLES = 400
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


def small_constant(result: bb.PointResult) -> float:
    """Return A in t = A / x², where x is δ or the chain time."""
    return (result.median or np.nan) * result.parameter**2


def large_constant(result: bb.PointResult) -> float:
    """Return B in t = B x / ε."""
    return (result.median or np.nan) * float(result.point.epsilon) / result.parameter


def slope(pair: Scan) -> str:
    """Give the slope of ln t against ln x, with its error from resampling the runs."""
    times = np.array([result.sample for result in pair])
    runs = times.shape[1]
    # Run i has the same random stream at both points, so it is resampled at both together.
    resamples = np.random.default_rng(0).integers(runs, size=(RESAMPLES, runs))
    medians = np.median(times[:, np.vstack([np.arange(runs), resamples])], axis=-1)
    if not np.isfinite(medians).all():
        return "?"
    slopes = np.log(medians[1] / medians[0]) / np.log(pair[1].parameter / pair[0].parameter)
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    return measured(slopes[0], (high - low) / 3.92)  # 95 % lie within ±1.96 standard deviations.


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


def draw(scans: list[Scan], ax: Axes) -> None:
    """Draw the asymptotes with one A and one B, from the outermost point of each branch."""
    for scan, marker in zip(scans, "osD", strict=False):
        point = scan[0].point
        at, median, *ends = np.array(
            [(result.parameter, result.median, *result.median_interval) for result in scan], float
        ).T
        style: dict[str, Any] = {"color": colour(point.algorithm), "ms": 4, "lw": 0.6, "capsize": 2}
        label = f"{NAMES[point.algorithm]}, ε = {point.epsilon}"
        ax.errorbar(at, median, abs(ends - median), fmt=marker + "-", label=label, **style)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_minor_locator(LogLocator(subs=(3,)))  # More labels would run into each other.
    ax.legend(loc="upper center", fontsize="small")
    low, high = ax.get_ylim()
    ax.set(xlim=ax.get_xlim(), ylim=(low, 2.5 * high))  # This leaves room for the legend.
    x = np.array(ax.get_xlim())
    ax.plot(x, small_constant(scans[0][0]) / x**2, "k--", linewidth=0.8)
    for scan in scans:
        branch = large_constant(scans[-1][-1]) * x / float(scan[0].point.epsilon)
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
    panels = {"metropolis-cross": ("range δ", "trials"), "straight": ("chain time", "events")}
    for ax, (name, (across, unit)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        own = sorted(by_algorithm(points)[name], key=lambda result: result.parameter)
        epsilons = sorted({result.point.epsilon for result in own}, key=float, reverse=True)
        scans = [[result for result in own if result.point.epsilon == e] for e in epsilons]
        draw(scans, ax)
        ax.set(xlabel=across, ylabel=f"median escape time ({unit})")
        rows += map(row, scans)
    header = ["algorithm", "ε", "best x", "its median", "left slope (−2)", "right slope (+1)"]
    experiment.publish(
        figure,
        section("The V curves", [*header, "t x², left", "t ε / x, right"], rows),
        "x is δ or the chain time. A slope is that of ln t against ln x between the two outermost "
        "points, with the paper's limit in the heading. On the asymptotes the last two columns "
        "do not depend on ε.",
        all_points("All points", points),
    )


if __name__ == "__main__":
    main()
