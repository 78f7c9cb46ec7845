"""Programs written against a release keep working, and what it stored opens whole."""

import csv
import json
import sys
from decimal import Decimal
from pathlib import Path
from shutil import copytree

import numpy as np
import pytest
import record_release as record

import bigboro_jax as bb

RELEASES = [Path(__file__).with_name(name) for name in ("9656c18", "221c897", "57c1e39")]
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each(*names, suffix=""):
    """One case for each release, and for each of these files that it stored."""
    cases = [(r, name) for r in RELEASES for name in names if (r / f"{name}{suffix}").exists()]
    ids = [f"{release.name}-{name}" for release, name in cases]
    return pytest.mark.parametrize(("stored", "name"), cases, indirect=["stored"], ids=ids)


@pytest.fixture
def stored(request, tmp_path, monkeypatch):
    """A copy of a release's files as the working folder, and what they hold."""
    monkeypatch.chdir(copytree(request.param, tmp_path / "copy"))
    return pinned(request.param, "expected")


def all_pinned(name):
    files = (release for release in RELEASES if (release / f"{name}.json").exists())
    return [item for release in files for item in pinned(release, name).items()]


def test_every_public_name_takes_its_released_arguments():
    present = record.names()
    for name, old in all_pinned("names"):
        new = present[name]
        positional = [item for item in old if item[1] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert all(item in new for item in old), name
        added = [item for item in new if item not in old]
        assert all(default or kind.startswith("VAR_") for _, kind, default in added), name


def test_every_flag_stays_with_its_default():
    present = record.flags()
    for command, old in all_pinned("flags"):
        assert old.items() <= present[command].items(), command
        assert all(present[command][new] != "required" for new in present[command].keys() - old)


def test_every_json_key_and_member_of_a_result_stays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    present = record.json_keys() | record.results()
    for line, old in all_pinned("json_keys") + all_pinned("results"):
        assert set(old) <= set(present[line]), line


@each(*record.CONFIGURATIONS)
def test_a_configuration_opens_with_every_digit(stored, name):
    old, new = stored[name], record.contents(name)
    assert list(map(Decimal, new.pop("numbers"))) == list(map(Decimal, old.pop("numbers")))
    assert new == old


@each(*record.PACKINGS)
def test_a_packing_is_written_as_the_release_wrote_it(stored, name):
    bb.write_packing(bb.read_packing(name), f"again.{name}")
    if name.endswith(".gsd"):  # Its header names the version of the gsd package.
        assert gsd_chunks(f"again.{name}") == gsd_chunks(name)
    else:
        assert Path(f"again.{name}").read_bytes() == Path(name).read_bytes()


def gsd_chunks(name):
    with pytest.importorskip("gsd.fl").open(name, "r") as file:
        return {key: file.read_chunk(0, key).tolist() for key in file.find_matching_chunk_names("")}


def rows(folder):
    with Path(folder, "runs.csv").open() as file:
        return list(csv.DictReader(file))


@each("sweep", *record.OTHER_SWEEPS)
def test_a_sweep_opens_whole_and_needs_no_further_run(stored, name):
    for line in f"report {name} --no-plot", f"sweep {name}.toml --out {name} --dry-run":
        for old, new in zip(stored[name], record.call(line)["points"], strict=True):
            assert old.items() <= new.items()
    assert [(float(run["time"]), run["status"]) for run in bb.load_sweep(name).runs] == [
        (float(row["time"]), row["status"]) for row in rows(name)
    ]


def assert_rebuilds_its_table(name, resume):
    """Resuming a finished sweep makes no run, and restores every cell from the journal."""
    before, journal = rows(name), Path(name, "journal.txt").read_bytes()
    Path(name, "runs.csv").unlink()
    resume()
    assert Path(name, "journal.txt").read_bytes() == journal
    for old, new in zip(before, rows(name), strict=True):
        assert old.items() <= new.items()


@each("sweep", *record.OTHER_SWEEPS)
def test_a_finished_sweep_keeps_every_cell(stored, name):
    assert_rebuilds_its_table(name, lambda: bb.run_sweep(f"{name}.toml", name, workers=1))


@each("sweep")
def test_a_sweep_goes_on_without_repeating_a_run_or_its_search(stored, name):
    before, journal = rows("sweep"), Path("sweep/journal.txt").read_bytes()
    Path("sweep.toml").write_text(record.SWEEP.replace("runs = 6", "runs = 8"))
    assert record.call("sweep sweep.toml --out sweep")["done"] == 40
    kept = [row for row in rows("sweep") if int(row["run"]) < 6]
    assert all(old.items() <= new.items() for old, new in zip(before, kept, strict=True))
    added = Path("sweep/journal.txt").read_bytes().removeprefix(journal).splitlines()
    assert sum(len(json.loads(line[9:])["times"]) for line in added) == 10


@each("sweep")
def test_a_sweep_takes_another_packing_and_keeps_its_own(stored, name):
    text = record.SWEEP.replace("runs = 6", "runs = 6\npacking.layers = [4, 5]")
    Path("sweep.toml").write_text(text)
    points = record.call("sweep sweep.toml --out sweep --dry-run")["points"]
    assert {point["done"] for point in points if point["layers"] == 4} == {0}
    kept = [point for point in points if point["layers"] == 5]
    assert all(old.items() <= new.items() for old, new in zip(stored["sweep"], kept, strict=True))


@each(*record.CHECKPOINTS, suffix=".npz")
def test_a_checkpoint_opens_whole_and_goes_on_as_the_release_did(stored, name):
    for stage, steps in ("stored", record.STEPS), ("resumed", record.MORE_STEPS):
        old, new = stored[name][stage], record.resume(name, steps)
        # The first release's NPT density left out samples. Their lengths are compared below.
        density = [] if name == "npt" else ["density"]
        for key in "steps", "pressure", "pressure_error", *density, "min_distance":
            assert new[key] == (old[key] and pytest.approx(old[key], rel=1e-7)), (stage, key)
        for theirs, ours in zip(old["samples"], new["samples"], strict=True):
            assert theirs["steps"]
            for key, values in theirs.items():
                np.testing.assert_allclose(ours[key], values, rtol=1e-7, atol=1e-12)


@each("frames", suffix=".npz")
def test_a_checkpoint_keeps_the_frames_of_its_trajectory(stored, name):
    read = pytest.importorskip("ase.io").read
    before = read("frames.xyz", ":")
    record.resume(name, record.MORE_STEPS)
    for old, new in zip(before, read("frames.xyz", ":"), strict=True):
        assert new.info["step"] == old.info["step"]
        np.testing.assert_allclose(new.positions, old.positions, atol=1e-6)


@each(*record.EXPORTS)
def test_a_file_for_other_programs_keeps_its_layout(stored, name):
    def layout():
        comments = [line for line in Path(name).read_text().splitlines() if line[0] == "#"]
        return comments, np.loadtxt(name).shape

    old = layout()
    Path(name).unlink()
    record.call(record.EXPORTS[name])
    assert layout() == old


@pytest.fixture
def own(stored):
    if list(sys.version_info[:2]) != stored["python"]:
        pytest.skip("a function's fingerprint holds for one minor version of Python")
    return record.own_functions()


@each("own")
def test_a_sweep_knows_the_functions_that_made_it(stored, name, own):
    assert_rebuilds_its_table(name, lambda: record.own_sweep(own))
    own["SHARE"] = 0.2
    with pytest.raises(bb.InputError, match="mixed"):
        record.own_sweep(own)


@each(*record.OWN_CHECKPOINTS, suffix=".npz")
def test_a_checkpoint_knows_the_functions_that_made_it(stored, name, own):
    for stage, steps in ("stored", record.STEPS), ("resumed", record.MORE_STEPS):
        new = record.own_run(own, name, steps)
        for key, values in stored[name][stage].items():
            np.testing.assert_allclose(new[key], values, rtol=1e-7, atol=1e-12)
    own |= {"SHARE": 0.2, "rectangle": lambda aspect, made=own["rectangle"]: made(2 * aspect)}
    with pytest.raises(bb.InputError, match="another rule"):
        record.own_run(own, name, record.MORE_STEPS)
