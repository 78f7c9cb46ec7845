"""The points that a comparison gives one algorithm on one packing, for a budget of CPU time.

Each choice follows from the runs that the folder holds, so a comparison resumes, and goes on with
a larger budget, without a state of its own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import gt, lt

import numpy as np

from bigboro_jax.geometry.stability import critical_range
from bigboro_jax.sweep.points import Entry, Point
from bigboro_jax.sweep.results import PointResult
from precise import Packing

# All entries take their ε from one list, so that they have some in common.
LADDER = (
    *(f"{digit}e-{decades}" for decades in range(2, 13) for digit in (3, 1)),
    *(f"1e-{decades}" for decades in (16, 20, 30, 45, 70, 100, 150, 200, 300)),
)[1:]
BUDGET = 6.0  # seconds, by default
RUNS = 32  # They fill the batched kernels, so fewer would cost as much.
# The scaling laws assume cages that no disk can jump out of. At the largest δ that is searched,
# that holds on the standard packing from ε = δ_c² / 87 on.
CAGED = 87
FEWEST_POINTS = 3  # for a law to be decided
OVERDRAFT = 3  # To get so far, an entry may spend so many times its budget.
STRIDE = 3.5  # The next ε is the smallest that is expected to take at most so many times as long.
HEADROOM = 10  # A run is stopped at so many times the expected median.
FEWEST_STEPS = 2**16  # With fewer, a gridlock could not be recognised.
RETRY = 4  # If most runs were stopped, they get so many times as many steps.
FIRST_STEPS = 2**18
FIRST_SEARCH_STEPS = 2**24  # A search begins with single runs, so it can afford more.
MOST_STEPS = 2**50
UNEVEN = 8  # No ε gets over so many times the runs of another.


def first_entry(template: Point, packing: Packing) -> Entry:
    """`template` is the algorithm's point on the packing, at any ε."""
    caged = (critical_range(packing) or math.inf) ** 2 / CAGED
    epsilon = next((rung for rung in LADDER if float(rung) <= caged), LADDER[-1])
    steps = FIRST_SEARCH_STEPS if template.optimal else FIRST_STEPS
    return Entry(replace(template, epsilon=epsilon, max_steps=steps), RUNS)


def _median(result: PointResult) -> float:
    """Unlike the reported median, this one takes a gridlock to last for ever."""
    return max(1.0, float(np.median(result.sample))) if len(result.times) else math.inf


def _run_seconds(result: PointResult) -> float:
    return (result.cpu_seconds_per_step or 0) * float(result.times.mean())


def _spent(result: PointResult) -> float:
    """The budget is for measurements, and for a search only if that has led to none."""
    return result.search_seconds if result.search == "abandoned" else result.cpu_seconds or 0


@dataclass(frozen=True)
class Descent:
    """`results` are the finished points of one algorithm on one packing. There is at least one."""

    results: Sequence[PointResult]
    budget: float

    @property
    def left(self) -> float:
        return self.budget - sum(map(_spent, self.results))

    @property
    def runs(self) -> int:
        """The runs of a new point. Four times the budget doubles them, so that errors shrink."""
        return RUNS << int(math.log2(max(1, self.budget / BUDGET)) / 2)

    @cached_property
    def rungs(self) -> dict[int, PointResult]:
        """The point with the most steps for each place on the ladder, in order."""
        ordered = sorted(self.results, key=lambda r: (-r.point.log_epsilon, r.point.max_steps))
        return {LADDER.index(result.point.epsilon): result for result in ordered}

    @cached_property
    def reached(self) -> list[int]:
        """The places at which most runs escaped."""
        return [place for place, result in self.rungs.items() if _median(result) < math.inf]

    def _expected(self, place: int, before: Sequence[int]) -> tuple[Entry, float]:
        """Make the entry at a place from those `before` it, and give the growth of its median.

        It assumes a power law with the steeper of the last two exponents, which overestimates
        the slower laws. A run that costs far more than expected would break the budget.
        """
        known = [self.rungs[earlier] for earlier in before[-3:]]
        last = known[-1]
        exponents = [
            math.log(_median(b) / _median(a)) / (a.point.log_epsilon - b.point.log_epsilon)
            for a, b in pairwise(known)
        ]
        exponent = max(0.0, *exponents or [2 / 3])
        point = replace(last.point, epsilon=LADDER[place])
        growth = math.exp(min(50, exponent * (last.point.log_epsilon - point.log_epsilon)))
        steps = min(max(math.ceil(HEADROOM * growth * _median(last)), FEWEST_STEPS), MOST_STEPS)
        # Short steps diffuse, so that t ∝ 1/δ² near the optimum.
        guess = last.optimum / growth**0.5 if last.search == "found" and last.optimum else None
        return Entry(replace(point, max_steps=steps), self.runs, guess=guess), growth

    def deeper(self) -> Iterator[Entry]:
        """Yield the entries that could come next within the budget, the best first."""
        last = self.reached[-1] if self.reached else min(self.rungs) - 1
        failed = min((place for place in self.rungs if place > last), default=len(LADDER))
        left = self.left + (OVERDRAFT - 1) * self.budget * (len(self.reached) < FEWEST_POINTS)
        if failed == last + 1 < len(LADDER):
            result = self.rungs[failed]
            steps = RETRY * (result.point.max_steps or 0)
            hopeful = (result.gridlocked or 0) < (result.censored or 1) / 2 and steps < MOST_STEPS
            if hopeful and RETRY * _spent(result) < left:
                yield Entry(replace(result.point, max_steps=steps), RUNS, guess=result.guess)
        for place in reversed(range(last + 1, failed)):
            entry, growth = self._expected(place, self.reached)
            result = self.rungs[last]
            # The time may come to grow faster, so a step in ln ε is at most twice the last one.
            depth, previous = (
                -self.rungs[p].point.log_epsilon for p in (last, self.reached[-2:][0])
            )
            near = growth < STRIDE and -entry.point.log_epsilon - depth < 2.2 * (depth - previous)
            if (near or place == last + 1) and entry.runs * growth * _run_seconds(result) < left:
                yield entry

    def at(self, place: int) -> list[Entry]:
        """Give the entry for a place that the descent has passed over, whatever the budget."""
        before, after = ([p for p in self.reached if side(p, place)] for side in (lt, gt))
        if place in self.rungs or not (before and after):
            return []
        entry, steps = self._expected(place, before)[0], self.rungs[after[0]].point.max_steps
        return [replace(entry, point=replace(entry.point, max_steps=steps))]

    def more_runs(self, up_to: float = math.inf) -> Iterator[Entry]:
        """Double the runs of as many points as the budget allows, those with the fewest first."""
        results = [self.rungs[place] for place in self.reached]
        left, fewest = self.left, min((result.runs for result in results), default=0)
        for result in sorted(results, key=lambda r: (r.runs, _run_seconds(r))):
            cost = result.runs * _run_seconds(result)
            if result.runs < min(up_to, UNEVEN * fewest) and 0 < cost < left:
                left -= cost
                yield replace(result.entry, runs=2 * result.runs)
