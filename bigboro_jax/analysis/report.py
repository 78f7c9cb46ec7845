"""Medians and scaling laws of a sweep, as numbers and as text."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from bigboro_jax.analysis.curves import EVERY_EPSILON, Curve, fit_curves
from bigboro_jax.analysis.fits import FEWEST_RUNS, Constant, Law
from bigboro_jax.analysis.ratios import Ratio, ratio_tables, ratios
from bigboro_jax.analysis.spread import Spread, spread_table, spreads
from bigboro_jax.numbers import counts
from bigboro_jax.storage.atomic import PathLike
from bigboro_jax.sweep.origins import BY_NAME
from bigboro_jax.sweep.results import PointResult, SweepResult, load_sweep, point_table
from bigboro_jax.sweep.text import named_table, number


def with_error(law: Law | Constant) -> str:
    """Print the law's constant with its error, and mark it if the law fits poorly."""
    return counts.measured(law.value, law.error) + " (poor)" * law.poor


def fit_cells(curve: Curve) -> tuple[str, ...]:
    scaling, fitted = curve.scaling, curve.fitted
    if scaling is None:
        return (str(curve.obstacle), *["?"] * (len(FIT_HEADER) - 1))
    laws: tuple[Law | Constant, ...] = scaling.power, scaling.logarithmic, scaling.constant
    verdict = scaling.better or "undecided"
    if scaling.both_poor:
        verdict += " (all fit poorly)"
    return (
        f"{fitted[0].point.epsilon} to {fitted[-1].point.epsilon}",
        f"{len(fitted)}/{len(curve.points)}",
        *map(with_error, laws[:2]),
        "no" if scaling.constant.poor else with_error(scaling.constant),
        ", ".join(number(law.chi_square, ".1f" if law.chi_square < 1e3 else ".0f") for law in laws),
        verdict,
    )


FIT_HEADER = (
    "ε fitted",
    "points",
    "exponent",
    "slope in ln(1/ε)",
    "constant",
    "χ² of each",
    "better law",
)
_ADVICE = "The laws hold only for small ε. If all fit poorly, leave out large ε with --fit-range."


def _why_no_fit(curves: Sequence[Curve]) -> str:
    reasons = dict.fromkeys(str(curve.obstacle) for curve in curves)
    lines = [f"No law was fitted: {'; '.join(reasons)}."]
    if any(len(curve.points) < 2 for curve in curves):
        lines.append(
            "A law needs two points that differ only in ε. If a parameter is to follow ε, write "
            'it as in chain_time = { factor = 3, power = "1/3" }.'
        )
    if any(len(curve.points) > 1 for curve in curves):
        lines.append(
            f"Each point needs {FEWEST_RUNS} runs, of which most escape. Raise runs or max_steps."
        )
    return "\n".join(lines)


def _point_record(result: PointResult) -> dict[str, Any]:
    return result.point.record() | {
        **result.point.packing.columns,
        **{key: getattr(result.point, key) for key in ("moved", "until", "until_name")},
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
        "cpu_seconds": result.cpu_seconds,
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
    """A sweep's medians and fitted laws. Printing it gives the tables.

    Attributes:
        result: The `SweepResult`.
        curves: A `Curve` for each group of points that differ only in ε.
    """

    result: SweepResult
    curves: tuple[Curve, ...]

    @property
    def spreads(self) -> list[Spread]:
        """How the laws vary over the packings, if these are several files or objects."""
        return spreads(self.curves) if self.curves[0].point.packing.varied == BY_NAME else []

    @property
    def ratios(self) -> list[Ratio]:
        """Each algorithm's time over that of an earlier one, on the same packing at the same ε."""
        return ratios(self.curves)

    def record(self) -> dict[str, Any]:
        """Return the dictionary that `bigboro report --json` prints."""
        fits = [
            {
                "label": curve.label,
                **curve.point.packing.columns,
                "epsilon": [result.point.epsilon for result in curve.fitted],
                "power": asdict(curve.scaling.power),
                "logarithmic": asdict(curve.scaling.logarithmic),
                "constant": asdict(curve.scaling.constant),
                "better": curve.scaling.better,
                "fit_range": None
                if curve.fit_range == EVERY_EPSILON
                else [f"{end:g}" for end in curve.fit_range],
            }
            for curve in self.curves
            if curve.scaling
        ]
        return summary(self.result) | {
            "fits": fits,
            "unfitted": [
                {"label": c.label, "reason": c.obstacle} for c in self.curves if c.obstacle
            ],
            "ratios": [*map(asdict, self.ratios)],
            "spreads": [*map(asdict, self.spreads)],
            "provenance": self.result.provenance,
        }

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        result, found = self.result, self.spreads
        fits = [curve for curve in self.curves if len(curve.points) > 1]
        sources = {platform.get("source") for platform in result.provenance["platforms"]}
        parts = [
            result.heading,
            result.packing_table,
            point_table(result.points),
            named_table([c.point for c in fits], FIT_HEADER, map(fit_cells, fits)) if fits else "",
            _ADVICE * any(curve.scaling.both_poor for curve in fits if curve.scaling),
            "" if any(curve.scaling for curve in self.curves) else _why_no_fit(self.curves),
            ratio_tables(self.ratios),
            f"The spread over packings:\n\n{spread_table(found)}" if found else "",
            "\n".join(result.remarks),
            f"The runs come from {len(sources)} revisions of the engines." * (len(sources) > 1),
        ]
        return "\n\n".join(filter(None, parts))


def report_sweep(sweep: SweepResult | PathLike, *, fit_range: Any = None) -> Report:
    """Fit the scaling laws to a sweep or its folder, finished or not.

    `fit_range` restricts the fits to the points between two values of ε, both included. None for
    the first or the second leaves the lower or the upper end open. A dictionary gives a range for
    each algorithm that it names, and its key None stands for the other algorithms.
    """
    result = sweep if isinstance(sweep, SweepResult) else load_sweep(sweep)
    return Report(result, fit_curves(result.points, fit_range))
