"""Sweeps over several packings, and folders from before there were any."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from standard_sweep import SPEC, journal

import bigboro_jax as bb
from bigboro_jax.runtime import devices, pool
from bigboro_jax.sweep.runner import plan_sweep

STORED = Path(__file__).with_name("stored")
FORWARD = {"algorithm": "forward", "epsilon": ["1e-6", "1e-10"]}
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*forward.* chain_time=optimal", "ignore:.*another revision", "ignore:.*mixes runs"
)


def rows(folder):
    with (folder / "runs.csv").open() as file:
        return list(csv.DictReader(file))


def test_each_combination_is_a_packing():
    packing = {"core": ("kahle", "boro"), "layers": range(5, 7), "phi": np.array([0.7, 0.8])}
    plan = plan_sweep({"runs": 1, "packing": packing, "series": [FORWARD]})
    assert len({result.key for result in plan.points}) == 16
    assert [item["disks"] for item in plan.provenance["packings"][::2]] == [96, 116, 112, 132]
    assert plan.provenance["packing"] is None
    assert plan.points[-1].point.label == "forward core=boro layers=6 phi=0.8"


def test_a_bad_or_doubtful_combination_is_named():
    def plan(**packing):
        return plan_sweep({"runs": 1, "packing": packing, "series": [FORWARD]})

    with pytest.raises(bb.InputError, match=r"layers = 9000, phi = 0\.1: this packing takes"):
        plan(layers=[5, 9000], phi=0.1)
    with pytest.warns(bb.Notice) as notices:
        plan(core="boro", layers=[3, 6])
    assert "layers = 3, phi = 0.7: this packing is not locally" in str(notices[0].message)


def test_a_folder_grows_by_a_packing(whole, copy, computed, tmp_path, bigboro):
    # Another φ keeps the number of disks, and so the kernel.
    (tmp_path / "s.toml").write_text(SPEC.replace("24\n", "24\npacking.phi = [0.6, 0.7]\n"))
    grown = bb.run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert len({job.start.length for job, _ in computed}) == 1
    assert [row for row in rows(copy) if row["phi"] == "0.7"] == rows(whole.folder)
    alone = bb.escape_times(bb.construct(phi=0.6), bb.Forward(), 1e-10, runs=24, seed=7, workers=1)
    assert grown.points[1].times.tolist() == alone.times.tolist() != whole.points[1].times.tolist()

    record = bigboro("report", "out", "--json").json
    assert [point["phi"] for point in record["points"]] == ["0.6"] * 4 + ["0.7"] * 4 + [
        "0.6",
        "0.7",
    ]
    assert [(fit["phi"], fit["layers"]) for fit in record["fits"]] == [("0.6", 5), ("0.7", 5)]
    assert record["fits"][1]["power"] == bb.report_sweep(whole).record()["fits"][0]["power"]
    text = str(bb.report_sweep(copy))
    assert "core=kahle chain=geometric layers=5" in text
    assert text.count("| phi |") == 2

    (tmp_path / "s.toml").write_text(SPEC)
    with pytest.raises(bb.InputError, match=r"another packing \(.*phi = 0.6\). Keep it"):
        plan_sweep(tmp_path / "s.toml", copy)


def test_recipes_of_one_packing_share_their_runs(tmp_path, computed):
    packing = {"chain": "circle", "phi": [0.6, 0.7]}
    result = bb.run_sweep({"runs": 3, "packing": packing, "series": [FORWARD]}, tmp_path, workers=1)
    assert (len(computed), result.done, result.finished) == (6, 12, True)


def test_a_file_is_named_and_may_stand_for_its_construction(whole, copy, tmp_path):
    bb.write_packing(bb.construct(), tmp_path / "p.txt")
    (tmp_path / "s.toml").write_text(SPEC.replace("24\n", '24\npacking.init = "p.txt"\n'))
    plan = plan_sweep(tmp_path / "s.toml", copy)
    assert plan.table["time"].tolist() == whole.table["time"].tolist()
    assert set(plan.table["init"]) == {str(tmp_path / "p.txt")}


def test_a_stable_packing_is_not_sent_to_a_larger_budget(tmp_path):
    a = 1 + 3**0.5
    core = bb.Packing.from_positions([(1, 1), (1, -1), (-1, 1), (-1, -1), (a, 0), (0, a)], 2 * a)
    searched = {"algorithm": "straight", "epsilon": "1e-6", "chain_time": "optimal"}
    # The precise engine compiles nothing.
    spec = {"runs": 1, "max_steps": 20, "engine": "precise", "series": [FORWARD, searched]}
    with pytest.warns(bb.Notice, match="no escape is to be expected") as notices:
        bb.run_sweep(spec | {"packing": core}, tmp_path / "held", workers=1)
    # One notice comes before the runs, and one for each point after them.
    assert len({str(notice.message) for notice in notices}) == 3
    assert str(bb.report_sweep(tmp_path / "held")).count("no escape is to be expected") == 2
    with pytest.warns(bb.Notice, match="Raise max_steps"):
        bb.run_sweep(spec | {"packing": {"layers": 0}}, tmp_path / "free", workers=1)


@pytest.mark.parametrize("name", ["version_1", "version_2"])
def test_an_older_folder_opens_whole(name):
    result = plan_sweep(STORED / f"{name}.toml", STORED / name)
    assert result.finished
    for table in result.table, bb.load_sweep(STORED / name).table:
        assert table["time"].tolist() == [float(row["time"]) for row in rows(STORED / name)]
        assert table[["core", "phi", "disk"]].tolist() == [("kahle", 0.7, -1)] * 2
        assert np.isnan(table["clock"]).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "added"),
    [
        ("version_2", "layers = 5", "phi = [0.6, 0.7]", 4),
        pytest.param("version_1", "layers = 0", "layers = [5, 0]", 4, marks=pytest.mark.slow),
    ],
)
def test_an_older_folder_takes_more_runs_and_packings(tmp_path, computed, name, old, new, added):
    folder = shutil.copytree(STORED / name, tmp_path / "out")
    text = (STORED / f"{name}.toml").read_text().replace("runs = 2", "runs = 3")
    (tmp_path / "s.toml").write_text(text.replace(old, new))
    for _ in range(2):
        assert bb.run_sweep(tmp_path / "s.toml", folder, workers=1).finished
        assert len(computed) == added
    for before, after in zip(rows(STORED / name), rows(folder)[3:5], strict=True):
        assert before.items() <= after.items()
        assert after["disk"] == after["clock"] == after["ring"] == ""
    assert rows(folder)[5]["disk"] or rows(folder)[5]["clock"]
    assert journal(folder)[: len(journal(STORED / name))] == journal(STORED / name)
    assert json.loads((folder / "sweep.json").read_text())["version"] == 5


@pytest.mark.slow
def test_each_packing_gets_its_runs_on_a_device(tmp_path, monkeypatch):
    monkeypatch.setenv(devices.STAND_IN, "40")
    monkeypatch.setattr(pool, "_idle", {False: [], True: []})
    series = {"algorithm": "forward", "epsilon": "1e-8"}
    packings = {"layers": [4, 5], "phi": [0.6, 0.8]}
    try:
        result = bb.run_sweep(
            {"runs": 20, "executor": "lanes", "packing": packings, "series": [series]},
            tmp_path,
            workers=1,
        )
        assert [platform["accelerator"] for platform in result.provenance["platforms"]] == ["cpu"]
        for item in result.points:
            packing = bb.construct(**item.point.packing.settings)
            alone = bb.escape_times(
                packing, bb.Forward(), "1e-8", runs=20, executor="lanes", workers=1
            )
            assert item.times.tolist() == alone.times.tolist()
    finally:
        pool.stop_idle_workers()
