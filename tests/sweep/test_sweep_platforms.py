"""Result folders on mocks of other file systems."""

import errno
from pathlib import Path

import pytest

from bigboro_jax.sweep import store
from bigboro_jax.sweep.results import load_sweep
from bigboro_jax.sweep.runner import run_sweep

SPEC = {"runs": 12, "series": [{"algorithm": "forward", "epsilon": "1e-4"}]}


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
