"""No output destroys another file, and a file that cannot be written costs no result."""

import errno
import gc
import io
import os
import re
import shutil
import signal
import sys
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path

import matplotlib
import pytest

import bigboro_jax as bb
from bigboro_jax.cli import output
from bigboro_jax.equilibrium import dispatch
from bigboro_jax.system import memory

RUN = "run --algorithm forward --steps 2000"
FLUID = f"{RUN} --disks 12 --density 0.5"
ESCAPE = "--algorithm newtonian --epsilon 1e-3"


def rename_unless_full(temporary, target, rename=Path.replace):
    if target.stem == "full":
        raise OSError(errno.ENOSPC, "No space left on device")
    rename(temporary, target)


@pytest.fixture
def call(bigboro):
    bb.write_packing(bb.construct(), "in.xyz")
    return lambda line: bigboro(*line.split())


@pytest.mark.parametrize(
    "line",
    [
        f"{RUN} --init in.xyz --trajectory in.xyz",
        f"{RUN} --init in.xyz --trajectory soft.xyz",
        f"{RUN} --init in.xyz --trajectory hard.xyz",
        f"{RUN} --init in.xyz --checkpoint here/in.xyz",
        f"{RUN} --init soft.1.xyz --runs 2 --trajectory soft.xyz",
        f"{RUN} --init in.xyz --runs 2 --final soft.xyz",
        f"{FLUID} --runs 2 --final b.xyz --trajectory b.1.xyz",
        f"{FLUID} --runs 3 --final b.xyz --checkpoint here/b.2.xyz",
        f"escape {ESCAPE} --init in.xyz --plot soft.pdf",
        f"watch {ESCAPE} --init hard.xyz --out in.xyz",
        "inspect in.xyz --plot soft.pdf",
        "modes in.xyz --plot soft.pdf",
        "construct --file in.xyz --plot",
        "modes in.xyz --file b.pdf --plot b.pdf",
        "go-hard-disks -init=in.xyz -file=hard.xyz",
    ],
)
def test_an_output_that_would_destroy_a_file_is_refused(call, line):
    for name in "soft.xyz", "soft.1.xyz", "soft.pdf", "in.xyz.png":
        os.symlink("in.xyz", name)
    os.link("in.xyz", "hard.xyz")
    os.symlink(".", "here")
    before = sorted(os.listdir()), Path("in.xyz").read_bytes()
    done = call(line)
    assert (done.status, done.out) == (2, "")
    assert "would be overwritten" in done.err
    assert (sorted(os.listdir()), Path("in.xyz").read_bytes()) == before


def test_a_final_configuration_may_replace_its_start(call):
    assert call(f"{FLUID} --final a.xyz").status == 0
    before = bb.read_packing("a.xyz")
    assert call(f"{RUN} --init a.xyz --final a.xyz").status == 0
    assert bb.read_packing("a.xyz") != before


@pytest.mark.parametrize(
    ("line", "key"),
    [
        (f"{FLUID} --final full.xyz --trajectory ok.xyz", "pressure"),
        (f"{FLUID} --trajectory full.xyz --final ok.xyz", "pressure"),
        (f"{FLUID} --checkpoint full.npz --final ok.xyz", "pressure"),
        (f"escape {ESCAPE} --runs 2 --out full.csv", "times"),
        (f"watch {ESCAPE} --frames 2 --out full.xyz", "time"),
        ("construct --file full.txt", "contacts"),
        ("convert in.xyz full.txt", "disks"),
        ("inspect in.xyz --plot full.svg", "contacts"),
        ("modes in.xyz --file full.txt", "modes"),
        ("go-hard-disks -init=in.xyz -sigma=.9 -prec=60 -sampling-n=2 -file=full.txt", "samples"),
    ],
)
def test_a_full_disk_costs_no_result_and_no_other_file(call, monkeypatch, line, key):
    monkeypatch.setattr(Path, "replace", rename_unless_full)
    done = call(f"{line} --json")
    assert done.status == 2
    assert done.json[key]
    assert done.json.get("file") is None
    assert done.err.splitlines()[-1].startswith("error: cannot write full.")
    assert "No space left" in done.err
    assert set(os.listdir()) == {"in.xyz", *["ok.xyz"] * ("ok.xyz" in line)}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("line", "name", "key"),
    [
        (f"{FLUID} --workers 1 --trajectory", "a.gsd", "pressure"),
        (f"{FLUID} --workers 1 --trajectory", "a.xyz", "pressure"),
        (f"{FLUID} --workers 1 --checkpoint", "a.npz", "pressure"),
        (f"escape {ESCAPE} --workers 1 --runs 2 --out", "a.csv", "times"),
        ("convert in.xyz", "a.gsd", "disks"),
        ("modes in.xyz --file", "a.txt", "modes"),
    ],
)
def test_a_file_that_outgrows_its_limit_costs_no_result(call, line, name, key):
    resource = pytest.importorskip("resource")
    if name.endswith(".gsd"):
        pytest.importorskip("gsd")
    # This call also starts the worker, which would otherwise inherit the limit.
    whole, size = call(f"{line} {name} --json").json, os.path.getsize(name)
    os.remove(name)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    for most in size // 20, size // 2, size - 1:  # The last bytes are written on closing.
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, before[1]))
        try:
            done = call(f"{line} {name} --json")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        assert (done.status, done.json[key]) == (2, whole[key])
        assert re.search(f"error: cannot write {name}: (File too large|gsd could not)", done.err)
        assert os.listdir() == ["in.xyz"]


def test_a_picture_that_cannot_be_drawn_costs_no_result(call, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True}):
        done = call("inspect in.xyz --plot a.png --json")
    assert (done.status, done.json["contacts"]) == (2, 164)
    assert "error: cannot write a.png" in done.err and "latex" in done.err


def test_runs_that_cannot_fit_in_memory_are_refused_before_the_work(call, monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 1e9)
    Path("s.toml").write_text('runs = 3e6\n[[series]]\nalgorithm = "forward"\nepsilon = [0.1, 0.2]')
    for line in f"escape {ESCAPE} --runs 6e6 --out a.csv", "sweep s.toml --out results":
        done = call(line)
        assert done.status == 2
        assert "6,000,000 runs need about" in done.err and "1 GB are allowed" in done.err
    assert sorted(os.listdir()) == ["in.xyz", "s.toml"]


def test_a_start_is_kept_while_its_checkpoint_holds_what_was_not_written(call, monkeypatch):
    assert call(f"{FLUID} --final a.xyz").status == 0
    start = bb.read_packing("a.xyz")
    line = f"{RUN} --init a.xyz --final a.xyz --checkpoint c.npz --trajectory full.xyz"
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", rename_unless_full)
        assert call(line).status == 2
    assert bb.read_packing("a.xyz") == start
    assert call(line).status == 0 and Path("full.xyz").exists()
    assert bb.read_packing("a.xyz") == bb.read_packing("a.final.xyz") != start


@pytest.mark.filterwarnings("ignore:not trusted")
def test_a_run_outlives_the_folder_of_its_checkpoint(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    settings = {"steps": 2000, "runs": 3, "workers": 1}
    with pytest.warns(bb.Notice, match=r"cannot write .*c\.npz"):
        result = bb.run(
            bb.Lattice(12, 0.5),
            bb.Forward(),
            checkpoint=folder / "c.npz",
            progress=lambda *_: shutil.rmtree(folder, ignore_errors=True),
            **settings,
        )
    assert result.pressure == bb.run(bb.Lattice(12, 0.5), bb.Forward(), **settings).pressure


def test_ctrl_c_saves_the_checkpoint_and_says_how_to_resume(call, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    line = f"{FLUID} --runs 2 --workers 1 --json"
    with monkeypatch.context() as patch:
        patch.setattr(dispatch._Saver, "save_if_due", interrupt)
        patch.setattr("bigboro_jax.runtime.pool.stop_idle_workers", lambda: None)
        stopped = call(f"{line} --checkpoint c.npz")
    assert stopped.status == 130
    assert "same command resumes from the last state saved in c.npz" in stopped.err
    assert call(f"{line} --checkpoint c.npz").json["pressure"] == call(line).json["pressure"]


@pytest.mark.parametrize("wrong", ["in.xyz", Path("in.xyz"), [[1, 2]], None])
def test_only_a_packing_is_written(tmp_path, wrong):
    with pytest.raises(bb.InputError, match="is not a packing"):
        bb.write_packing(wrong, tmp_path / "a.txt")
    with pytest.raises(bb.InputError, match="is not a file name"):
        bb.write_packing(bb.construct(), None)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_escape_gives_the_complete_first_runs(bigboro, monkeypatch, stop):
    from bigboro_jax.escape import api, schedule

    def interrupted(pool, work):
        (job, _), made = work[0], schedule.run_jobs
        yield from made(pool, [(job, range(7, 9))])  # Short runs finish out of turn.
        yield from made(pool, [(job, range(3))])
        try:
            signal.raise_signal(stop)
        finally:
            if stop == signal.SIGTERM:
                survived.append(signal.raise_signal(stop))  # as `timeout` repeats it

    survived, handler = [], signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr("bigboro_jax.runtime.pool.stop_idle_workers", lambda: None)
    command = "escape", "--algorithm=forward", "--epsilon=1e-3", "--workers=1", "--runs=20"
    whole = bigboro(*command, "--json").json
    monkeypatch.setattr(api, "run_jobs", interrupted)
    part = bigboro(*command, "--json", "--out=runs.csv")
    assert (part.status, part.json["partial"], whole["partial"]) == (130, True, False)
    assert part.json["times"] == whole["times"][:3]
    assert (len(survived), signal.getsignal(signal.SIGTERM)) == (stop == signal.SIGTERM, handler)
    assert len(Path("runs.csv").read_text().splitlines()) == 1 + 3
    Path("runs.csv").write_text("earlier")
    assert "PARTIAL" in bigboro(*command, "--out=runs.csv").out
    assert Path("runs.csv").read_text() == "earlier"
    assert len(Path("runs.partial.csv").read_text().splitlines()) == 1 + 3


def test_ctrl_c_while_files_are_written_still_gives_the_result(call, monkeypatch):
    replace, line = os.replace, f"{FLUID} --runs 3 --final b.xyz --json"

    def interrupted(source, target):
        if Path(target).name == "b.1.xyz":
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    done = call(line)
    assert (done.status, sorted(os.listdir())) == (130, ["b.xyz", "in.xyz"])
    assert all(f"b.{run}.xyz was not written" in done.err for run in (1, 2))
    monkeypatch.setattr(os, "replace", replace)
    assert done.json["pressure"] == call(line).json["pressure"]


def test_convert_rewrites_a_packing_in_place_but_not_a_trajectory(call):
    assert call("convert in.xyz in.xyz --precision 60").status == 0
    assert bb.read_packing("in.xyz").digits == 60
    Path("two.xyz").write_text(frames := Path("in.xyz").read_text() * 2)
    done = call("convert two.xyz two.xyz")
    assert done.status == 2
    assert "with 2 frames), which would be overwritten" in done.err
    assert Path("two.xyz").read_text() == frames


@pytest.mark.parametrize(("target", "cause"), [("gone/a.txt", "no folder"), ("link.txt", "loop")])
def test_a_link_that_leads_nowhere_is_refused_before_the_work(call, target, cause):
    os.symlink(target, "link.txt")
    done = call("modes in.xyz --file link.txt")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_a_file_that_is_replaced_keeps_its_permissions(call):
    os.chmod("in.xyz", 0o600)
    assert call("construct --file in.xyz").status == 0
    assert os.stat("in.xyz").st_mode & 0o777 == 0o600


@pytest.mark.skipif(sys.platform != "linux", reason="It needs /dev/full.")
@pytest.mark.filterwarnings("error")
def test_a_pdf_file_on_a_full_disk_costs_no_result(call, monkeypatch):
    from bigboro_jax.plots import figures

    monkeypatch.setattr(figures, "replacing", lambda _: nullcontext(Path("/dev/full")))
    done = call("inspect in.xyz --plot a.pdf --json")
    assert (done.status, done.json["contacts"]) == (2, 164)
    assert done.err == "error: cannot write a.pdf: No space left on device.\n"
    gc.collect()  # A file that was left open warns now.


def test_a_result_that_standard_output_refuses_goes_to_standard_error(capsys):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    with output.reporting(), redirect_stdout(Full()):
        output.emit(False, {}, "164 contacts")
        assert output.failures() == ["cannot write standard output: No space left on device."]
    assert capsys.readouterr().err == "164 contacts\n"


@pytest.mark.parametrize(
    ("line", "function", "error", "status", "words"),
    [
        (f"escape {ESCAPE}", "escape.api.escape_times", KeyboardInterrupt, 130, "no result"),
        (FLUID, "equilibrium.runs.run", KeyboardInterrupt, 130, "--checkpoint FILE can be resumed"),
        (FLUID, "equilibrium.runs.run", MemoryError, 2, "error: memory ran out."),
    ],
)
def test_a_command_without_a_result_says_so(
    call, monkeypatch, line, function, error, status, words
):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(f"bigboro_jax.{function}", stop)
    done = call(line)
    assert done.status == status
    assert words in done.err


def test_only_a_name_is_written_to():
    with pytest.raises(bb.InputError, match="is not a file name"):
        bb.run(bb.Lattice(12, 0.5), bb.Forward(), steps=10, checkpoint=True)


@pytest.mark.parametrize("name", [None, 3, [[0.0, 1.0]]])
def test_a_sweep_needs_the_names_of_its_file_and_folder(name, tmp_path):
    spec = {"series": [{"algorithm": "forward", "epsilon": "1e-3"}]}
    for call in bb.load_sweep, bb.report_sweep, partial(bb.run_sweep, spec):
        with pytest.raises(bb.InputError, match="is not a file name"):
            call(name)
    with pytest.raises(bb.InputError, match="is not a file name"):
        bb.run_sweep(name, tmp_path)


def test_progress_that_is_no_function_is_refused_before_the_work(tmp_path):
    for call in (
        partial(bb.escape_times, bb.construct(), bb.Forward(), "1e-3"),
        partial(bb.run, bb.Lattice(4, 0.1), bb.Forward(), steps=10),
        partial(bb.jam, disks=8),
        partial(bb.run_sweep, {}, tmp_path),
    ):
        with pytest.raises(bb.InputError, match="progress must be a function"):
            call(progress=True)


@pytest.mark.parametrize("command", [RUN, "go-hard-disks"])
def test_a_final_configuration_does_not_replace_a_trajectory(call, command):
    Path("two.xyz").write_text(frames := Path("in.xyz").read_text() * 2)
    os.symlink("two.xyz", "soft.xyz")
    done = call(f"{command} --init two.xyz --final soft.xyz")
    assert (done.status, done.out) == (2, "")
    assert "with 2 frames), which would be overwritten" in done.err
    assert Path("two.xyz").read_text() == frames
