"""Measure the speed and memory of escape runs, as ratios to a baseline in the same run.

Run `python experiments/benchmarks/benchmark.py [PART ...]`. The usual baseline is the C program in
`escape.c`, so it needs a C compiler, and an idle machine. `benchmark_fluids.py` times `run`.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import bigboro_jax as bb
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.runtime.pool import stop_idle_workers, usable_cores, worker_pool
from bigboro_jax.sweep.text import table

# A case has the algorithm, ε and the number of whole escape runs.
CASES: dict[str, tuple[Algorithm, str, int]] = {
    case[0].name: case
    for case in [
        (bb.MetropolisCross(0.006), "1e-6", 128),
        (bb.MetropolisSquare(0.002), "1e-6", 128),
        (bb.Straight(0.03), "1e-7", 128),
        (bb.Reflective(), "1e-30", 128),
        (bb.Forward(), "1e-30", 128),
        (bb.Newtonian(), "1e-30", 256),
    ]
}
# C takes about a second for these runs. Its plain doubles cannot go below ε = 1e-10.
C_CASES: dict[str, dict[str, Any]] = {
    "metropolis-cross": {"runs": 16},
    "metropolis-square": {"runs": 6},
    "straight": {"runs": 64},
    "reflective": {"epsilon": "1e-10", "runs": 400},
    "forward": {"epsilon": "1e-10", "runs": 400},
    "newtonian": {"epsilon": "1e-10", "runs": 2400},
}
# A rare gridlock would otherwise make most of the steps of its batch.
BUDGETS = {"newtonian": 10**6}
MIXTURE = Path(__file__).parents[2] / "tests" / "geometry" / "cases" / "thinned_mixture.xyz"
Rate = Callable[[], float]  # steps a second


def section(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return f"### {title}\n\n{table(header, rows)}"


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
        options |= C_CASES[name] | changes
        arguments = ["packing.txt", name, *map(str, options.values())]
        done = subprocess.run(
            ["./escape", *arguments], cwd=self.folder, capture_output=True, check=True
        )
        return float(done.stderr.split()[0])

    def ours(self, name: str, **changes: Any) -> float:
        algorithm, epsilon, runs = CASES[name]
        options = {"packing": self.packing, "epsilon": epsilon, "runs": runs, "workers": 1}
        options["max_steps"] = BUDGETS.get(name)
        result = bb.escape_times(algorithm=algorithm, **options | changes)  # type: ignore[arg-type]
        return result.steps / result.seconds

    def compare(self, label: str, measured: Rate, baseline: Rate) -> list[str]:
        """Alternate the two, so that a change in the machine's load affects both."""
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


def _heat_bath(disks: Any, state: None, draw: Any, delta: Any) -> tuple[Any, None]:
    import jax.numpy as jnp

    i, x, share = disks.pick(draw), jnp.floor(2 * draw()), draw()
    axis = bb.Vec(x, 1 - x)
    ahead = jnp.minimum(share * delta, disks.flight(i, axis).length)
    behind = jnp.minimum((1 - share) * delta, disks.flight(i, -axis).length)
    return disks.moved(i, (draw() * (ahead + behind) - behind) * axis), state


def samplers(bench: Bench) -> str:
    def rate(algorithm: Algorithm) -> float:
        result = bb.escape_times(bench.packing, algorithm, "1e-30", runs=32, workers=1)
        return result.steps / result.seconds

    chains = {
        "heat bath": bb.HeatBath(),
        "the same as a Sampler": bb.Sampler(_heat_bath, delta=0.1),
    }
    rows: list[tuple[str, Rate, Rate]] = [
        (name, partial(rate, chain), partial(bench.c, "forward")) for name, chain in chains.items()
    ]
    return bench.table("Whole escape runs at ε = 1e-30", "C, forward", rows)


def rejections(bench: Bench) -> str:
    """Time two runs with δ far above its optimum, as on the right branch of a V curve."""
    options: dict[str, Any] = {"epsilon": "1e-9", "runs": 2, "max_steps": 10**7}
    rows: list[tuple[str, Rate, Rate]] = [
        (name, partial(bench.ours, name, **options), partial(bench.c, name, **options))
        for name in ("metropolis-cross", "metropolis-square")
    ]
    return bench.table("The first 1e7 trials at ε = 1e-9", "C", rows)


def scaling(bench: Bench) -> str:
    forward = partial(bench.ours, "forward")
    cores, large = usable_cores(), bb.construct(layers=50)
    mixture = bb.refine(bb.read_packing(MIXTURE), 50)
    many = partial(forward, workers=cores, runs=256 * cores)
    many()  # so that every worker has compiled
    rows: list[tuple[str, Rate, Rate]] = [
        (f"{cores} cores", many, partial(forward, runs=256)),
        ("ε = 1e-10", partial(forward, epsilon="1e-10", runs=384), forward),
        ("k = 50", partial(forward, packing=large, runs=32, max_steps=10**6), forward),
        ("a thinned mixture", partial(forward, packing=mixture), forward),
        ("moved", partial(forward, moved=1.5), forward),
        ("until", partial(forward, until=lambda view: view.gaps.max() > 0.5), forward),
    ]
    return bench.table("Forward ECMC", "one core, ε = 1e-30, k = 5", rows)


def executors(bench: Bench) -> str:
    def both(label: str, name: str, **changes: Any) -> tuple[str, Rate, Rate]:
        side = partial(bench.ours, name, executor="lanes", **changes)
        fewer = {"runs": min(changes.get("runs", np.inf), max(1, C_CASES[name]["runs"] // 2), 64)}
        return label, side, partial(bench.ours, name, executor="loop", **changes | fewer)

    rows = [both(name, name) for name in CASES]
    rows.append(both("one long run", "straight", epsilon="1e-12", runs=1, max_steps=5 * 10**6))
    return bench.table("The executor `lanes` on one core", "`loop`", rows)


def _start_caller(configured: bool) -> None:
    """Set up a process as a user of `escape_batch` would, but on one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import jax

    from bigboro_jax import functional

    jax.config.update("jax_enable_x64", True)
    if configured:
        functional.configure_xla()


@cache
def _problem(name: str) -> Any:
    from bigboro_jax import functional

    return functional.escape_problem(bb.construct(), *CASES[name][:2], max_steps=BUDGETS.get(name))


def _batch_rate(name: str) -> float:
    import jax

    from bigboro_jax import functional

    problem, keys = _problem(name), jax.random.split(jax.random.key(0), CASES[name][2])
    began = time.perf_counter()
    steps = int(np.sum(jax.device_get(functional.escape_batch(problem, keys).times)))
    return steps / (time.perf_counter() - began)


def caller(bench: Bench) -> str:
    rows, fresh = [], multiprocessing.get_context("spawn")
    for label, configured in ("after", True), ("without", False):
        with ProcessPoolExecutor(1, fresh, _start_caller, (configured,)) as process:
            for name in CASES if configured else ("metropolis-cross", "forward"):

                def rate(name: str = name) -> float:
                    return process.submit(_batch_rate, name).result()

                title = f"{name}, {label} configure_xla()"
                rows.append(bench.compare(title, rate, partial(bench.ours, name)))
    header = ["", "million steps/s", "a worker", "ratio (range)"]
    return section("`escape_batch` in the caller's process, on one core", header, rows)


def lanes(bench: Bench) -> str:
    """Time the accelerator, if JAX has one."""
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
        epsilon = C_CASES[name].get("epsilon", "1e-6")
        ours = partial(bench.ours, name, epsilon=epsilon, **options)
        rows.append((name, ours, partial(bench.c, name, epsilon=epsilon)))
    return bench.table("The precise engine at 200 bits", "C", rows)


def rejection_free(bench: Bench) -> str:
    def run(delta: float, epsilon: str, runs: int, engine: str, seed: int) -> float:
        options: dict[str, Any] = {"runs": runs, "seed": seed, "engine": engine, "workers": 1}
        options["max_steps" if engine == "fast" else "max_work"] = 10**10
        result = bb.escape_times(bench.packing, bb.MetropolisCross(delta), epsilon, **options)
        return result.seconds / runs

    def c(seed: int) -> float:
        return 3e7 / bench.c("metropolis-cross", parameter=0.004, runs=4)

    free, rows = "rejection-free", []
    cases: list[tuple[str, Callable[[int], float], str, Callable[[int], float]]] = [
        *(
            (f"δ = 0.004, ε = {e}", partial(run, 0.004, e, 2, free), "3e7 trials of C", c)
            for e in ("1e-30", "1e-100")
        ),
        (
            "δ = 0.0015, ε = 1e-8",
            partial(run, 0.0015, "1e-8", 4, free),
            "the fast engine",
            partial(run, 0.0015, "1e-8", 4, "fast"),
        ),
    ]
    for label, ours, name, baseline in cases:
        # The two alternate, so that a change in the machine's load affects both.
        seconds = np.array([(ours(seed), baseline(seed)) for seed in range(bench.repeats)])
        ratios, (first, second) = seconds[:, 0] / seconds[:, 1], seconds.mean(axis=0)
        ratio = f"{first / second:.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        rows.append([label, f"{first:.2f}", name, f"{second:.2f}", ratio])
    header = ["", "seconds a run", "baseline", "its seconds", "ratio (range)"]
    return section("The rejection-free engine with the cross set, on one core", header, rows)


def _peak_megabytes(work: Callable[[], object]) -> float:
    """Return the peak memory of a new worker that does the work."""
    stop_idle_workers()
    work()
    with worker_pool(1) as pool:
        peak = pool.submit(resource.getrusage, resource.RUSAGE_SELF).result().ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory(bench: Bench) -> str:
    works: dict[str, Callable[[], object]] = {
        "1 escape run": partial(bench.ours, "newtonian", epsilon="1e-10", runs=1),
        "10,000 escape runs": partial(bench.ours, "newtonian", epsilon="1e-10", runs=10_000),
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


def run_parts(description: str | None, *every: Callable[[Bench], str]) -> None:
    """Print the tables of the parts that the command line names."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=description)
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
    speeds = (
        one_core,
        samplers,
        rejections,
        scaling,
        executors,
        caller,
        lanes,
        precise,
        rejection_free,
    )
    run_parts(__doc__, *speeds, memory, start_up)
