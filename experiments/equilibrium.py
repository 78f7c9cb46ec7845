"""The kernels in equilibrium, against the pressures of Li et al. (doi:10.1063/5.0126437).

The systems are 72 equal disks in a square and in a rectangle, and a mixture in a tilted box.
Run `python experiments/equilibrium.py`, or add `--full`.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sweeping import Experiment
from tables import section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

DISKS = 72
PUBLISHED = {0.65: 6.901074, 0.66: 7.383221, 0.67: 7.85637}  # βP(2σ)² against the density
RECTANGLE = {0.65: 6.945931, 0.67: 7.98553}  # the same for Ly/Lx = √3/2
MIXTURE = Path(__file__).parents[1] / "tests" / "formats" / "cases" / "mixture_tilted.xyz"
FACTOR = 9.8792, 0.0025  # βPV/N of the mixture and its error, from an independent program
CHAINS = {
    "straight": bb.Straight(9.0),
    "reflective": bb.Reflective(),
    "forward": bb.Forward(),
    "newtonian": bb.Newtonian(),
    "newtonian, refresh 0.01": bb.Newtonian(refresh=0.01),
}


def mark(result: bb.RunResult) -> str:
    return "" if result.trusted else ", not trusted"


def other_boxes(steps: int, workers: int | None) -> str:
    cases: list[tuple[bb.Packing | bb.Lattice, str, tuple[float, float]]] = [
        (bb.Lattice(DISKS, density, aspect=3**0.5 / 2), "pressure", (known, 0))
        for density, known in RECTANGLE.items()
    ]
    cases.append((bb.read_packing(MIXTURE), "compressibility_factor", FACTOR))
    rows: list[list[object]] = []
    for index, (label, algorithm) in enumerate(CHAINS.items()):
        rows.append([label])
        for seed, (start, name, known) in enumerate(cases, 10 * index + len(PUBLISHED)):
            result = bb.run(
                start, algorithm, steps=steps, burn_in=10**6, runs=4, seed=seed, workers=workers
            )
            value, error = getattr(result, name), getattr(result, f"{name}_error")
            deviation = (value - known[0]) / np.hypot(error, known[1])
            rows[-1].append(f"{value:.4f} ± {error:.4f} ({deviation:+.1f}){mark(result)}")
    header = ["algorithm", *(f"rectangle, η = {density}" for density in RECTANGLE), "mixture"]
    rows.append(["known", *RECTANGLE.values(), FACTOR[0]])
    return section("βP(2σ)² in a rectangle, and βPV/N of a mixture", header, rows)


def main() -> None:
    experiment = Experiment.from_command_line("equilibrium", __doc__, sweeps=False)
    steps, workers = 10**7 if experiment.full else 10**6, experiment.workers
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    ax, rows = figure.subplots(), []
    for index, (label, algorithm) in enumerate(CHAINS.items()):
        results = [
            bb.run(
                bb.Lattice(DISKS, density),
                algorithm,
                steps=steps,
                burn_in=10**6,
                runs=4,
                seed=seed,
                workers=workers,
            )
            for seed, density in enumerate(PUBLISHED, 10 * index)
        ]
        pressure, error = np.array([(r.pressure, r.pressure_error) for r in results]).T
        excess = pressure - list(PUBLISHED.values())
        at, marker = (
            np.add(list(PUBLISHED), 5e-4 * (index - 2)),
            "o" if label == algorithm.name else "s",
        )
        ax.errorbar(at, excess, error, fmt=marker, color=colour(algorithm.name), label=label)
        cells = zip(pressure, error, excess / error, map(mark, results), strict=True)
        rows.append([label, *(f"{p:.4f} ± {e:.4f} ({z:+.1f}){m}" for p, e, z, m in cells)])
    ax.axhline(0, color="gray", lw=0.7)
    ax.set(xlabel="density", ylabel="βP(2σ)² − published", xticks=list(PUBLISHED))
    ax.legend(fontsize="small")

    densities = []
    for density, given in PUBLISHED.items():
        start = bb.Lattice(DISKS, density)
        result = bb.run(
            start,
            bb.Forward(),
            steps=steps // 2,
            burn_in=10**5,
            runs=2,
            pressure=given,
            workers=workers,
        )
        mean = f"{result.density:.4f} ± {result.density_error:.4f}{mark(result)}"
        densities.append([given, density, mean])
    header = ["algorithm", *(f"η = {density}" for density in PUBLISHED)]
    experiment.publish(
        figure,
        section(
            "Pressure (deviation in errors)", header, [*rows, ["published", *PUBLISHED.values()]]
        ),
        other_boxes(steps, workers),
        section("NPT", ["βP(2σ)²", "published NVT density", "mean NPT density"], densities),
    )


if __name__ == "__main__":
    main()
