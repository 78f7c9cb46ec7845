"""Test the paper's two scaling classes on disordered packings, and on packings that do not open.

Mixtures with the radii 1 and 1.4 are jammed and thinned, to densities between 0.68 and 0.73. The
first eight that reach each number of disks are kept. The slopes of the logarithmic law are fitted
from ε = 1e-15 to 1e-45, and their mean over the packings has its standard error.

- Newtonian ECMC is stuck if it has not escaped after four times the median of forward ECMC. It has
  a slope only where every ε has a median, which favours the easy packings. Its traps are nearly all
  rings of four, six or eight disks.
- The packings on which reflective ECMC escapes early are left out of its mean, and followed to
  ε = 1e-300, where a few of its runs gridlock. On the first of them, the precise engine repeats the
  distribution of the times, and traces show the jump of the free path.
- The power laws are measured on the three smallest packings with the largest δ_c. The optimum is
  not searched for: δ and the chain time scale as the paper predicts, with the prefactors that suit
  the standard packing.
- The packings that do not open are three tilings, and three thinned triangular lattices that are
  not collectively stable.

Run `python experiments/disorder.py`, or add `--full`.
"""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import tilings
from disorder_figure import draw
from disorder_tables import (
    REFRESHED,
    Curves,
    bursts,
    law_cells,
    packing_row,
    spread_row,
    weakest_force,
)
from sweeping import EXPONENTS, Experiment, by_algorithm, near_optimum
from tables import FIT_HEADER, number, section

import bigboro_jax as bb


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
PATIENCE = 4  # Newtonian ECMC gets so many times the median of forward ECMC as its budget.
ORDERS = 10  # So many orders of thinning are tried on a jammed packing.
SEEDS = count(1)  # Each packing has its own seed, so that their errors are independent.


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


def fitted(points: tuple[bb.PointResult, ...]) -> Curves:
    return {name: bb.fit_curve(name, group) for name, group in by_algorithm(points).items()}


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
        curves[name] = bb.fit_curve(name, points)
    return curves


def powers(experiment: Experiment, part: str, packing: bb.Packing, setting: Setting) -> Curves:
    series = [
        {"algorithm": name, "epsilon": epsilon, **near_optimum(name, epsilon)}
        for name, epsilons in setting.powers.items()
        for epsilon in epsilons
    ]
    shared = {"seed": next(SEEDS), "runs": setting.runs, "max_steps": 10**9}
    return fitted(experiment.sweep(part, packing=packing, series=series, **shared))


def one_curve(experiment: Experiment, part: str, packing: bb.Packing, **series: Any) -> bb.Curve:
    folder = part.replace(" ", "_")
    return bb.fit_curve(
        part, experiment.sweep(folder, packing=packing, seed=next(SEEDS), series=[series])
    )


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
    cases: list[tuple[bb.Packing, Any, str]] = [(smallest[0], bb.Forward(), DEEP[0])]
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

    algorithms = list(groups[min(groups)][0])
    laws = ["medians", *FIT_HEADER]
    spread = ["mean slope", "range", "over forward", "largest error", "logarithm better", "poor"]
    experiment.publish(
        draw(groups, list(slow.values()), [(i.opens, c) for _, i, c in classes]),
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
