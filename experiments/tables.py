"""Numbers, fitted laws and points as the cells of Markdown tables."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import bigboro_jax as bb

FIT_HEADER = ("exponent", "slope in ln(1/ε)", "χ² of each", "better law")


def section(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
    return "\n".join([f"### {title}\n", *lines])


def number(value: float | None, form: str = ",.0f") -> str:
    """None stands for a value that the runs leave unknown."""
    return "?" if value is None else format(value, form)


def measured(value: float, error: float) -> str:
    """Round a value and its error to the second digit of the error."""
    if not 0 < error < math.inf:
        return f"{value:.7g} ± {error:.2g}"
    places = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(x, places):.{max(places, 0)}f}" for x in (value, error))


def with_error(law: Any) -> str:
    """Give the slope of `scaling.power` or `scaling.logarithmic`, marked if the law fits poorly."""
    return measured(law.slope, law.error) + " (poor)" * law.poor


def fit_cells(curve: bb.Curve) -> list[str]:
    if curve.scaling is None:
        return ["?"] * len(FIT_HEADER)
    laws = curve.scaling.power, curve.scaling.logarithmic
    verdict = curve.scaling.better or "undecided"
    return [
        *map(with_error, laws),
        ", ".join(f"{law.chi_square:.1f}" for law in laws),
        verdict + " (both fit poorly)" * all(law.poor for law in laws),
    ]


def all_points(title: str, points: Iterable[bb.PointResult]) -> str:
    header = "", "ε", "parameter", "runs", "median", "95 % interval", "censored", "gridlocked"
    rows = [
        [
            result.point.label,
            result.point.epsilon,
            result.parameter or "",
            len(result.times),
            number(result.median),
            " to ".join(map(number, result.median_interval)),
            number(result.censored, ".1%"),
            number(result.gridlocked, ".1%"),
        ]
        for result in points
    ]
    return section(title, header, rows)
