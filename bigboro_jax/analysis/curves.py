"""The curves of a sweep, each the median escape time against ε, and the laws fitted to them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from bigboro_jax.analysis.fits import FEWEST_RUNS, Scaling, fit_scaling
from bigboro_jax.numbers import parse
from bigboro_jax.statistics.estimates import median_bounds
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult
from precise import InputError
from precise.decimals import parse_any_size

T = TypeVar("T")
Range = tuple[Decimal, Decimal]
EVERY_EPSILON = Decimal(0), Decimal(1)
# The paper's exponents are 2/3 and more. A logarithm's local exponent soon falls below this one.
LEAST_POWER = 0.25
QUANTITIES = {"constant": "time", "logarithmic": "slope in ln(1/ε)", "power": "exponent of ε"}
GROWING = ("logarithmic", "power")  # A curve that decides no law is shown with these.
GRID_SCATTER = 0.03  # of a median, because a search tries only values that are √2 apart


@dataclass(frozen=True)
class Curve:
    """The median escape time against ε, and the laws fitted to it.

    Attributes:
        label: What tells this curve from the others.
        points: Its points, with the largest ε first.
        point: The settings of the first of them.
        scaling: The fits, or None if fewer than two ε have a median from six runs or more.
        fitted: The points within the fit range whose median is known.
    """

    label: str
    points: tuple[PointResult, ...]
    scaling: Scaling | None
    fit_range: Range = EVERY_EPSILON

    @property
    def point(self) -> Point:
        """One of the points, for the settings that they all share."""
        return self.points[0].point

    @property
    def fitted(self) -> list[PointResult]:
        return [self.points[index] for index in self.scaling.used] if self.scaling else []

    def in_range(self, result: PointResult) -> bool:
        return self.fit_range[0] <= Decimal(result.point.epsilon) <= self.fit_range[1]

    @property
    def obstacle(self) -> str | None:
        """Why there is no fit."""
        if self.scaling:
            return None
        chosen = [result for result in self.points if self.in_range(result)]
        if len(chosen) < 2:
            return "only one ε" if len(self.points) < 2 else "too few ε in the fit range"
        ample = [result for result in chosen if len(result.times) >= FEWEST_RUNS]
        if len(ample) < 2:
            return f"fewer than {FEWEST_RUNS} runs a point"
        return "too few runs escaped"

    @property
    def law(self) -> str:
        """The better law. If the fits do not decide, this is a guess that serves to draw it."""
        if self.scaling and self.scaling.better:
            return self.scaling.better
        if self.scaling and self.scaling.both_poor:
            return self.final_law
        if self.scaling and len(self.scaling.used) > 2:
            return min(GROWING, key=lambda law: getattr(self.scaling, law).chi_square)
        known = [result for result in self.points if result.median]
        known = [result for result in known if self.in_range(result)] or known
        if len(known) < 2:
            return "power"
        return _law_between(known[0], known[-1])

    @property
    def final_law(self) -> str:
        """The law that the two smallest ε of the fit suggest."""
        return _law_between(*self.fitted[-2:])


def _law_between(first: PointResult, last: PointResult) -> str:
    return likely_law(first.point, first.median or 0, last.point, last.median or 0)


def likely_law(first: Point, first_time: float, last: Point, last_time: float) -> str:
    """Guess from two points, of which the last has the smaller ε."""
    least_growth = LEAST_POWER * (first.log_epsilon - last.log_epsilon)
    return "power" if math.log(last_time / first_time) > least_growth else "logarithmic"


def leading_laws(curves: Iterable[Curve]) -> list[str]:
    """Return the law that is the better one for more of the curves, or all that tie."""
    votes = Counter(curve.scaling.better for curve in curves if curve.scaling)
    most = max(votes[law] for law in QUANTITIES)
    return [law for law in (QUANTITIES if most else GROWING) if votes[law] == most] if votes else []


def grouped(items: Iterable[T], label: Callable[[T], str]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[label(item)].append(item)
    return dict(groups)


def _worth(result: PointResult) -> tuple[bool, float, int]:
    """Prefer a median from more runs, and without a median, a higher lower bound on it."""
    runs, budget = len(result.times), result.point.max_steps or 0
    if result.median is not None:
        return True, runs, budget
    return False, median_bounds(result.times, result.status == "escaped")[0] if runs else -1, budget


def _check_one_curve(points: list[PointResult]) -> None:
    if not points or not all(isinstance(result, PointResult) for result in points):
        raise InputError("a curve needs some of the `points` of a sweep's result. Give a list.")
    first = points[0].point
    methods: dict[str, str] = {}
    for point in (result.point for result in points):
        if (point.algorithm, point.packing) != (first.algorithm, first.packing):
            raise InputError("a curve has one algorithm and one packing. Fit each on its own.")
        if methods.setdefault(point.epsilon, point.method) != point.method:
            raise InputError(
                f"{methods[point.epsilon]} and {point.method} are both at ε = {point.epsilon}. "
                "Give one point for each ε."
            )


def _tuning_scatter(result: PointResult) -> float:
    """Estimate by how much a search's median exceeds the least one, at random.

    The search tells values apart only as well as its few runs allow.
    """
    low, high = result.median_interval
    if result.search != "found" or not (low and high):
        return 0.0
    error = math.log(high / low) / 4 * (len(result.times) / (result.point.search_runs or 1)) ** 0.5
    return min(GRID_SCATTER, error)


def fit_curve(label: str, points: Iterable[PointResult], fit_range: Any = None) -> Curve:
    """Fit the scaling laws to points that you choose, of one algorithm on one packing.

    `report_sweep` joins only the points that differ in nothing but ε. Here they may also differ
    in δ or the chain time, and come from several sweeps.

    Args:
        label: The curve's name in a legend.
        points: Some of the `points` of a `SweepResult`, one for each ε.
        fit_range: Two values of ε between which to fit. None leaves an end open.
    """
    _check_one_curve(points := list(points))
    # A point that is repeated with another budget has the same runs, which must not count twice.
    distinct = {result.point.epsilon: result for result in sorted(points, key=_worth)}
    ordered = tuple(sorted(distinct.values(), key=lambda result: -result.point.log_epsilon))
    curve = Curve(label, ordered, None, EVERY_EPSILON if fit_range is None else _range(fit_range))
    places = [place for place, result in enumerate(ordered) if curve.in_range(result)]
    chosen = [ordered[place] for place in places]
    logs = [result.point.log_epsilon for result in chosen]
    samples, stops = [r.sample for r in chosen], [r.times for r in chosen]
    scaling = fit_scaling(logs, samples, stops, [*map(_tuning_scatter, chosen)])
    if scaling is None:
        return curve
    scaling = replace(scaling, used=tuple(places[n] for n in scaling.used))
    # One ε that is too large for either law can make the wrong one the less bad fit.
    if scaling.both_poor and scaling.better != replace(curve, scaling=scaling).final_law:
        scaling = replace(scaling, better=None)
    return replace(curve, scaling=scaling)


def _range(ends: Any) -> Range:
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f"a fit range is two values of ε, such as (1e-12, 1e-8), not {ends!r}.")
    low, high = (
        default if end is None else parse_any_size(end, "an end of the fit range")
        for end, default in zip(ends, EVERY_EPSILON, strict=True)
    )
    if not (0 <= low <= 1 and 0 <= high <= 1):
        raise InputError(f"a fit range is two values of ε, from 0 to 1, not {low} and {high}.")
    return min(low, high), max(low, high)


def fit_curves(points: Sequence[PointResult], fit_range: Any = None) -> tuple[Curve, ...]:
    """Group the points into curves, and fit each. `fit_range` is as in `report_sweep`."""
    given = fit_range if isinstance(fit_range, Mapping) else {None: fit_range}
    ranges = {parse.folded(name): _range(ends) for name, ends in given.items() if ends is not None}
    names = dict.fromkeys(parse.folded(result.point.algorithm) for result in points)
    for name in ranges.keys() - {None, *names}:
        raise InputError(
            f"there is a fit range for {name!r}, but the sweep has only {', '.join(names)}."
        )
    curves, unused = [], set(ranges)
    for label, group in grouped(points, lambda result: result.point.label).items():
        name = parse.folded(group[0].point.algorithm)
        name = name if name in ranges else None
        curves.append(curve := fit_curve(label, group, ranges.get(name, EVERY_EPSILON)))
        if sum(map(curve.in_range, curve.points)) > 1:
            unused.discard(name)
    for name in unused - ({None} if ranges.keys() >= names.keys() else set()):
        raise InputError(
            "the fit range from {:g} to {:g} holds fewer than two values of ε".format(*ranges[name])
            + f" of {name or 'any curve'}. Widen it."
        )
    return tuple(curves)
