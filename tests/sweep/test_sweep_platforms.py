"""Result folders on mocks of other file systems."""

import errno
import os
import shutil
import socket
import warnings
from pathlib import Path

import pytest

from bigboro_jax.sweep import store
from bigboro_jax.sweep.lock import LOCK, sole_writer
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep
from precise import InputError

SPEC = {"runs": 12, "series": [{"algorithm": "forward", "epsilon": "1e-4"}]}


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), request.param)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_without_locks_a_second_writer_is_still_refused(no_locks, tmp_path):
    with sole_writer(tmp_path), pytest.raises(InputError, match="another sweep is writing"):
        run_sweep(SPEC, tmp_path, workers=1)
    with warnings.catch_warnings(action="error"):
        assert run_sweep(SPEC, tmp_path, workers=1).finished
    assert sorted(os.listdir(tmp_path)) == ["journal.txt", "runs.csv", "sweep.json"]


def test_the_marker_of_a_sweep_killed_on_another_node_is_named(no_locks, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "node7")
        with sole_writer(tmp_path):
            shutil.copy(tmp_path / LOCK, tmp_path / "left")
    marker = (tmp_path / "left").rename(tmp_path / LOCK)
    with pytest.raises(InputError) as refusal:
        run_sweep(SPEC, tmp_path, workers=1)
    assert f"delete {marker} " in str(refusal.value)
    marker.unlink()
    assert run_sweep(SPEC, tmp_path, workers=1).finished


def test_a_table_that_is_open_in_a_spreadsheet_does_not_stop_the_runs(tmp_path, monkeypatch):
    def replace(source, target, allowed=Path.replace):
        if target.name == "runs.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return allowed(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Close any program"):
        patch.setattr(store, "TABLE_SECONDS", 0)
        patch.setattr(Path, "replace", replace)
        run_sweep(SPEC, tmp_path, workers=1)
    assert load_sweep(tmp_path).finished
    run_sweep(SPEC, tmp_path, workers=1)
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 13
