"""Our figures under the Matplotlib settings that users have."""

import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import bigboro_jax as bb
from bigboro_jax.plots import figures
from bigboro_jax.plots.packings import plot_packing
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


def test_usetex_without_latex_gets_a_notice_and_a_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True}):
        with pytest.warns(bb.Notice, match="without LaTeX"):
            plot_report(bb.report_sweep(SWEEP)).savefig(tmp_path / "a.png")
        with pytest.warns(bb.Notice, match="without LaTeX"):
            figures.save_pages([plot_packing(bb.construct(layers=0))], tmp_path / "a.pdf")
        assert matplotlib.rcParams["text.usetex"]
    assert (tmp_path / "a.png").read_bytes().startswith(PNG)
    assert b"/Count 1" in (tmp_path / "a.pdf").read_bytes()


def test_a_notebook_gets_a_picture_of_figures_and_axes():
    for drawing in plot_packing(bb.construct(layers=0)), plot_report(bb.report_sweep(SWEEP)):
        assert drawing._repr_png_().startswith(PNG)
