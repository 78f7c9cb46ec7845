"""Compare the algorithms' escape times with their autocorrelation times of ψ₆ in equilibrium.

The escape times are at the searched optimum of δ or the chain time. Each time of ψ₆ comes from one
run. If that is too short to measure the time, a fiftieth of its length is given as a lower bound.

The parameter for ψ₆ is the best of three or four in a scan at N = 72 and η = 0.67, and chain times
are scaled with √N. The full setting chose endless Newtonian chains, the chain times 6 (forward),
54 (reflective) and 2 (straight), and δ = 0.6 (cross) and 0.28 (square). The scan cannot distinguish
between the chain times of forward or reflective ECMC, nor between those of straight ECMC from 2,
the shortest that it tries, to 18.

Run `python experiments/mixing.py`, or add `--full`. It resumes where it was stopped.
"""

import math
import warnings
from typing import NamedTuple

from matplotlib.figure import Figure
from sweeping import BUILT_IN, OPTIMA, OUTPUT, Experiment, parameter_name
from tables import measured, section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

SIZES, DENSITY, EPSILON = (72, 256), 0.70, "1e-6"
SCAN_DENSITY = 0.67  # ψ₆ decorrelates much faster there, so a scan is affordable.
CHAIN_TIMES = (6, 54, None)
CANDIDATES: dict[str, tuple[float | None, ...]] = {
    "newtonian": CHAIN_TIMES,
    "forward": CHAIN_TIMES,
    "reflective": CHAIN_TIMES,
    "straight": (2, 6, 18, 54),
    "metropolis-cross": (0.15, 0.3, 0.6, 1.2),
    "metropolis-square": (0.07, 0.14, 0.28, 0.56),
    "metropolis-global": (None,),
}
# These are the steps of ECMC and of local Metropolis in the full setting.
STEPS = {"scan": (5e6, 3e7), 72: (5e7, 4e8), 256: (2e8, 3e8)}
FROZEN_STEPS = 1e7
TIMES_TO_TELL = 50  # `run` reports a correlation time only if it has lasted so many of them.


class Time(NamedTuple):
    """Without an error, the value is a lower bound."""

    value: float
    error: float | None

    def __str__(self) -> str:
        thousands = self.value / 1e3
        return measured(thousands, self.error / 1e3) if self.error else f"> {thousands:.0f}"


def psi6_time(experiment: Experiment, name: str, value: float | None, part: int | str) -> Time:
    start = bb.Lattice(part, DENSITY) if isinstance(part, int) else bb.Lattice(72, SCAN_DENSITY)
    if metropolis := name.startswith("metropolis"):
        algorithm = BUILT_IN[name](value) if value else BUILT_IN[name]()
    else:  # The chain time grows with the side of the box.
        algorithm = BUILT_IN[name](value and value * math.sqrt(start.disks / SIZES[0]))
    steps = STEPS[part][metropolis]
    steps = FROZEN_STEPS if name == "metropolis-global" else steps
    steps = int(steps if experiment.full else steps / 100)
    folder = OUTPUT / experiment.name
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore", category=bb.Notice):  # A short run gives a bound.
        result = bb.run(
            start,
            algorithm,
            burn_in=steps // 20,
            steps=steps,
            sampling_time=1e12,
            checkpoint=folder / f"{part}_{name}_{value}.npz",
        )
    return Time(result.psi6_time or steps / TIMES_TO_TELL, result.psi6_time_error)


def escape_medians(experiment: Experiment) -> dict[str, tuple[float, str]]:
    series = [
        {"algorithm": name, "epsilon": EPSILON}
        | ({parameter_name(name): "optimal"} if name in OPTIMA else {})
        for name in CANDIDATES
    ]
    runs, search_runs = (41, 9) if experiment.full else (7, 1)
    points = experiment.sweep("escape", runs=runs, search_runs=search_runs, series=series)
    cells = {}
    for item in points:
        median, low, high = (
            math.inf if t is None else t / 1e3 for t in (item.median, *item.median_interval)
        )
        cells[item.point.algorithm] = median, f"{median:.4g} ({low:.4g} to {high:.4g})"
    return cells


def main() -> None:
    experiment = Experiment.from_command_line("mixing", __doc__, sweeps=False)
    scans = {
        name: {value: psi6_time(experiment, name, value, "scan") for value in values}
        for name, values in CANDIDATES.items()
    }
    best = {
        name: min(scan, key=lambda value: (scan[value].error is None, scan[value].value))
        for name, scan in scans.items()
    }
    times = {
        (disks, name): psi6_time(experiment, name, value, disks)
        for disks in SIZES
        for name, value in best.items()
    }
    escapes = escape_medians(experiment)

    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    for name in CANDIDATES:
        for disks, marker in zip(SIZES, "os", strict=True):
            value, error = times[disks, name]
            style = {"fmt": marker, "color": colour(name), "label": name * (disks == SIZES[0])}
            at = 1e3 * escapes[name][0]
            ax.errorbar(at, value, error or value / 2, lolims=not error, **style)  # type: ignore[arg-type]
    ax.set(xscale="log", xlabel=f"median escape time at ε = {EPSILON}")
    ax.set(yscale="log", ylabel="autocorrelation time of ψ₆ (○ N = 72, □ N = 256)")
    ax.legend(fontsize="small")

    scanned = [
        [name, ", ".join(f"{value or 'none'}: {time}" for value, time in scan.items())]
        for name, scan in scans.items()
    ]
    rows = [
        [name, value or "", escapes[name][1], *(times[disks, name] for disks in SIZES)]
        for name, value in best.items()
    ]
    header = ["algorithm", "δ or chain time", "escape", *(f"ψ₆, N = {n}" for n in SIZES)]
    experiment.publish(
        figure,
        section(f"Scan at η = {SCAN_DENSITY}", ["algorithm", "parameter: thousand steps"], scanned),
        section(f"Thousands of steps, at η = {DENSITY}", header, rows),
    )


if __name__ == "__main__":
    main()
