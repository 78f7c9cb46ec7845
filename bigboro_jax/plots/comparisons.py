"""`compare`, and its figure with one panel for each packing."""

import math
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bigboro_jax.analysis.comparison import run_comparison
from bigboro_jax.analysis.curves import grouped
from bigboro_jax.analysis.leaderboard import Comparison
from bigboro_jax.numbers import parse
from bigboro_jax.plots.colours import colours
from bigboro_jax.plots.figures import check_kind, new_figure, save_figure
from bigboro_jax.plots.panels import FAINT, plot_packing_laws
from bigboro_jax.plots.series import MARKERS, Style, in_symbols, key, label_short_axis
from bigboro_jax.storage.atomic import NotSaved, PathLike, check_name, failure, write_text
from bigboro_jax.sweep.descent import BUDGET
from precise import InputError

__all__ = ["plot_comparison"]

NAME = "leaderboard"  # of the files in a comparison's folder
WIDTH = 7.0  # in inches: two columns of a journal
PANEL_HEIGHT = 2.7
LONGEST_NAME = 60  # of an algorithm, which stays on one line


def _add_legend(figure: Figure, handles: Sequence[Any]) -> None:
    """Put one legend under all panels, in as many columns as fit, and make room for it."""
    for columns in range(4, 0, -1):
        legend = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=8
        )
        if (extent := legend.get_window_extent()).width < figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)
            return
        legend.remove()


def plot_comparison(comparison: Comparison) -> Figure:
    """Draw the result of `compare`, with one panel for each packing, 7 inches wide."""
    check_kind("comparison", comparison, Comparison, "the result of compare")
    named = {curve.label: curve.point.algorithm for curve in comparison.curves}
    tints = colours(named.values())
    styles = {
        label: Style(label, name, MARKERS[number % len(MARKERS)], tints[name])
        for number, (label, name) in enumerate(named.items())
    }
    laws = [None if row.reason else row.law for row in comparison.rows]
    drawn = [(c, law, styles[c.label]) for c, law in zip(comparison.curves, laws, strict=True)]
    panels = grouped(drawn, lambda item: item[0].point.packing.title)
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(WIDTH, PANEL_HEIGHT * rows * (1.4 if columns == 1 else 1))
    unit, *others = {row.step_name for row in comparison.rows}
    for number, own in enumerate(panels.values()):
        ax = figure.add_subplot(rows, columns, number + 1)
        plot_packing_laws(
            own, ax, f"({chr(ord('a') + number)}) " * (len(panels) > 1), 90 // columns
        )
        ax.set_xlabel("1/ε", size=9)
        if not number % columns:
            ax.set_ylabel(f"median escape time ({'steps' if others else unit})", size=9)
        ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=8)
        label_short_axis(ax.yaxis)
    handles = [
        key(textwrap.fill(in_symbols(s.label), LONGEST_NAME), color=s.colour, marker=s.marker)
        for s in styles.values()
    ]
    notes = {
        "fitted law": (any(laws), {"ls": "-", "lw": 0.9}),
        "law undecided": (not all(laws), {"ls": ":", "lw": 0.9}),
        "left out of the fit": (
            any(not curve.in_range(curve.points[0]) for curve in comparison.curves),
            {"marker": "o", "alpha": FAINT},
        ),
    }
    _add_legend(figure, handles + [key(text, **look) for text, (on, look) in notes.items() if on])
    return figure


def _write(found: Comparison, folder: Path) -> None:
    figure = plot_comparison(found)
    texts = {"txt": f"{found}\n", "csv": found.csv(), "tex": found.latex()}
    for suffix in (*texts, "png", "pdf"):
        path = folder / f"{NAME}.{suffix}"
        try:
            if suffix in texts:
                write_text(path, texts[suffix])
            else:
                save_figure(figure, path, dpi=200)
        except (OSError, InputError) as error:  # The result is worth more than this file.
            warnings.warn(failure(path, error), NotSaved, stacklevel=3)


def compare(
    algorithms: Any = None,
    packings: Any = None,
    out: PathLike | None = None,
    *,
    budget: float = BUDGET,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Find each algorithm's scaling law on each packing, and its ratio to the first algorithm.

    Each algorithm's δ or chain time is tuned for each ε. Your own algorithms must first pass
    `check_balance`.

    Args:
        algorithms: Algorithms or their names. By default all local built-in ones are compared.
        packings: Names ("kahle", "boro", "mixture", "tiling"), files or `Packing` objects. By
            default these four.
        out: The folder for the runs, the tables and the figure. The same call resumes it. Without
            a folder nothing is kept.
        budget: The processor seconds that each algorithm gets on each packing. Tuning comes on top.
        seed: The seed of all runs.
        workers: The number of processes.
        scheduler: A Dask scheduler's address, a cluster or a client.
        progress: A function that is told what is being done, and the fraction that is finished.
    """
    parse.check_progress(progress)
    if out is not None:
        check_name(out)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as place:
        folder, seconds = Path(place), parse.positive("budget", budget)
        listener = progress or (lambda *_: None)
        found = run_comparison(
            algorithms, packings, folder, seconds, seed, workers, scheduler, listener
        )
    if out is not None:
        _write(found, folder)
    return found
