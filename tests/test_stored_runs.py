"""Stored runs are not passed off as something else: of other code, damaged, or counted twice."""

import json
import warnings
from collections import deque
from importlib import metadata

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.runtime import cluster
from bigboro_jax.storage import fingerprint
from bigboro_jax.storage.checkpoint import read_checkpoint, write_checkpoint
from bigboro_jax.sweep.runner import plan_sweep

SERIES = {"algorithm": "forward", "epsilon": ["1e-4", "1e-5", "1e-6"]}
SPEC = {"runs": 8, "series": [SERIES]}
SAVED = {0: {"u": np.eye(2), "steps": np.array(3), "sums": np.ones((2, 3))}}


@pytest.mark.parametrize("stored", [{"source": "other"}, {}])
def test_a_sweep_from_other_code_opens_with_a_notice(tmp_path, stored):
    first = bb.run_sweep(SPEC, tmp_path, workers=1)
    with warnings.catch_warnings(action="error", category=bb.Notice):
        assert "revisions" not in str(bb.report_sweep(bb.run_sweep(SPEC, tmp_path, workers=1)))
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    del manifest["platforms"][0]["source"]
    manifest["platforms"][0] |= stored
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    for call in plan_sweep, bb.run_sweep:
        with pytest.warns(bb.Notice, match="another revision"):
            assert np.array_equal(call(SPEC, tmp_path).runs["time"], first.runs["time"])
    with pytest.warns(bb.Notice, match="another revision"):
        grown = bb.run_sweep(SPEC | {"runs": 9}, tmp_path, workers=1)
    assert "2 revisions" in str(bb.report_sweep(grown))


def test_a_checkout_that_is_not_installed_records_its_version(tmp_path, monkeypatch):
    monkeypatch.setattr(metadata.Distribution, "discover", lambda **_: iter(()))
    with pytest.raises(metadata.PackageNotFoundError):
        metadata.version("bigboro-jax")
    bb.run_sweep(SPEC, tmp_path, workers=1)
    (platform,) = json.loads((tmp_path / "sweep.json").read_text())["platforms"]
    assert platform["bigboro-jax"] == bb.__version__
    assert bb.__version__ in cluster._revision()


def test_a_dask_worker_with_other_code_is_refused(monkeypatch):
    ours = cluster._revision()
    monkeypatch.setattr(cluster, "REVISION", "other")
    with pytest.raises(bb.InputError, match="same revision"):
        cluster._relay(b"", ours)


def test_a_point_repeated_with_another_budget_is_fitted_once(tmp_path):
    once = bb.report_sweep(bb.run_sweep(SPEC, tmp_path, workers=1))
    again = SERIES | {"epsilon": "1e-6", "max_steps": 1e7}
    twice = bb.report_sweep(bb.run_sweep(SPEC | {"series": [SERIES, again]}, tmp_path, workers=1))
    assert len(twice.result.points) == 4
    assert twice.curves[0].scaling == once.curves[0].scaling is not None
    assert twice.curves[0].points[-1].point.max_steps == 10**8


def test_a_rules_fingerprint_sees_into_any_container():
    assert fingerprint.fingerprint("", deque([1])) != fingerprint.fingerprint("", deque([2]))


def test_a_checkpoint_from_other_code_opens_with_a_notice(tmp_path):
    header = {"format": "bigboro-jax checkpoint", "version": 1, "settings": {}}
    np.savez(tmp_path / "c.npz", header=json.dumps(header), **{"0/steps": 3})
    with pytest.warns(bb.Notice, match="another revision"):
        assert read_checkpoint(tmp_path / "c.npz", {}) == {0: {"steps": 3}}


@pytest.mark.filterwarnings("error::precise.Notice")
def test_a_checkpoint_with_a_flipped_bit_is_whole_or_refused(tmp_path):
    path = tmp_path / "c.npz"
    write_checkpoint(path, {"seed": 1}, SAVED)
    data, refused = path.read_bytes(), 0
    for place in range(data.index(b"PK\1\2"), len(data)):  # The archive's list of arrays.
        for bit in 1, 8, 128:
            path.write_bytes(data[:place] + bytes([data[place] ^ bit]) + data[place + 1 :])
            try:
                np.testing.assert_equal(read_checkpoint(path, {"seed": 1}), SAVED)
            except bb.InputError:
                refused += 1
    assert refused
