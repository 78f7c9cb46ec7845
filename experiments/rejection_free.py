"""Measure Metropolis escape times down to ε = 1e-100, and draw all six algorithms together.

Metropolis runs at a fixed δ on the rejection-free engine. Its optimum, and that of straight ECMC at
a small ε, are inferred as the minima of t = A/x² + B (x/ε)^p, where x is δ or the chain time.
A is measured at x = 0.001, and is assumed to hold at a far smaller x, which is not tested. For
Metropolis, B is the mean from ε = 1e-10 on. For straight ECMC it is measured at x = 0.1, ε = 1e-8.

Run `python experiments/rejection_free.py`, or add `--full`.
"""

from functools import partial
from itertools import count
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sweeping import (
    BUILT_IN,
    LOGARITHMIC,
    NAMES,
    Experiment,
    near_optimum,
)
from tables import section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

DELTA = 0.004
# t = A/x² + B (x/ε)^p, where x is δ or the chain time.
POWERS = {"metropolis-square": 2, "metropolis-cross": 1, "straight": 1}
# The decades of ε, and x, at which the left branch is measured.
LEFT = {"metropolis-square": (6, 0.001), "metropolis-cross": (6, 0.001), "straight": (8, 0.001)}
STRAIGHT_RIGHT = 8, 0.1
SEEDS = count(1)  # With one seed, the runs at different ε would be rescaled copies.


def measure(
    experiment: Experiment, name: str, decades: int, runs: int, x: Any = None
) -> tuple[float, float, float]:
    """Return the median and its 95 % interval."""
    result = bb.escape_times(
        bb.construct(),
        BUILT_IN[name](x),
        f"1e-{decades}",
        runs=runs if experiment.full else 6,
        seed=next(SEEDS),
        workers=experiment.workers,
        engine="rejection-free" if name.startswith("metropolis") else "fast",
        max_work=10**9 if name.startswith("metropolis") else None,
    )
    return tuple(np.array([result.median, *result.median_interval], float))


def results(experiment: Experiment) -> None:
    point = partial(measure, experiment)
    decades = (6, 7, 8, 10, 20, 30, 100) if experiment.full else (6, 8, 10)
    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    ax, dense = figure.add_subplot(), np.linspace(6, 30, 50)
    scaled, branches = [], []
    for name in [*POWERS, *LOGARITHMIC]:
        if name in LOGARITHMIC:
            times = {n: point(name, n, 40) for n in (6, 10, 15, 20, 25, 30)}
        elif name == "straight":
            optima = {n: near_optimum(name, f"1e-{n}")["chain_time"] for n in (6, 7, 8, 9)}
            times = {n: point(name, n, 16, x) for n, x in optima.items()}
            n, x = STRAIGHT_RIGHT
            right = point(name, n, 16, x)[0] / (x * 10.0**n)
        else:
            runs = 16 if POWERS[name] == 1 else 6
            times = {n: point(name, n, runs, DELTA) for n in decades}
            ratios = {n: np.divide(t, (DELTA * 10.0**n) ** POWERS[name]) for n, t in times.items()}
            scaled.append(["{:.3g} ({:.3g} to {:.3g})".format(*ratio) for ratio in ratios.values()])
            right = np.mean([ratio[0] for n, ratio in ratios.items() if n >= 10])
        shown = {n: t[0] for n, t in times.items() if n <= 30}
        label = NAMES[name] + {"m": f", δ = {DELTA}", "s": ", chain time 3∛ε"}.get(name[0], "")
        ax.plot(list(shown), list(shown.values()), "o-", color=colour(name), ms=4, label=label)
        if name in POWERS:
            (n, x), p = LEFT[name], POWERS[name]
            left = (point(name, n, 8, x)[0] - right * (x * 10.0**n) ** p) * x**2
            best = (2 * left / (p * right * 10.0 ** (p * dense))) ** (1 / (p + 2))
            least = left / best**2 * (1 + 2 / p)
            ax.plot(dense, least, "--", color=colour(name))
            branches.append([name, *(f"{v:.3g}" for v in (left, right, best[-1], least[-1]))])
    inferred = Line2D([], [], color="grey", linestyle="--", label="optimum: inferred, not measured")
    handles = [*ax.get_legend_handles_labels()[0], inferred]
    ax.legend(handles=handles, title="Points are measured", frameon=False, alignment="left")
    ax.set(yscale="log", xlabel="1/ε", ylabel="median escape time (trials or events)")
    ax.set_yticks(np.logspace(0, 50, 6))
    ax.set_xticks([6, 10, 15, 20, 25, 30], [f"$10^{{{n}}}$" for n in (6, 10, 15, 20, 25, 30)])
    experiment.publish(
        figure,
        section(
            f"Measured at δ = {DELTA}, with 95 % intervals",
            ["ε", "t ε²/δ², square", "t ε/δ, cross"],
            zip((f"1e-{n}" for n in decades), *scaled, strict=True),
        ),
        section("Inferred optimum", ["", "A", "B", "best x at 1e-30", "its t"], branches),
    )


if __name__ == "__main__":
    results(Experiment.from_command_line("rejection_free", __doc__, sweeps=False))
