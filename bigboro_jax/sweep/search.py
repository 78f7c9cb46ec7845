"""The search for the value of a parameter with the least median escape time.

It tries the values of a geometric grid, whose step n is the largest value divided by √2ⁿ. A search
is a generator: it yields probes and is sent their medians. It depends on those alone, so it is the
same for any number of workers, and is replayed from the journal after a crash.
"""

import math
from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.job import LONGEST_RANGE
from bigboro_jax.geometry.stability import critical_range
from bigboro_jax.numbers.counts import REJECTION_FREE
from bigboro_jax.statistics.estimates import median_bounds
from bigboro_jax.sweep.parameters import UP_TO
from bigboro_jax.sweep.points import SCALES, Point
from precise import InputError, Packing
from precise.boxes import area

FIRST_BUDGET = 16_384
BUDGET_GROWTH = 4
STRIDES = (2, 1)  # In grid steps. Within half a step of its minimum the median is nearly flat.
OUTLYING = math.log(8)  # The first values lie so far apart.
RANGE_SHARE = 0.9  # Relaxing the packing shortens the escape move, though little at small ε.


class Probe(NamedTuple):
    value: float
    runs: int
    budget: int


class Outcome(NamedTuple):
    search: str
    optimum: float | None


Medians = list[float | None]
Search = Generator[list[Probe], Medians, Outcome]


def own_limit(algorithm: Algorithm, name: str) -> float | None:
    """Return the largest value that a search tries, or None if the packing sets it.

    Nothing says which values of a user's parameter are valid, so none above its own is tried.
    """
    if name == "chain_time" or (name == "delta" and algorithm.rejects):
        return None
    limit = 1.0 if name == "refresh" else algorithm.parameters.get(name)
    if not isinstance(limit, float) or limit <= 0:
        raise InputError(
            f'{name} = "optimal" needs a largest value. Write {name} = {{ {UP_TO} = … }}.'
        )
    return limit


def largest_parameter(packing: Packing, name: str, engine: str = "fast") -> float:
    """Return the largest chain time, or range δ of a trial move, that suits the packing."""
    if name == "chain_time":
        return math.sqrt(area(packing.box))  # This is L for a square.
    limit = critical_range(packing)
    if not limit:
        raise InputError(
            'delta = "optimal" stays below the critical range, which only a locally stable '
            "packing has. List values of delta instead."
        )
    return min(RANGE_SHARE * limit, LONGEST_RANGE if engine == REJECTION_FREE else math.inf)


def log_guesses(point: Point, largest: float) -> list[float]:
    """Give the logarithms of the values that a search tries first, the likeliest in front."""
    top = math.log(largest)
    if point.parameter_name not in SCALES:
        return [top - n * OUTLYING for n in range(4)]
    # The paper's scaling theory puts the optimum near ∛ε or √ε, depending on the set of moves.
    root = min(top, point.log_epsilon / 3)
    return [root, root + OUTLYING, point.log_epsilon / 2, top]


def search_cost(search_runs: int) -> int:
    """Return the number of runs at the optimum that cost about as much as a search."""
    return 10 + 6 * search_runs


def probe_median(times: np.ndarray, escaped: np.ndarray, budget: int) -> float | None:
    """Return None if the median exceeds the budget, and NaN if stopped runs leave that open."""
    least, most = median_bounds(times, escaped)
    return most if least == most else None if least >= float(budget) else math.nan


def find_optimum(
    log_starts: Sequence[float],
    largest: float,
    runs: int,
    max_steps: int,
    limited_work: bool = False,
) -> Search:
    """Descend from the best of the starts to the value up to `largest` with the least median.

    A single start is taken to be close to the optimum, so that only small steps are made from it.
    With `limited_work`, runs also stop at `max_work`, which the search cannot raise. If they do
    so next to the best value, the optimum may lie beyond it, and the search is abandoned.
    """
    unreachable: set[int] = set()

    def value(step: int) -> float:
        return float(f"{largest * 2 ** (-step / 2):.3g}")

    def probe(
        steps: Iterable[int], count: int, budget: int
    ) -> Generator[list[Probe], Medians, list[tuple[float, int]]]:
        """Return (median, step) for the values that escape within the budget, best first."""
        ranked, ordered = [], sorted(set(steps) - unreachable)
        while ordered:
            medians = yield [Probe(value(step), count, budget) for step in ordered]
            found = [(m, step) for m, step in zip(medians, ordered, strict=True) if m is not None]
            ranked += [(m, step) for m, step in found if not math.isnan(m)]
            if limited_work:
                unreachable.update(step for m, step in found if math.isnan(m))
                break
            # An open median may yet be the best, and a larger budget lets its runs go on.
            ordered = [step for m, step in found if math.isnan(m) and budget < max_steps]
            budget = min(BUDGET_GROWTH * budget, max_steps)
        return sorted(ranked)

    # Single runs get a growing budget, so that a bad guess costs no more than a good one.
    starts = [max(0, round(2 * (math.log(largest) - at) / math.log(2))) for at in log_starts]
    budget = min(FIRST_BUDGET, max_steps)
    while not (ranked := (yield from probe(starts, 1, budget))):
        if budget == max_steps or min(starts[:2]) in unreachable:
            return Outcome("abandoned", None)
        budget = min(BUDGET_GROWTH * budget, max_steps)
    best = ranked[0][1]
    budget = min(BUDGET_GROWTH * budget, max_steps)
    while not (ranked := (yield from probe([best], runs, budget))) and budget < max_steps:
        if best in unreachable:
            return Outcome("abandoned", None)
        budget = min(BUDGET_GROWTH * budget, max_steps)
    least = ranked[0][0] if ranked else math.inf

    # A neighbour matters only if it beats the best median, so its runs stop there.
    tried = {best}
    for stride in STRIDES if starts[1:] else STRIDES[-1:]:
        while steps := {step for step in (best - stride, best + stride) if step >= 0} - tried:
            tried |= steps
            ranked = yield from probe(steps, runs, math.ceil(min(least, max_steps)))
            if ranked and ranked[0][0] < least:
                least, best = ranked[0]
    if math.isinf(least) or unreachable & {best - 1, best + 1}:
        return Outcome("abandoned", None)
    return Outcome("found" if best else "bound", value(best))
