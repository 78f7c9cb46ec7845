"""Numbers and tables as a sweep prints them."""

from collections.abc import Iterable, Sequence

from bigboro_jax.numbers import counts
from bigboro_jax.sweep.points import Point


def printable(value: object) -> str:
    """Escape what would break a line or a terminal: a file name may hold any bytes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Make a Markdown table, padded so that it also reads well in a terminal."""
    cells = [list(header), *([printable(cell).replace("|", "\\|") for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def number(value: float | None, form: str = ",.0f") -> str:
    return "?" if value is None else counts.in_words(value, form)


def mean_in_words(mean: float | None, error: float | None) -> str:
    return "?" if mean is None else counts.measured(mean, error, ",")


def named_table(
    points: Sequence[Point], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> str:
    """Start each point's row with its algorithm and with what tells its packing from the others."""
    keys = points[0].packing.varied if points else ()
    named = (
        (point.method, *(point.packing.value(key) for key in keys), *row)
        for point, row in zip(points, rows, strict=True)
    )
    return table(("algorithm", *keys, *header), named)
