"""What a sweep keeps of each run, and how it shows in a notebook and in pictures."""

import invented_sweep
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.job import Batch
from bigboro_jax.numbers.counts import measured
from bigboro_jax.plots.colours import colour
from bigboro_jax.plots.sweeps import plot_report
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
        assert measured(result.mean, result.mean_error, ",") in shown
        assert "kahle" in shown


def test_escape_writes_the_rows_of_a_sweep(whole, bigboro, tmp_path):
    flags = "--algorithm=forward", "--epsilon=1e-10", "--runs=24", "--seed=7", "--workers=1"
    assert bigboro("escape", *flags, "--out=alone.csv").status == 0
    lines = (whole.folder / "runs.csv").read_text().splitlines()
    assert (tmp_path / "alone.csv").read_text().splitlines() == [lines[0], *lines[25:49]]


def invented(median, packing, **series):
    """The report of a sweep with the medians `median(decades of ε, layers)`."""
    sweep = invented_sweep.invented(
        lambda n, p: median(n, p.packing.recipe.layers), packing, series
    )
    return bb.report_sweep(sweep)


def panels(report):
    return {(ax.get_xlabel(), ax.get_ylabel()): ax for ax in plot_report(report).axes}


def test_slopes_are_drawn_against_the_layers_in_each_algorithms_colour():
    names, layers = ["reflective", "forward"], [3, 4, 5, 6, 7, 8]
    report = invented(
        lambda n, k: 1000 * k * n, {"layers": layers}, algorithm=names, epsilon=EPSILONS
    )
    ax = panels(report)["layers", "slope in ln(1/ε) (events)"]
    for name, bars in zip(names, ax.containers, strict=True):
        x, y = bars[0].get_data()
        assert (list(x), bars[0].get_color()) == (layers, colour(name))
        assert y == pytest.approx(1000 * x / np.log(10), rel=0.05)
    assert len(repr(report.result).splitlines()) < 30
    assert "28 more points" in repr(report.result)


def test_one_epsilon_gives_medians_against_each_setting():
    packing = {"layers": [5, 6], "core": ["kahle", "boro"]}
    found = panels(invented(lambda n, k: 1000 * k, packing, algorithm="forward", epsilon="1e-9"))
    assert list(found) == [
        ("core", "median escape time (events)"),
        ("layers", "median escape time (events)"),
    ]
    for bars in found["layers", "median escape time (events)"].containers:
        assert bars[0].get_ydata() == pytest.approx([5000, 6000], rel=0.02)


@pytest.mark.parametrize(("power", "holds"), [(1, True), (2, False)])
def test_a_law_that_fits_poorly_is_marked(power, holds):
    report = invented(
        lambda n, k: 1000 * n**power, {"layers": [4, 5]}, algorithm="forward", epsilon=EPSILONS
    )
    axes = plot_report(report).axes
    assert sum(line.get_linestyle() == "-" for line in axes[0].lines) == 2 * holds
    for ax in axes:
        assert any("poorly" in text.get_text() for text in ax.get_legend().texts) != holds
    assert str(report).count("(poor)") == (2 if holds else 4)


def two_classes():
    """Forward ECMC with the slope 1000, and straight ECMC whose exponent is −2/3 from 1e-6 on."""

    def median(decades, point):
        if point.algorithm == "forward":
            return 1000 * np.log(10) * decades
        return 100 * 10 ** (2 / 3 * max(decades, 6) - max(6 - decades, 0) / 4)

    straight = {
        "algorithm": "straight",
        "chain_time": 1,
        "epsilon": [10.0**-n for n in range(3, 11)],
    }
    return invented_sweep.invented(
        median, {}, {"algorithm": "forward", "epsilon": EPSILONS}, straight
    )


def test_each_law_has_its_own_panel_with_its_value_and_unit():
    report = bb.report_sweep(two_classes(), fit_range={"straight": (None, 1e-6)})
    figure = plot_report(report)
    for ax, curve, law, scale in zip(
        figure.axes, report.curves[::-1], ["power", "logarithmic"], ["log", "linear"], strict=True
    ):
        fit, legend = getattr(curve.scaling, law), ax.get_legend()
        assert measured(fit.slope, fit.error).replace("-", "−") in legend.texts[0].get_text()
        assert (ax.get_yscale(), ax.get_ylabel()) == (scale, "median escape time (events)")
        medians = [result.median for result in curve.points]
        assert (
            ax.get_ylim()[0] < min(medians) < max(medians) < ax.get_ylim()[1] < 100 * max(medians)
        )
        drawn = np.vstack([ax.transData.transform(line.get_xydata()) for line in ax.lines])
        assert not legend.get_window_extent().count_contains(drawn)
    assert figure.axes[1].get_ylim()[1] < 1.5 * report.curves[0].points[-1].median


def test_one_large_epsilon_does_not_make_a_logarithm_a_power_law():
    series = {"algorithm": "forward", "epsilon": ["1e-2", "1e-3", "1e-5", *EPSILONS]}
    times = {2: 80, 3: 3000}
    report = bb.report_sweep(
        invented_sweep.invented(lambda n, _: times.get(round(n), 7800 * n - 28_000), {}, series)
    )
    (curve,) = report.curves
    assert curve.scaling.both_poor and curve.scaling.better != "power"
    assert curve.law == "logarithmic" and "--fit-range" in str(report)


def test_a_long_legend_has_every_slope_and_covers_no_data():
    series = {"algorithm": ["forward", "reflective"], "gamma": [0.05, 0.1, 0.15, 0.2, 0.3]}
    sweep = invented_sweep.invented(lambda n, _: 1000 * n, {}, series | {"epsilon": EPSILONS})
    figure = plot_report(bb.report_sweep(sweep))
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert sum("$s$ = 4" in text.get_text() for text in ax.get_legend().texts) == 10
    legend = ax.get_legend().get_window_extent()
    assert figure.bbox.y0 <= legend.y0 < legend.y1 < ax.xaxis.label.get_window_extent().y0


def test_a_fit_range_selects_the_points_that_are_fitted():
    sweep = two_classes()
    assert bb.report_sweep(sweep).curves[1].scaling.power.poor
    by_name = {"Straight": np.array([1e-10, 1e-6]), None: ("1e-30", None)}
    for fit_range in (1e-6, "1e-30"), by_name:
        forward, straight = bb.report_sweep(sweep, fit_range=fit_range).curves
        assert [result.point.epsilon for result in forward.fitted] == EPSILONS[:3]
        assert (len(straight.fitted), len(straight.points)) == (5, 8)
        law = straight.scaling.power
        assert abs(law.slope + 2 / 3) < 4 * law.error < 0.01 and not law.poor


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("1e-10", "two values of ε"),
        ("1e-10:small", "'small'"),
        ("6:10", "from 0 to 1"),
        ("straight=1e-20:1e-6", "only forward"),
        ("1e-50:1e-40", "fewer than two"),
        ("forward=1e-10:1e-10", "fewer than two"),
    ],
)
def test_a_bad_fit_range_is_refused(whole, bigboro, option, words):
    done = bigboro("report", whole.folder, "--no-plot", "--fit-range", option)
    assert done.status == 2 and words in done.err


def test_the_command_takes_a_fit_range(whole, bigboro):
    flags = "--no-plot", "--json", "--fit-range", "forward=:1e-10", "--fit-range", ":1e-20"
    record = bigboro("report", whole.folder, *flags).json
    (fit,) = record["fits"]
    assert not record["notices"]
    assert (fit["epsilon"], fit["fit_range"]) == (["1e-10", "1e-20", "1e-30"], ["0", "1e-10"])
