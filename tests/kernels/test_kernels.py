"""The kernels in this process, as a user of the functional layer has them."""

import importlib
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape.engines.fast import keys_of, problem_for, rows
from bigboro_jax.escape.job import escape_job
from bigboro_jax.functional import markov_chain
from bigboro_jax.kernels import batches
from bigboro_jax.kernels.fast.one_by_one import OnLists
from bigboro_jax.kernels.model import frame_of
from bigboro_jax.kernels.neighbours import lists
from bigboro_jax.kernels.physics.vectors import vec
from bigboro_jax.kernels.state import Status
from bigboro_jax.numbers import streams

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
ALPHA = 5e-4


@pytest.fixture
def doubles():
    with jax.enable_x64():
        yield


def test_the_generator_is_splitmix64():
    # The first outputs for seed 1234567, from the generator's reference implementation.
    known = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423], np.uint64)
    drawn = streams.draws(np.array([1234567, streams.GOLDEN], np.uint64))
    assert [next(drawn) for _ in known] == ((known >> np.uint64(12)) * 2.0**-52).tolist()


def test_streams_are_distinct_uniform_and_uncorrelated():
    keys = np.vstack([streams.keys(seed, range(20_000)) for seed in (0, 1, 2**64 - 1)])
    assert len(set(keys[:, 1])) == len(keys)
    assert (keys[:, 1] % 2 == 1).all()
    first, second = (streams.uniform(keys[:, 0] + np.uint64(n) * keys[:, 1]) for n in (1, 2))
    assert stats.kstest(first, "uniform").pvalue > ALPHA
    assert stats.pearsonr(first, second).pvalue > ALPHA
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > ALPHA


@pytest.mark.parametrize("seed", range(4))
def test_lists_hold_every_disk_within_the_margin(doubles, seed):
    start = bb.run(bb.Lattice(96, 0.45 + 0.08 * seed), bb.Forward(), steps=5000, seed=seed).final()
    system = escape_job(start, bb.Forward(), "1e-6").start
    frame = frame_of(system, cutoff=2.2, fixed_grid=True)
    space = jax.jit(lists.Lists.refreshed)(lists.unfilled(vec(0 * system.xy), 8), frame)
    apart = system.xy - system.xy[:, None]
    apart -= system.length * np.rint(apart / system.length)
    distance = np.linalg.norm(apart, axis=2) + 99 * np.eye(96)
    listed = np.zeros((96, 96), bool)
    np.put_along_axis(listed, np.array(space.neighbours, int), True, axis=1)
    assert space.skin > 0.7
    assert distance[~listed].min() - space.skin > 2.2 - 1e-12
    nearest = np.sqrt(space.pairs.gap.min(axis=1) + 4 * system.radius**2)
    assert np.allclose(nearest, distance.min(axis=1), rtol=1e-13)


@pytest.mark.parametrize("algorithm", [bb.Newtonian(), bb.MetropolisCross(1e-30)], ids=repr)
def test_init_and_step_work_under_the_callers_jit_and_vmap(doubles, algorithm):
    chain = markov_chain(PACKING, algorithm, "1e-30")

    def walk(key):
        state = jax.lax.fori_loop(0, 300, lambda _, state: chain.step(state), chain.init(key))
        return state.steps, chain.displacements(state), chain.positions(state)

    keys = jax.random.split(jax.random.key(0), 3)
    with jax.numpy_rank_promotion("raise"):
        steps, moved, positions = jax.jit(jax.vmap(walk))(keys)
    assert (steps == 300).all()
    assert 1e-31 < abs(moved).max() < 1e-26
    assert (moved[0] != moved[1]).any()
    assert np.allclose(jax.jit(walk)(keys[2])[1], moved[2], rtol=0, atol=1e-38)
    assert np.allclose(np.sin(np.pi * (positions - PACKING.xy) / float(PACKING.length)), 0)


def test_the_functional_layer_refuses_single_precision():
    with pytest.raises(bb.InputError, match="enable_x64"):
        markov_chain(PACKING, bb.Forward(), "1e-3")


@pytest.mark.slow
def test_results_stay_right_without_the_loop_options(monkeypatch):
    tuned = bb.escape_times(PACKING, bb.Newtonian(), "1e-5", runs=1000, seed=1)
    monkeypatch.setenv("XLA_FLAGS", "--xla_disable_hlo_passes=small-while-loop-hoisting")
    plain = bb.escape_times(PACKING, bb.Newtonian(), "1e-5", runs=60, workers=1, executor="loop")
    assert stats.ks_2samp(tuned.times, plain.times).pvalue > ALPHA


def test_a_users_rule_runs_as_the_built_in_one_does():
    def mirror(collision, draw):
        v, n = collision.velocity, collision.normal
        return 2 * v.dot(n) * n - v

    own, built_in = bb.EventChain(mirror), bb.Reflective()
    first, second = (
        bb.escape_times(PACKING, a, "1e-5", runs=5, workers=1) for a in (own, built_in)
    )
    assert (first.times == second.times).all()
    assert first.batched_share == second.batched_share > 0


@pytest.mark.slow
def test_so_does_a_rule_for_disks_with_velocities():
    def elastic(collision, draw):
        v, w, n = collision.velocity, collision.target_velocity, collision.normal
        kick = (w - v).dot(n) * n
        return v + kick, w - kick

    own, built_in = bb.EventChain(elastic, disk_velocities=True), bb.Newtonian()
    first, second = (bb.escape_times(PACKING, a, "1e-5", runs=5) for a in (own, built_in))
    assert (first.times == second.times).all()
    first, second = (bb.run(bb.Lattice(72, 0.65), a, steps=1e4) for a in (own, built_in))
    assert first.pressure == second.pressure


@pytest.mark.slow
def test_a_rule_from_a_module_runs_with_the_globals_that_the_caller_set(tmp_path, monkeypatch):
    source = "from bigboro_jax import Vec\nSCALE = 1\ndef square(delta, draw):\n"
    source += "    return SCALE * delta * Vec(2 * draw() - 1, 2 * draw() - 1)\n"
    (tmp_path / "users_moves.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    moves = importlib.import_module("users_moves")
    for moves.SCALE in 2, 4:
        own, built_in = bb.Metropolis(moves.square, 0.01), bb.MetropolisSquare(moves.SCALE * 0.01)
        times = [
            bb.escape_times(PACKING, a, "1e-3", runs=3, workers=1).times for a in (own, built_in)
        ]
        assert (times[0] == times[1]).all()


@pytest.mark.slow
def test_a_users_proposal_may_jump_further_than_its_range():
    def wide(delta, draw):
        return bb.Vec(30 * delta * (2 * draw() - 1), 30 * delta * (2 * draw() - 1))

    own = bb.escape_times(PACKING, bb.Metropolis(wide, 0.01), "1e-8", runs=20)
    built_in = bb.escape_times(PACKING, bb.MetropolisSquare(0.3), "1e-8", runs=20)
    assert (own.times == built_in.times).all()


def summed_in_a_loop():
    return lambda delta, draw: bb.Vec(jax.lax.fori_loop(0, 4, lambda _, x: x + draw(), -2.0), 0.0)


@pytest.mark.parametrize(
    ("algorithm", "cause"),
    [
        (bb.EventChain(lambda collision, draw: collision.normal * np.nan), "not finite"),
        (bb.EventChain(lambda collision, draw: (1.0, 0.0)), "must return a Vec"),
        (bb.Metropolis(summed_in_a_loop(), 0.01), "calls draw.. inside a JAX loop"),
        (bb.Metropolis(lambda delta, draw: bb.Vec(delta * np.nan, 0), 0.01), "not finite"),
    ],
)
@pytest.mark.slow
def test_a_broken_rule_is_an_error_not_a_number(algorithm, cause):
    with pytest.raises(bb.InputError, match=cause):
        bb.escape_times(PACKING, algorithm, "1e-3", runs=1)
    with pytest.raises(bb.InputError, match=cause):
        bb.run(bb.Lattice(9, 0.5), algorithm, steps=100)


def test_counters_pass_32_bits(doubles):
    chain = markov_chain(bb.Lattice(9, 0.5), bb.Forward())
    state = replace(chain.init(jax.random.key(0)), steps=np.int64(2**40))
    assert jax.jit(chain.step)(state).steps == 2**40 + 1


def test_a_sample_that_is_due_when_a_run_reaches_the_lists_sees_its_present_neighbours(doubles):
    job = escape_job(PACKING, bb.Forward(), "1e-3")
    problem = problem_for(job).only(OnLists())
    runs = rows(batches.start(problem.model, *keys_of(job, [0], 1)), ...)
    # Two distant disks change places, so the configuration is still the packing.
    xy = job.system.xy
    far, u = np.hypot(*(xy - xy[0]).T).argsort()[len(xy) // 2], np.zeros((1, *xy.shape))
    u[0, [0, far]] = xy[[far, 0]] - xy[[0, far]]
    runs = replace(runs, space=replace(runs.space, u=vec(u)), to_sample=np.zeros(1))
    assert batches.advance(problem, runs, 1).status == Status.BUDGET
