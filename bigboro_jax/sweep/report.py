"""Medians and scaling laws of a sweep, as numbers and as text."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from bigboro_jax import counts
from bigboro_jax.formats.atomic import PathLike
from bigboro_jax.statistics.estimates import median_bounds
from bigboro_jax.statistics.fits import Law, Scaling, fit_scaling
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult, SweepResult, load_sweep, point_table
from bigboro_jax.sweep.text import named_table, number

T = TypeVar("T")


@dataclass(frozen=True)
class Curve:
    """The points that differ only in ε, largest first, and the laws fitted to them."""

    label: str
    points: tuple[PointResult, ...]
    scaling: Scaling | None

    @property
    def point(self) -> Point:
        """For the settings that all share."""
        return self.points[0].point

    @property
    def fitted(self) -> list[PointResult]:
        return [self.points[index] for index in self.scaling.used] if self.scaling else []


def grouped(items: Iterable[T], label: Callable[[T], str]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[label(item)].append(item)
    return dict(groups)


def _worth(result: PointResult) -> tuple[bool, float, int]:
    """A median from more runs says more, and failing that, a higher bound on it."""
    runs, budget = len(result.times), result.point.max_steps or 0
    if result.median is not None:
        return True, runs, budget
    return False, median_bounds(result.times, result.status == "escaped")[0] if runs else -1, budget


def fit_curve(label: str, points: Iterable[PointResult]) -> Curve:
    # A point that is repeated with another budget has the same runs, which must not count twice.
    distinct = {result.point.epsilon: result for result in sorted(points, key=_worth)}
    ordered = tuple(sorted(distinct.values(), key=lambda result: -result.point.log_epsilon))
    logs = [result.point.log_epsilon for result in ordered]
    samples, stops = [result.sample for result in ordered], [result.times for result in ordered]
    return Curve(label, ordered, fit_scaling(logs, samples, stops))


def with_error(law: Law) -> str:
    """The slope, marked if the law does not hold."""
    return counts.measured(law.slope, law.error) + " (poor)" * law.poor


def plan_table(plan: SweepResult) -> str:
    def budget(point: Point) -> str:
        return number(point.max_steps, "d") if point.max_steps else "none"

    rows = (
        (item.point.epsilon, budget(item.point), item.runs, len(item.times)) for item in plan.points
    )
    header = ("ε", "max_steps", "runs", "done")
    points = named_table([item.point for item in plan.points], header, rows)
    return f"{points}\n\n{len(plan.points)} points, {plan.total - plan.done} runs to do"


def fit_cells(curve: Curve) -> tuple[str, ...]:
    scaling, fitted = curve.scaling, curve.fitted
    if scaling is None:
        return ("too few points", *["?"] * 5)
    laws = scaling.power, scaling.logarithmic
    verdict = scaling.better or "undecided"
    if all(law.poor for law in laws):
        verdict += " (both fit poorly)"
    return (
        f"{fitted[0].point.epsilon} to {fitted[-1].point.epsilon}",
        f"{len(fitted)}/{len(curve.points)}",
        *map(with_error, laws),
        ", ".join(number(law.chi_square, ".1f" if law.chi_square < 1e3 else ".0f") for law in laws),
        verdict,
    )


FIT_HEADER = ("ε fitted", "points", "exponent", "slope in ln(1/ε)", "χ² of each", "better law")


def _point_record(result: PointResult) -> dict[str, Any]:
    return result.point.record() | {
        **result.point.packing.settings,
        "parameter": result.parameter,
        "search": result.search,
        "runs": result.runs,
        "done": len(result.times),
        "median": result.median,
        "median_interval": result.median_interval,
        "mean": result.mean,
        "mean_error": result.mean_error,
        "censored": result.censored,
        "gridlocked": result.gridlocked,
    }


def summary(result: SweepResult) -> dict[str, Any]:
    return {
        "finished": result.finished,
        "done": result.done,
        "total": result.total,
        "points": [_point_record(point) for point in result.points],
    }


@dataclass(frozen=True)
class Report:
    """`print` it for the tables."""

    result: SweepResult
    curves: tuple[Curve, ...]

    def record(self) -> dict[str, Any]:
        fits = [
            {
                "label": curve.label,
                **curve.point.packing.settings,
                "epsilon": [result.point.epsilon for result in curve.fitted],
                "power": asdict(curve.scaling.power),
                "logarithmic": asdict(curve.scaling.logarithmic),
                "better": curve.scaling.better,
            }
            for curve in self.curves
            if curve.scaling
        ]
        return summary(self.result) | {"fits": fits, "provenance": self.result.provenance}

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        result = self.result
        fits = [curve for curve in self.curves if len(curve.points) > 1]
        sources = {platform.get("source") for platform in result.provenance["platforms"]}
        parts = [
            result.heading,
            point_table(result.points),
            named_table([c.point for c in fits], FIT_HEADER, map(fit_cells, fits)) if fits else "",
            "\n".join(result.remarks),
            f"The runs come from {len(sources)} revisions of the engines." * (len(sources) > 1),
        ]
        return "\n\n".join(filter(None, parts))


def report_sweep(sweep: SweepResult | PathLike) -> Report:
    """Fit the scaling laws to a sweep or its folder, finished or not."""
    result = sweep if isinstance(sweep, SweepResult) else load_sweep(sweep)
    groups = grouped(result.points, lambda item: item.point.label)
    return Report(result, tuple(fit_curve(*group) for group in groups.items()))
