"""One algorithm's escape time over another's, on the same packing and at the same ε.

Packings differ far more than good algorithms do, so means over packings would hide these ratios.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigboro_jax.analysis.curves import Curve, grouped
from bigboro_jax.analysis.fits import FEWEST_RUNS, bootstrap_error, resampled_medians
from bigboro_jax.numbers import counts
from bigboro_jax.sweep.results import PointResult
from bigboro_jax.sweep.text import rounded, table


@dataclass(frozen=True)
class Ratio:
    """The median of `algorithm` over that of `baseline`, in steps and in processor time.

    `error` is the standard deviation of `steps`. `cpu` is None if the runs were not timed.
    """

    algorithm: str
    baseline: str
    packing: str
    epsilon: str
    steps: float
    error: float
    cpu: float | None


def medians_of(curve: Curve) -> dict[str, PointResult]:
    """Return the points that can enter a ratio, by their ε, largest first."""
    return {r.point.epsilon: r for r in curve.points if r.median and len(r.times) >= FEWEST_RUNS}


def escape_seconds(result: PointResult) -> float | None:
    """Return the processor time of an escape that takes the median number of steps."""
    each = result.cpu_seconds_per_step
    return result.median * each if result.median and each else None


def ratio_of(result: PointResult, baseline: PointResult) -> Ratio:
    """Both points must have a median."""
    pair = result, baseline
    medians, _ = resampled_medians([r.times for r in pair], [r.status == "escaped" for r in pair])
    above, below = np.log(np.maximum(medians, 1)).T
    steps = (result.median or 0) / (baseline.median or 1)
    own, other = map(escape_seconds, pair)
    return Ratio(
        result.point.method,
        baseline.point.method,
        result.point.packing.title,
        result.point.epsilon,
        steps,
        steps * bootstrap_error(above - below),
        own / other if own and other else None,
    )


def ratios(curves: Sequence[Curve]) -> list[Ratio]:
    """Compare each curve with the first of its packing that shares an ε, at the smallest one."""
    found = []
    for group in grouped(curves, lambda curve: curve.point.packing.label).values():
        medians = [*map(medians_of, group)]
        for place, own in enumerate(medians):
            if baseline := next((m for m in medians[:place] if m.keys() & own.keys()), None):
                epsilon = [epsilon for epsilon in own if epsilon in baseline][-1]
                found.append(ratio_of(own[epsilon], baseline[epsilon]))
    return found


def _over_packings(found: Sequence[Ratio]) -> tuple[object, ...]:
    steps = [ratio.steps for ratio in found]
    return (
        found[0].algorithm,
        found[0].baseline,
        rounded(statistics.geometric_mean(steps), 3),
        f"{rounded(min(steps), 3)} to {rounded(max(steps), 3)}",
        f"{sum(r.steps + 2 * r.error < 1 for r in found)}/{len(found)}",
        f"{sum(r.steps - 2 * r.error > 1 for r in found)}/{len(found)}",
    )


def ratio_tables(found: Sequence[Ratio]) -> str:
    if not found:
        return ""
    several = len({ratio.packing for ratio in found}) > 1
    header = ["algorithm", "over", *["packing"] * several, "ε", "in steps", "in CPU time"]
    rows = (
        (
            *(ratio.algorithm, ratio.baseline, *[ratio.packing] * several, ratio.epsilon),
            *(counts.measured(ratio.steps, ratio.error), rounded(ratio.cpu, 2)),
        )
        for ratio in found
    )
    parts = ["Ratios of the medians within a packing:", table(header, rows)]
    pairs = grouped(found, lambda ratio: f"{ratio.algorithm}\n{ratio.baseline}").values()
    if summed := [_over_packings(pair) for pair in pairs if pair[1:]]:
        header = ["algorithm", "over", "geometric mean", "range", "fewer steps on", "more on"]
        parts += ["These ratios in steps, over the packings:", table(header, summed)]
    return "\n\n".join(parts)
