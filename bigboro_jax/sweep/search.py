"""The search for the δ or chain time at the base of the V.

A search is a generator: it yields probes and is sent their medians. Its course depends on those
alone, so it is the same for any number of workers, and replays from the journal after a crash.
"""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from bigboro_jax.statistics.estimates import median_bounds

FIRST_BUDGET = 16_384
BUDGET_GROWTH = 4
STEPS = (2, 1)  # in rungs of a factor √2; the V is flat to a few per cent within half a rung
OUTLYING_RUNGS = 6


class Probe(NamedTuple):
    value: float
    runs: int
    budget: int


class Outcome(NamedTuple):
    search: str
    optimum: float | None


Medians = list[float | None]
Search = Generator[list[Probe], Medians, Outcome]


def probe_median(times: np.ndarray, escaped: np.ndarray, budget: int) -> float | None:
    """None if the median is beyond the budget, and NaN if stopped runs leave even that open."""
    least, most = median_bounds(times, escaped)
    return most if least == most else None if least >= float(budget) else math.nan


def find_optimum(
    log_guess: float, largest: float, runs: int, max_steps: int, limited_work: bool = False
) -> Search:
    """Descend from about exp(`log_guess`) to the value up to `largest` with the least median.

    With `limited_work`, runs stop for a reason that no budget mends. If they do so beside the best
    value, the base of the V may lie beyond it, and the search is abandoned.
    """
    unreachable: set[int] = set()

    def value(rung: int) -> float:
        return float(f"{largest * 2 ** (-rung / 2):.3g}")

    def probe(
        rungs: Iterable[int], count: int, budget: int
    ) -> Generator[list[Probe], Medians, list[tuple[float, int]]]:
        """(median, rung) of those that escape within the budget, best first."""
        ranked, ordered = [], sorted(set(rungs) - unreachable)
        while ordered:
            medians = yield [Probe(value(rung), count, budget) for rung in ordered]
            found = [(m, rung) for m, rung in zip(medians, ordered, strict=True) if m is not None]
            ranked += [(m, rung) for m, rung in found if not math.isnan(m)]
            if limited_work:
                unreachable.update(rung for m, rung in found if math.isnan(m))
                break
            # An open median may yet be the best, and a larger budget lets its runs go on.
            ordered = [rung for m, rung in found if math.isnan(m) and budget < max_steps]
            budget = min(BUDGET_GROWTH * budget, max_steps)
        return sorted(ranked)

    # Race single runs on a growing budget, so that a bad guess costs no more than a good one.
    guess = max(0, round(2 * (math.log(largest) - log_guess) / math.log(2)))
    starts = {0, max(0, guess - OUTLYING_RUNGS), guess, guess + OUTLYING_RUNGS}
    budget = min(FIRST_BUDGET, max_steps)
    while not (ranked := (yield from probe(starts, 1, budget))):
        if budget == max_steps or max(0, guess - OUTLYING_RUNGS) in unreachable:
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
    for step in STEPS:
        while rungs := {rung for rung in (best - step, best + step) if rung >= 0} - tried:
            tried |= rungs
            ranked = yield from probe(rungs, runs, math.ceil(min(least, max_steps)))
            if ranked and ranked[0][0] < least:
                least, best = ranked[0]
    if math.isinf(least) or unreachable & {best - 1, best + 1}:
        return Outcome("abandoned", None)
    return Outcome("found" if best else "bound", value(best))
