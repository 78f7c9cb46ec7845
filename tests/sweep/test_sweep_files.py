"""Sweeps over several files, and the spread of their laws."""

import csv
import json

import numpy as np
import pytest
from invented_sweep import invented

import bigboro_jax as bb
from bigboro_jax.plots.sweeps import plot_report
from bigboro_jax.sweep.runner import plan_sweep

FORWARD = {"algorithm": "forward", "epsilon": ["1e-6", "1e-10", "1e-14"]}
SPEC = """runs = 8
packing.init = {}
[[series]]
algorithm = "forward"
epsilon = ["1e-6", "1e-10", "1e-14"]
"""


def bare(phi):
    """A packing that is no known construction. Every φ gives 96 disks, and so one kernel."""
    packing = bb.construct(phi=phi)
    return bb.Packing.from_positions(packing.positions, packing.length, digits=packing.digits)


@pytest.fixture
def files(tmp_path):
    folder = tmp_path / "in [1]"
    folder.mkdir()
    for name, phi in ("p10.txt", 0.8), ("p2.txt", 0.7), ("p1.txt", 0.6):
        bb.write_packing(bare(phi), folder / name)
    return folder


def spec(folder, init):
    (folder / "s.toml").write_text(SPEC.format(json.dumps(init)))
    return folder / "s.toml"


def names(result):
    return list(dict.fromkeys(item.point.packing.short_name for item in result.points))


def test_each_file_has_its_runs_and_its_law_and_the_folder_grows(files, bigboro, computed):
    assert bigboro("sweep", spec(files, ["p2.txt"]), "--out=out", "--workers=1").status == 0
    computed.clear()
    assert bigboro("sweep", spec(files, "p*.txt"), "--out=out", "--workers=1").status == 0
    assert len(computed) == 2 * 3 * 8
    result = bb.load_sweep("out")
    assert names(result) == ["p1.txt", "p2.txt", "p10.txt"]
    alone = bb.escape_times(bare(0.8), bb.Forward(), "1e-14", runs=8, workers=1)
    assert result.points[-1].times.tolist() == alone.times.tolist()
    with open("out/runs.csv") as file:
        assert [*csv.DictReader(file)][-1]["init"] == str(files / "p10.txt")

    record = bigboro("report", "out", "--json").json
    assert [fit["init"] for fit in record["fits"]] == [str(files / name) for name in names(result)]
    slopes = [fit["logarithmic"]["slope"] for fit in record["fits"]]
    (spread,) = record["spreads"]
    assert (spread["law"], spread["packings"], len(set(slopes))) == ("logarithmic", 3, 3)
    assert (spread["mean"], spread["deviation"]) == pytest.approx(
        (np.mean(slopes), np.std(slopes, ddof=1))
    )
    assert "spread over packings" in bigboro("report", "out", "--no-plot").out

    (files / "p1.txt").unlink()
    with pytest.raises(bb.InputError, match=r"another packing \(.*p1.txt\). Keep it"):
        plan_sweep(files / "s.toml", "out")


def test_a_packing_counts_once_however_often_it_is_named(files):
    assert names(plan_sweep(spec(files, ["p2.txt", "p?.txt"]))) == ["p2.txt", "p1.txt"]
    (files / "sub").mkdir()
    for name, phi in ("sub/p1.txt", 0.5), ("sub/copy[2].txt", 0.7):
        bb.write_packing(bare(phi), files / name)
    with pytest.warns(bb.Notice, match=r"copy\[2\].txt is the same packing as .*p2.txt"):
        plan = plan_sweep(spec(files, ["**/p?.txt", "sub/copy[2].txt"]))
    assert [name.replace("\\", "/") for name in names(plan)] == ["p1.txt", "p2.txt", "sub/p1.txt"]


def test_the_spread_tells_differences_between_packings_from_the_fits_errors():
    packings = [bare(phi / 100) for phi in range(60, 76, 2)]
    slopes = 1000 + 100 * np.arange(8)
    straight = {"algorithm": "straight", "chain_time": 1, "epsilon": "1e-6"}

    def median(decades, point):
        return slopes[int(point.packing.name.split()[-1])] * np.log(10) * decades

    report = bb.report_sweep(invented(median, packings, FORWARD, straight))
    law, medians = report.spreads
    assert (law.law, law.packings, law.better, law.poor) == ("logarithmic", 8, 8, 0)
    assert abs(law.mean - slopes.mean()) < 4 * law.fit_error / 8**0.5
    assert abs(law.deviation - slopes.std(ddof=1)) < 4 * law.fit_error / 7**0.5 < 40
    assert law.error == pytest.approx(law.deviation / 8**0.5)
    assert (medians.law, medians.epsilon) == (None, "1e-6")
    assert medians.mean == pytest.approx(slopes.mean() * 6 * np.log(10), rel=0.01)
    assert set(report.result.table["init"]) == {f"packing {n}" for n in range(8)}
    assert "(mean of 8)" in plot_report(report).axes[0].get_legend().texts[0].get_text()


@pytest.mark.filterwarnings("error")
def test_odd_file_names_stay_text_in_tables_and_pictures(tmp_path):
    odd = ["$\\x$.txt", "_a|b\n.txt"]
    for name, phi in zip(odd, (0.6, 0.7), strict=True):
        bb.write_packing(bare(phi), tmp_path / name)
    sweep = invented(lambda n, _: 1000 * n, {"init": [tmp_path / name for name in odd]}, FORWARD)
    report = bb.report_sweep(sweep)
    assert "| _a\\|b\\n.txt " in str(report)
    plot_report(report).savefig(tmp_path / "report.svg")


def test_packings_of_two_classes_are_not_averaged_together():
    def median(decades, point):
        return 10**decades if point.packing.name == "packing 2" else 1000 * np.log(10) * decades

    report = bb.report_sweep(invented(median, [bare(0.6), bare(0.7), bare(0.8)], FORWARD))
    (spread,) = report.spreads
    assert (spread.law, spread.packings, spread.total) == ("logarithmic", 2, 3)
    assert abs(spread.mean - 1000) < 4 * spread.fit_error
    assert [ax.get_yscale() for ax in plot_report(report).axes[:2]] == ["log", "linear"]


def test_a_notice_says_which_packing_it_is_about():
    loose = bb.Packing.from_positions([(0, 0), (5, 5)], 10, digits=30)
    with pytest.warns(bb.Notice, match="packing=packing 1: the start is not jammed"):
        plan_sweep({"runs": 1, "packing": [bare(0.7), loose], "series": [FORWARD]})


def test_a_pattern_skips_the_sweeps_own_folder(files):
    first = bb.run_sweep(spec(files, "**/p1.txt"), files / "out", workers=1)
    plan = plan_sweep(spec(files, "**/*.txt"))
    assert (files / "out" / "journal.txt").exists() and plan.total == 3 * first.total


def test_a_colleague_extends_a_sweep_of_objects_from_its_copies(tmp_path, computed):
    halved = bb.Packing.from_positions(bare(0.6).xy / 2, float(bare(0.6).length) / 2, 0.5)
    series = {"algorithm": "forward", "epsilon": "1e-6"}
    given = {"runs": 2, "packing": [bare(0.7), halved], "series": [series]}
    first = bb.run_sweep(given, tmp_path / "out", workers=1)
    computed.clear()
    copies = {"runs": 3, "packing": {"init": tmp_path / "out" / "packings" / "*.txt"}}
    grown = bb.run_sweep(given | copies, tmp_path / "out", workers=1)
    assert [run for _, run in computed] == [2, 2]
    assert {tuple(r.times[:2]) for r in grown.points} == {tuple(r.times) for r in first.points}
    bb.write_packing(bare(0.8), tmp_path / "p.txt")
    assert len(plan_sweep(spec(tmp_path, "**/*.txt")).points) == 3


def test_ratios_show_a_gain_that_the_spread_over_packings_hides():
    def median(decades, point):
        slope = 1000 * 4 ** int(point.packing.name.split()[-1])
        return {"forward": slope * decades, "reflective": 0.8 * slope * decades}.get(
            point.algorithm, slope
        )

    series = FORWARD | {"algorithm": ["forward", "reflective", "newtonian"]}
    report = bb.report_sweep(invented(median, [bare(0.6), bare(0.7), bare(0.8)], series))
    forward, reflective, flat = report.spreads
    assert forward.mean - reflective.mean < forward.error
    assert (flat.law, flat.packings) == ("constant", 3)
    assert flat.mean == pytest.approx(7000, rel=0.01)
    gains = [ratio for ratio in report.ratios if ratio.algorithm == "reflective"]
    assert [(ratio.baseline, ratio.epsilon) for ratio in gains] == [("forward", "1e-14")] * 3
    assert all(abs(ratio.steps - 0.8) < 4 * ratio.error < 0.05 for ratio in gains)
    assert "3/3" in str(report).split("geometric mean")[1].splitlines()[2]

    figure = plot_report(report)
    figure.draw_without_rendering()
    titles = [ax.get_title("left") for ax in figure.axes[:3]]
    assert titles == [f"packing {n}, 96 disks" for n in range(3)]
    assert figure.axes[0].get_xticklabels()[0].get_text() == "$10^{6}$"
    for ax in figure.axes:
        legend = ax.get_legend().get_window_extent()
        assert figure.bbox.count_contains(legend.corners()) == 4
        assert not legend.count_overlaps([t.get_window_extent() for t in ax.get_xticklabels()])
