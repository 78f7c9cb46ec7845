"""Test the paper's two scaling classes on disordered packings, and on packings that do not open.

Run `python experiments/disorder.py`, or add `--full`.
"""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import tilings
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sweeping import EXPONENTS, Experiment, near_optimum, section

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.counts import measured
from bigboro_jax.geometry.forces import contact_forces
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.series import in_symbols, key
from bigboro_jax.sweep.report import Curve, fit_cells, fit_curve, grouped, with_error
from bigboro_jax.sweep.results import PointResult
from bigboro_jax.sweep.text import number


class Setting(NamedTuple):
    sizes: dict[int, int]  # This maps the number of disks before thinning to that after it.
    packings: int  # There are so many of each size,
    slow_packings: int  # and so many of the smallest size for the power laws.
    runs: int
    powers: dict[str, list[str]]
    tilings: list[str]
    lattices: int
    precise_runs: int


QUICK = Setting(
    sizes={32: 26},
    packings=2,
    slow_packings=1,
    runs=6,
    powers={"straight": ["1e-5", "3e-6", "1e-6"]},
    tilings=["kagome"],
    lattices=0,
    precise_runs=0,
)
FULL = Setting(
    sizes={64: 53, 128: 105, 256: 210},
    packings=8,
    slow_packings=3,
    runs=32,
    powers={
        "straight": ["1e-6", "1e-7", "1e-8"],
        "metropolis-cross": ["1e-5", "2e-6", "3e-7"],
        "metropolis-square": ["2e-5", "6e-6", "2e-6"],
    },
    tilings=["4.8.8", "honeycomb", "kagome"],
    lattices=3,
    precise_runs=12,
)
TILINGS = {
    "4.8.8": tilings.truncated_square,
    "honeycomb": tilings.honeycomb,
    "kagome": tilings.kagome,
}
DEEP, SHALLOW = ["1e-15", "1e-30", "1e-45"], ["1e-3", "1e-4", "1e-5"]
DEEPEST = ["1e-50", "1e-150", "1e-300"]
REFRESHED = "newtonian refresh=0.003"
PATIENCE = 4  # Newtonian ECMC gets so many times the median of forward ECMC as its budget.
ORDERS = 10  # So many orders of thinning are tried on a jammed packing.
SEEDS = count(1)  # Each packing has its own seed, so that their errors are independent.
Curves = dict[str, Curve]


def thinned(before: int, after: int) -> Iterator[bb.Packing]:
    """Yield packings with the same number of disks, which can share their compiled kernels."""
    for seed in count(1):
        jammed = bb.jam(disks=before, radii=(1, 1.4), seed=seed)
        candidates = (bb.thin(jammed, order) for order in range(ORDERS))
        yield from islice((packing for packing in candidates if packing.disks == after), 1)


def thinned_lattices() -> Iterator[bb.Packing]:
    """Yield thinned triangular lattices, except for those that are collectively stable."""
    lattice = tilings.triangular()
    candidates = (bb.thin(lattice, order) for order in count())
    return (packing for packing in candidates if not bb.inspect(packing).backbone_stable)


def fitted(points: tuple[PointResult, ...]) -> Curves:
    groups = grouped(points, lambda result: result.point.algorithm)
    return {name: fit_curve(name, group) for name, group in groups.items()}


def chains(experiment: Experiment, part: str, packing: bb.Packing, runs: int) -> Curves:
    """Measure the event chains that have the logarithmic law on the paper's packings."""
    shared = {"packing": packing, "seed": next(SEEDS), "runs": runs}
    series: list[dict[str, Any]] = [{"algorithm": ["forward", "reflective"], "epsilon": DEEP}]
    curves = fitted(experiment.sweep(part, series=series, **shared))
    budgets = {
        result.point.epsilon: round(PATIENCE * (result.median or 0))
        for result in curves["forward"].points
    }
    for name, refresh in (("newtonian", 0), (REFRESHED, 0.003)):
        series = [
            {"algorithm": "newtonian", "refresh": refresh, "epsilon": epsilon, "max_steps": budget}
            for epsilon, budget in budgets.items()
        ]
        points = experiment.sweep(f"{part}_newtonian_{refresh}", series=series, **shared)
        curves[name] = fit_curve(name, points)
    return curves


def powers(experiment: Experiment, part: str, packing: bb.Packing, setting: Setting) -> Curves:
    series = [
        {"algorithm": name, "epsilon": epsilon, **near_optimum(name, epsilon)}
        for name, epsilons in setting.powers.items()
        for epsilon in epsilons
    ]
    shared = {"seed": next(SEEDS), "runs": setting.runs, "max_steps": 10**9}
    return fitted(experiment.sweep(part, packing=packing, series=series, **shared))


def one_curve(experiment: Experiment, part: str, packing: bb.Packing, **series: Any) -> Curve:
    folder = part.replace(" ", "_")
    return fit_curve(
        part, experiment.sweep(folder, packing=packing, seed=next(SEEDS), series=[series])
    )


def slope(curve: Curve) -> float:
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


def law_cells(curve: Curve) -> list[str]:
    return [", ".join(number(result.median) for result in curve.points), *fit_cells(curve)[2:]]


def weakest_force(packing: bb.Packing) -> str:
    forces = contact_forces(packing)
    return "" if forces is None else f"{min(forces):.2g}"


def early_escapes(packing: bb.Packing, workers: int | None) -> list[str]:
    """Test whether rounding causes the early escapes of reflective ECMC, and trace four runs."""
    case = packing, bb.Reflective(), DEEPEST[1]
    medians = []
    for engine, runs in (("fast", 1000), ("precise", 60)):
        result = bb.escape_times(*case, engine=engine, runs=runs, max_steps=10**6, workers=workers)
        medians.append([engine, runs, *map(number, (result.median, *result.median_interval))])
    traces = bb.trace_escapes(*case, every=1000, bins=1000, runs=4, workers=workers)
    jumps = []
    for run, path in enumerate(traces.free_path):
        decades = np.log10([float(case[2]), *path])  # At the start the free path is about ε.
        rises = decades[2:] - decades[:-2]
        start = np.nanargmax(rises)
        jumps.append([run, 1000 * start, f"{decades[start]:.0f}", f"{rises[start]:.0f}"])
    return [
        section(
            f"Reflective ECMC at ε = {case[2]}, on the first of these packings",
            ["engine", "runs", "median", "95 % interval from", "to"],
            medians,
        ),
        section(
            "The largest growth of the free path within 2000 events",
            ["run", "events before", "log₁₀ of the free path before", "decades"],
            jumps,
        ),
    ]


def draw_slopes(groups: dict[int, list[Curves]], ax: Axes) -> None:
    markers = {"forward": "o", "reflective": "s", "newtonian": "x", REFRESHED: "^"}
    for place, (name, marker) in enumerate(markers.items()):
        x = [disks * 1.1 ** (place - 1.5) for disks, group in groups.items() for _ in group]
        y = [slope(curves[name]) for group in groups.values() for curves in group]
        ax.plot(x, y, marker, color=colour(name.split()[0]), mfc="none", label=in_symbols(name))
    ax.set_yscale("symlog", linthresh=100, linscale=0.2)  # A slope near 0 can come out negative.
    ax.set(xscale="log", ylim=(-150, 2e5), yticks=[0, *np.logspace(2, 5, 4)])
    ax.set(xlabel="disks", ylabel="slope s (events)")
    ax.set_xticks(list(groups), list(map(str, groups)))
    ax.set_xticks([], minor=True)
    ax.set_title("Thinned packings: logarithmic laws")
    ax.legend(frameon=False, ncols=2, loc="upper left")


def draw_medians(curve: Curve, ax: Axes, style: str, **options: Any) -> None:
    inverse = [1 / float(result.point.epsilon) for result in curve.points]
    medians = [result.median or np.nan for result in curve.points]
    ax.loglog(inverse, medians, style, color=colour(curve.point.algorithm), lw=0.8, **options)
    ax.set(xlabel="1/ε", ylabel="median escape time (trials or events)")


def main() -> None:
    experiment = Experiment.from_command_line("disorder", __doc__, sweeps=True)
    setting = FULL if experiment.full else QUICK
    packings = {
        after: list(islice(thinned(before, after), setting.packings))
        for before, after in setting.sizes.items()
    }
    groups = {
        disks: [chains(experiment, f"{disks}_{n}", p, setting.runs) for n, p in enumerate(group)]
        for disks, group in packings.items()
    }

    ordered = {name: TILINGS[name]() for name in setting.tilings}
    ordered |= {f"{name} distorted": tilings.distorted(p, 1) for name, p in ordered.items()}
    lattices = islice(thinned_lattices(), setting.lattices)
    ordered |= {f"triangular thinned {n}": packing for n, packing in enumerate(lattices)}
    forward = {"algorithm": "forward", "runs": setting.runs}
    classes = [
        (name, bb.inspect(p), one_curve(experiment, name, p, epsilon=SHALLOW, **forward))
        for name, p in ordered.items()
    ]

    # The power laws need δ below δ_c, so a large δ_c lets them start at an affordable ε.
    smallest = packings[min(packings)]
    ranges = [float(bb.inspect(packing).critical_range or 0) for packing in smallest]
    chosen = np.argsort(ranges)[::-1][: setting.slow_packings]
    slow = {n: powers(experiment, f"powers_{n}", smallest[n], setting) for n in chosen}
    deep = [
        one_curve(experiment, f"{name} deep", ordered[name], epsilon=DEEP, **forward)
        for name, found, _ in classes
        if found.opens
    ]
    bursting = {
        f"{disks}_{n}": packings[disks][n]
        for disks, group in groups.items()
        for n, curves in enumerate(group)
        if bursts(curves)
    }
    reflective = {"algorithm": "reflective", "runs": setting.runs, "max_steps": 10**6}
    refined = {name: bb.refine(packing, 310) for name, packing in bursting.items()}
    deepest = [
        one_curve(experiment, f"{name} deepest", p, epsilon=DEEPEST, **reflective)
        for name, p in refined.items()
    ]
    early = early_escapes(next(iter(refined.values())), experiment.workers) if refined else []
    cases: list[tuple[bb.Packing, Algorithm, str]] = [(smallest[0], bb.Forward(), DEEP[0])]
    cases += [(p, bb.Reflective(), DEEP[-1]) for p in islice(bursting.values(), 1)]
    options: dict[str, Any] = {
        "distribution_runs": setting.precise_runs,
        "workers": experiment.workers,
    }
    checks = [
        f"### Cross-check of {case[1]} at ε = {case[2]}, {case[0].disks} disks\n\n"
        f"{bb.crosscheck(*case, **options)}"
        for case in cases
    ]

    figure = Figure(figsize=(15, 4.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    draw_slopes(groups, left)
    for curves, marker in zip(slow.values(), "os^", strict=False):
        for curve in curves.values():
            draw_medians(curve, middle, marker + "-", ms=4)
    names = [key(in_symbols(name), color=colour(name), ls="-") for name in setting.powers]
    middle.legend(handles=names, frameon=False)
    middle.set_title(f"Thinned packings of {min(packings)} disks: power laws")
    for _, found, curve in classes:
        draw_medians(curve, right, "o-" if found.opens else "s--", ms=4)
    opening = [key("does not open", marker="s", ls="--"), key("opens", marker="o", ls="-")]
    right.legend(handles=opening, frameon=False)
    right.set(title="Forward ECMC on tilings and thinned lattices")
    right.set(ylabel="median escape time (events)")

    algorithms = list(groups[min(groups)][0])
    laws = ["medians", "exponent", "slope in ln(1/ε)", "χ² of each", "better law"]
    spread = ["mean slope", "range", "over forward", "largest error", "logarithm better", "poor"]
    experiment.publish(
        figure,
        section(
            f"Slopes at ε = {', '.join(DEEP)}",
            ["disks", "algorithm", "stuck", "packings in the mean", *spread],
            [spread_row(disks, name, g) for disks, g in groups.items() for name in algorithms],
        ),
        section(
            "Power laws",
            ["packing", "δ_c", "algorithm", "paper", *laws],
            [
                [n, f"{ranges[n]:.3f}", name, EXPONENTS[name], *law_cells(curve)]
                for n, curves in slow.items()
                for name, curve in curves.items()
            ],
        ),
        section(
            f"Forward ECMC at ε = {', '.join(SHALLOW)}",
            ["packing", "disks", "contacts", "weakest force", "opens", *laws],
            [
                [name, i.disks, i.contacts, weakest_force(ordered[name]), i.opens, *law_cells(c)]
                for name, i, c in classes
            ],
        ),
        section(
            f"Forward ECMC at ε = {', '.join(DEEP)}",
            ["packing", *laws],
            [[curve.label, *law_cells(curve)] for curve in deep],
        ),
        section(
            f"Reflective ECMC at ε = {', '.join(DEEPEST)}, on the packings left out of its mean",
            ["packing", *laws, "gridlocked runs"],
            [
                [c.label, *law_cells(c), sum(sum(r.status == "gridlocked") for r in c.points)]
                for c in deepest
            ],
        ),
        *early,
        *checks,
        section(
            "All thinned packings",
            ["disks", "contacts", "density", "opens", *algorithms, "stuck", "gridlocked"],
            [row for n in packings for row in map(packing_row, packings[n], groups[n])],
        ),
    )


if __name__ == "__main__":
    main()
