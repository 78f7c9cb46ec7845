"""The speed and memory of `run`, as ratios to baselines that are measured in the same run.

Run `python experiments/benchmarks/benchmark_fluids.py [PART ...]`.
It needs a C compiler and an idle machine.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmark import Bench, Rate, _peak_megabytes, run_parts, section

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm

DISKS, DENSITY, STEPS = 1024, 0.7, 3 * 10**6
MIXTURE = 1, 1.4
# Straight chains last about √N, as is usual. Metropolis accepts a little under half of its trials.
ALGORITHMS: dict[str, Callable[[int], Algorithm]] = {
    "metropolis-cross": lambda disks: bb.MetropolisCross(0.3),
    "metropolis-square": lambda disks: bb.MetropolisSquare(0.2),
    "straight": lambda disks: bb.Straight(disks**0.5),
    "reflective": lambda disks: bb.Reflective(),
    "forward": lambda disks: bb.Forward(),
    "newtonian": lambda disks: bb.Newtonian(),
    "heat-bath": lambda disks: bb.HeatBath(0.5),
    "molecular-dynamics": lambda disks: bb.MolecularDynamics(),
}
TYPICAL = "metropolis-cross", "straight", "forward"  # one for each inner loop
Rows = list[tuple[str, Rate, Rate]]


def _run(name: str, start: bb.Lattice, steps: int = STEPS, **options: Any) -> bb.RunResult:
    with warnings.catch_warnings(action="ignore", category=bb.Notice):  # The runs are short.
        algorithm = ALGORITHMS[name](start.disks)
        return bb.run(start, algorithm, steps=steps, workers=1, **options)


def stepping(name: str, disks: int = DISKS, **shape: Any) -> float:
    """Return the steps a second, without the time that it takes to measure samples."""
    result = _run(name, bb.Lattice(disks, DENSITY, **shape), sampling_time=10**9)
    return result.steps / result.seconds


def whole_call(name: str, disks: int = DISKS, density: float = DENSITY, **options: Any) -> float:
    began = time.perf_counter()
    return _run(name, bb.Lattice(disks, density), **options).steps / (time.perf_counter() - began)


def _straight_in_c(bench: Bench) -> Rate:
    return partial(bench.c, "straight", epsilon="1e-6", runs=100)


def equal(bench: Bench) -> str:
    rows: Rows = [(name, partial(stepping, name), _straight_in_c(bench)) for name in ALGORITHMS]
    return bench.table(f"{DISKS} equal disks, η = {DENSITY}", "C, straight, ε = 1e-6", rows)


def mixture(bench: Bench) -> str:
    rows: Rows = [
        (name, partial(stepping, name, radii=MIXTURE), partial(stepping, name))
        for name in ALGORITHMS
    ]
    return bench.table("Radii 1 and 1.4", "equal disks", rows)


def shapes(bench: Bench) -> str:
    changes: dict[str, dict[str, Any]] = {
        "Ly/Lx = 2": {"aspect": 2},
        "radii 1, 3": {"radii": (1, 3)},
    }
    rows: Rows = [
        (f"{name}, {label}", partial(stepping, name, **change), partial(stepping, name))
        for label, change in changes.items()
        for name in TYPICAL
    ]
    return bench.table("Other boxes and sizes", "equal disks in a square", rows)


def large(bench: Bench) -> str:
    rows: Rows = [
        (f"{name}, N = {disks:,}", partial(stepping, name, disks), _straight_in_c(bench))
        for name in TYPICAL
        for disks in (100, 10**4, 10**5, 10**6)
    ]
    return bench.table(f"Equal disks, η = {DENSITY}", "C, straight, ε = 1e-6", rows)


def molecular(bench: Bench) -> str:
    rows: Rows = [
        (f"N = {disks:,}", partial(stepping, "molecular-dynamics", disks), _straight_in_c(bench))
        for disks in (DISKS, 16 * DISKS, 256 * DISKS)
    ]
    return bench.table(f"Molecular dynamics, η = {DENSITY}", "C, straight, ε = 1e-6", rows)


def calls(bench: Bench) -> str:
    changes: dict[str, dict[str, Any]] = {
        "N = 72": {"disks": 72},
        f"N = {DISKS}": {},
        "NPT": {"pressure": 9},
        "observe": {"observe": lambda view: (view.displacements**2).mean()},
        "η = 0.01": {"density": 0.01, "steps": STEPS // 30},
    }
    rows: Rows = [
        (label, partial(whole_call, "forward", **change), partial(stepping, "forward"))
        for label, change in changes.items()
    ]
    return bench.table("Whole calls of forward ECMC, with samples", "steps alone", rows)


def memory(bench: Bench) -> str:
    sizes = DISKS, 10**5, 3 * 10**5, 10**6
    works = {
        "straight": partial(stepping, "straight"),
        "forward": partial(stepping, "forward"),
        "forward, radii 1 and 1.4": partial(stepping, "forward", radii=MIXTURE),
        "molecular dynamics": partial(stepping, "molecular-dynamics"),
    }
    rows = [
        [label, *(f"{_peak_megabytes(partial(work, disks)):.0f}" for disks in sizes)]
        for label, work in works.items()
    ]
    return section("Peak memory of a worker, in MB", ["", *(f"N = {n:,}" for n in sizes)], rows)


if __name__ == "__main__":
    run_parts(__doc__, equal, mixture, shapes, large, molecular, calls, memory)
