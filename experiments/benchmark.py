"""Speed and memory, as ratios to the hand-written C in `escape.c`, measured in the same run.

Run `python experiments/benchmark.py [PART ...]`. It needs a C compiler and an idle machine.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from sweeping import section

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.runtime.pool import stop_idle_workers, usable_cores, worker_pool

# Algorithm, ε, and enough whole escape runs for about a second.
CASES: dict[str, tuple[Algorithm, str, int]] = {
    case[0].name: case
    for case in [
        (bb.MetropolisCross(0.006), "1e-6", 8),
        (bb.MetropolisSquare(0.002), "1e-6", 3),
        (bb.Straight(0.03), "1e-7", 100),
        (bb.Reflective(), "1e-30", 100),
        (bb.Forward(), "1e-30", 100),
        (bb.Newtonian(), "1e-30", 200),
    ]
}
# Plain doubles end at this ε, so C makes as many steps in more runs.
C_CASES: dict[str, dict[str, Any]] = {
    "straight": {"runs": 30},
    "reflective": {"epsilon": "1e-10", "runs": 200},
    "forward": {"epsilon": "1e-10", "runs": 200},
    "newtonian": {"epsilon": "1e-10", "runs": 1200},
}
Rate = Callable[[], float]  # steps a second


class Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats, self.packing = folder, repeats, bb.construct()
        bb.write_packing(self.packing, folder / "packing.txt")
        source = Path(__file__).with_name("escape.c")
        command = ["cc", "-O3", "-march=native", str(source), "-o", str(folder / "escape"), "-lm"]
        subprocess.run(command, check=True)

    def c(self, name: str, **changes: Any) -> float:
        algorithm, epsilon, runs = CASES[name]
        parameter = next(iter(algorithm.parameters.values()), 0)
        options = {"epsilon": epsilon, "parameter": parameter, "runs": runs, "max_steps": 10**8}
        options |= C_CASES.get(name, {}) | changes
        arguments = ["packing.txt", name, *map(str, options.values())]
        done = subprocess.run(
            ["./escape", *arguments], cwd=self.folder, capture_output=True, check=True
        )
        return float(done.stderr.split()[0])

    def ours(self, name: str, **changes: Any) -> float:
        algorithm, epsilon, runs = CASES[name]
        options = {"packing": self.packing, "epsilon": epsilon, "runs": runs, "workers": 1}
        result = bb.escape_times(algorithm=algorithm, **options | changes)  # type: ignore[arg-type]
        return result.steps / result.seconds

    def compare(self, label: str, measured: Rate, baseline: Rate) -> list[str]:
        """Alternate the two, so that a change in the machine's load meets both."""
        measured()
        rates = np.array([(measured(), baseline()) for _ in range(self.repeats)])
        ratios = rates[:, 0] / rates[:, 1]
        low, ratio, high = (
            f"{r:.2f}" if r > 0.01 else f"1/{1 / r:.0f}"
            for r in np.percentile(ratios, [0, 50, 100])
        )
        return [
            label,
            *(f"{rate / 1e6:.3g}" for rate in np.median(rates, axis=0)),
            f"{ratio} ({low} to {high})",
        ]

    def table(self, title: str, baseline: str, rows: list[tuple[str, Rate, Rate]]) -> str:
        header = ["", "million steps/s", baseline, "ratio (range)"]
        return section(title, header, [self.compare(*row) for row in rows])

    def against_c(self, title: str, **changes: Any) -> str:
        rows: list[tuple[str, Rate, Rate]] = [
            (name, partial(self.ours, name, **changes), partial(self.c, name)) for name in CASES
        ]
        return self.table(title, "C", rows)


def one_core(bench: Bench) -> str:
    return bench.against_c("One core, whole escape runs")


def rejections(bench: Bench) -> str:
    """δ far above its optimum, as on the right branch of a V curve."""
    tight: dict[str, Any] = {"epsilon": "1e-9", "runs": 2, "max_steps": 10**7}
    rows: list[tuple[str, Rate, Rate]] = [
        (name, partial(bench.ours, name, **tight), partial(bench.c, name, **tight))
        for name in ("metropolis-cross", "metropolis-square")
    ]
    return bench.table("The first 1e7 trials at ε = 1e-9", "C", rows)


def scaling(bench: Bench) -> str:
    forward = partial(bench.ours, "forward")
    cores, large = usable_cores(), bb.construct(layers=50)
    many = partial(forward, workers=cores, runs=200 * cores)
    many()  # so that every worker has compiled
    rows: list[tuple[str, Rate, Rate]] = [
        (f"{cores} cores", many, partial(forward, runs=200)),
        ("ε = 1e-10", partial(forward, epsilon="1e-10", runs=300), forward),
        ("k = 50", partial(forward, packing=large, runs=33, max_steps=10**6), forward),
        ("moved", partial(forward, moved=1.5), forward),
        ("until", partial(forward, until=lambda view: view.gaps.max() > 0.5), forward),
    ]
    return bench.table("Forward ECMC", "one core, ε = 1e-30, k = 5", rows)


def executors(bench: Bench) -> str:
    def both(label: str, name: str, **changes: Any) -> tuple[str, Rate, Rate]:
        side = partial(bench.ours, name, executor="lanes", **changes)
        fewer = {"runs": max(1, changes.get("runs", CASES[name][2]) // 4)}
        return label, side, partial(bench.ours, name, executor="loop", **changes | fewer)

    rows = [both(name, name) for name in C_CASES]
    rows.append(both("metropolis-cross", "metropolis-cross", epsilon="1e-5", runs=65))
    rows.append(both("one long run", "straight", epsilon="1e-12", runs=1, max_steps=5 * 10**6))
    return bench.table("The executor `lanes` on one core", "`loop`", rows)


def lanes(bench: Bench) -> str:
    """With a GPU build of JAX, this is the GPU's speed."""
    probe = bb.escape_times(bench.packing, bb.Forward(), "1e-3", runs=1, executor="lanes")
    if (device := probe.platform["device"]) == "cpu":
        return "No accelerator was found."
    measured = partial(bench.ours, "forward", executor="lanes", runs=2**17, workers=None)
    return bench.table(
        f"Lanes on {device}", "C", [("forward", measured, partial(bench.c, "forward"))]
    )


def precise(bench: Bench) -> str:
    options = {"engine": "precise", "bits": 200, "runs": 2, "max_steps": 15_000}
    rows: list[tuple[str, Rate, Rate]] = []
    for name in CASES:
        epsilon = C_CASES.get(name, {}).get("epsilon", "1e-6")
        ours = partial(bench.ours, name, epsilon=epsilon, **options)
        rows.append((name, ours, partial(bench.c, name, epsilon=epsilon)))
    return bench.table("The precise engine at 200 bits", "C", rows)


def _sampled(disks: int, steps: int = 3 * 10**6) -> float:
    # Chains of about √N, as is usual, and no sample but the first.
    algorithm = bb.Straight(disks**0.5)
    start = bb.Lattice(disks, 0.7)
    with warnings.catch_warnings(action="ignore", category=bb.Notice):  # of the unused pressure
        result = bb.run(start, algorithm, steps=steps, sampling_time=1e9, workers=1)
    return result.steps / result.seconds


def large(bench: Bench) -> str:
    baseline = partial(bench.c, "straight", epsilon="1e-6", runs=100)
    rows: list[tuple[str, Rate, Rate]] = [
        (f"N = {disks:,}", partial(_sampled, disks), baseline)
        for disks in (100, 1024, 10**4, 10**6)
    ]
    return bench.table("Straight ECMC in equilibrium, η = 0.70", "C, standard packing", rows)


def _peak_megabytes(work: Callable[[], object]) -> float:
    """Of a new worker that does the work."""
    stop_idle_workers()
    work()
    with worker_pool(1) as pool:
        peak = pool.submit(resource.getrusage, resource.RUSAGE_SELF).result().ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory(bench: Bench) -> str:
    works: dict[str, Callable[[], object]] = {
        "1 escape run": partial(bench.ours, "newtonian", epsilon="1e-10", runs=1),
        "10,000 escape runs": partial(bench.ours, "newtonian", epsilon="1e-10", runs=10_000),
        "N = 1e6": partial(_sampled, 10**6),
    }
    peaks = [_peak_megabytes(work) for work in works.values()]
    rows = [
        [label, f"{mb:.0f}", f"{mb / peaks[0]:.2f}"] for label, mb in zip(works, peaks, strict=True)
    ]
    return section("Peak memory of a worker", ["", "MB", "ratio"], rows)


def start_up(bench: Bench) -> str:
    def seconds(*arguments: str, cache: str = "warm") -> float:
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(bench.folder / cache)}
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=settings, capture_output=True, check=True)
        return time.perf_counter() - began

    escape = ["-m", "bigboro_jax", "escape", "--algorithm=forward", "--epsilon=1e-30", "--runs=10"]
    seconds(*escape)
    times = np.median(
        [
            (
                seconds("-c", "import jax; jax.numpy.zeros(1)"),
                seconds("-m", "bigboro_jax", "--help"),
                seconds(*escape, cache=f"cold{repeat}"),
                seconds(*escape),
            )
            for repeat in range(bench.repeats)
        ],
        axis=0,
    )
    labels = "starting JAX alone", "--help", "ten runs, cold", "ten runs, warm"
    rows = [
        [label, f"{t:.1f}", f"{t / times[0]:.1f}"] for label, t in zip(labels, times, strict=True)
    ]
    return section("Start-up", ["", "seconds", "ratio"], rows)


def main() -> None:
    every = one_core, rejections, scaling, executors, lanes, precise, large, memory, start_up
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    if unknown := set(given.part) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    print(f"JAX {version('jax')}, Python {sys.version.split()[0]}, medians of {given.repeats}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.repeats)
        for name in given.part or parts:
            print(f"\n{parts[name](bench)}", flush=True)


if __name__ == "__main__":
    main()
