from decimal import Decimal

import pytest

import bigboro_jax as bb
from bigboro_jax.model import streams
from precise.chains import Disks, Metropolis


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
