"""Dask clusters inside this process, whose workers sleep instead of making runs."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bigboro_jax.escape import schedule
from bigboro_jax.escape.job import Batch
from bigboro_jax.runtime import cluster as ours
from bigboro_jax.runtime.pool import WorkerLost
from precise import InputError

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:the scheduler has no worker yet")


def sleep(seconds, runs):
    time.sleep(seconds * len(runs))
    return Batch.of(np.array(runs), np.array(["escaped"] * len(runs)), seconds * len(runs), {})


@pytest.fixture
def cluster(local_cluster, monkeypatch):
    monkeypatch.setattr(schedule, "run_batch", sleep)
    monkeypatch.setattr(ours, "worker_pool", ThreadPoolExecutor)
    monkeypatch.setattr(ours, "RECOUNT_SECONDS", 0.05)
    monkeypatch.setattr(ours, "RETRY_SECONDS", 0.05)
    return local_cluster


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def busy(cluster):
    return [worker for worker in list(cluster.workers.values()) if worker.state.executing]


def test_an_adaptive_cluster_grows_to_its_maximum(cluster):
    cluster.adapt(maximum=4, interval="100ms")
    with ours.cluster_pool(cluster) as pool:
        stream = schedule.run_jobs(pool, [(0.05, range(1000))])
        assert any(len(busy(cluster)) == 4 for _ in stream)


def test_late_workers_get_work_before_any_batch_ends(cluster, monkeypatch):
    class Busy(Exception):
        pass

    def idle():
        cluster.scale(6)  # more than the tasks that wait for them
        if len(busy(cluster)) == 6:
            raise Busy

    gate = threading.Event()
    monkeypatch.setattr(time, "gate", gate, raising=False)
    monkeypatch.setattr(schedule, "run_batch", lambda *_: time.gate.wait(60))
    cluster.scale(1)
    try:
        with ours.cluster_pool(cluster) as pool, pytest.raises(Busy):
            next(schedule.run_orders(pool, [schedule.Order(int, range(100))], idle))
    finally:
        gate.set()


def test_tasks_that_wait_are_withdrawn_from_a_client_that_stays_open(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        with ours.cluster_pool(client) as pool:
            for _ in range(5):
                pool.submit(int)
            until(lambda: len(cluster.scheduler.tasks) == 5)
        until(lambda: not cluster.scheduler.tasks)


@pytest.mark.parametrize("deaths", [2, 3])
def test_a_task_outlives_the_workers_that_dask_allows_it_but_not_any_number(cluster, deaths):
    cluster.scheduler.allowed_failures = 0
    with ours.cluster_pool(cluster) as pool:
        future = pool.submit(sleep, 0.5, [7])
        for _ in range(deaths):
            cluster.scale(1)
            until(lambda: busy(cluster))
            cluster.expire()
        cluster.scale(1)
        if deaths < ours.ATTEMPTS:
            assert future.result(60).times == [7]
        else:
            with pytest.raises(WorkerLost, match="time limits"):
                future.result(60)


def test_a_bundle_of_large_tasks_is_split_and_each_gets_its_own_answer(cluster, recwarn):
    cluster.scale(1)
    with ours.cluster_pool(cluster) as pool:
        futures = [pool.submit(len, bytes(2 * 10**6 + i)) for i in range(7)]
        assert [future.result(60) % 10 for future in futures] == list(range(7))
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


def test_an_asynchronous_client_is_refused(cluster):
    async def attempt():
        async with distributed.Client(cluster.scheduler_address, asynchronous=True) as client:
            with pytest.raises(InputError, match="asynchronous"), ours.cluster_pool(client):
                pass
            return client

    client = asyncio.run(attempt())
    with pytest.raises(InputError, match="asynchronous"), ours.cluster_pool(client):
        pass


def test_the_pool_sees_its_last_gpu_worker_leave_and_can_withdraw_a_round(cluster):
    cluster.new_spec["options"]["resources"] = {ours.RESOURCE: 1}
    with ours.cluster_pool(cluster) as pool:
        cluster.scale(1)
        until(lambda: pool.device_workers() == 1)
        cluster.expire()
        assert pool.device_workers() == 0
        future = pool.submit_to_device(int)
        until(lambda: cluster.scheduler.tasks)
        future.cancel()
        until(lambda: not cluster.scheduler.tasks)
