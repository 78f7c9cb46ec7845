"""Programs written against a release keep working, and what it stored opens whole."""

import csv
import json
from decimal import Decimal
from pathlib import Path
from shutil import copytree

import numpy as np
import pytest
import record_release as record

import bigboro_jax as bb

RELEASE = Path(__file__).with_name("9656c18")
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def pinned(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the release's files as the working folder, and what they hold."""
    monkeypatch.chdir(copytree(RELEASE, tmp_path / "copy"))
    return pinned("expected")


def test_every_public_name_takes_its_released_arguments():
    present = record.names()
    for name, old in pinned("names").items():
        new = present[name]
        positional = [item for item in old if item[1] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert all(item in new for item in old), name
        added = [item for item in new if item not in old]
        assert all(default or kind.startswith("VAR_") for _, kind, default in added), name


def test_every_flag_stays_with_its_default():
    present = record.flags()
    for command, old in pinned("flags").items():
        assert old.items() <= present[command].items(), command
        assert all(present[command][new] != "required" for new in present[command].keys() - old)


def test_every_json_key_stays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    present = record.json_keys()
    for line, old in pinned("json_keys").items():
        assert set(old) <= set(present[line]), line


@pytest.mark.parametrize("name", record.CONFIGURATIONS)
def test_a_configuration_opens_with_every_digit(stored, name):
    old, new = stored[name], record.contents(name)
    assert list(map(Decimal, new.pop("numbers"))) == list(map(Decimal, old.pop("numbers")))
    assert new == old


def rows(folder):
    with Path(folder, "runs.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_sweep_opens_whole(stored):
    points = record.call("report sweep --no-plot")["points"]
    for old, new in zip(stored["sweep"], points, strict=True):
        assert old.items() <= new.items()
    assert points[0]["search"] == "found"
    runs = bb.load_sweep("sweep").runs
    assert [(str(run["time"]), run["status"]) for run in runs] == [
        (row["time"], row["status"]) for row in rows("sweep")
    ]


def test_a_sweep_goes_on_without_repeating_a_run_or_its_search(stored):
    before, journal = rows("sweep"), Path("sweep/journal.txt").read_bytes()
    Path("sweep.toml").write_text(record.SWEEP.replace("runs = 6", "runs = 8"))
    assert record.call("sweep sweep.toml --out sweep")["done"] == 40
    kept = [row for row in rows("sweep") if int(row["run"]) < 6]
    assert all(old.items() <= new.items() for old, new in zip(before, kept, strict=True))
    added = Path("sweep/journal.txt").read_bytes().removeprefix(journal).splitlines()
    assert sum(len(json.loads(line[9:])["times"]) for line in added) == 10


def test_a_sweep_takes_another_packing_and_keeps_its_own(stored):
    text = record.SWEEP.replace("runs = 6", "runs = 6\npacking.layers = [4, 5]")
    Path("sweep.toml").write_text(text)
    points = record.call("sweep sweep.toml --out sweep --dry-run")["points"]
    assert {point["done"] for point in points if point["layers"] == 4} == {0}
    kept = [point for point in points if point["layers"] == 5]
    assert all(old.items() <= new.items() for old, new in zip(stored["sweep"], kept, strict=True))


@pytest.mark.parametrize("name", record.CHECKPOINTS)
def test_a_checkpoint_opens_whole_and_goes_on_as_the_release_did(stored, name):
    line = f"{record.CHECKPOINTS[name]} --checkpoint {name}.npz --steps"
    for stage, steps in ("stored", record.STEPS), ("resumed", record.MORE_STEPS):
        old, new = stored[name][stage], record.call(f"{line} {steps}")
        # The release's NPT density left out samples. Their lengths are compared below.
        density = [] if name == "npt" else ["density"]
        for key in "steps", "pressure", "pressure_error", *density, "min_distance":
            assert new[key] == (old[key] and pytest.approx(old[key], rel=1e-7)), (stage, key)
        for theirs, ours in zip(old["samples"], new["samples"], strict=True):
            assert theirs["steps"]
            for key, values in theirs.items():
                np.testing.assert_allclose(ours[key], values, rtol=1e-7, atol=1e-12)
