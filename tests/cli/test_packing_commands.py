import re
from decimal import Decimal
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from bigboro_jax.formats import read_packing
from bigboro_jax.plots.packings import plot_packing
from bigboro_jax.system.relaxation import relaxed
from precise import InputError, construct
from precise.contacts import contacts


def test_construct_inspect_modes_and_convert_with_their_defaults(bigboro):
    assert bigboro("construct").status == 0
    assert read_packing("kahle_Layers5.txt") == construct(precision=50)
    assert bigboro("convert", "kahle_Layers5.txt", "p.xyz").status == 0
    found = bigboro("inspect", "p.xyz", "--json", "--graph", "--epsilon", "1e-30").json
    assert found["length"].startswith("25.4515180002779734")
    assert (found["disks"], found["contacts"], found["locally_stable"]) == (96, 164, True)
    assert found["density"] == pytest.approx(96 * np.pi / 25.4515180002779734**2)
    assert max(found["opening_angles"]) == pytest.approx(180 - found["deficit_angle"])
    assert found["critical_range"] == max(map(abs, found["escape_move"]["move"]))
    assert len(found["contact_graph"]) == 164
    assert {i for i, _ in found["constraint_graph"]} == set(range(96))
    assert "Locally stable:   no" in bigboro("inspect", "p.xyz", "--radius", "0.9").out
    found = bigboro("modes", "p.xyz", "--json").json
    assert (found["modes"], found["contacts"]) == (28, 164)
    basis = np.loadtxt("EscapeModes.txt")
    np.testing.assert_allclose(basis @ basis.T, np.eye(28), atol=1e-13)


@pytest.mark.parametrize("name", ["core.txt", "core.xyz", "core.gsd"])
def test_a_core_alone_keeps_its_recipe_in_a_file(bigboro, name):
    made = bigboro("construct", "--core", "boro", "--layers", 0, "--file", name, "--json").json
    assert read_packing(name) == construct("boro", layers=0)
    found = bigboro("inspect", name, "--json").json
    assert (made["contacts"], found["contacts"], found["notices"]) == (32, 32, [])
    assert (found["locally_stable"], found["collectively_stable"]) == (True, False)


@pytest.mark.parametrize("radius", [1, 0.5, 3e-7])
def test_the_refusal_for_too_few_digits_names_a_conversion_that_is_enough(bigboro, radius):
    packing = construct(layers=3)
    np.savetxt("p", packing.xy[::-1] * radius)
    box = "--length", float(packing.length) * radius, "--radius", radius
    with pytest.raises(InputError, match="bigboro convert") as refusal:
        relaxed(read_packing("p", *box[1::2]), Decimal("1e-30"))
    digits = int(re.search(r"--precision (\d+)", str(refusal.value))[1])
    done = bigboro("convert", "p", "fine", *box, "--precision", digits, "--json").json
    assert (done["digits"], done["notices"]) == (digits, [])
    gaps = [pair.gap(1) for pair in contacts(relaxed(read_packing("fine"), Decimal("1e-30")))]
    assert len(gaps) == 100
    assert max(map(abs, gaps)) < 1e-48


@pytest.mark.parametrize("name", ["fine.txt", "fine.xyz", "fine.gsd"])
def test_refined_digits_survive_where_they_are_all_zero(bigboro, name):
    Path("p").write_text("0.125 0.125\n2.125 0.125\n0.125 2.125\n2.125 2.125\n")
    bigboro("convert", "p", name, "--length", 4, "--precision", 50)
    assert read_packing(name).digits == 50


def test_every_flag_of_construct(bigboro, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "backend", "agg")
    flags = "--core boro --chain circle --layers 4 --phi 0.5 --precision 200 --bisection 100"
    result = bigboro("construct", *flags.split(), "--file", "b", "--plot")
    assert read_packing("b") == construct("boro", "circle", 4, "0.5", 200)
    assert "b.png" in result.err
    assert Path("b.png").read_bytes().startswith(b"\x89PNG")


def test_an_angle_below_the_range_of_doubles_is_a_string(bigboro):
    bigboro("construct", "--layers", 7, "--phi", "1e-90", "--precision", 10, "--file", "p")
    assert bigboro("inspect", "p", "--json").json["deficit_angle"].endswith("E-450")


def test_pictures(bigboro):
    Path("p").write_text("1 1\n3 1\n1 3\n3 3\n")
    bigboro("inspect", "p", "--length", 4, "--plot", "a.svg")
    assert "<svg" in Path("a.svg").read_text()
    bigboro("inspect", "p", "--length", 4, "--epsilon", 0.2, "--direction", 30, "--plot", "a.pdf")
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    found = bigboro("modes", "p", "--length", 4, "--file", "m", "--plot", "m.pdf", "--json").json
    assert len(re.findall(rb"/Type /Page\b", Path("m.pdf").read_bytes())) == found["modes"] == 4


def test_plots_draw_on_the_callers_axes():
    ax = Figure().add_subplot()
    assert plot_packing(construct(), ax) is ax
    assert len(ax.collections[-1].get_paths()) == 8  # The widest opening, once in each octant.


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("construct --layers 2 --file p", "at least 3"),
        ("construct --layers 1e9 --file p", "10000"),
        ("construct --phi 1.5 --file p", "between 0 and 1"),
        ("construct --precision 1e9 --file p", "precision"),
        ("construct --bisection 1.5 --file p", "bisection"),
        ("construct --file absent/p", "no folder"),
        ("inspect p", "--length"),
        ("inspect p --length 9 --radius 2", "overlap"),
        ("inspect p --length 9 --plot a.jpg", ".png"),
        ("inspect p --length 9 --direction 3", "--epsilon"),
        ("modes p --length 9 --file p", "overwritten"),
        ("modes p --length 9 --plot m.png", ".pdf"),
        ("convert p q.xyz --length 9 --radius 2", "overlap"),
        ("convert p p --length 9 --precision 0", "precision"),
        ("convert p p --length 9 --radius 0.9 --precision 2000", "no contacts"),
    ],
)
def test_refusals_touch_no_file(bigboro, line, message):
    Path("p").write_text("1 1\n3 1\n")
    result = bigboro(*line.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("p", "1 1\n3 1\n")]
