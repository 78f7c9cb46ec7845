"""Accelerators, with CPU devices standing in, whether or not the machine has a GPU."""

import importlib.util
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape import rounds, schedule
from bigboro_jax.escape.chunks import ENDED, Chunk, Shape, Stack, shape_for, stacks_of
from bigboro_jax.escape.engines import device
from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.kernels import batches, places
from bigboro_jax.runtime import devices, pool
from bigboro_jax.validation import devices as survey

cloudpickle.register_pickle_by_value(sys.modules[__name__])
PACKING = bb.construct()
ALPHA = 5e-4


@pytest.fixture(scope="module")
def two_devices():
    """Of 40 lanes each, and workers of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(devices.STAND_IN, "40")
        patch.setenv("JAX_PLATFORMS", "cpu")
        patch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
        patch.setattr(pool, "_idle", {False: [], True: []})
        yield patch
        pool.stop_idle_workers()


@pytest.fixture
def no_stand_in(monkeypatch):
    for name in devices.STAND_IN, "JAX_PLATFORMS":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pool, "_idle", {False: [], True: []})
    yield monkeypatch
    pool.stop_idle_workers()


def after_rounds(workers, job, runs, count):
    """Return the runs as so many of the shortest rounds leave them."""
    chunk = Chunk(0, job, runs)
    for _ in range(count):
        stacks = list(stacks_of([chunk], shape_for(PACKING.disks)))
        made = workers.submit_to_device(rounds.make_rounds, stacks, 0).result()[1]
        parts = (part for each in made for part in each.paused)
        chunk = chunk._replace(paused={run: p for part in parts for run, p in part.items()})
    return chunk.paused


def test_a_run_does_not_depend_on_its_lane_its_stack_or_its_rounds(two_devices, tmp_path):
    epsilons = ["1e-2", "1e-3"]
    spec = {
        "runs": 45,
        "executor": "lanes",
        "series": [{"algorithm": "forward", "epsilon": epsilons}],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "ROUND_SHARE", 0)
        patch.setattr(rounds, "SHORTEST_ROUND", 0)
        result = bb.run_sweep(spec, tmp_path / "out", workers=1)
    assert [platform["accelerator"] for platform in result.provenance["platforms"]] == ["cpu"]
    for point, epsilon in zip(result.points, epsilons, strict=True):
        alone = bb.escape_times(PACKING, bb.Forward(), epsilon, runs=9, executor="lanes", workers=1)
        assert (point.times[:9] == alone.times).all()
        assert (point.clock[:9] == alone.clock).all()
        assert alone.batched_share == 1
    assert len(pool._idle[True]) == 1


@pytest.mark.slow
def test_ctrl_c_keeps_the_first_runs_and_not_the_shortest(two_devices):
    def stop(done, total):
        if done > 100:
            raise KeyboardInterrupt

    options = {"executor": "lanes", "workers": 1}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt) as stopped:
        patch.setattr(pool, "stop_idle_workers", lambda: None)
        patch.setattr(pool.Pool, "close", lambda self: self._device_thread.shutdown())
        bb.escape_times(PACKING, bb.Forward(), "1e-2", runs=10**4, progress=stop, **options)
    kept = stopped.value.result
    whole = bb.escape_times(PACKING, bb.Forward(), "1e-2", runs=len(kept.times), **options)
    assert kept.partial
    assert (kept.times == whole.times).all()


def flush_to_zero(numbers):
    return np.where(np.abs(numbers) < 1e-38, 0, numbers)


def planted(fault, function, *arguments):
    """In the device's process, call a function while `fault` spoils what each stack makes."""
    from bigboro_jax.escape.engines.device import Lanes

    def advance(lanes, seconds, sound=Lanes.advance):
        seconds, runs = sound(lanes, seconds), lanes.runs
        lanes.runs = replace(runs, space=jax.tree.map(fault, runs.space))
        return seconds

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lanes, "advance", advance)
        return function(*arguments)


def plant(monkeypatch, fault):
    def submit(self, *task, sound=pool.Pool.submit_to_device):
        return sound(self, planted, fault, *task)

    monkeypatch.setattr(pool.Pool, "submit_to_device", submit)


def test_devices_finds_a_fault_that_shows_only_at_the_smallest_epsilon(
    two_devices, bigboro, monkeypatch
):
    monkeypatch.setattr(survey, "built_in", lambda: [bb.Forward()])
    monkeypatch.setattr(survey, "EPSILONS", survey.EPSILONS[1:])
    monkeypatch.setattr(survey, "BUDGET", 2**10)
    plant(monkeypatch, flush_to_zero)
    found = bigboro("devices", "--json", "--workers=1")
    assert found.status == 1
    assert [d.keys() for d in found.json["devices"]] == [{"name", "agrees", "speeds"}] * 2
    assert [d["agrees"] for d in found.json["devices"]] == [False, False]
    assert found.json["devices"][0]["speeds"].keys() == found.json["core"].keys() == {"forward"}
    assert all("at ε = 1e-300" in notice for notice in found.json["notices"])
    for words in (
        "`caged` departs",
        "`table` departs",
        "`all pairs` departs",
        "displacements differ",
    ):
        assert words in found.err


@pytest.mark.slow
def test_devices_passes_sound_devices_for_every_algorithm(two_devices, bigboro):
    found = bigboro("devices", "--json")
    assert (found.status, found.json["notices"]) == (0, [])
    assert found.json["core"].keys() == bb.algorithms.BUILT_IN.keys()
    for each in found.json["devices"]:
        assert each["agrees"]
        assert each["speeds"].keys() == found.json["core"].keys() - {"molecular-dynamics"}


@pytest.mark.slow
def test_devices_times_a_core_where_there_is_no_accelerator(no_stand_in, bigboro):
    no_stand_in.setenv("JAX_PLATFORMS", "cpu")
    no_stand_in.setattr(survey, "built_in", lambda: [bb.Forward()])
    found = bigboro("devices")
    assert found.status == 0
    assert "No accelerator" in found.out
    assert float(found.out.split()[-1]) > 0


@pytest.mark.slow
def test_auto_gives_a_fast_device_its_share_and_says_so(two_devices, monkeypatch, tmp_path):
    def take(self, group):  # as if the trial had found it fast
        return min(self.waiting.count // 2, 80)

    bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=1, executor="lanes")  # compiles
    monkeypatch.setattr(rounds.Rounds, "_wanted", take)
    shared = bb.escape_times(PACKING, bb.Forward(), "1e-10", runs=1500, workers=1)
    assert (shared.platform["accelerator"], shared.platform["shared_with"]) == ("cpu", "cpu")
    loop = bb.escape_times(PACKING, bb.Forward(), "1e-10", runs=500, seed=2, executor="loop")
    assert "accelerator" not in loop.platform
    assert stats.ks_2samp(shared.times, loop.times).pvalue > ALPHA


@pytest.mark.slow
def test_metropolis_makes_the_same_runs_wherever_they_pass_to_a_core(two_devices):
    job, runs = escape_job(PACKING, bb.MetropolisCross(0.015), "1e-4"), range(10)
    with pool.worker_pool(1) as workers:
        alone = workers.submit(schedule.run_batch, job, runs).result()
        for count in 1, 50:
            paused = after_rounds(workers, job, runs, count)
            mixed = workers.submit(schedule.run_paused, job, runs, paused).result()
            assert (mixed.times == alone.times).all()
            assert (mixed.disks == alone.disks).all()
            assert mixed.batched > alone.batched
    lanes = bb.escape_times(PACKING, job.algorithm, "1e-4", runs=10, workers=1, executor="lanes")
    assert (lanes.times == alone.times).all()


@pytest.mark.slow
def test_the_search_for_a_trap_goes_on_across_rounds_and_on_a_core(two_devices):
    # Its last steps are too few to move many disks. Alone, they would look like a trap.
    budget = 5 * 8192 + 3
    job = escape_job(PACKING, bb.Forward(), "1e-100", EscapeSettings(max_steps=budget))
    with pool.worker_pool(1) as workers:
        paused = after_rounds(workers, job, range(5), 4)
        assert all(run.watched and run.stage != ENDED for run in paused.values())
        batch = workers.submit(schedule.run_paused, job, range(5), paused).result()
        blind = {run: item._replace(watched=None) for run, item in paused.items()}
        misled = workers.submit(schedule.run_paused, job, range(5), blind).result()
    assert set(misled.status) == {"gridlocked"}
    assert (batch.times.tolist(), set(batch.status)) == ([budget] * 5, {"budget"})


@pytest.mark.slow
def test_an_error_on_the_device_is_named_and_its_process_replaced(two_devices, monkeypatch):
    def exhausted(numbers):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory\nand a long dump")

    plant(monkeypatch, exhausted)
    with pytest.raises(OSError, match=r"failed \(RESOURCE_EXHAUSTED: Out of memory\)\. With"):
        bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=1, executor="lanes")
    assert not pool._idle[True]


@pytest.mark.slow
def test_a_gridlock_on_a_device_has_its_ring(two_devices):
    options = {"runs": 20, "max_steps": 10**5, "executor": "lanes"}
    result = bb.escape_times(bb.construct(core="boro"), bb.Newtonian(), "1e-29", **options)
    assert any(result.rings)
    assert all(status == "gridlocked" for status in result.status[list(map(bool, result.rings))])


@pytest.mark.filterwarnings("ignore:not trusted")
@pytest.mark.slow
def test_only_the_device_worker_may_open_a_device(no_stand_in):
    no_stand_in.setenv("JAX_PLATFORMS", "absent")
    assert bb.run(bb.Lattice(9, 0.5), bb.Forward(), steps=100, workers=1).steps == 100
    assert not pool._idle[True]
    with pytest.warns(bb.Notice, match="cannot open its device.*absent.*stay on the CPU"):
        result = bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=1, executor="lanes")
    assert result.platform["device"] == "cpu"


def test_a_plugin_that_cannot_start_is_reported_with_its_cause(tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    broken = "def initialize():\n    raise RuntimeError('the driver is too old')\n"
    (tmp_path / "jax_plugins/broken.py").write_text(broken)
    program = f"import sys; sys.path.append({str(tmp_path)!r}); import {device.__name__} as d; "
    environment = os.environ | {"JAX_PLATFORMS": "cpu", devices.STAND_IN: ""}
    command = sys.executable, "-c", program + "d.accelerators()"
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert "NoDevice: JAX cannot open its device (the driver is too old)." in done.stderr


def test_only_a_lack_of_doubles_is_reported_as_that():
    with pytest.raises(devices.NoDevice, match="TPU v5 has no float64"):
        device.check(SimpleNamespace(platform="tpu", device_kind="TPU v5"))
    with jax.enable_x64(False), pytest.raises(devices.NoDevice, match="cpu has no float64"):
        device.check(jax.devices("cpu")[0])
    with jax.enable_x64(), pytest.raises(devices.NoDevice, match=r"H100 failed its first sum \(."):
        device.check(SimpleNamespace(platform="gpu", device_kind="H100"))


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_jobs_share_a_stack_exactly_if_they_share_a_kernel():
    algorithms = [
        *(bb.Straight(time, turn) for time in (0.1, 0.2) for turn in (None, 30, 40, "random")),
        *(bb.Newtonian(time, refresh) for time in (None, 1) for refresh in (0, 0.1, 0.2)),
        *(bb.Forward(), bb.Reflective(), bb.MetropolisCross(0.01), bb.MetropolisCross(0.5)),
        *(bb.HeatBath(delta) for delta in (0.01, 0.1, 1)),
    ]
    job = escape_job(PACKING, bb.Forward(), "1e-3", EscapeSettings(executor="lanes"))
    jobs = [replace(job, algorithm=algorithm) for algorithm in algorithms]
    jobs += [jobs[0].changed(**own) for own in ({"gamma": 2}, {"moved": 1}, {"moved": 2})]
    keys = set(map(rounds.kernel_key, jobs))
    groups = [[job for job in jobs if rounds.kernel_key(job) == key] for key in keys]
    with jax.enable_x64():
        kernels = [[jax.tree.structure(problem_for(j, places.DEVICE)) for j in g] for g in groups]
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

    spec = {
        "runs": 30,
        "executor": "lanes",
        "series": [{"algorithm": "forward", "epsilon": ["1e-3"]}],
    }
    options = {"n_workers": 1, "processes": False, "dashboard_address": None}
    for name, resources in {"with": {devices.RESOURCE: 1}, "without": {}}.items():
        with LocalCluster(resources=resources, **options) as cluster:
            result = bb.run_sweep(spec, tmp_path / name, scheduler=cluster)
        assert ("accelerator" in result.provenance["platforms"][0]) == bool(resources)
        assert len(result.points[0].times) == 30


@pytest.mark.parametrize("algorithm", [bb.Newtonian(1, 0.1), bb.MetropolisCross(0.01)], ids=repr)
def test_turns_lower_for_cuda_in_doubles(algorithm):
    job = escape_job(PACKING, algorithm, "1e-10")
    with jax.enable_x64():
        problems, *keys = device.stacked(Stack(Shape(2, 8), [Chunk(0, job, [0])]))
        runs = jax.eval_shape(jax.vmap(batches.start), problems.model, *keys)
        for kernel in problems.kernels:
            traced = device.take_turn.trace(problems.stage(kernel), runs, keys[-1])
            assert "f32" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("jax_plugins"), reason="needs the CUDA plugin")
@pytest.mark.parametrize("gpu", ["A100", "H100"])
def test_a_turn_on_a_gpu_has_few_launches_and_no_wait(gpu):
    script = Path(__file__).parents[2] / "experiments/benchmarks/gpu_launches.py"
    command = [sys.executable, script, "--json", "--gpu", gpu]
    done = subprocess.run(command, capture_output=True, check=True)
    for name, row in json.loads(done.stdout).items():
        deferred = name != "heat-bath"
        assert row["kernels"].get("caged", row["launches"]) <= 2 or not deferred
        assert row["launches"] <= (4 if deferred else 9)
        assert row["waits"] == row["copies"] == 0
        assert row["bytes"] <= 12_000
