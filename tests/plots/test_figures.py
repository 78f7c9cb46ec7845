"""Our figures under the Matplotlib settings that users have."""

import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import bigboro_jax as bb
from bigboro_jax.plots import figures
from bigboro_jax.plots.escapes import plot_escapes
from bigboro_jax.plots.packings import plot_constraint_graph, plot_packing
from bigboro_jax.plots.series import label_short_axis, styles
from bigboro_jax.plots.sweeps import plot_report

PNG = b"\x89PNG"
SWEEP = Path(__file__).parents[1] / "release" / "221c897" / "units"
pytestmark = pytest.mark.filterwarnings("ignore:.*another revision")


@pytest.mark.parametrize("backend", ["module://no_such_notebook.backend_inline", "no_such_backend"])
def test_an_inherited_backend_does_not_matter(tmp_path, backend):
    command = [sys.executable, "-m", "bigboro_jax", "construct", "--file", "p", "--plot"]
    headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    subprocess.run(command, cwd=tmp_path, env=headless | {"MPLBACKEND": backend}, check=True)
    assert (tmp_path / "p.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("low", [1e-3, 8.2e4, 1.05e5, 3.1e300])
@pytest.mark.parametrize("ratio", [1.05, 1.9, 9, 11, 90])
def test_a_short_logarithmic_axis_has_labels_all_along(low, ratio):
    figure = figures.new_figure(4, 3)
    ax = figure.add_subplot(yscale="log", ylim=(low, low * ratio))
    label_short_axis(ax.yaxis)
    figure.draw_without_rendering()
    ticks = [label.get_position()[1] for label in ax.get_yticklabels() if label.get_text()]
    shown = [tick / low for tick in ticks if low <= tick <= low * ratio]
    assert 2 <= len(shown) <= 6
    assert shown[-1] > ratio**0.5


def test_algorithms_can_be_told_apart_without_colour():
    names = "forward", "reflective", "newtonian"
    assert len({style.marker for style in styles(zip(names, names, strict=True))}) == 3


def test_a_notebook_gets_a_picture_of_figures_and_axes():
    for drawing in plot_packing(bb.construct(layers=0)), plot_report(bb.report_sweep(SWEEP)):
        assert drawing._repr_png_().startswith(PNG)


def test_a_pdf_has_the_fonts_that_journals_accept(tmp_path):
    drawing = plot_packing(bb.construct(layers=0))
    figures.save_figure(drawing, tmp_path / "one.pdf")
    figures.save_pages([drawing], tmp_path / "pages.pdf")
    for path in tmp_path.iterdir():
        assert b"/FontFile2" in path.read_bytes()
        assert b"/Type3" not in path.read_bytes()
    assert matplotlib.rcParams["pdf.fonttype"] == 3


def test_wrong_arguments_are_named(tmp_path):
    core, path = bb.construct(layers=0), tmp_path / "a.pdf"
    for words, function, *arguments in [
        ("report_sweep", plot_report, "folder"),
        ("ax is of type str", plot_packing, core, "a.png"),
        ("graph is None", plot_constraint_graph, core, None),
        ("result is None", plot_escapes, core, None),
        ("not a packing", plot_escapes, "a.txt", None),
        ("drawing is of type Packing", figures.save_figure, core, path),
        ("dpi", figures.save_figure, figures.new_axes(), path, "a"),
        ("a list", figures.save_pages, figures.new_axes(), path),
    ]:
        with pytest.raises(bb.InputError, match=words):
            function(*arguments)
    with pytest.raises(bb.InputError, match="made from") as caught:
        plot_constraint_graph(core, bb.constraint_graph(bb.construct(), 0.1))
    assert isinstance(caught.value, IndexError)
    assert not list(tmp_path.iterdir())
