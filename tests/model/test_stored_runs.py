"""Stored runs are not passed off as something else: of other code, damaged, or counted twice."""

import json
import warnings
from collections import deque
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.formats.checkpoint import read_checkpoint, write_checkpoint
from bigboro_jax.model import fingerprint
from bigboro_jax.sweep.runner import plan_sweep
from bigboro_jax.workers import cluster

SERIES = {"algorithm": "forward", "epsilon": ["1e-4", "1e-5", "1e-6"]}
SPEC = {"runs": 8, "series": [SERIES]}
SAVED = {0: {"u": np.eye(2), "steps": np.array(3), "sums": np.ones((2, 3))}}


DECISIVE = """kernels/rules model/streams model/system model/lattice model/algorithms escape/job
    escape/worker/fast escape/worker/reference equilibrium/job equilibrium/worker/volume_move
    equilibrium/worker/observables ../precise/chains/rules ../precise/construction"""
INDIFFERENT = """plots/sweeps cli/run workers/pool workers/cluster escape/batches escape/traces
    escape/worker/recorder equilibrium/dispatch equilibrium/results validation/worker/probe
    statistics/fits formats/table sweep/report"""


@pytest.mark.parametrize("name", [*DECISIVE.split(), *INDIFFERENT.split()])
def test_the_source_digest_follows_the_code_that_decides_a_run_and_no_other(monkeypatch, name):
    edited = (Path(bb.__file__).parent / f"{name}.py").resolve(strict=True)
    before, read = fingerprint.engine_source(), Path.read_text

    def read_edited(path, **options):
        return read(path, **options) + "EDITED = True" * path.samefile(edited)

    monkeypatch.setattr(Path, "read_text", read_edited)
    assert (fingerprint.engine_source.__wrapped__() != before) == (name in DECISIVE.split())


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


def test_a_dask_worker_with_other_code_is_refused(monkeypatch):
    ours = cluster._revision()
    monkeypatch.setattr(cluster, "engine_source", lambda: "other")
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
