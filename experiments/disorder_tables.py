"""Turn the curves of `disorder.py` into slopes, and into the rows of its tables."""

import numpy as np
from scipy.optimize import linprog
from tables import fit_cells, measured, number, with_error

import bigboro_jax as bb

REFRESHED = "newtonian refresh=0.003"
Curves = dict[str, bb.Curve]


def slope(curve: bb.Curve) -> float:
    """Return the slope in ln(1/ε), or NaN unless every ε has a median."""
    whole = curve.scaling and len(curve.fitted) == len(curve.points)
    return curve.scaling.logarithmic.slope if curve.scaling and whole else np.nan


def bursts(curves: Curves) -> bool:
    """Say whether reflective ECMC escapes in a time that hardly depends on ε."""
    return slope(curves["reflective"]) < slope(curves["forward"]) / 5


def spread_row(disks: int, name: str, group: list[Curves]) -> list[object]:
    known = [curves for curves in group if np.isfinite(slope(curves[name]))]
    known = [curves for curves in known if not (name == "reflective" and bursts(curves))]
    stuck = np.array([[r.censored for r in curves[name].points] for curves in group], float)
    cells: list[object] = [disks, name, ", ".join(f"{share:.1%}" for share in stuck.mean(0))]
    if len(known) < 2:
        return [*cells, len(known), *["?"] * 6]
    slopes = np.array([slope(curves[name]) for curves in known])
    ratios = slopes / [slope(curves["forward"]) for curves in known]
    fits = [scaling for curves in known if (scaling := curves[name].scaling)]
    return [
        *cells,
        len(known),
        measured(slopes.mean(), slopes.std(ddof=1) / len(known) ** 0.5),
        f"{slopes.min():.0f} to {slopes.max():.0f}",
        f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / len(known) ** 0.5:.3f}",
        f"{max(fit.logarithmic.error / fit.logarithmic.slope for fit in fits):.1%}",
        sum(fit.better == "logarithmic" for fit in fits),
        sum(fit.logarithmic.poor for fit in fits),
    ]


def packing_row(packing: bb.Packing, curves: Curves) -> list[object]:
    found, newtonian = bb.inspect(packing), curves["newtonian"].points
    return [
        *(packing.disks, found.contacts, f"{found.density:.3f}", found.opens),
        *(with_error(c.scaling.logarithmic) if c.scaling else "?" for c in curves.values()),
        ", ".join(number(result.censored, ".0%") for result in newtonian),
        ", ".join(number(result.gridlocked, ".0%") for result in newtonian),
    ]


def law_cells(curve: bb.Curve) -> list[str]:
    return [", ".join(number(result.median) for result in curve.points), *fit_cells(curve)]


def weakest_force(packing: bb.Packing) -> str:
    """Among the balanced contact forces of mean 1, find those whose weakest is the strongest."""
    if bb.inspect(packing).opens:
        return ""
    matrix = bb.escape_modes(packing).matrix.toarray()
    directions = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    # The unknowns are each force's excess over the weakest, and then the weakest.
    sums = np.vstack([directions.T, np.full(len(matrix), 1 / len(matrix))])
    equations = np.column_stack([sums, sums.sum(axis=1)])
    last = [np.eye(size)[-1] for size in equations.shape]
    found = linprog(-last[1], A_eq=equations, b_eq=last[0])
    return f"{found.x[-1]:.2g}" if found.success else "?"
