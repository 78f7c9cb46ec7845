"""The shortcuts of escape runs on a CPU change no result, and stay in force."""

import re
import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax import streams
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.worker import loops
from bigboro_jax.escape.worker.setting import setting
from bigboro_jax.kernels import escape, metropolis
from bigboro_jax.runtime.pool import worker_pool

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def to_the_budget(job, listed):
    """The last state of one run, and how many of its stretches passed over a sample."""
    model, goal, space = setting(job, listed)

    def proceed(carry):
        run = escape.proceed(model, goal, carry[0])
        return run, carry[1] + (run.state.steps - carry[0].state.steps > model.sampling)

    first = escape.start(model, space, streams.keys(job.seed, [0])[0]), np.int64(0)
    run, leaps = jax.lax.while_loop(lambda carry: carry[0].status == escape.RUNNING, proceed, first)
    return jax.device_get((run.state, leaps))


@pytest.mark.slow
def test_passing_over_rejected_trials_leaves_the_run_as_it_was():
    # More disks than a block has trials, so that samples and blocks are out of step.
    packing = bb.construct(layers=16)
    job = escape_job(packing, bb.MetropolisSquare(1e-7), "1e-11", seed=3, max_steps=1_000_003)
    (ours, leaps), (theirs, none) = (in_worker(to_the_budget, job, way) for way in (True, False))
    assert leaps > 10
    assert none == 0
    assert ours.steps == theirs.steps == 1_000_003
    assert (ours.to_sample, ours.stream.counter) == (theirs.to_sample, theirs.stream.counter)
    assert np.count_nonzero(theirs.space.u.x) > 10
    assert np.allclose(ours.space.u.x, theirs.space.u.x, rtol=0, atol=1e-22)
    assert np.allclose(ours.space.u.y, theirs.space.u.y, rtol=0, atol=1e-22)


def stretches(job, count):
    """The state after each stretch of one run, carried on past its escape."""
    model, goal, space = jax.device_put(setting(job))
    goal, proceed = replace(goal, gap=np.float64(np.inf)), jax.jit(escape.proceed)
    runs = [jax.jit(escape.start)(model, space, streams.keys(job.seed, [0])[0])]
    for _ in range(count):
        runs.append(proceed(model, goal, runs[-1]))
    return jax.device_get([run.state for run in runs[1:]])


@pytest.mark.parametrize("algorithm", [bb.MetropolisSquare(0.07), bb.Straight(0.4)], ids=repr)
@pytest.mark.slow
def test_no_unlisted_disk_comes_nearer_than_the_slack_says(algorithm):
    start = bb.run(bb.Lattice(96, 0.7), bb.Forward(), steps=5000).final()
    job = escape_job(start, algorithm, "1e-2", seed=0, sampling_time=3)
    states, length = in_worker(stretches, job, 1500), job.start.length
    assert sum(state.space.stale for state in states) > 2
    for space in (state.space for state in states):
        xy = job.start.xy + np.stack([space.u.x, space.u.y], axis=1)
        apart = xy - xy[:, None]
        distance = np.linalg.norm(apart - length * np.rint(apart / length), axis=2)
        np.fill_diagonal(distance, np.inf)
        assert distance.min() > 2 * 0.99 - 1e-12
        np.put_along_axis(distance, space.neighbours.astype(int), np.inf, axis=1)
        assert distance.min() > 2.2 + max(space.slack, 0) - 1e-12


def test_no_two_disks_of_a_stretch_get_more_trials_than_the_slack_allows():
    rng, affordable, beyond = np.random.default_rng(0), jax.jit(metropolis._affordable), 0
    for disks in rng.integers(2, 200, 300):
        chosen, moves = rng.integers(disks, size=96, dtype=np.uint32), rng.uniform(1, 40)
        count = int(affordable(96.0, chosen, moves))
        assert np.sort(np.bincount(chosen[:count]))[-2:].sum() <= moves
        assert count >= int(moves)
        beyond += count > moves
    assert beyond > 100


def optimised_hlo(job):
    executor = loops.Loops(*setting(job))
    arguments = executor.model, executor.goal, executor.base, executor.start(streams.keys(0, [0]))
    return loops.finish_each.lower(*arguments, 1, False).compile().as_text()


@pytest.mark.parametrize(
    "algorithm", [bb.MetropolisCross(0.01), bb.Straight(0.1), bb.Newtonian()], ids=repr
)
def test_a_loop_that_moves_a_disk_copies_no_array(algorithm):
    hlo = in_worker(optimised_hlo, escape_job(bb.construct(), algorithm, "1e-10", seed=0))
    moving = [
        part
        for part in hlo.split("\n\n")
        if re.search(r"update-slice\S* = f64\[96\]\S* fusion", part)
    ]
    assert moving
    assert not any(re.search(r"\[96\S* copy\(", part) for part in moving)
