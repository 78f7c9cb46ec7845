"""The command line, output and constants that the experiments share.

The experiments write to `experiments/output/`, and those that are sweeps resume from there.
"""

import argparse
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import bigboro_jax as bb
from bigboro_jax.plots.figures import save_figure

OUTPUT = Path(__file__).parent / "output"
LOG_SECONDS = 30
# For each algorithm's name, its class and its label in a figure.
BUILT_IN: dict[str, Any] = {
    "metropolis-cross": bb.MetropolisCross,
    "metropolis-square": bb.MetropolisSquare,
    "metropolis-global": bb.MetropolisGlobal,
    "straight": bb.Straight,
    "reflective": bb.Reflective,
    "forward": bb.Forward,
    "newtonian": bb.Newtonian,
}
NAMES = {name: name.replace("metropolis-", "Metropolis ") for name in BUILT_IN}
NAMES["newtonian"] = "Newtonian"
# The exponents of ε in Höllmer et al. (arXiv:2109.13343), at the optimal δ or chain time.
EXPONENTS = {"metropolis-square": "−1", "metropolis-cross": "−2/3", "straight": "−2/3"}
LOGARITHMIC = ("reflective", "forward", "newtonian")
# With these (c, p), a δ or chain time of c ε^p is near the optimum on the standard packing.
OPTIMA = {"metropolis-square": (2, 1 / 2), "metropolis-cross": (0.7, 1 / 3), "straight": (3, 1 / 3)}


def parameter_name(algorithm: str) -> str:
    return "chain_time" if algorithm == "straight" else "delta"


def near_optimum(algorithm: str, epsilon: str) -> dict[str, str]:
    factor, power = OPTIMA[algorithm]
    return {parameter_name(algorithm): f"{factor * float(epsilon) ** power:.3g}"}


def by_algorithm(points: Iterable[bb.PointResult]) -> dict[str, list[bb.PointResult]]:
    groups: dict[str, list[bb.PointResult]] = {}
    for result in points:
        groups.setdefault(result.point.algorithm, []).append(result)
    return groups


def key(label: str, color: str = "grey", **appearance: Any) -> Line2D:
    """Make an entry for a legend."""
    return Line2D([], [], label=label, color=color, markersize=4, **appearance)


@dataclass
class Experiment:
    name: str
    full: bool
    workers: int | None
    scheduler: str | None = None
    log_due: float = 0.0

    @classmethod
    def from_command_line(cls, name: str, description: str | None, sweeps: bool) -> "Experiment":
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--full", action="store_true", help="use the setting of the manual")
        parser.add_argument("--workers", type=int, help="processes (default: the usable cores)")
        if sweeps:
            parser.add_argument("--scheduler", help="the address of a Dask scheduler")
        given = parser.parse_args()
        return cls(f"{name}_{'full' if given.full else 'quick'}", **vars(given))

    def sweep(self, part: str, **spec: Any) -> tuple[bb.PointResult, ...]:
        def log(state: Any) -> None:
            if time.monotonic() > self.log_due:
                print(f"{part}: {state.done}/{state.total} runs", file=sys.stderr)
                self.log_due = time.monotonic() + LOG_SECONDS

        folder = OUTPUT / self.name / part
        return bb.run_sweep(
            spec, folder, workers=self.workers, scheduler=self.scheduler, progress=log
        ).points

    def publish(self, figure: Figure, *sections: str) -> None:
        text, picture = "\n\n".join(sections), OUTPUT / f"{self.name}.png"
        OUTPUT.mkdir(exist_ok=True)
        save_figure(figure, picture)
        picture.with_suffix(".md").write_text(text + "\n", encoding="utf-8")
        print(text)
        print(f"Wrote {picture} and the tables beside it.", file=sys.stderr)
