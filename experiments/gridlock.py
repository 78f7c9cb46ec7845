"""Test whether rounding causes the gridlock of Newtonian ECMC, and whether `refresh` removes it.

The packing has the Böröczky core. Run `python experiments/gridlock.py`, or add `--full`.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest, fisher_exact
from sweeping import Experiment
from tables import number, section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

EPSILON = "1e-29"
REFRESH = (0, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.3, 1)


def cells(result: bb.EscapeResult) -> list[str]:
    runs, stuck = len(result.times), int((~result.escaped).sum())
    interval = binomtest(stuck, runs).proportion_ci()
    return [
        str(runs),
        f"{stuck / runs:.1%} ({interval.low:.1%} to {interval.high:.1%})",
        f"{np.mean(result.status == 'gridlocked'):.1%}",
        f"{number(result.median)} ({' to '.join(map(number, result.median_interval))})",
    ]


def main() -> None:
    experiment = Experiment.from_command_line("gridlock", __doc__, sweeps=False)
    packing, runs = bb.construct(core="boro"), 192 if experiment.full else 20

    def measure(algorithm: Any, **options: Any) -> bb.EscapeResult:
        return bb.escape_times(packing, algorithm, EPSILON, workers=experiment.workers, **options)

    budget, precise_runs = 300_000, 30 if experiment.full else 4
    engines = {
        "fast": measure(bb.Newtonian(), runs=5 * runs, seed=1, max_steps=budget),
        "precise": measure(
            bb.Newtonian(), runs=precise_runs, seed=2, max_steps=budget, engine="precise"
        ),
    }
    counts = [[result.escaped.sum(), (~result.escaped).sum()] for result in engines.values()]

    cured = [measure(bb.Newtonian(refresh=p), runs=runs, max_steps=5 * 10**6) for p in REFRESH]
    forward = measure(bb.Forward(), runs=runs)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(
        REFRESH, [np.mean(~result.escaped) for result in cured], "o-", color=colour("newtonian")
    )
    medians = [result.median or np.nan for result in cured]
    right.plot(REFRESH, medians, "o-", color=colour("newtonian"), label="Newtonian")
    right.axhline(forward.median or np.nan, color=colour("forward"), label="forward")
    for ax, label in ((left, "fraction stuck"), (right, "median escape time (events)")):
        ax.set_xscale("symlog", linthresh=1e-5, linscale=0.5)
        ax.set(xlabel="refresh probability P", ylabel=label, xlim=(-3e-6, 2))
    right.set_yscale("log")
    right.legend()

    header = ["runs", "stuck (95 % interval)", "gridlocked", "median (95 % interval)"]
    rows = [[f"Newtonian, P = {p:g}", *cells(r)] for p, r in zip(REFRESH, cured, strict=True)]
    experiment.publish(
        figure,
        section(
            f"The engines, with a budget of {budget:,} events",
            ["engine", *header],
            [[name, *cells(result)] for name, result in engines.items()],
        ),
        f"Fisher's exact test of equal stuck fractions: p = {fisher_exact(counts).pvalue:.2f}.",
        section("Refresh", ["algorithm", *header], [*rows, ["forward", *cells(forward)]]),
    )


if __name__ == "__main__":
    main()
