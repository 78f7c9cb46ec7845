"""Test whether a rattle of ε or another γ changes the scaling laws.

Run `python experiments/robustness.py`, or add `--full`.
"""

import math
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure
from sweeping import EXPONENTS, Experiment, near_optimum, section

from bigboro_jax.analysis.fits import Law
from bigboro_jax.analysis.report import Curve, fit_cells, fit_curve, grouped, with_error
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


def law(name: str, curve: Curve) -> Law | None:
    if curve.scaling is None:
        return None
    return curve.scaling.power if name in EXPONENTS else curve.scaling.logarithmic


def row(name: str, curve: Curve, standard: Curve) -> list[str]:
    own, base = law(name, curve), law(name, standard)
    shift = ""
    if own and base and curve is not standard:
        error = math.hypot(own.error, base.error)
        change = replace(own, slope=own.slope - base.slope, error=error, poor=own.poor or base.poor)
        shift = f"{with_error(change)} ({abs(change.slope) / error:.1f} σ)"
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
    curves: dict[str, list[Curve]] = {}
    # A seed for each variant makes their errors independent.
    for seed, (part, (label, settings)) in enumerate(VARIANTS.items()):
        points = experiment.sweep(part, seed=seed, series=series(experiment.full), **settings)
        for name, group in grouped(points, lambda result: result.point.algorithm).items():
            curves.setdefault(name, []).append(fit_curve(label, group))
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
