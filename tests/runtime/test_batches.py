"""How runs are cut into batches, on a pool that answers at once."""

from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

from bigboro_jax.escape.schedule import Order, Pace, run_orders


def pool(size, window):
    def submit(_, job, runs):
        future = Future()
        future.set_result(SimpleNamespace(seconds=0.001 * len(runs), lanes=0, job=job, notices=()))
        return future

    return SimpleNamespace(
        size=size, window=window, task_seconds=0.25, submit=submit, device_workers=int
    )


@pytest.mark.parametrize("seed", range(10))
def test_each_run_is_made_once_and_each_job_when_its_turn_comes(seed):
    random, made = np.random.default_rng(seed), []
    spans = np.sort(random.integers(0, 3000, (8, 2)))
    orders = [Order(lambda i=i: made.append(i) or i, range(*span)) for i, span in enumerate(spans)]
    found = [[] for _ in orders]
    for number, runs, batch in run_orders(pool(random.integers(9), random.integers(1, 40)), orders):
        assert batch.job == number
        assert any(found) or len(made) < len(orders)
        found[number] += runs
    assert [sorted(runs) for runs in found] == [list(order.runs) for order in orders]
    assert made == [i for i, order in enumerate(orders) if order.runs]


def test_more_workers_than_runs_a_point_still_get_full_batches():
    orders = [Order(int, range(8, 208), Pace(100, 0.1)) for _ in range(1000)]
    sizes = [len(runs) for _, runs, _ in run_orders(pool(256, 256), orders)]
    assert sizes[:400] == [200] * 400
    assert sizes[-256:] == [1] * 256  # and finish together


def test_batches_fill_whole_vectors_unless_runs_are_few_or_very_long():
    def size(seconds_a_run, share):
        return Pace(done=1, seconds=seconds_a_run, lanes=16).batch_size(0.25, share)

    assert [size(0.02, share) for share in (1000, 144, 143, 50, 7, 5)] == [128, 128, 143, 50, 16, 3]
    assert [size(seconds, 1000) for seconds in (1.2, 100, 1000)] == [32, 16, 1]


def test_a_batch_in_lockstep_ends_with_a_group():
    pace = Pace(done=1, seconds=0.02, lanes=32)
    assert pace.batch(range(1, 1000), 0.25, 999) == range(1, 128)
    assert pace.batch(range(1, 100), 0.25, 99) == range(1, 100)
