"""The result of a comparison: a row for each algorithm and packing."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from bigboro_jax.analysis.curves import Curve, fit_curve, grouped
from bigboro_jax.analysis.ratios import escape_seconds, medians_of, ratio_of
from bigboro_jax.analysis.verdict import verdict_on
from bigboro_jax.numbers.counts import measured
from bigboro_jax.sweep.points import Point
from bigboro_jax.sweep.results import PointResult, SweepResult
from bigboro_jax.sweep.spec import example
from bigboro_jax.sweep.text import csv_table, latex_table, number, printable, rounded, table

_SYMBOLS = {"constant": "t", "logarithmic": "s", "power": "b"}
_HEADER = ("algorithm", "law", "constant", "fitted ε", "stuck", "ratio in steps", "in CPU time")
_KEY = """\
The laws of the median escape time, in steps, are t = constant, t = a + s ln(1/ε) and t ∝ ε^b.
Errors are one standard deviation. Stuck runs are those at the smallest ε that did not escape."""


@dataclass(frozen=True)
class Row:
    """One algorithm on one packing. A number that the runs do not determine is None.

    Attributes:
        algorithm: Its name, with the parameters that tell it from others of that name.
        parameters: All its parameters that were not tuned, as in "refresh=0.003".
        packing: Its name.
        law: "constant", "logarithmic", "power" or "undecided".
        value: The time, the slope in ln(1/ε) or the exponent of ε, according to the law.
        error: The standard deviation of `value`, with its drift over the fitted range.
        reason: Why the law is undecided.
        step_name: What its times count, such as "events".
        fitted_from: The largest ε from which on the law was fitted.
        fitted_to: The smallest ε of that fit.
        smallest_epsilon: The smallest ε that has runs.
        stuck: The fraction of those runs that did not escape.
        epsilon: The ε at which the algorithms are compared on this packing.
        median: The median escape time there.
        escape_seconds: The processor time of such an escape.
        ratio: `median` over that of the baseline.
        ratio_error: The standard deviation of `ratio`.
        cpu_ratio: `escape_seconds` over that of the baseline.
        cpu_seconds: The processor time of all the row's runs, with those that tuned it.
    """

    algorithm: str
    parameters: str
    packing: str
    law: str
    value: float | None
    error: float | None
    reason: str | None
    step_name: str
    fitted_from: str | None
    fitted_to: str | None
    smallest_epsilon: str | None
    stuck: float | None
    epsilon: str | None
    median: float | None
    escape_seconds: float | None
    ratio: float | None
    ratio_error: float | None
    cpu_ratio: float | None
    cpu_seconds: float


def untuned(template: Point) -> Point:
    """Every entry is tuned, so its name need not say so."""
    return template.changed(**{template.parameter_name: None} if template.optimal else {})


def _name(template: Point, templates: Sequence[Point]) -> str:
    """A built-in algorithm's name alone stands for its default parameters."""
    point = untuned(template)
    if point.rule:
        plain = sum(other.algorithm == point.algorithm for other in templates) == 1
    else:
        plain = point.parameters.items() <= example(point.algorithm).parameters.items()
    return point.algorithm if plain else point.method


def _common_epsilon(curves: Sequence[Curve]) -> str | None:
    """Choose the smallest of the ε at which the baseline and the most others have a median."""
    counts = Counter(epsilon for curve in curves for epsilon in medians_of(curve))
    offered = medians_of(curves[0]) or counts
    return max(offered, key=lambda epsilon: (counts[epsilon], -float(epsilon)), default=None)


def _row(
    curve: Curve, baseline: Curve, epsilon: str | None, cpu_seconds: float
) -> tuple[Row, Curve]:
    """Also return the curve as it was fitted."""
    verdict = verdict_on(curve)
    fitted = [] if verdict.reason else [result.point.epsilon for result in verdict.curve.fitted]
    last = next((result for result in reversed(curve.points) if len(result.times)), None)
    own, other = (medians_of(each).get(epsilon or "") for each in (curve, baseline))
    ratio = ratio_of(own, other) if own and other else None
    row = Row(
        algorithm=curve.label,
        parameters=untuned(curve.point).method.removeprefix(curve.point.algorithm).strip(),
        packing=curve.point.packing.title,
        law=verdict.law,
        value=verdict.value,
        error=verdict.error,
        reason=verdict.reason,
        step_name=curve.point.step_name,
        fitted_from=fitted[0] if fitted else None,
        fitted_to=fitted[-1] if fitted else None,
        smallest_epsilon=last.point.epsilon if last else None,
        stuck=last.censored if last else None,
        epsilon=epsilon,
        median=own.median if own else None,
        escape_seconds=escape_seconds(own) if own else None,
        ratio=ratio.steps if ratio else None,
        ratio_error=ratio.error if ratio else None,
        cpu_ratio=ratio.cpu if ratio else None,
        cpu_seconds=cpu_seconds,
    )
    return row, verdict.curve


def _cells(row: Row) -> tuple[str, ...]:
    known = row.value is not None
    return (
        row.algorithm,
        row.law,
        f"{_SYMBOLS[row.law]} = {measured(row.value or 0, row.error, ',')}" if known else "",
        f"{row.fitted_from} to {row.fitted_to}" if known else "",
        number(row.stuck, ".0%"),
        "?" if row.ratio is None else measured(row.ratio, row.ratio_error or None, ","),
        rounded(row.cpu_ratio, 2),
        rounded(row.escape_seconds and 1000 * row.escape_seconds, 2),
    )


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as one table for each packing, with the fastest first.

    Attributes:
        rows: A `Row` for each packing and algorithm, in the order in which they were given.
        baseline: The algorithm that the ratios refer to.
        curves: The `Curve` of each row, fitted over the range in which its law holds.
        sweep: All runs in the folder, as a `SweepResult`.
    """

    rows: tuple[Row, ...]
    baseline: str
    curves: tuple[Curve, ...] = field(compare=False)
    sweep: SweepResult = field(compare=False)

    def record(self) -> dict[str, Any]:
        """Return the dictionary that `bigboro compare --json` prints."""
        return {
            "baseline": self.baseline,
            "rows": [*map(asdict, self.rows)],
            "provenance": self.sweep.provenance,
        }

    def _blocks(self) -> dict[str, list[Row]]:
        """Give the rows of each packing under a title."""
        blocks = {}
        for name, rows in grouped(self.rows, lambda row: row.packing).items():
            where = f": ratios to {self.baseline} at ε = {rows[0].epsilon}" * bool(rows[0].epsilon)
            blocks[name + where] = sorted(rows, key=lambda row: row.median or math.inf)
        return blocks

    def csv(self) -> str:
        """Return the rows as CSV, with a column for each of their attributes."""
        return csv_table(list(vars(self.rows[0])), (vars(row).values() for row in self.rows))

    def latex(self) -> str:
        """Return the tables as one LaTeX `tabular`, which needs no package."""
        blocks = {title: [*map(_cells, rows)] for title, rows in self._blocks().items()}
        return latex_table((*_HEADER, "CPU ms"), blocks)

    def __repr__(self) -> str:
        parts = []
        for title, rows in self._blocks().items():
            parts += [printable(title), table((*_HEADER, "CPU ms an escape"), map(_cells, rows))]
            open_rows = grouped((row for row in rows if row.reason), lambda row: str(row.reason))
            parts.append(
                "\n".join(
                    f"Undecided, since {reason}: {', '.join(row.algorithm for row in own)}."
                    for reason, own in open_rows.items()
                )
            )
        advice = "\nA larger budget goes to smaller ε, and may decide more laws."
        return "\n\n".join([*filter(None, parts), _KEY + advice * any(r.reason for r in self.rows)])


def leaderboard(sweep: SweepResult, results: Mapping[Point, Sequence[PointResult]]) -> Comparison:
    """`results` has the points of each row under one that stands for them, the baseline's first."""
    made = []
    for templates in grouped(results, lambda template: template.packing.title).values():
        curves = [
            fit_curve(_name(template, templates), results[template]) for template in templates
        ]
        epsilon = _common_epsilon(curves)
        for template, curve in zip(templates, curves, strict=True):
            seconds = sum((r.cpu_seconds or 0) + r.search_seconds for r in results[template])
            made.append(_row(curve, curves[0], epsilon, seconds))
    rows, fitted = zip(*made, strict=True)
    return Comparison(rows, rows[0].algorithm, fitted, sweep)
