"""What a sweep keeps of each run, and how it shows in a notebook and in pictures."""

from dataclasses import replace

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.counts import measured
from bigboro_jax.escape.job import Batch
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.sweeps import plot_report
from bigboro_jax.sweep.runner import plan_sweep
from bigboro_jax.sweep.spec import read_spec
from bigboro_jax.sweep.store import open_store

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")
EPSILONS = ["1e-10", "1e-20", "1e-30", "1e-40"]


def test_the_folder_keeps_disk_clock_and_ring(tmp_path):
    series = {"algorithm": "newtonian", "epsilon": "1e-9"}
    manifest = read_spec({"runs": 3, "series": [series]}).manifest
    batch = Batch.of(np.array([5, 6]), np.array(["gridlocked", "escaped"]), 1.0, {})
    batch.disks[1], batch.clock[:], batch.rings[0, :3] = 0, (1e-200, 0.3), (7, 0, 9)
    with open_store(tmp_path, manifest) as store:
        store.add(manifest.entries[0].key, 1, batch)
        store.add(
            manifest.entries[0].key, 0, Batch.of(np.array([4]), np.array(["budget"]), 1.0, {})
        )
        store.publish()
    (result,) = bb.load_sweep(tmp_path).points
    assert (result.disks.tolist(), result.rings) == ([-1, -1, 0], ((), (7, 0, 9), ()))
    np.testing.assert_array_equal(result.clock, [np.nan, 1e-200, 0.3])
    assert result.mean is result.mean_error is None
    assert "3 of 3 runs: 1 escaped, 1 budget, 1 gridlocked" in repr(result)
    cells = [line.split(",")[13:16] for line in (tmp_path / "runs.csv").read_text().splitlines()]
    assert cells == [["disk", "clock", "ring"], [""] * 3, ["", "1e-200", "7 0 9"], ["0", "0.3", ""]]


def test_real_runs_have_their_ends_and_mean(whole):
    result = whole.points[0]
    assert ((result.disks >= 0) & (result.disks < 96) & (result.clock > 0)).all()
    assert result.mean == pytest.approx(result.times.mean())
    assert result.mean_error == pytest.approx(result.times.std(ddof=1) / 24**0.5)
    report = bb.report_sweep(whole)
    assert report.record()["points"][0]["mean"] == result.mean
    for shown in str(report), repr(whole), repr(result):
        assert measured(result.mean, result.mean_error) in shown
        assert "kahle" in shown


def test_escape_writes_the_rows_of_a_sweep(whole, bigboro, tmp_path):
    flags = "--algorithm=forward", "--epsilon=1e-10", "--runs=24", "--seed=7", "--workers=1"
    assert bigboro("escape", *flags, "--out=alone.csv").status == 0
    lines = (whole.folder / "runs.csv").read_text().splitlines()
    assert (tmp_path / "alone.csv").read_text().splitlines() == [lines[0], *lines[25:49]]


def invented(median, packing, **series):
    """A sweep whose runs scatter by 2 % about `median(decades of ε, layers)`."""
    plan = plan_sweep({"runs": 30, "packing": packing, "series": [series]})
    generator, points = np.random.default_rng(0), []
    for item in plan.points:
        middle = median(-item.point.log_epsilon / np.log(10), item.point.packing.recipe.layers)
        times = np.round(middle * generator.normal(1, 0.02, 30)).astype(int)
        points.append(replace(item, times=times, status=np.full(30, "escaped")))
    return bb.report_sweep(replace(plan, points=tuple(points)))


def panels(report):
    return {(ax.get_xlabel(), ax.get_ylabel()): ax for ax in plot_report(report).axes}


def test_slopes_are_drawn_against_the_layers_in_each_algorithms_colour():
    names, layers = ["reflective", "forward"], [3, 4, 5, 6, 7, 8]
    report = invented(
        lambda n, k: 1000 * k * n, {"layers": layers}, algorithm=names, epsilon=EPSILONS
    )
    ax = panels(report)["layers", "slope in ln(1/ε)"]
    for name, bars in zip(names, ax.containers, strict=True):
        x, y = bars[0].get_data()
        assert (list(x), bars[0].get_color()) == (layers, colour(name))
        assert y == pytest.approx(1000 * x / np.log(10), rel=0.05)
    assert len(repr(report.result).splitlines()) < 30
    assert "28 more points" in repr(report.result)


def test_one_epsilon_gives_medians_against_each_setting():
    packing = {"layers": [5, 6], "core": ["kahle", "boro"]}
    found = panels(invented(lambda n, k: 1000 * k, packing, algorithm="forward", epsilon="1e-9"))
    assert list(found) == [("core", "median escape time"), ("layers", "median escape time")]
    for bars in found["layers", "median escape time"].containers:
        assert bars[0].get_ydata() == pytest.approx([5000, 6000], rel=0.02)


@pytest.mark.parametrize(("power", "holds"), [(1, True), (2, False)])
def test_only_a_law_that_fits_is_drawn(power, holds):
    report = invented(
        lambda n, k: 1000 * n**power, {"layers": [4, 5]}, algorithm="forward", epsilon=EPSILONS
    )
    axes = plot_report(report).axes
    for ax in axes[:2]:
        assert sum(line.get_linestyle() == "-" for line in ax.lines) == 2 * holds
    for ax in axes:
        assert any("poorly" in text.get_text() for text in ax.get_legend().texts) != holds
    assert str(report).count("(poor)") == (2 if holds else 4)
