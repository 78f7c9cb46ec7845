"""The reference chains, against hand-worked cases and a search over all pairs and images."""

import itertools
import random
from fractions import Fraction

import mpmath
import pytest

import precise
from precise import InputError
from precise.chains import (
    Disks,
    EventChain,
    Metropolis,
    State,
)
from precise.chains.channel import _first_entry

KINDS = ["straight", "reflective", "forward", "newtonian"]
BITS = 160
mp = mpmath.MPContext()
mp.prec = 400
ROUNDING = mp.mpf(2) ** (30 - BITS)

BOXES = {
    "two disks, one cell": ([(0, 0), ("1.6", "1.6")], "3.2"),
    "four disks, loose": ([(0, 0), (3, 0), (0, 3), (3, 3)], 6),
    "on cell boundaries": ([(4 * i, 4 * j) for i in range(3) for j in range(3)], 12),
    "dense": ([(2.1 * i + j % 2, 2.1 * j) for i in range(4) for j in range(4)], 8.4),
    "cluster in a large box": ([(2.01 * i - 2, 2.01 * j) for i in range(3) for j in range(2)], 21),
}


@pytest.fixture(scope="module")
def packing():
    return precise.construct(core="kahle", layers=5, phi="0.7")


def relaxed(packing, epsilon, bits=BITS):
    return Disks(packing.positions, packing.length, 1 - Fraction(epsilon), bits)


def draws(*values):
    """A `draw` that fails if it is called too often. `.left` shows if too seldom."""

    def draw():
        return draw.left.pop(0)

    draw.left = list(values)
    return draw


def points(disks):
    return [mp.mpc(x, y) for x, y in disks.positions]


def close(vector, expected):
    return abs(mp.mpc(*vector) - expected) < ROUNDING


def torus_distance(a, b, length):
    d, length = a - b, mp.mpf(length)
    return abs(d - length * mp.mpc(mp.nint(d.real / length), mp.nint(d.imag / length)))


def nearest_distances(disks):
    at = points(disks)
    return [min(torus_distance(a, b, disks.length) for b in at if b is not a) for a in at]


def first_collision(at, length, active, v, horizon):
    """(time, target) for unit radius, by trying every image along the line of flight."""
    hits = [(mp.inf, None)]
    stops = [
        complex(at[active] + v * t) for t in mp.linspace(0, horizon, 2 + int(horizon * abs(v)))
    ]
    for other in set(range(len(at))) - {active}:
        offsets = [(stop - complex(at[other])) / float(length) for stop in stops]
        images = {
            (round(d.real) + i, round(d.imag) + j)
            for d in offsets
            for i, j in itertools.product((-1, 0, 1), repeat=2)
        }
        for image in images:
            r = (at[other] + mp.mpc(*image) * length - at[active]) * abs(v) / v
            if r.real > 0 and abs(r.imag) < 2:
                hits.append(((r.real - mp.sqrt(4 - r.imag**2)) / abs(v), other))
    return min(hits)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("box", BOXES)
def test_events_match_a_search_over_all_images(box, kind):
    disks, draw = Disks(*BOXES[box], 1, BITS), random.Random(1).random
    disks.rattle("0.001", draw)
    chain = EventChain(disks, kind, draw, 40, "random" if kind == "straight" else None)
    for _ in range(25):
        before, v, to_end = points(disks), mp.mpc(*chain.velocity), chain.time_to_end
        event = chain.step()
        time, target = first_collision(before, disks.length, event.active, v, event.time + 1)
        assert event.target == (target if time < to_end else None)
        assert abs(event.time - min(time, to_end)) < ROUNDING
        before[event.active] += v * event.time
        for expected, found in zip(before, points(disks), strict=True):
            assert torus_distance(expected, found, disks.length) < ROUNDING
    distances = nearest_distances(disks)
    assert abs(disks.max_nearest_distance() - max(distances)) < ROUNDING
    assert abs(disks.smallest_gap() - (min(distances) ** 2 - 4)) < ROUNDING
    assert disks.has_isolated_disk(max(distances) - ROUNDING)
    assert not disks.has_isolated_disk(max(distances) + ROUNDING)


@pytest.mark.parametrize(("kind", "delta"), [("cross", 0.25), ("square", 0.25), ("square", 30)])
@pytest.mark.parametrize("box", BOXES)
def test_trials_match_a_search_over_all_pairs(box, kind, delta):
    disks, twin = Disks(*BOXES[box], 1, BITS), random.Random(2).random
    chain, at = Metropolis(disks, kind, delta, random.Random(2).random), points(disks)
    for _ in range(150):
        disk, a = int(twin() * len(at)), 2 * mp.mpf(twin()) - 1
        along_an_axis = 2 * a + 1 if a < 0 else (2 * a - 1) * 1j
        move = mp.mpc(a, 2 * mp.mpf(twin()) - 1) if kind == "square" else along_an_axis
        to = at[disk] + delta * move
        others = at[:disk] + at[disk + 1 :]
        free = all(torus_distance(to, other, disks.length) >= 2 for other in others)
        assert chain.step() == (disk, free)
        at[disk] = to if free else at[disk]
    for expected, found in zip(at, points(disks), strict=True):
        assert torus_distance(expected, found, disks.length) < ROUNDING


def oblique(kind, draw, **options):
    """Disk 0 flies along +x for 3.4, and then touches disk 1 with n = (0.8, 0.6)."""
    disks = Disks([(5, 5), (10, "6.2")], 20, 1, BITS)
    state = State(0, (1, 0), [(9, 9), (0, -1)])
    chain = EventChain(disks, kind, draw, state=state, **options)
    event = chain.step()
    assert event[:2] == (0, 1) and abs(event.time - mp.mpf("3.4")) < ROUNDING
    assert chain.active == 1 and not draw.left
    return chain


def test_collision_rules():
    n = mp.mpc("0.8", "0.6")
    assert close(oblique("straight", draws()).velocity, 1)
    assert close(oblique("reflective", draws()).velocity, mp.mpc("0.28", "0.96"))
    assert close(oblique("forward", draws(0.5)).velocity, n * mp.expjpi(mp.mpf(1) / 6))
    chain = oblique("newtonian", draws())
    assert close(chain.velocities[0], mp.mpc("-0.12", "-0.84"))
    assert close(chain.velocity, mp.mpc("1.12", "-0.16"))


def test_head_on_forward_collision_turns_clockwise():
    disks = Disks([(5, 5), (10, 5)], 20, 1, BITS)
    chain = EventChain(disks, "forward", draws(0.5), state=State(0, (1, 0)))
    chain.step()
    assert close(chain.velocity, mp.expjpi(-mp.mpf(1) / 6))


def test_refresh_always_draws_and_redraws_the_stopped_disk():
    kept = oblique("newtonian", draws(0.25, 0.5, 0.25), refresh=0.25)
    assert close(kept.velocities[0], mp.mpc("-0.12", "-0.84"))
    redrawn = oblique("newtonian", draws(0.125, 0.5, 0.25), refresh=0.25)
    assert close(redrawn.velocities[0], 1j * mp.sqrt(mp.ln2))
    assert redrawn.velocity == kept.velocity


@pytest.mark.parametrize(
    ("kind", "turn", "values", "half_turns"),
    [
        ("straight", None, [0.1, 0.6, 0.1], [0, 0.5, 0]),
        ("straight", 135, [0.1, 0.6, 0.1], [0, 0.75, 1.5]),
        ("straight", "random", [0.1, 0.6, 0.125, 0.1, 0.75], [0, 0.25, 1.5]),
        ("reflective", None, [0.1, 0.25, 0.6, 0.125, 0.1, 0.75], [0.5, 0.25, 1.5]),
        ("forward", None, [0.1, 0.25, 0.6, 0.125, 0.1, 0.75], [0.5, 0.25, 1.5]),
    ],
)
def test_chain_starts(kind, turn, values, half_turns):
    draw = draws(*values)
    chain = EventChain(Disks([(5, 5), (15, 15)], 20, 1, BITS), kind, draw, 0.5, turn)
    for index, (active, angle) in enumerate(zip([0, 1, 0], half_turns, strict=True)):
        if index:
            assert chain.step() == (1 - active, None, 0.5)
        assert chain.active == active and close(chain.velocity, mp.expjpi(angle))
    assert not draw.left


def test_newtonian_start_and_rattle_use_their_draws_in_order():
    disks = Disks([(5, 5), (15, 15), (5, 15)], 20, 1, BITS)
    disks.rattle(0, draws())
    disks.rattle(2, draws(0.25, 0.25, 0.0625, 0.5, 0.0, 0.7))
    assert disks.positions == [(5, 6), (14.5, 15), (5, 15)]
    pairs = [(0.1, 0.2), (0.3, 0.4), (0.5, 0.9)]
    chain = EventChain(disks, "newtonian", draws(0.5, *itertools.chain(*pairs)))
    drawn = [mp.sqrt(-2 * mp.ln(1 - mp.mpf(a))) * mp.expjpi(2 * b) for a, b in pairs]
    shifted = [v - sum(drawn) / 3 for v in drawn]
    for found, v in zip(chain.velocities, shifted, strict=True):
        assert close(found, v * mp.sqrt(3) / mp.norm(shifted))
    assert chain.velocity == chain.velocities[1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_chain_continues_from_its_public_state(packing, kind):
    disks = relaxed(packing, "1e-20")
    chain = EventChain(disks, kind, random.Random(3).random, "3e-19")
    for _ in range(50):
        chain.step()
    state = State(chain.active, chain.velocity, chain.velocities, chain.time_to_end)
    copy = Disks(disks.positions, disks.length, disks.radius, BITS)
    twin_draw = random.Random(3)
    twin_draw.setstate(chain._draw.__self__.getstate())
    twin = EventChain(copy, kind, twin_draw.random, "3e-19", state=state)
    assert [twin.step() for _ in range(200)] == [chain.step() for _ in range(200)]
    assert 0 < chain.time_to_end <= mp.mpf("3.1e-19")
    assert disks.smallest_gap() > -ROUNDING


def test_sampling_does_not_change_the_trajectory():
    sampled, plain = (
        EventChain(Disks(*BOXES["dense"], 1, BITS), "forward", random.Random(4).random, "0.7")
        for _ in range(2)
    )
    assert all(sampled.advance("0.03") for _ in range(100))
    assert plain.advance(3)
    assert sampled.events == plain.events > 10
    for found, expected in zip(sampled.disks.positions, points(plain.disks), strict=True):
        assert abs(mp.mpc(*found) - expected) < 1e-30


@pytest.mark.parametrize(("chain_time", "time", "chains"), [("0.1", 2, 20), (0.1, 0.3, 3)])
def test_a_sample_comes_before_a_coinciding_chain_end(chain_time, time, chains):
    disks = Disks(*BOXES["dense"], 1, 64)
    chain = EventChain(disks, "straight", random.Random(5).random, chain_time)
    for sample in range(1, 30):
        chain.advance(time)
        assert chain.time_to_end == 0
        assert chain.velocity == ((1, 0) if sample * chains % 2 else (0, 1))


def test_first_entry_matches_counting():
    rng = random.Random(6)
    for _ in range(2000):
        period, width = rng.randint(1, 60), rng.randint(0, 6)
        start, stride = rng.randint(-99, 99), rng.randint(-99, 99)
        entries = (k for k in range(period) if (start + k * stride) % period <= width)
        assert _first_entry(*map(Fraction, (start, stride, period, width))) == next(entries, None)


@pytest.mark.parametrize("velocity", [(1, 0.01), (-0.013, -1), (-1, 1.02), (0.505, -1)])
def test_flights_of_many_laps(velocity):
    place = {1: (5, 5), -0.013: (5, 5), -1: (2, 8), 0.505: (0, 15)}[velocity[0]]
    length = 30 if velocity[0] == 0.505 else 20
    disks = Disks([(0, 0), place], length, 1, BITS)
    before = points(disks)
    event = EventChain(disks, "straight", draws(), state=State(0, velocity)).step()
    assert event.time > 6 * length
    time, _ = first_collision(before, length, 0, mp.mpc(*velocity), event.time + 1)
    assert abs(event.time - time) < ROUNDING


@pytest.mark.parametrize(
    ("other", "velocity"), [((5, 5), (1, 0)), ((5, 2), (1, 0)), ((0, 5), (1, 1))]
)
def test_empty_channels_do_not_hang(other, velocity):
    def chain(chain_time=None):
        disks = Disks([(0, 0), other], 10, 1, BITS)
        return EventChain(disks, "straight", draws(0.0), chain_time, state=State(0, velocity))

    with pytest.raises(InputError, match="empty channel"):
        chain().step()
    long = chain(10**30 + 3)
    assert long.step() == (0, None, 10**30 + 3)
    assert abs(long.disks.position(0)[0] - 3) < 1e-15
