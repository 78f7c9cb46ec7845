"""Numbers and tables as a sweep prints them."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

from bigboro_jax.escape.table import text_cell
from bigboro_jax.numbers import counts
from bigboro_jax.sweep.points import Point

_LATEX = str.maketrans(
    {c: f"\\{c}" for c in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {c: f"${c}$" for c in "<>|*[]"}  # After the end of a row, * and [ would belong to it.
    | {"ε": r"$\varepsilon$", "±": r"$\pm$"}
)


def printable(value: object) -> str:
    """Escape what would break a line or a terminal: a file name may hold any bytes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Make a Markdown table, padded so that it also reads well in a terminal."""
    cells = [list(header), *([printable(cell).replace("|", "\\|") for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def csv_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for row in header, *rows:
        writer.writerow(text_cell(printable(c)) if isinstance(c, str) else c for c in row)
    return text.getvalue()


def _latex(text: str) -> str:
    """Escape any text, and set negative numbers and powers of ten as formulas."""
    text = printable(text).translate(_LATEX)
    text = re.sub(r"(?<!\S)1e(-\d+)(?!\S)", r"$10^{\1}$", text)
    text = re.sub(r"(?<!\S)(\d)e(-\d+)(?!\S)", r"$\1\\times10^{\2}$", text)
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", text)


def latex_table(header: Sequence[str], blocks: Mapping[str, Iterable[Sequence[str]]]) -> str:
    """Make one table of several blocks of rows, each under its title."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    lines = [rf"\begin{{tabular}}{{{'l' * len(header)}}}", r"\hline", line(header), r"\hline"]
    for title, rows in blocks.items():
        heading = rf"\multicolumn{{{len(header)}}}{{l}}{{\textbf{{{_latex(title)}}}}} \\"
        lines += [heading, *map(line, rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def rounded(value: float | None, digits: int) -> str:
    """Format a number with so many significant digits."""
    return "?" if value is None else number(float(f"{value:.{digits}g}"), ",.15g")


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
