"""Accelerators, with CPU devices standing in."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape import loads
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.loads import Load, Piece, Shape
from bigboro_jax.escape.worker import rounds
from bigboro_jax.escape.worker.setting import course_of
from bigboro_jax.runtime import devices, pool

cloudpickle.register_pickle_by_value(sys.modules[__name__])
PACKING = bb.construct()
ALPHA = 5e-4


@pytest.fixture(scope="module")
def two_devices():
    """Of 40 lanes each, and workers of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(devices.STAND_IN, "40")
        patch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
        patch.setattr(pool, "_idle", {False: [], True: []})
        yield patch
        pool.stop_idle_workers()


@pytest.mark.slow
def test_a_large_job_goes_to_the_devices_from_one_process(two_devices):
    large = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=170, workers=2)
    assert (large.platform["executor"], large.platform["finished_on"]) == ("lanes", "cpu")
    assert len(pool._idle[True]) == 1
    small = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=19, seed=1, workers=1)
    loop = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=400, seed=2, executor="loop")
    assert "finished_on" not in small.platform | loop.platform
    assert stats.ks_2samp(large.times, loop.times).pvalue > ALPHA
    few = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=3, workers=1, executor="lanes")
    assert few.platform == large.platform
    assert (few.times == large.times[:3]).all()


def test_points_of_a_sweep_share_a_load_without_changing_a_run(two_devices, tmp_path):
    # No point could fill half a device by itself.
    spec = {"runs": 9, "series": [{"algorithm": "forward", "epsilon": ["1e-2", "1e-3", "1e-4"]}]}
    result = bb.run_sweep(spec, tmp_path / "out", workers=1)
    assert [platform["finished_on"] for platform in result.provenance["platforms"]] == ["cpu"]
    for point, epsilon in zip(result.points, spec["series"][0]["epsilon"], strict=True):
        alone = bb.escape_times(PACKING, bb.Forward(), epsilon, runs=9, executor="lanes", workers=1)
        assert (point.times == alone.times).all()


def left_at(job, runs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "PATIENCE", 1)  # so that runs above the pilots' median straggle
        lanes = rounds._play(jax.devices()[0], Load(loads.shape_for(96), [0], [Piece(job, runs)]))[
            0
        ]
    return lanes.steps, lanes.tight


@pytest.mark.slow
def test_a_straggler_leaves_the_device_at_a_step_of_its_own(two_devices):
    job = escape_job(PACKING, bb.Newtonian(), "1e-20", seed=0)
    with pool.worker_pool(1) as workers:
        steps, tight = workers.submit_to_device(left_at, job, range(60)).result()
        again = workers.submit_to_device(left_at, job, range(30, 60)).result()[0]
    assert tight.any()
    assert len(set(steps[tight])) == 1
    assert steps[tight][0] == steps.max() < job.max_steps
    assert (steps[30:] == again).all()


@pytest.mark.filterwarnings("ignore:not trusted")
@pytest.mark.slow
def test_only_the_device_worker_may_open_a_device(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setattr(pool, "_idle", {False: [], True: []})
    try:
        assert bb.run(bb.Lattice(9, 0.5), bb.Forward(), steps=100, workers=1).steps == 100
        assert not pool._idle[True]
        with pytest.warns(bb.Notice, match="cannot open its device.*stay on the CPU"):
            result = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=1, executor="lanes")
        assert result.platform["device"] == "cpu"
    finally:
        pool.stop_idle_workers()


def test_a_device_without_doubles_is_not_used(monkeypatch):
    class Tpu:
        platform, device_kind = "tpu", "TPU v5"

    monkeypatch.setattr(jax, "local_devices", lambda: [Tpu()])
    with jax.enable_x64(), pytest.raises(bb.InputError, match="TPU v5 has no float64"):
        rounds.accelerators()


@pytest.mark.parametrize("seed", range(10))
def test_loads_hold_each_run_once_and_keep_to_their_shape(seed):
    random, shape = np.random.default_rng(seed), Shape(lanes=40, jobs=4)
    pieces = [Piece(n % 6, range(*np.sort(random.choice(200, 2, replace=False)))) for n in range(9)]
    found = [[] for _ in pieces]
    for load in loads.loads_of(pieces, shape, list(range(9)), int(random.integers(1, 30))):
        assert len(load.jobs) <= shape.jobs
        assert sum(len(piece.runs) for piece in load.pieces) <= loads.FILLS * shape.lanes
        for number, piece in zip(load.numbers, load.pieces, strict=True):
            assert piece.job == number % 6
            found[number] += piece.runs
    assert found == [list(piece.runs) for piece in pieces]


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_jobs_share_a_load_exactly_if_they_share_a_kernel():
    algorithms = [
        *(bb.Straight(time, turn) for time in (0.1, 0.2) for turn in (None, 30, 40, "random")),
        *(bb.Newtonian(time, refresh) for time in (None, 1) for refresh in (0, 0.1, 0.2)),
        *(bb.Forward(), bb.Reflective(), bb.MetropolisCross(0.01), bb.MetropolisCross(0.5)),
    ]
    job = escape_job(PACKING, bb.Forward(), "1e-3", seed=0, executor="lanes")
    jobs = [replace(job, algorithm=algorithm) for algorithm in algorithms]
    groups = [numbers for _, numbers in loads.groups_for_device([Piece(j, [0]) for j in jobs])]
    kernels = [[jax.tree.structure(course_of([jobs[n]], False)) for n in g] for g in groups]
    assert sorted(n for group in groups for n in group) == list(range(len(jobs)))
    assert all(len(set(group)) == 1 for group in kernels)
    assert len({group[0] for group in kernels}) == len(groups)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [bb.Newtonian(2, 0.1), bb.Straight(0.3), bb.Reflective(1), bb.MetropolisCross(0.015)],
    ids=repr,
)
def test_every_kind_of_chain_keeps_its_distribution_on_a_device(two_devices, algorithm):
    side, alone = (
        bb.escape_times(PACKING, algorithm, "1e-3", runs=100, seed=seed, executor=name)
        for seed, name in enumerate(["lanes", "loop"])
    )
    assert "finished_on" in side.platform
    assert stats.ks_2samp(side.times, alone.times).pvalue > ALPHA


@pytest.mark.slow
def test_a_dask_worker_offers_its_devices_as_a_resource(two_devices, tmp_path):
    from distributed import LocalCluster

    spec = {"runs": 30, "series": [{"algorithm": "forward", "epsilon": ["1e-3"]}]}
    options = {"n_workers": 1, "processes": False, "dashboard_address": None}
    for name, resources in {"with": {devices.RESOURCE: 1}, "without": {}}.items():
        with LocalCluster(resources=resources, **options) as cluster:
            result = bb.run_sweep(spec, tmp_path / name, scheduler=cluster)
        assert ("finished_on" in result.provenance["platforms"][0]) == bool(resources)
        assert len(result.points[0].times) == 30


@pytest.mark.parametrize("algorithm", [bb.Newtonian(1, 0.1), bb.MetropolisCross(0.01)], ids=repr)
def test_a_round_lowers_for_cuda_in_doubles(algorithm):
    job = escape_job(PACKING, algorithm, "1e-10", seed=0)
    with jax.enable_x64():
        course = rounds.stacked(Load(Shape(8, 2), [0], [Piece(job, [0])]))
        traced = rounds.play_round.trace(course, rounds.blank(course, 8), np.zeros(8, int))
        assert "f32" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("jax_plugins"), reason="needs the CUDA plugin")
def test_a_round_on_an_a100_has_few_launches_and_no_wait():
    script = Path(__file__).parents[2] / "experiments" / "gpu_launches.py"
    done = subprocess.run([sys.executable, script, "--json"], capture_output=True, check=True)
    for row in json.loads(done.stdout).values():
        assert row["launches"] <= 9
        assert row["waits"] == 0
        assert row["bytes"] <= 4000
