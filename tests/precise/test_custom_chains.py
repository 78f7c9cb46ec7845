import random

import pytest

from precise import construct
from precise.chains import Disks, EventChain, Rule


@pytest.mark.parametrize("factor", [1 + 2**-52, 1.01, 0.99])
def test_a_speed_that_drifts_makes_no_overlap(factor):
    def drifting(v, n, _, draw):
        twice = 2 * (v[0] * n[0] + v[1] * n[1])
        return factor * (twice * n[0] - v[0]), factor * (twice * n[1] - v[1])

    packing = construct(precision=80)
    disks = Disks(packing.positions, packing.length, "0." + "9" * 40, 240)
    chain = EventChain(disks, Rule(drifting), random.Random(1).random)
    for _ in range(2000):
        chain.step()
    speed = disks.context.hypot(*chain.velocity)
    assert abs(speed / disks.context.mpf(factor) ** 2000 - 1) < 1e-60
    assert disks.smallest_gap() > -256 * disks.resolution
