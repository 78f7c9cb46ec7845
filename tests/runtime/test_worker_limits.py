"""The default number of workers, on a mock of a node with 64 cores."""

import os
import sys

import pytest

from bigboro_jax.runtime import control_groups, devices, limits
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.memory import usable_memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="mocks Linux")
resource = pytest.importorskip("resource")
GB = 10**9


@pytest.fixture
def node(monkeypatch, tmp_path):
    for name in limits.CORE_COUNTS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setattr(devices, "has_plugin", lambda: False)

    def workers(membership="0::/", files=None, memory=1000 * GB, **ulimits):
        for name, text in (files or {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        if membership is not None:
            (tmp_path / "membership").write_text(membership + "\n")
        given = {getattr(resource, f"RLIMIT_{name}"): value for name, value in ulimits.items()}
        monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(control_groups, "GROUPS", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
        monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": memory, "SC_PAGE_SIZE": 1}.get)
        monkeypatch.setattr(resource, "getrlimit", lambda kind: (given.get(kind, -1), -1))
        with worker_pool() as pool:
            return pool.size

    return workers


def old_quota(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files", "workers"),
    [
        (None, {}, 64),
        ("nonsense", {}, 64),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/step/cpu.max": "200000 100000"}, 2),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/job/step", {"other/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/job/step\n0::/", old_quota("job", 200000) | old_quota("job/step", -1), 2),
        ("3:cpu,cpuacct:/docker/abc", old_quota("", 50000), 1),
        ("3:cpu:/docker/abc/inner", old_quota("", 800000) | old_quota("inner", 200000), 2),
        ("3:cpuset:/job\n2:cpu:/", old_quota("job", 200000), 64),
        ("0::/job/step", {"job/memory.max": 4 * GB, "job/step/memory.max": "max"}, 9),
        ("0::/job", {"job/memory.max": 4 * GB, "job/memory.high": 2 * GB}, 4),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": GB // 10}, 1),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": 2**63 - 4096}, 64),
        ("0::/job", {"job/pids.max": 512}, 9),
    ],
)
def test_control_groups(node, membership, files, workers):
    assert node(membership, files) == workers


def test_physical_memory_and_ulimits(node):
    assert node(memory=8 * GB) == 19
    assert node(NPROC=1024) == 19
    assert node(NOFILE=128) == 32
    assert node(NPROC=4096, NOFILE=1024) == 64


def test_a_plugin_enlarges_each_worker_and_the_devices_have_a_process(node, monkeypatch):
    monkeypatch.setattr(devices, "has_plugin", lambda: True)
    assert node(memory=8 * GB) == 9
    monkeypatch.delenv("JAX_PLATFORMS")
    assert node(memory=8 * GB) == 6


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "PYTHON_CPU_COUNT", "NSLOTS"])
def test_the_cores_that_a_job_was_granted(node, monkeypatch, name):
    for text, workers in ("4", 4), ("128", 64), ("default", 64), ("0", 64), ("", 64):
        monkeypatch.setenv(name, text)
        assert node() == workers


@pytest.mark.parametrize("system", ["darwin", "win32"])
def test_other_systems_need_no_call_of_linux(monkeypatch, tmp_path, system):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "none")
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    monkeypatch.delattr(os, "sched_getaffinity")
    if system == "win32":
        monkeypatch.delattr(os, "sysconf")
        monkeypatch.setitem(sys.modules, "resource", None)
    assert limits.usable_cores() == 1


def test_a_system_is_held_to_the_memory_of_a_group_above_its_own(node):
    node("0::/job/step", {"job/memory.max": 3 * GB, "job/step/memory.max": "max"})
    assert usable_memory() == 3 * GB
