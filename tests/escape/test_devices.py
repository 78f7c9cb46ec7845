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
from bigboro_jax.escape import chunks
from bigboro_jax.escape.chunks import Chunk, Shape, Stack
from bigboro_jax.escape.engines import device
from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.kernels import places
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
    assert (large.platform["executor"], large.platform["accelerator"]) == ("lanes", "cpu")
    assert len(pool._idle[True]) == 1
    small = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=19, seed=1, workers=1)
    loop = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=400, seed=2, executor="loop")
    assert "accelerator" not in small.platform | loop.platform
    assert stats.ks_2samp(large.times, loop.times).pvalue > ALPHA
    few = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=3, workers=1, executor="lanes")
    assert few.platform == large.platform
    assert (few.times == large.times[:3]).all()


def test_points_of_a_sweep_share_a_stack_without_changing_a_run(two_devices, tmp_path):
    # No point could fill half a device by itself.
    spec = {"runs": 9, "series": [{"algorithm": "forward", "epsilon": ["1e-2", "1e-3", "1e-4"]}]}
    result = bb.run_sweep(spec, tmp_path / "out", workers=1)
    assert [platform["accelerator"] for platform in result.provenance["platforms"]] == ["cpu"]
    for point, epsilon in zip(result.points, spec["series"][0]["epsilon"], strict=True):
        alone = bb.escape_times(PACKING, bb.Forward(), epsilon, runs=9, executor="lanes", workers=1)
        assert (point.times == alone.times).all()
        assert alone.batched_share == 1


@pytest.mark.slow
def test_metropolis_makes_the_same_runs_on_a_device_as_on_a_core(two_devices):
    on_device, on_core = (
        bb.escape_times(
            PACKING, bb.MetropolisCross(0.015), "1e-4", runs=10, workers=1, executor=name
        )
        for name in ("lanes", "auto")
    )
    assert "accelerator" in on_device.platform.keys() - on_core.platform.keys()
    assert on_device.batched_share == 1
    assert on_core.batched_share > 0
    assert (on_device.times == on_core.times).all()
    assert (on_device.disks == on_core.disks).all()


@pytest.mark.slow
def test_a_gridlock_on_a_device_has_its_ring(two_devices):
    options = {"runs": 20, "max_steps": 10**5, "executor": "lanes"}
    result = bb.escape_times(bb.construct(core="boro"), bb.Newtonian(), "1e-29", **options)
    assert any(result.rings)
    assert all(status == "gridlocked" for status in result.status[list(map(bool, result.rings))])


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
        device.accelerators()


@pytest.mark.parametrize("seed", range(10))
def test_stacks_hold_each_run_once_and_keep_to_their_shape(seed):
    random, shape = np.random.default_rng(seed), Shape(chunks=4, runs=10)
    work = [
        Chunk(n, n % 6, range(*np.sort(random.choice(200, 2, replace=False)))) for n in range(9)
    ]
    found = [[] for _ in work]
    for stack in chunks.stacks_of(work, shape):
        assert len(stack.chunks) <= shape.chunks
        for number, job, runs in stack.chunks:
            assert (job, len(runs) <= shape.runs) == (number % 6, True)
            found[number] += runs
    assert found == [list(chunk.runs) for chunk in work]


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_jobs_share_a_stack_exactly_if_they_share_a_kernel():
    algorithms = [
        *(bb.Straight(time, turn) for time in (0.1, 0.2) for turn in (None, 30, 40, "random")),
        *(bb.Newtonian(time, refresh) for time in (None, 1) for refresh in (0, 0.1, 0.2)),
        *(bb.Forward(), bb.Reflective(), bb.MetropolisCross(0.01), bb.MetropolisCross(0.5)),
    ]
    job = escape_job(PACKING, bb.Forward(), "1e-3", EscapeSettings(executor="lanes"))
    jobs = [replace(job, algorithm=algorithm) for algorithm in algorithms]
    jobs += [jobs[0].changed(**own) for own in ({"gamma": 2}, {"moved": 1}, {"moved": 2})]
    groups = chunks.groups_for_device([Chunk(n, job, [0]) for n, job in enumerate(jobs)])
    with jax.enable_x64():
        kernels = [
            [jax.tree.structure(problem_for(p.job, places.DEVICE)) for p in g] for g in groups
        ]
    assert sorted(chunk.number for group in groups for chunk in group) == list(range(len(jobs)))
    assert all(len(set(group)) == 1 for group in kernels)
    assert len({group[0] for group in kernels}) == len(groups)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        *(
            (a, {})
            for a in (bb.Newtonian(2, 0.1), bb.Newtonian(), bb.Straight(0.3), bb.Reflective(1))
        ),
        *((a, {}) for a in (bb.MetropolisSquare(0.015), bb.MetropolisGlobal())),
        (bb.Forward(), {"gamma": 0.7}),
        (bb.Forward(), {"moved": 3}),
    ],
    ids=repr,
)
def test_every_kind_of_chain_keeps_its_distribution_on_a_device(two_devices, algorithm, options):
    side, alone = (
        bb.escape_times(PACKING, algorithm, "1e-3", runs=200, seed=seed, executor=name, **options)
        for seed, name in enumerate(["lanes", "loop"])
    )
    assert "accelerator" in side.platform
    assert side.batched_share == 1
    assert stats.ks_2samp(side.times, alone.times).pvalue > ALPHA


@pytest.mark.slow
def test_a_dask_worker_offers_its_devices_as_a_resource(two_devices, tmp_path):
    from distributed import LocalCluster

    spec = {"runs": 30, "series": [{"algorithm": "forward", "epsilon": ["1e-3"]}]}
    options = {"n_workers": 1, "processes": False, "dashboard_address": None}
    for name, resources in {"with": {devices.RESOURCE: 1}, "without": {}}.items():
        with LocalCluster(resources=resources, **options) as cluster:
            result = bb.run_sweep(spec, tmp_path / name, scheduler=cluster)
        assert ("accelerator" in result.provenance["platforms"][0]) == bool(resources)
        assert len(result.points[0].times) == 30


@pytest.mark.parametrize("algorithm", [bb.Newtonian(1, 0.1), bb.MetropolisCross(0.01)], ids=repr)
def test_whole_runs_lower_for_cuda_in_doubles(algorithm):
    job = escape_job(PACKING, algorithm, "1e-10")
    with jax.enable_x64():
        traced = device.whole_runs.trace(*device.stacked(Stack(Shape(2, 8), [Chunk(0, job, [0])])))
        assert "f32" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("jax_plugins"), reason="needs the CUDA plugin")
def test_a_round_on_an_a100_has_few_launches_and_no_wait():
    script = Path(__file__).parents[2] / "experiments/benchmarks/gpu_launches.py"
    done = subprocess.run([sys.executable, script, "--json"], capture_output=True, check=True)
    for row in json.loads(done.stdout).values():
        assert row["launches"] <= 9
        assert row["waits"] == row["copies"] == 0
        assert row["bytes"] <= 8000
