"""Test whether a rattle of ε or another γ changes the scaling laws.

δ is 2√ε for the square set and 0.7∛ε for the cross set, and the chain time of straight ECMC is 3∛ε.
`FULL` has the values of ε and the runs. Over those ranges, the laws of straight and of Newtonian
ECMC fit poorly, so their constants serve only to compare the variants.

Run `python experiments/robustness.py`, or add `--full`.
"""

import math
from typing import Any

from matplotlib.figure import Figure
from sweeping import EXPONENTS, Experiment, by_algorithm, near_optimum
from tables import fit_cells, measured, section, with_error

import bigboro_jax as bb
from bigboro_jax.plots.sweeps import plot_scaling

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "standard": ("γ = 0.1", {}),
    "rattled": ("rattled by ε", {"rattle": "epsilon"}),
    "gamma_0.05": ("γ = 0.05", {"gamma": 0.05}),
    "gamma_0.2": ("γ = 0.2", {"gamma": 0.2}),
}
DEEP = ["1e-10", "1e-30", "1e-60", "1e-100"]
# Each algorithm has its values of ε and its runs.
QUICK = {
    "straight": (["1e-6", "3e-7", "1e-7"], 10),
    "forward": (["1e-10", "1e-20", "1e-30"], 10),
    "newtonian": (["1e-10", "1e-20", "1e-30"], 10),
}
FULL = {
    "metropolis-square": (["3e-6", "1e-6", "3e-7"], 32),
    "metropolis-cross": (["1e-6", "3e-7", "1e-7"], 32),
    "straight": (["1e-6", "1e-7", "1e-8"], 256),
    "reflective": (DEEP, 32),
    "forward": (DEEP, 32),
    "newtonian": (DEEP, 48),
}


def series(full: bool) -> list[dict[str, Any]]:
    chosen = []
    for name, (epsilons, runs) in (FULL if full else QUICK).items():
        for epsilon in epsilons:
            item = {"algorithm": name, "epsilon": epsilon, "runs": runs, "max_steps": 10**7}
            if name in EXPONENTS:
                item |= {**near_optimum(name, epsilon), "max_steps": 10**9}
            chosen.append(item)
    return chosen


def law(name: str, curve: bb.Curve) -> Any:
    if curve.scaling is None:
        return None
    return curve.scaling.power if name in EXPONENTS else curve.scaling.logarithmic


def row(name: str, curve: bb.Curve, standard: bb.Curve) -> list[str]:
    own, base = law(name, curve), law(name, standard)
    shift = ""
    if own and base and curve is not standard:
        error = math.hypot(own.error, base.error)
        change = own.slope - base.slope
        shift = measured(change, error) + " (poor)" * (own.poor or base.poor)
        shift += f" ({abs(change) / error:.1f} σ)"
    return [
        name,
        curve.label,
        f"{curve.points[0].point.epsilon} to {curve.points[-1].point.epsilon}",
        "exponent" if name in EXPONENTS else "slope in ln(1/ε)",
        with_error(own) if own else "?",
        shift,
        fit_cells(curve)[-1],
    ]


def main() -> None:
    experiment = Experiment.from_command_line("robustness", __doc__, sweeps=True)
    curves: dict[str, list[bb.Curve]] = {}
    # A seed for each variant makes their errors independent.
    for seed, (part, (label, settings)) in enumerate(VARIANTS.items()):
        points = experiment.sweep(part, seed=seed, series=series(experiment.full), **settings)
        for name, group in by_algorithm(points).items():
            curves.setdefault(name, []).append(bb.fit_curve(label, group))
    height = len(curves) // 3
    figure = Figure(figsize=(15, 4.2 * height), layout="constrained")
    for ax, (name, variants) in zip(figure.subplots(height, 3).flat, curves.items(), strict=True):
        plot_scaling(variants, "power" if name in EXPONENTS else "logarithmic", ax).set_title(name)
    header = ["algorithm", "variant", "ε", "quantity", "value", "change", "better law"]
    rows = [row(name, curve, found[0]) for name, found in curves.items() for curve in found]
    experiment.publish(
        figure,
        section("Robustness of the scaling, Kahle core", header, rows),
        "The change is from γ = 0.1 without rattling. δ is 2 √ε (square set) or 0.7 ∛ε (cross), "
        "and the chain time is 3 ∛ε.",
    )


if __name__ == "__main__":
    main()
