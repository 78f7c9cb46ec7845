"""Numbers and tables as a sweep prints them."""

from collections.abc import Iterable, Sequence

from bigboro_jax import counts
from bigboro_jax.sweep.points import Point


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown, padded so that it also reads well in a terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def number(value: float | None, form: str = ",.0f") -> str:
    return "?" if value is None else counts.in_words(value, form)


def mean_in_words(mean: float | None, error: float | None) -> str:
    return "?" if mean is None else counts.measured(mean, error)


def named_table(
    points: Sequence[Point], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> str:
    """A row for each point, led by its algorithm and by what tells its packing from the others."""
    keys = points[0].packing.varied if points else ()
    named = (
        (point.method, *(point.packing.settings[key] for key in keys), *row)
        for point, row in zip(points, rows, strict=True)
    )
    return table(("algorithm", *keys, *header), named)
