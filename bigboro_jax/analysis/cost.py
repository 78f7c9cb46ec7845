"""What the missing runs of a sweep will cost, in seconds of one worker."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bigboro_jax.analysis.curves import grouped, likely_law
from bigboro_jax.sweep.points import SCALES, Point
from bigboro_jax.sweep.results import PointResult, SweepResult
from bigboro_jax.sweep.search import search_cost
from bigboro_jax.sweep.text import named_table, number


class Timing(NamedTuple):
    """The mean cost of a point's test runs.

    If they were cut short, `headroom` is the factor by which the point's own budget is larger.
    """

    seconds: float
    steps: float
    headroom: float = 1.0


@dataclass(frozen=True)
class Cost:
    """The seconds lie between `least` and `most`.

    `basis` is "finished runs", "test runs", "extrapolation" (from test runs at larger ε) or
    "bounds" (from test runs that were cut short, and from the budget).
    """

    least: float
    most: float
    basis: str | None = None

    def __str__(self) -> str:
        least, most = _duration(self.least), _duration(self.most)
        return least if least == most else f"{least} to {most}"


def _duration(seconds: float) -> str:
    units = ("years", 3.156e7), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1)
    unit, size = next((item for item in units if seconds >= 2 * item[1]), units[-1])
    return f"{float(f'{seconds / size:.2g}'):,.15g} {unit}"


def _steepest_exponent(point: Point) -> float | None:
    """Bound the exponent of 1/ε by the paper's steepest, if δ or a chain time can cause a power."""
    if not point.parameters.keys() & SCALES:
        return None
    return 2 if isinstance(point.parameter, float) else 1


def _extrapolated(
    point: Point, timings: Mapping[Point, Timing], curve: Iterable[Point]
) -> tuple[float, float] | None:
    """Bound a run's steps from the two smallest larger ε whose test runs all ended.

    No law need hold there yet, so the time may come to grow more slowly or faster than it has.
    """
    ended = {p.log_epsilon: p for p in curve if p in timings and timings[p].headroom == 1}
    known = sorted(x for x in ended if x > point.log_epsilon)[:2]
    if len(known) < 2 or point.max_work:  # The rejection-free engine's cost does not follow steps.
        return None
    near, far = (max(timings[ended[x]].steps, 1) for x in known)
    ahead, behind = known[0] - point.log_epsilon, known[1] - known[0]
    local = math.log(near / far) / behind

    def power(exponent: float) -> float:
        return near * math.exp(min(ahead * exponent, 50))

    if (exponent := _steepest_exponent(point)) is not None:
        return power(min(local, exponent)), power(max(local, exponent))
    logarithm = near + ahead / behind * (near - far)
    law = likely_law(ended[known[1]], far, ended[known[0]], near)
    return logarithm, logarithm if law == "logarithmic" else power(local)


def _cost(
    result: PointResult, timings: Mapping[Point, Timing], curve: Iterable[Point]
) -> Cost | None:
    point, runs = result.point, result.wanted - len(result.times)
    if not runs:
        return Cost(0, 0)
    if result.seconds_per_run is not None:
        return Cost(runs * result.seconds_per_run, runs * result.seconds_per_run, "finished runs")
    if point not in timings:
        return None
    timing = timings[point]
    least = timing.seconds * (runs + result.searching * search_cost(point.search_runs or 0))
    if timing.headroom == 1:
        return Cost(least, least, "test runs")
    if (steps := _extrapolated(point, timings, curve)) is None:
        return Cost(least, least * timing.headroom, "bounds")
    low, high = (least * min(max(count / timing.steps, 1), timing.headroom) for count in steps)
    return Cost(low, high, "extrapolation")


def costs_of(plan: SweepResult, timings: Mapping[Point, Timing]) -> list[Cost | None]:
    """Give each point's cost, or None if it has neither finished runs nor test runs."""
    curves = grouped((result.point for result in plan.points), lambda point: point.label)
    return [_cost(result, timings, curves[result.point.label]) for result in plan.points]


def _total(costs: Sequence[Cost | None]) -> Cost:
    return Cost(sum(c.least for c in costs if c), sum(c.most for c in costs if c))


def cost_record(costs: Sequence[Cost | None]) -> dict[str, Any]:
    """The totals are None unless every point has an estimate."""
    total = _total(costs)
    return {
        "least_seconds": total.least if all(costs) else None,
        "most_seconds": total.most if all(costs) else None,
        "points": [cost and vars(cost) for cost in costs],
    }


def plan_table(plan: SweepResult, costs: Sequence[Cost | None]) -> str:
    header = ["ε", "max_steps", "runs", "done", *["cost", "estimated from"] * any(costs)]
    rows = (
        [
            item.point.epsilon,
            number(item.point.max_steps, "d") if item.point.max_steps else "none",
            *(item.runs, len(item.times), cost or "?", cost.basis or "" if cost else ""),
        ][: len(header)]
        for item, cost in zip(plan.points, costs, strict=True)
    )
    lines = [
        named_table([item.point for item in plan.points], header, rows),
        f"\n{len(plan.points)} points, {plan.total - plan.done} runs to do.",
    ]
    if (total := _total(costs)).most:
        which = "They" if all(costs) else "Those with an estimate"
        lines.append(f"{which} will take about {total} on one core. Workers share that time.")
    if unknown := costs.count(None):
        lines.append(
            f"The cost of {unknown} point{'s' * (unknown > 1)} is unknown. Add --estimate to time "
            "a few test runs of each, which takes some seconds a point."
        )
    return "\n".join(lines)
