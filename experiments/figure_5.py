"""Reproduce Figure 5 of Höllmer et al. (arXiv:2109.13343), the free path of forward ECMC.

Each run is shifted by its escape time, and the logarithms of the free paths are averaged. The
curves are compared from 100,000 to 10,000 events before the escape, which all runs cover.

Run `python experiments/figure_5.py`, or add `--full`.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sweeping import Experiment
from tables import section

import bigboro_jax as bb
from bigboro_jax.plots.colours import colour

EPSILONS = ("1e-20", "1e-25", "1e-30")
EVERY, BINS = 1000, 300
BEFORE = np.arange(-220_000, 0, 2000)  # These events are counted from the escape.
SHARED = (BEFORE >= -100_000) & (BEFORE <= -10_000)  # All runs at all ε cover this range.


def shifted(traces: bb.Traces) -> np.ndarray:
    """Return log₁₀ of each run's free path at the events in BEFORE, or NaN before its start."""
    rows = []
    for time, steps, path in zip(traces.times, traces.steps, traces.free_path, strict=True):
        known = path > 0
        middles = steps[known] - np.diff(steps[known], prepend=0) / 2
        rows.append(np.interp(BEFORE, middles - time, np.log10(path[known]), left=np.nan))
    return np.array(rows)


def main() -> None:
    experiment = Experiment.from_command_line("figure_5", __doc__, sweeps=False)
    runs = 3200 if experiment.full else 200
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    ax, rows, first = figure.subplots(), [], None
    for seed, epsilon in enumerate(EPSILONS):
        traces = bb.trace_escapes(
            bb.construct(),
            bb.Forward(),
            epsilon,
            every=EVERY,
            bins=BINS,
            runs=runs,
            seed=seed,
            workers=experiment.workers,
        )
        if (traces.status != "escaped").any():
            raise SystemExit(f"a run at ε = {epsilon} did not escape, so it cannot be shifted.")
        curves = shifted(traces)
        begun = np.isfinite(curves).mean(axis=0) > 0.5
        mean = np.nanmean(curves[:, begun], axis=0)
        # The curves coincide, so their markers alternate.
        marks: dict[str, Any] = {
            "marker": "os^"[seed],
            "markevery": slice(-1 - 3 * seed, None, -9),
            "mfc": "white",
        }
        ax.plot(BEFORE[begun], mean, color=colour("forward"), label=f"ε = {epsilon}", **marks)
        ax.plot(BEFORE, curves[0], color=colour("forward"), alpha=0.35, lw=0.7)

        shared = curves[:, SHARED]
        first = shared.mean(axis=0) if first is None else first
        slopes = np.polyfit(BEFORE[SHARED], shared.T, 1)[0]
        per_decade = 1 / slopes.mean()
        error = per_decade**2 * slopes.std(ddof=1) / np.sqrt(runs)
        offset = np.abs(shared.mean(axis=0) - first).max()
        noise = np.sqrt(2 / runs) * shared.std(axis=0).max()
        cells = [
            epsilon,
            runs,
            f"{np.median(traces.times):,.0f}",
            f"{per_decade:.0f} ± {error:.0f}",
        ]
        rows.append([*cells, f"{offset:.3f} (noise {noise:.3f})" if seed else ""])
    ax.set(xlabel="events − escape time", ylabel="mean log₁₀ of the free path")
    ax.legend(title=f"marked: {runs} runs; faint: one run")
    header = [
        "ε",
        "runs",
        "median",
        "events a decade",
        f"largest offset from {EPSILONS[0]}, decades",
    ]
    experiment.publish(figure, section("Free path before the escape", header, rows))


if __name__ == "__main__":
    main()
