"""Whole runs of the reference chains, their precision, and what they refuse."""

import csv
import math
import os
import random
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import pytest
from scipy import stats
from test_precise_chains import BITS, KINDS, draws, mp, relaxed

import precise
from precise import InputError, Notice
from precise.chains import (
    Disks,
    EventChain,
    Metropolis,
    State,
    default_bits,
    escape_time,
    minimum_bits,
)


@pytest.fixture(scope="module")
def packing():
    return precise.construct()


def test_a_run_without_events_ends(monkeypatch):
    monkeypatch.setattr("precise.chains.escape._IDLE_SAMPLES", 500)
    chain = EventChain(Disks([(0, 0), (5, 5)], 10, 1, BITS), "straight", draws(0.0))
    with pytest.warns(Notice, match="no event"):
        assert escape_time(chain, 10, "0.1", 10**12) == ("budget", 0)


def test_escape_is_the_first_sample_beyond_the_threshold(packing):
    def start():
        return EventChain(relaxed(packing, "1e-3"), "forward", random.Random(7).random)

    chain = start()
    while chain.advance("0.1") and chain.disks.max_nearest_distance() <= mp.mpf("2.2"):
        pass
    assert escape_time(start(), "0.1", "0.1", 10**6) == ("escaped", chain.events)
    assert escape_time(start(), "0.1", "0.1", chain.events - 1) == ("budget", chain.events - 1)


def test_metropolis_samples_once_a_sweep(packing):
    def run(max_steps):
        chain = Metropolis(relaxed(packing, "1e-3"), "square", "0.3", random.Random(8).random)
        return escape_time(chain, "0.1", None, max_steps)

    status, steps = run(10**6)
    assert status == "escaped" and steps % 96 == 0
    assert run(steps) == ("escaped", steps)
    assert run(steps - 1) == ("budget", steps - 1)


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_unrelaxed_packing_gridlocks(packing, kind):
    def run(epsilon):
        disks = relaxed(packing, epsilon, minimum_bits("1e-20", packing.length))
        chain = EventChain(disks, kind, random.Random(9).random, "0.1")
        return escape_time(chain, "0.1", "0.1", 2500)

    assert run(0) == ("gridlocked", 1024)
    assert run("1e-20") == ("budget", 2500)


def test_inputs_are_rounded_once_and_wrapped():
    third = Fraction(1, 3)
    disks = Disks([(Decimal("0.1"), third - 10**30), (0.1, "-1e-99"), ("10", 7.0)], 10, 1, BITS)
    number = disks.context.mpf
    assert disks.positions == [(number("0.1"), number(1) / 3), (0.1, 0), (0, 7)]


def test_bits_grow_with_what_must_be_resolved():
    plain = minimum_bits("1e-30", 25)
    assert math.log2(25e30) + 10 < plain < default_bits("1e-30", 25)
    assert minimum_bits("1e-1030", 25) - plain == pytest.approx(1000 * math.log2(10), abs=1)
    assert minimum_bits("1e-30", 25 * 1024) == plain + 10
    assert minimum_bits("1e-30", 25, math.degrees(2.0**-70)) == plain + 70


def pair(radius=1):
    return Disks([(0, 0), (3, 0)], 10, radius, BITS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Disks([(0, 0)], 10, 1, 64), "two disks"),
        (lambda: Disks([(0, 0), (math.nan, 0)], 10, 1, 64), "finite"),
        (lambda: Disks([(0, 0), ("1e999999999", 0)], 10, 1, 64), "finite"),
        (lambda: Disks([(0, 0), (3, 0)], 10, 1, 24), "bits"),
        (lambda: pair(0), "radius must be positive"),
        (lambda: pair(6), "do not fit"),
        (lambda: pair("1e-20"), "out of range"),
        (lambda: pair().rattle(-1, draws()), "negative"),
        (lambda: Metropolis(pair(), "round", 1, draws()), "cross or square"),
        (lambda: Metropolis(pair(), "cross", 0, draws()), "delta"),
        (lambda: EventChain(pair(), "obtuse", draws()), "unknown"),
        (lambda: EventChain(pair(), "straight", draws(), 0), "chain time"),
        (lambda: EventChain(pair(), "forward", draws(), turn=10), "no turn"),
        (lambda: EventChain(pair(), "forward", draws(), refresh=0.1), "no refresh"),
        (lambda: EventChain(pair(), "newtonian", draws(), refresh=2), "probability"),
        (lambda: EventChain(pair(), "forward", draws(), state=State(0, (0, 0))), "at rest"),
        (lambda: EventChain(pair(), "newtonian", draws(), state=State(0, (1, 0))), "velocities"),
        (lambda: escape_time(Metropolis(pair(1.6), "cross", 1, draws()), 1, 1, 9), "overlap"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


FINGERPRINT = """
import random, sys, mpmath
from precise.chains import Disks, EventChain, Metropolis
mpmath.mp.prec = 20
for kind in "straight", "reflective", "forward", "newtonian", "square":
    disks = Disks([(3 * i, "%d.1" % (3 * j)) for i in range(3) for j in range(3)], 9, "1.1", 99)
    draw = random.Random(0).random
    disks.rattle("0.1", draw)
    if kind == "square":
        chain = Metropolis(disks, kind, "0.7", draw)
    else:
        extra = {"straight": {"turn": 17}, "newtonian": {"refresh": "0.3"}}.get(kind, {})
        chain = EventChain(disks, kind, draw, "9.9", **extra)
        chain.advance("7.7")
    print([chain.step() for _ in range(200)], disks.positions, disks.max_nearest_distance())
print(mpmath.mp.prec, "jax" in sys.modules, mpmath.libmp.BACKEND)
"""


def test_results_are_the_same_without_gmpy2():
    pytest.importorskip("gmpy2")
    environment = {key: value for key, value in os.environ.items() if key != "MPMATH_NOGMPY"}
    with_it, without = (
        subprocess.check_output([sys.executable, "-c", block + FINGERPRINT], env=environment)
        .decode()
        .splitlines()
        for block in ("", "import sys; sys.modules['gmpy2'] = None")
    )
    assert (with_it.pop(), without.pop()) == ("20 False gmpy", "20 False python")
    assert with_it == without


def test_the_callers_gmpy2_precision_neither_matters_nor_changes():
    gmpy2 = pytest.importorskip("gmpy2")

    def run():
        disks = Disks([(0, 0), ("5.1", 5), ("0.3", "-2.6")], "10.1", "0.9", BITS)
        chain = EventChain(disks, "newtonian", random.Random(0).random, "7.7", refresh="0.1")
        return escape_time(chain, 9, "0.3", 200), chain.step(), disks.positions

    expected = run()
    with gmpy2.context(precision=8):
        assert run() == expected
        assert gmpy2.get_context().precision == 8


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_escape_times_agree_with_bigboro(packing, reference, kind):
    with (reference / "escape_times.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["packing"], row["algorithm"]) == ("kahle_geometric_5", kind)
            and float(row["epsilon"]) == 1e-5
        ]
    chain_time = Decimal(rows[0]["chain_time"]) or None
    ours = []
    for seed in range(60):
        disks = relaxed(packing, "1e-5", 200)
        chain = EventChain(disks, kind, random.Random(seed).random, chain_time)
        ours.append(escape_time(chain, "0.1", rows[0]["sampling_time"], 10**6))
    assert {status for status, _ in ours} == {"escaped"}
    samples = [steps for _, steps in ours], [int(row["time"]) for row in rows]
    p_values = stats.ks_2samp(*samples).pvalue, stats.mannwhitneyu(*samples).pvalue
    print(kind, "Kolmogorov–Smirnov and Mann–Whitney:", *p_values)
    assert min(p_values) > 0.001
