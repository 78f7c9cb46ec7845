"""`until`, `moved` and `observe` in escape runs."""

import json
import sys
import threading
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest

import bigboro_jax as bb
from precise.units import magnified

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
FEW = {"runs": 4, "workers": 1}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def farthest(view):
    return jnp.linalg.norm(view.displacements - view.displacements.mean(axis=0), axis=1).max()


def beyond(distance):
    return lambda view: farthest(view) > distance


def isolated(view):
    """The paper's criterion, from the positions of all pairs."""
    apart, length = view.positions[:, None] - view.positions, view.box[0, 0]
    squares = ((apart - length * jnp.rint(apart / length)) ** 2).sum(axis=-1)
    return (squares + 99 * jnp.eye(len(squares))).min(axis=1).max() > 2.2**2


def opened(view):
    """It reads every array of the view."""
    inside = (view.positions >= 0).all() & (view.positions < view.box[0, 0]).all()
    return inside & (view.gaps.max() > 0.2 * view.radii[0]) & (abs(view.displacements).max() > 0.1)


@pytest.mark.parametrize(
    ("algorithm", "epsilon"),
    [
        slow(bb.Forward(), "1e-8"),
        slow(bb.Straight(0.1), "1e-5"),
        slow(bb.Newtonian(2), "1e-5"),
        slow(bb.MetropolisCross(0.015), "1e-4"),
        slow(bb.MetropolisGlobal(), "1e-2"),
    ],
    ids=repr,
)
def test_moved_is_the_criterion_that_it_stands_for(algorithm, epsilon):
    times = partial(bb.escape_times, PACKING, algorithm, epsilon, executor="loop", **FEW)
    built_in = times(moved=0.5)
    assert built_in.escaped.all()
    own = times(until=beyond(0.5))
    assert built_in.times.tolist() == own.times.tolist()
    np.testing.assert_array_equal(built_in.clock, own.clock)
    assert (times(moved=40).times > built_in.times).all()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.Forward(), bb.MetropolisCross(0.015)], ids=repr)
def test_until_can_restate_the_papers_criterion(algorithm):
    times = partial(bb.escape_times, PACKING, algorithm, "1e-3", executor="loop", **FEW)
    own, papers = times(until=isolated), times()
    assert (own.times == papers.times).all() and (own.disks == papers.disks).all()


@pytest.mark.slow
@pytest.mark.parametrize("criterion", [{"moved": 0.6}, {"until": beyond(0.6)}], ids=list)
def test_metropolis_in_lockstep_stops_at_the_same_samples(criterion):
    times = partial(bb.escape_times, PACKING, bb.MetropolisCross(0.015), "1e-4", workers=1)
    together, alone = times(runs=32, **criterion), times(runs=3, **criterion)
    assert together.batched_share > 0 and alone.batched_share == 0
    assert together.times[:3].tolist() == alone.times.tolist()


@pytest.mark.parametrize(
    ("algorithm", "criterion"),
    [
        (bb.Forward(), {"moved": 0.3}),
        slow(bb.Forward(), {"until": opened}),
        slow(bb.MetropolisSquare(0.1), {"moved": 0.3}),
        slow(bb.MetropolisSquare(0.1), {"until": opened}),
    ],
)
def test_the_precise_engine_makes_the_same_short_runs(algorithm, criterion):
    times = partial(bb.escape_times, PACKING, algorithm, "0.01", executor="auto", **FEW | criterion)
    fast, precise = times(), times(engine="precise")
    assert fast.escaped.all()
    assert (fast.times == precise.times).all() and (fast.disks == precise.disks).all()


def test_the_precise_engine_shows_a_view_in_the_users_units():
    times = partial(
        bb.escape_times, algorithm=bb.Forward(), epsilon="0.01", engine="precise", **FEW
    )
    large = magnified(PACKING, Decimal(8))
    assert (times(large, until=beyond(2.4)).times == times(PACKING, moved=0.3).times).all()
    assert (times(large, until=opened).times == times(PACKING, until=opened).times).all()


@pytest.mark.parametrize("engine", [slow("fast"), "precise"])
def test_a_disk_can_move_further_than_the_box_is_wide(engine):
    pair = bb.Packing.from_positions([[1, 1], [5, 4]], 9)
    options = {"engine": engine, "moved": 40, "max_steps": 10**5, "sampling_time": 5}
    assert bb.escape_times(pair, bb.Forward(), "0.1", **FEW, **options).escaped.all()


@pytest.mark.parametrize("engine", ["fast", "precise"])
@pytest.mark.parametrize(
    ("until", "words"),
    [
        (lambda view: view.gaps > 0.1, r"one true or false, not bool of shape \(164,\)"),
        (lambda view: view.gaps.max(), "not float64 of shape"),
        (lambda view: None, "not None"),
        (lambda view: True if view.gaps.max() > 1 else 0, "cannot trace.*jnp.where"),
        (lambda view: np.asarray(view.gaps).max() > 1, "cannot trace.*jax.numpy"),
        (lambda view: view.velocities.max() > 1, "velocities.*has displacements"),
        (lambda: True, "cannot trace.*argument"),
        (partial(lambda lock, view: True, threading.Lock()), "cannot be sent"),
        (0.5, "must be a function"),
    ],
)
def test_a_bad_criterion_is_refused_before_any_run(engine, until, words):
    def progress(*_):
        raise AssertionError("a run was made")

    with pytest.raises(bb.InputError, match=words):
        bb.escape_times(
            PACKING, bb.Forward(), "1e-3", engine=engine, until=until, progress=progress, **FEW
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"moved": float("nan")}, "moved"),
        ({"moved": -1}, "must be positive"),
        ({"moved": 1, "until": opened}, "Give one"),
        ({"moved": 1, "gamma": 0.2}, "gamma belongs"),
        ({"moved": 1, "engine": "rejection-free"}, "cannot test `moved`"),
        (
            {"until": lambda view: jnp.linalg.eigvalsh(view.box)[0] > 1, "engine": "precise"},
            "`until` uses the JAX operation 'eigh'",
        ),
    ],
)
def test_settings_that_cannot_work_are_refused(options, words):
    with pytest.raises(bb.InputError, match=words):
        bb.escape_times(PACKING, bb.MetropolisCross(0.01), "1e-3", **FEW, **options)


@pytest.mark.parametrize("engine", [slow("fast"), "precise"])
def test_a_comparison_with_nan_is_false(engine):
    def never(view):
        return jnp.log(-1 - view.radii[0]) < 1

    options = {"engine": engine, "until": never, "max_steps": 100}
    result = bb.escape_times(PACKING, bb.Forward(), "0.01", **FEW, **options)
    assert (result.status == "budget").all()


def test_a_criterion_is_part_of_the_settings(bigboro):
    def settings(until):
        options = {"engine": "precise", "until": until, "max_steps": 1}
        return bb.escape_times(PACKING, bb.Forward(), "0.01", **FEW, **options).settings

    first, again, other = (settings(beyond(distance)) for distance in (1, 1, 2))
    assert json.loads(json.dumps(first)) == again != other
    flags = "--algorithm forward --epsilon 0.01 --runs 4 --workers 1 --moved 0.3"
    found = bigboro("escape", *flags.split(), "--json").json
    assert found["settings"]["moved"] == 0.3
    same = bb.escape_times(PACKING, bb.Forward(), "0.01", moved=0.3, **FEW)
    assert found["times"] == same.times.tolist() and "moved=0.3" in str(same)


@pytest.mark.parametrize("engine", [slow("fast"), "precise"])
def test_a_film_ends_where_the_criterion_is_met(engine):
    options = {"engine": engine, "until": beyond(0.5)}
    film = bb.watch(PACKING, bb.Forward(), "0.01", frames=3, **options)
    assert film.time == bb.escape_times(PACKING, bb.Forward(), "0.01", **FEW, **options).times[0]
    last = film.displacements[-1]
    assert np.linalg.norm(last - last.mean(axis=0), axis=1).max() > 0.5


class Extremes(NamedTuple):
    narrowest: float
    widest: float


def test_an_observable_may_be_a_pytree():
    weights = np.arange(96.0)

    def observe(view):
        return {
            "moved": farthest(view),
            "gaps": Extremes(view.gaps.min(), view.gaps.max()),
            "others": [weights @ view.displacements, (view.gaps > 0.01).sum(), 1j * view.radii[0]],
        }

    options = {"moved": 0.5, "runs": 5, "workers": 1}
    traces = bb.trace_escapes(
        PACKING, bb.Forward(), "1e-8", every=2000, bins=20, observe=observe, **options
    )
    assert (traces.times == bb.escape_times(PACKING, bb.Forward(), "1e-8", **options).times).all()
    seen, recorded = traces.observed, np.isfinite(traces.steps)
    vectors, counts, imaginary = seen["others"]
    assert vectors.shape == (5, 20, 2) and not recorded.all()
    for values in seen["moved"], *seen["gaps"], vectors[..., 0], counts, imaginary:
        assert (np.isfinite(values) == recorded).all()
    last = np.arange(5), recorded.sum(axis=1) - 1
    assert (seen["moved"][last] > 0.5).all() and (seen["moved"][:, 0] < 1e-4).all()
    assert (counts[last] > 0).all() and (imaginary[last] == 0.99999999j).all()
    assert np.nanmin(seen["gaps"].narrowest) > -1e-14


@pytest.mark.parametrize(
    ("observe", "options", "words"),
    [
        (lambda view: None, {}, "must return an array"),
        (lambda view: "text", {}, "cannot trace"),
        (lambda view: view.gaps[view.gaps > 0], {}, "cannot trace"),
        (lambda view: view, {"runs": 10**4}, "648 numbers.*GB"),
    ],
)
def test_a_bad_observable_is_refused(observe, options, words):
    with pytest.raises(bb.InputError, match=words):
        bb.trace_escapes(PACKING, bb.Forward(), "1e-3", observe=observe, workers=1, **options)


@pytest.mark.slow
def test_a_closure_is_sent_as_it_is_at_each_call():
    limits = [0.3]

    def clock():
        options = {"until": lambda view: farthest(view) > limits[0]} | FEW
        return bb.escape_times(PACKING, bb.Forward(), "1e-3", **options).clock

    short, limits[0] = clock(), 2.0
    assert (clock() > short).all()
