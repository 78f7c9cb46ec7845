"""Draw the three classes of escape times on the standard packing, as in the README.

δ and the chain time scale as ∛ε, which keeps them near their optima. Run
`python experiments/classes.py`, or add `--full` for about a minute of one core.
"""

from typing import Any

from matplotlib.figure import Figure
from sweeping import OPTIMA, Experiment, by_algorithm, parameter_name
from tables import all_points

from bigboro_jax.plots.colours import colour

DEEP = [6, 8, 10, 14, 18, 22, 26, 30]
# For each algorithm: the n of ε = 1e-n, its label, and the label's offset from its last point.
CURVES = {
    "metropolis-cross": ([6, 7, 8], "Metropolis cross", (7, 0)),
    "straight": ([6, 7, 8, 9, 10], "straight ECMC", (7, 0)),
    "forward": (DEEP, "forward ECMC", (7, 6)),
    "heat-bath": (DEEP, "heat bath", (7, -6)),
    "molecular-dynamics": (DEEP, "molecular dynamics", (7, 0)),
}
# Each law is written at this n and this time.
LAWS = {
    "power law:  $t \\sim \\varepsilon^{-2/3}$": (10.5, 2.2e6),
    "logarithmic:  $t \\sim \\ln(1/\\varepsilon)$": (16, 2.8e4),
    "constant": (16, 1.5e3),
}


def main() -> None:
    experiment = Experiment.from_command_line("classes", __doc__, sweeps=True)
    series: list[dict[str, Any]] = []
    for name, (decades, *_) in CURVES.items():
        epsilons = [f"1e-{n}" for n in (decades if experiment.full else decades[:2])]
        series.append({"algorithm": name, "epsilon": epsilons})
        if name in OPTIMA:
            factor, power = OPTIMA[name]
            series[-1][parameter_name(name)] = {"factor": factor, "power": power}
    runs = 24 if experiment.full else 6
    points = experiment.sweep("kahle", seed=3, runs=runs, max_steps=10**9, series=series)

    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    ax = figure.add_subplot(yscale="log", xlabel="ε", ylabel="median escape time t (steps)")
    for name, results in by_algorithm(points).items():
        decades, label, offset = CURVES[name]
        curve = [(n, result.median or 0) for n, result in zip(decades, results, strict=False)]
        ax.plot(*zip(*curve, strict=True), "o-", color=colour(name), markersize=4)
        ax.annotate(
            label, curve[-1], offset, textcoords="offset points", va="center", color=colour(name)
        )
    for law, place in LAWS.items():
        ax.text(*place, law, color="dimgrey", va="center")
    ticks = [6, 10, 15, 20, 25, 30]
    ax.set_xticks(ticks, [f"$10^{{-{n}}}$" for n in ticks])
    ax.set_xlim(5, 30.5)
    ax.spines[["top", "right"]].set_visible(False)
    experiment.publish(figure, all_points("All points", points))


if __name__ == "__main__":
    main()
