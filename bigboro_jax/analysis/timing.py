"""Time a few short test runs of each point, from which a sweep's cost is estimated."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bigboro_jax.analysis.cost import Timing
from bigboro_jax.escape.schedule import Order, Pace, Submitter, run_orders
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult
from bigboro_jax.sweep.search import log_guesses
from bigboro_jax.sweep.spec import Spec

TEST_RUNS = 32  # So many runs fill the batched kernels.
PRECISE_TEST_RUNS = 2
FIRST_BUDGET = 1024
BUDGET_GROWTH = 4
ENOUGH_SECONDS = 0.4  # A point whose test runs took longer gets no larger budget.
SEARCH_SECONDS = 3.0  # The same for a point with a search, which costs many runs anyway.


def _order(spec: Spec, result: PointResult, budget: int) -> Order:
    point, value, engine = result.point, result.optimum, spec.manifest.engine
    if result.searching:
        value = math.exp(max(log_guesses(point, spec.largest(point))[0], -700))
    limit = {"max_work" if point.max_work else "max_steps": min(budget, _limit(point))}
    runs = min(result.wanted, PRECISE_TEST_RUNS if engine == "precise" else TEST_RUNS)
    # With this pace the runs go out as one batch, where a new pace would start with single runs.
    return Order(lambda: spec.job(point, value, **limit), range(runs), Pace(runs, lanes=runs))


def _limit(point: Point) -> int:
    return point.max_work or point.max_steps or 0


def time_points(
    spec: Spec,
    results: Sequence[PointResult],
    pool: Submitter,
    progress: Callable[[int, int], None],
) -> dict[Point, Timing]:
    """Raise each point's budget until its test runs end by themselves, or take too long."""
    timings: dict[Point, Timing] = {}
    waiting, budget = list(results), FIRST_BUDGET
    while waiting:
        progress(len(results) - len(waiting), len(results))
        batches: list[list] = [[] for _ in waiting]
        for number, _, batch in run_orders(pool, [_order(spec, item, budget) for item in waiting]):
            batches[number].append(batch)
        again = []
        for result, own in zip(waiting, batches, strict=True):
            times, status = (
                np.hstack([getattr(b, key) for b in own]) for key in ("times", "status")
            )
            seconds, cut = sum(batch.seconds for batch in own), np.mean(status == "budget")
            headroom = 1 + cut * max(_limit(result.point) / budget - 1, 0)
            steps = float((times / len(times)).sum())
            timings[result.point] = Timing(seconds / len(times), steps, float(headroom))
            # The first round also pays for loading the kernels, so it is always repeated.
            enough = SEARCH_SECONDS if result.searching else ENOUGH_SECONDS
            if budget == FIRST_BUDGET or (headroom > 1 and seconds < enough):
                again.append(result)
        waiting, budget = again, BUDGET_GROWTH * budget
    return timings
