"""Reproduce Figure 6 of Höllmer et al. (arXiv:2109.13343), the scaling of the escape time with ε.

Six algorithms run on both cores. The tables also give the gridlocks of Newtonian ECMC.

The optimal δ or chain time is searched for down to ε = 3e-7 for the square set, 1e-7 for the cross
set and 1e-9 for straight ECMC. Below that it is extrapolated from the last two searches, as √ε for
the square set and as ∛ε otherwise. The errors come from the bootstrap of `fit_curve`. They leave
out the distance from the true optimum, which can change an exponent by about 0.01 over two decades.
No single power law fits straight ECMC from ε = 1e-6 on, so its range was chosen after seeing the
data, and the tables also give its exponent over each decade.

The other event chains are endless. A Newtonian run is stuck if it has not escaped after 2e6 events,
or below ε = 1e-33 after 60,000 events for each decade of ε. Four in five or more of the stuck runs
on the Böröczky core have the status `gridlocked`. A poor fit is drawn as a dotted line.

Run `python experiments/figure_6.py`, or add `--full`.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import geometric_mean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binomtest
from sweeping import (
    EXPONENTS,
    LOGARITHMIC,
    NAMES,
    OPTIMA,
    Experiment,
    by_algorithm,
    near_optimum,
    parameter_name,
)
from tables import FIT_HEADER, all_points, fit_cells, number, section, with_error

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.sweeps import plot_scaling

CORES = {"kahle": "Kahle", "boro": "Böröczky"}
DEEP = ["1e-50", "1e-100", "1e-200", "1e-300"]
ASYMPTOTIC = None, "1e-9"  # Straight ECMC follows its power law in this range.
# A row has the algorithm, the values of ε, the runs, and the runs of a search, if there is one.
# The power laws need ε ≲ 1e-6, since above 9.2e-6 a disk slides out of its cage.
QUICK: list[tuple[str, list[str], int, int | None]] = [
    ("metropolis-square", ["3e-6", "1e-6"], 6, None),
    ("metropolis-cross", ["3e-6", "1e-6"], 6, None),
    ("straight", ["1e-6", "1e-7"], 6, 3),
    ("reflective", ["1e-10", "1e-20", "1e-30"], 6, None),
    ("forward", ["1e-10", "1e-20", "1e-30"], 6, None),
    ("newtonian", ["1e-10", "1e-20", "1e-29"], 12, None),
]
FULL: list[tuple[str, list[str], int, int | None]] = [
    ("metropolis-square", ["3e-6", "1e-6", "3e-7"], 32, 5),
    ("metropolis-cross", ["1e-6", "1e-7"], 64, 7),
    ("straight", ["1e-6", "1e-7", "1e-8", "1e-9"], 96, 9),
    ("reflective", ["1e-10", "1e-20", "1e-30", *DEEP], 96, None),
    ("forward", ["1e-10", "1e-20", "1e-30", *DEEP], 96, None),
    ("newtonian", ["1e-10", "1e-15", "1e-20", "1e-25", "1e-29"], 208, None),
    ("newtonian", DEEP, 48, None),
]
# A search would cost more than the runs at these ε, so the optimum is extrapolated to them.
EXTRAPOLATED = [
    ("metropolis-square", ["1e-7"], 32),
    ("metropolis-cross", ["1e-8", "1e-9"], 32),
    ("straight", ["1e-10"], 32),
    ("straight", ["1e-11"], 16),
]


def series(full: bool) -> list[dict[str, Any]]:
    chosen = []
    for name, epsilons, runs, search_runs in FULL if full else QUICK:
        for epsilon in epsilons:
            item = {"algorithm": name, "epsilon": epsilon, "runs": runs, "max_steps": 10**9}
            if search_runs:
                item |= {parameter_name(name): "optimal", "search_runs": search_runs}
            elif name in EXPONENTS:
                item |= near_optimum(name, epsilon)
            else:
                # A stuck run uses its whole budget, so the budget grows only like the escape time.
                each = 60_000 if name == "newtonian" else 200_000
                item["max_steps"] = each * max(33, round(-math.log10(float(epsilon))))
            chosen.append(item)
    return chosen


def extrapolated(searched: Sequence[bb.PointResult]) -> list[dict[str, Any]]:
    """Continue the optima as c ε^p, with the paper's p and the mean c of the last two."""
    chosen = []
    for name, epsilons, runs in EXTRAPOLATED:
        power = OPTIMA[name][1]
        own = [result for result in searched if result.point.algorithm == name][-2:]
        factor = geometric_mean(r.parameter / float(r.point.epsilon) ** power for r in own)
        for epsilon in epsilons:
            value = {parameter_name(name): f"{factor * float(epsilon) ** power:.3g}"}
            chosen.append({"algorithm": name, "epsilon": epsilon, "runs": runs, **value})
    return chosen


def core_points(experiment: Experiment, core: str) -> tuple[bb.PointResult, ...]:
    shared = {"seed": 6, "packing": {"core": core}}
    points = experiment.sweep(core, series=series(experiment.full), **shared)
    if experiment.full:
        shared["max_steps"] = 10**10
        points += experiment.sweep(f"{core}_extrapolated", series=extrapolated(points), **shared)
    return points


def law_row(core: str, curve: bb.Curve) -> list[str]:
    """Give the fit, followed by the exponent or slope between the two smallest ε."""
    last = bb.fit_curve(curve.label, curve.fitted[-2:]).scaling
    power = curve.label in EXPONENTS
    tail = with_error(last.power if power else last.logarithmic) if last else "?"
    paper = EXPONENTS.get(curve.label, "logarithmic")
    span = " to ".join(result.point.epsilon for result in curve.fitted[:1] + curve.fitted[-1:])
    return [core, curve.label, paper, span, *fit_cells(curve), tail]


def ranges(curve: bb.Curve) -> list[tuple[bb.PointResult, ...]]:
    """List each pair of successive ε, and then the three smallest ε together."""
    points = curve.points
    return [*pairwise(points), *[points[-3:]] * (len(points) > 2)]


def decade_row(core: str, curve: bb.Curve) -> list[str]:
    fits = (bb.fit_curve(curve.label, points).scaling for points in ranges(curve))
    return [core, *(with_error(fit.power) if fit else "?" for fit in fits)]


def gridlock_row(core: str, result: bb.PointResult) -> list[str]:
    runs = len(result.times)
    interval = binomtest(int(np.isinf(result.sample).sum()), runs).proportion_ci()
    return [
        core,
        result.point.epsilon,
        str(runs),
        number(result.point.max_steps),
        number(result.median),
        number(result.censored, ".1%"),
        f"{interval.low:.1%} to {interval.high:.1%}",
        number(result.gridlocked, ".1%"),
    ]


def draw_stuck(curves: list[bb.Curve], ax: Axes) -> None:
    for curve, marker in zip(curves, "osD", strict=True):
        rows = [(1 / float(r.point.epsilon), r.censored, r.gridlocked) for r in curve.points]
        inverse, stuck, gridlocked = np.array(rows, float).T
        decades, name, color = np.log10(inverse), NAMES[curve.label], colour(curve.label)
        ax.plot(decades, stuck, marker + "-", color=color, ms=4, label=name)
        if gridlocked.any():
            ax.plot(decades, gridlocked, "x:", color=color, label=f"{name}, gridlocked")
    ax.locator_params("x", nbins=7, integer=True)
    ax.xaxis.set_major_formatter("$10^{{{x:g}}}$")
    ax.set(xlabel="1/ε", ylabel="fraction of runs that did not escape", ylim=(-0.03, 1.03))
    ax.legend(fontsize="small")


def main() -> None:
    experiment = Experiment.from_command_line("figure_6", __doc__, sweeps=True)
    figure = Figure(figsize=(15, 8.4), layout="constrained")
    laws, decades, gridlocks, details = [], [], [], []
    for (part, core), axes in zip(CORES.items(), figure.subplots(2, 3), strict=True):
        points = core_points(experiment, part)
        groups = by_algorithm(points)
        curves = {name: bb.fit_curve(name, group) for name, group in groups.items()}
        laws += [law_row(core, curve) for curve in curves.values()]
        if experiment.full:
            curves["straight"] = bb.fit_curve("straight", groups["straight"], ASYMPTOTIC)
        unscaled = [curves[name] for name in LOGARITHMIC]
        plot_scaling([curves[name] for name in EXPONENTS], "power", axes[0])
        plot_scaling(unscaled, "logarithmic", axes[1])
        draw_stuck(unscaled, axes[2])
        for ax in axes:
            ax.set_title(f"{core} core   {ax.get_title()}".strip())
        decades.append(decade_row(core, curves["straight"]))
        gridlocks += [gridlock_row(core, result) for result in curves["newtonian"].points]
        details.append(all_points(f"All points, {core} core", points))
    spans = [f"{a.point.epsilon} to {b.point.epsilon}" for a, *_, b in ranges(curves["straight"])]
    fits = ["core", "algorithm", "paper", "ε fitted", *FIT_HEADER, "last two ε"]
    stuck = ["core", "ε", "runs", "budget", "median", "stuck", "95 % interval", "gridlocked"]
    experiment.publish(
        figure,
        section("Scaling laws", fits, laws),
        "The last column is the exponent or slope of the paper's law between the two smallest ε. "
        "Errors leave out how far a searched δ or chain time is from the true optimum.",
        section("The exponent of straight ECMC", ["core", *spans], decades),
        section("Gridlock of Newtonian ECMC", stuck, gridlocks),
        "Stuck runs had not escaped when they ended. That is the count to compare with the paper's "
        "third (Böröczky core, ε = 1e-29). Gridlocked runs are those among them that ended "
        "trapped in a ring of disks, or with a free path below the resolution of doubles.",
        *details,
    )


if __name__ == "__main__":
    main()
