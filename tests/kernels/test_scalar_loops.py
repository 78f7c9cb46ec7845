"""The shortcuts of escape runs on a CPU change no result, and stay in force."""

import re
import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.engines.fast import keys_of, problem_for
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.kernels import batches, driver, escape
from bigboro_jax.kernels.fast.one_by_one import OnCells, OnLists
from bigboro_jax.kernels.neighbours import lists
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.state import Status
from bigboro_jax.numbers import streams
from bigboro_jax.runtime.pool import worker_pool

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def begun(job, kernel):
    problem = problem_for(job)
    model, space = kernel.surroundings(problem.only(kernel), Vec(*np.zeros((2, problem.disks))))
    key = streams.keys(job.settings.seed, [0])[0]
    return jax.device_put((model, problem.goal, jax.jit(driver.start)(model, space, key)))


def stretch(model, goal, state):
    return escape.sampled(model, goal, driver.stretch(model, state, goal.budget))


def to_the_budget(job, kernel):
    """The last state of one run, and how many of its inner loops passed over a sample."""
    model, goal, first = begun(job, kernel)

    def proceed(carry):
        state, resume = model.dynamics.leap(stretch(model, goal, carry[0]), goal.budget, carry[1])
        return state, resume, carry[2] + (state.steps - carry[0].steps > model.sampling)

    zero = np.int64(0)
    last = jax.lax.while_loop(lambda c: c[0].status == Status.RUNNING, proceed, (first, zero, zero))
    return jax.device_get(last[::2])


@pytest.mark.slow
def test_passing_over_rejected_trials_leaves_the_run_as_it_was():
    # More disks than a block has trials, so that samples and blocks are out of step.
    packing = bb.construct(layers=16)
    job = escape_job(
        packing, bb.MetropolisSquare(1e-7), "1e-11", EscapeSettings(seed=3, max_steps=1_000_003)
    )
    (ours, leaps), (theirs, none) = (
        in_worker(to_the_budget, job, way) for way in (OnLists(), OnCells())
    )
    assert leaps > 10
    assert none == 0
    assert ours.steps == theirs.steps == 1_000_003
    assert (ours.to_sample, ours.stream.counter) == (theirs.to_sample, theirs.stream.counter)
    assert np.count_nonzero(theirs.space.u.x) > 10
    assert np.allclose(ours.space.u.x, theirs.space.u.x, rtol=0, atol=1e-22)
    assert np.allclose(ours.space.u.y, theirs.space.u.y, rtol=0, atol=1e-22)


def stretches(job, count):
    """The state after each inner loop of one run, carried on past its escape."""
    model, goal, *states = begun(job, OnLists())
    goal, proceed = replace(goal, gap=np.float64(np.inf)), jax.jit(stretch)
    for _ in range(count):
        states.append(proceed(model, goal, states[-1]))
    return jax.device_get(states[1:])


@pytest.mark.parametrize(
    ("algorithm", "loops"),
    [
        # With so long a move, an inner loop makes only a few trials.
        pytest.param(bb.MetropolisSquare(0.07), 10_000, marks=pytest.mark.slow),
        (bb.Straight(0.4), 1500),
    ],
    ids=repr,
)
def test_no_unlisted_disk_comes_nearer_than_the_skin_says(algorithm, loops):
    start = bb.run(bb.Lattice(96, 0.7), bb.Forward(), steps=5000).final()
    job = escape_job(start, algorithm, "1e-2", EscapeSettings(sampling_time=3))
    states, length = in_worker(stretches, job, loops), job.start.length
    assert sum(state.space.stale for state in states) > 2
    for space in (state.space for state in states):
        xy = job.start.xy + np.stack([space.u.x, space.u.y], axis=1)
        apart = xy - xy[:, None]
        distance = np.linalg.norm(apart - length * np.rint(apart / length), axis=2)
        np.fill_diagonal(distance, np.inf)
        assert distance.min() > 2 * 0.99 - 1e-12
        np.put_along_axis(distance, space.neighbours.astype(int), np.inf, axis=1)
        assert distance.min() > 2.2 + max(space.path_left, 0) - 1e-12


def test_no_two_disks_of_a_stretch_get_more_trials_than_the_slack_allows():
    rng, affordable, beyond = np.random.default_rng(0), jax.jit(lists.affordable), 0
    for disks in rng.integers(2, 200, 300):
        chosen, moves = rng.integers(disks, size=96, dtype=np.uint32), rng.uniform(1, 40)
        count = int(affordable(96.0, chosen, moves))
        assert np.sort(np.bincount(chosen[:count]))[-2:].sum() <= moves
        assert count >= int(moves)
        beyond += count > moves
    assert beyond > 100


def optimised_hlo(job):
    problem = problem_for(job)
    runs = batches.start(problem.model, *keys_of(job, [0], 128))
    return batches.run_stage.lower(problem.stage(OnLists()), runs).compile().as_text()


@pytest.mark.parametrize(
    "algorithm", [bb.MetropolisCross(0.01), bb.Straight(0.1), bb.Newtonian()], ids=repr
)
def test_a_loop_that_moves_a_disk_copies_no_array(algorithm):
    hlo = in_worker(optimised_hlo, escape_job(bb.construct(), algorithm, "1e-10"))
    moving = [
        part
        for part in hlo.split("\n\n")
        if re.search(r"update-slice\S* = f64\[96\]\S* fusion", part)
    ]
    assert moving
    assert not any(re.search(r"\[96\S* copy\(", part) for part in moving)
