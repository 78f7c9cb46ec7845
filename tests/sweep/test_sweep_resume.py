"""Extending, mending and refusing a folder that holds runs."""

import json

import pytest
from standard_sweep import SPEC, SWEEP, journal, table

from bigboro_jax.algorithms import EventChain
from bigboro_jax.kernels.physics import rules
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep
from precise import InputError, Notice

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")


def test_more_runs_and_points_compute_only_what_is_new(whole, copy, computed, tmp_path):
    run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert not computed
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "25").replace('["', '["1e-3", "'))
    grown = run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert len(computed) == 25 + 5
    assert set(table(whole.folder).splitlines()) < set(table(copy).splitlines())
    assert grown.finished


def test_a_hole_hides_later_runs_until_it_is_filled(whole, copy, computed, tmp_path):
    lines = journal(copy)
    hole = json.loads(lines[1][9:])
    lines[1] = lines[1].replace(b'"times":[', b'"times":[1')
    (copy / "journal.txt").write_bytes(b"".join(lines) + lines[0][:30])
    with pytest.warns(Notice, match="first line 2"):
        partial = load_sweep(copy)
    assert partial.points[0].times.tolist() == whole.points[0].times[: hole["first"]].tolist()
    assert not partial.finished
    with pytest.warns(Notice, match="1 damaged"):
        run_sweep(tmp_path / "s.toml", copy, workers=1)
    assert len(computed) == len(hole["times"])
    assert table(copy) == table(whole.folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 7", "seed = 8", "seed = 7"),
        ("seed = 7", 'seed = 7\nengine = "precise"', "engine = fast"),
        ("seed = 7", 'seed = 7\npacking.phi = "0.6"', "another packing"),
        ("seed = 7", "seed = 7\ngamma = 0.2", "gamma = 0.1, where this spec has 0.2"),
        ("seed = 7", "seed = 7\nmax_steps = 1e5", "max_steps"),
        ("24", "23", "Ask for 24 or more"),
        ('"1e-10", ', "", "epsilon=1e-10, which this spec leaves out"),
    ],
)
def test_a_conflicting_spec_is_refused(copy, bigboro, tmp_path, old, new, message):
    before = {path: path.read_bytes() for path in copy.iterdir()}
    (tmp_path / "s.toml").write_text(SPEC.replace(old, new))
    for extra in ([], ["--dry-run"]):
        result = bigboro(*SWEEP[2:], *extra)
        assert (result.status, message in result.err) == (2, True)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_foreign_damaged_and_newer_folders_are_refused(copy, bigboro):
    manifest, rows = copy / "sweep.json", table(copy)
    text = manifest.read_text()
    (copy / "journal.txt").unlink()
    assert "lacks journal.txt" in bigboro(*SWEEP[2:]).err
    manifest.write_text(text.replace('"version": 5', '"version": 6'))
    assert "Upgrade" in bigboro("report", "out").err
    manifest.write_text(text[:100])
    assert "damaged" in bigboro(*SWEEP[2:]).err
    manifest.unlink()
    assert "no sweep.json" in bigboro(*SWEEP[2:]).err
    assert bigboro("report", "out").status == 2
    assert table(copy) == rows


def test_resuming_on_another_platform_is_noticed(copy, tmp_path):
    manifest = json.loads((copy / "sweep.json").read_text())
    manifest["platforms"][0]["jax"] = "0.0.1"
    (copy / "sweep.json").write_text(json.dumps(manifest))
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "25"))
    with pytest.warns(Notice, match="mixes runs"):
        assert len(run_sweep(tmp_path / "s.toml", copy, workers=1).provenance["platforms"]) == 2


def test_own_rule_runs_and_a_changed_one_is_refused(whole, tmp_path):
    def sweep(rule):
        series = {"algorithm": EventChain(rule, name="mine"), "epsilon": "1e-6"}
        return run_sweep({"seed": 7, "runs": 4, "series": [series]}, tmp_path, workers=1)

    result = sweep(lambda collision, draw: rules.forward(collision, draw))
    assert result.runs["algorithm"].tolist() == ["mine"] * 4
    assert result.runs["time"].tolist() == whole.points[0].times[:4].tolist()
    assert sweep(lambda collision, draw: rules.forward(collision, draw)).finished
    with pytest.raises(InputError, match="another version of its function"):
        sweep(lambda collision, draw: rules.reflective(collision, draw))


def test_time_estimate_follows_the_measured_cost(copy, tmp_path):
    seen = []
    (tmp_path / "s.toml").write_text(SPEC.replace("24", "26"))
    seconds = sum(json.loads(line[9:])["seconds"] for line in journal(copy))
    run_sweep(tmp_path / "s.toml", copy, workers=1, progress=seen.append)
    assert seen[0][:3] == (120, 130, 0)
    assert 0 < seen[0].seconds_left < seconds * 2 / 24  # The rest is the search's.
    assert seen[-1] == (130, 130, 0, 0)
