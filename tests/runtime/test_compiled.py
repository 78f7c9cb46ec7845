"""The bound on a worker's compiled kernels."""

import sys

import cloudpickle
import jax
import pytest

import bigboro_jax as bb
from bigboro_jax.runtime import compiled
from bigboro_jax.runtime.pool import stop_idle_workers, worker_pool

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def in_worker(function):
    with worker_pool(1) as pool:
        return pool.submit(function).result()


def fill():
    """Put the worker at its limit, with one kernel that no job uses."""
    compiled.MOST_KERNELS = 0
    compiled.spare = jax.jit(lambda x: x + 1)
    compiled.spare(1)


def has_spare():
    return compiled.spare._cache_size() == 1


def kernels():
    return len(jax.devices()[0].client.live_executables())


@pytest.fixture(autouse=True)
def own_worker():
    stop_idle_workers()
    yield
    stop_idle_workers()


def escape(layers, seed, **options):
    packing, algorithm = bb.construct(layers=layers), bb.MetropolisCross(0.05)
    options |= {"runs": 2, "seed": seed, "workers": 1, "max_steps": 1000}
    return bb.escape_times(packing, algorithm, "1e-2", **options)


def skipping(layers, seed):
    return escape(layers, seed, engine="rejection-free")


def fluid(layers, seed):
    start = bb.Lattice(4 * layers, 0.3)
    return bb.run(start, bb.MetropolisCross(0.3), steps=1000, seed=seed, workers=1)


@pytest.mark.parametrize(
    "job", [escape, *(pytest.param(job, marks=pytest.mark.slow) for job in (skipping, fluid))]
)
def test_a_full_worker_drops_its_kernels_only_for_a_job_that_needs_new_ones(job):
    job(3, seed=0)
    in_worker(fill)
    full = in_worker(kernels)
    job(3, seed=1)
    assert in_worker(has_spare)
    job(4, seed=0)
    assert not in_worker(has_spare)
    assert in_worker(kernels) < full
