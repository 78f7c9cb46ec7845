from decimal import Decimal

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.traces import free_path
from bigboro_jax.numbers import streams
from precise.chains import Disks, EventChain, Metropolis

PACKING = bb.construct()


def test_the_gap_is_right_far_beyond_the_escape():
    packing, runs, radius = bb.construct(), 24, Decimal("0.999")
    traces = bb.trace_escapes(packing, bb.MetropolisGlobal(), "1e-3", every=96, bins=1, runs=runs)
    expected = []
    for key in streams.keys(0, range(runs)):
        disks = Disks(packing.positions, packing.length, radius, 100)
        chain = Metropolis(disks, "square", disks.length / 2, streams.draws(key).__next__)
        for _ in range(96):
            chain.step()
        expected.append(float(disks.max_nearest_distance()) - 2 * float(radius))
    assert max(expected) > 2
    assert traces.gap[:, 0] == pytest.approx(expected, rel=1e-10)


CASES = [
    (bb.Forward(), "1e-8", {}),
    (bb.Forward(), "1e-8", {"executor": "loop", "rattle": "1e-8"}),
    (bb.Straight(0.1), "1e-5", {}),
    (bb.Newtonian(), "1e-10", {"sampling_time": 0.01}),
    (bb.MetropolisCross(0.02), "1e-4", {}),
    *(
        pytest.param(*case, marks=pytest.mark.slow)
        for case in [
            (bb.MetropolisSquare(0.01), "1e-4", {"executor": "lanes"}),
            (
                bb.Metropolis(lambda delta, draw: bb.Vec(draw() - 0.5, draw() - 0.5), 0.01),
                "1e-2",
                {},
            ),
            (bb.Reflective(0.5), "1e-8", {}),
            (bb.Straight(0.1, turn=30), "1e-5", {}),
            (bb.Newtonian(3, refresh=0.01), "1e-6", {}),
            (bb.Forward(), "1e-8", {"gamma": 0.6}),
        ]
    ),
]


@pytest.mark.filterwarnings("ignore::precise.Notice")
@pytest.mark.parametrize(
    ("algorithm", "epsilon", "options"), CASES, ids=lambda value: getattr(value, "name", str(value))
)
def test_a_trace_is_the_run_of_escape(algorithm, epsilon, options):
    options = options | {"runs": 10, "seed": 5}
    whole = bb.escape_times(PACKING, algorithm, epsilon, **options)
    # A budget that some of the runs reach, with marks on and off the blocks.
    for every in (int(whole.median) // 7 + 1, 1024 * (int(whole.median) // 7168 + 1)):
        traces = bb.trace_escapes(PACKING, algorithm, epsilon, every=every, bins=7, **options)
        cut = bb.escape_times(PACKING, algorithm, epsilon, max_steps=7 * every, **options)
        assert (traces.times == np.minimum(whole.times, 7 * every)).all()
        assert (traces.status == cut.status).all() and cut.escaped.any()
        assert (np.nanmax(traces.steps, axis=1) == cut.times).all()
        assert (np.nanmax(traces.gap, axis=1)[cut.escaped] > 0.2).all()
        early = bb.escape_times(PACKING, algorithm, epsilon, max_steps=2 * every, **options)
        going = ~early.escaped
        np.testing.assert_array_equal(traces.clock[going, 1], early.clock[going])


def test_a_record_after_each_event_has_the_time_of_its_flight():
    traces = bb.trace_escapes(PACKING, bb.Forward(), "1e-30", every=1, bins=300, runs=1)
    disks = Disks(PACKING.positions, PACKING.length, "0." + "9" * 30, 200)
    draw = streams.draws(streams.keys(0, [0])[0]).__next__
    disks.rattle("1e-36", draw)  # which breaks ties
    chain = EventChain(disks, "forward", draw)
    flights = [float(chain.step().time) for _ in range(10)]
    assert traces.free_path[0, :10] == pytest.approx(flights, rel=1e-6, abs=0)
    assert (traces.free_path >= 0).all()


def test_a_free_path_that_the_clock_cannot_resolve_is_unknown():
    """In a trap, or after a few disks have come loose, flights are far shorter than before."""
    clock = np.cumsum([1e-150, 1e-140, 0.1, 1e-140, 1e-16, 1e-9])
    expected = [1e-151, 1e-141, 0.01, np.nan, np.nan, 1e-10]
    np.testing.assert_allclose(free_path(10.0 * np.arange(1, 7), clock), expected, rtol=1e-6)
