"""Groups of steps that write only at their end, as on an accelerator."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.engines.fast import keys_of, problem_for, rows
from bigboro_jax.escape.job import escape_job
from bigboro_jax.kernels import batches, places, xla
from bigboro_jax.kernels.fast.caged import CagedAtOnce, block_size
from bigboro_jax.kernels.fast.side_by_side import OnTable
from bigboro_jax.system.tables import GROUP
from bigboro_jax.validation.findings import Replay
from bigboro_jax.validation.worker.replay import caged_replay

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("group", [1, 3, 8])
def test_deferred_writes_give_what_writes_at_once_give(group):
    # So few places that most are written, and read, several times in a group.
    random, lanes, size, steps = np.random.default_rng(group), 20, 5, 24
    start = random.integers(1000, size=(lanes, size))
    plan = random.integers(size, size=(lanes, steps, 4), dtype=np.uint32)

    def run(array, plan):
        def step(number, array):
            now = xla.take(plan, number)
            read = xla.take(array, now[:2])
            array = xla.put(array, now[2], (3 * read[0] + read[1]) % 1009)
            return xla.put(array, now[3], xla.take(array, now[0]) + 1)

        return xla.in_groups(steps, group, step, xla.deferred(array))

    expected = start.copy()
    for array, moves in zip(expected, plan, strict=True):
        for a, b, c, d in moves:
            array[c] = (3 * array[a] + array[b]) % 1009
            array[d] = array[a] + 1
    with xla.flat_batches():
        assert (jax.jit(jax.vmap(run))(start, plan) == expected).all()


def test_the_audit_tells_a_faulty_caged_kernel_from_a_sound_one():
    job = escape_job(PACKING, bb.Reflective(), "1e-30")
    place = places.Place((places.NARROW, places.DEVICE.kernels[0]))
    sound = problem_for(job, place)
    runs = rows(batches.start(sound.model, *keys_of(job, range(GROUP), GROUP)), ...)
    core, device = sound.tables
    faulty = replace(sound, tables=(core, replace(device, rows=device.rows * (1 + 1e-6))))
    for problem in (sound, faulty):
        caged_replay(job, problem, runs, found := Replay(GROUP))
        assert found.steps["caged"] >= GROUP * places.DEVICE_GROUP
        assert (found.fault is None) == (problem is sound)


def cosine_rule(collision, draw):
    angle, normal = jnp.arcsin(2 * draw() - 1), collision.normal
    return jnp.cos(angle) * normal + jnp.sin(angle) * normal.perpendicular()


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [
        bb.MetropolisCross(0.01),
        bb.Straight(0.03),
        bb.Forward(1e-3),
        bb.Newtonian(refresh=0.1),
        bb.Newtonian(0.5),
        bb.EventChain(cosine_rule),
    ],
)
def test_runs_have_the_same_bits_in_groups_of_any_size(algorithm):
    job = escape_job(PACKING, algorithm, "1e-8")

    def ends(group):
        problem = problem_for(job, places.Place((CagedAtOnce(group), OnTable(group))))
        runs = batches.start(problem.model, *keys_of(job, range(8), 8))
        return batches.advance(problem, runs, 30_001)

    one, many = ends(1), ends(places.DEVICE_GROUP)
    assert (many.steps > 2 * block_size(PACKING.disks)).all()
    assert jax.tree.all(jax.tree.map(np.array_equal, one, many))
