"""The reference chains for unequal disks in any box, against a search over all pairs and images."""

import itertools
import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from precise import InputError
from precise.chains import Disks, EventChain, Metropolis, State

KINDS = ["straight", "reflective", "forward", "newtonian"]
BITS = 200
mp = mpmath.MPContext()
mp.prec = 300
ROUNDING = mp.mpf(2) ** (40 - BITS)
BOXES = [
    [(11, 0), (0, 11)],
    [(30, 0), (0, 6.5)],
    [(12, 0), (5.5, 10)],
    [(19, 0), (-16, 7)],
    [(-9, 13), (14, 6)],
    [(7, 0), (3, 6.5)],
]


def images(box, offset, reach):
    """Every periodic image of a vector that is shorter than `reach`, and some more."""
    inverse = np.linalg.inv(np.array(box, float))
    centre = np.rint(np.array([offset.real, offset.imag], float) @ inverse).astype(int)
    spans = np.ceil(reach * np.hypot(*inverse) + 0.5).astype(int)
    a, b = (complex(*row) for row in box)
    ranges = (range(c - span, c + span + 1) for c, span in zip(centre, spans, strict=True))
    for m, n in itertools.product(*ranges):
        if abs(complex(offset) - m * a - n * b) < reach + 1e-6:
            yield offset - int(m) * mp.mpc(a) - int(n) * mp.mpc(b)


def distance(box, p, q):
    return min(map(abs, images(box, p - q, 17)))


def mixture(box, seed, attempts=40):
    """Points and radii from 1 to 3, by random sequential addition."""
    rng, at, radii = random.Random(seed), [], []
    while len(at) < 2 or (attempts := attempts - 1) > 0:
        radius = rng.choice([1, 1.375, 1 + 2 * rng.random()]) if at else 3
        radius = radius if len(at) != 1 else 1
        point = mp.mpc(rng.uniform(-30, 30), rng.uniform(-30, 30))
        if all(distance(box, point, p) > radius + r for p, r in zip(at, radii, strict=True)):
            at.append(point)
            radii.append(mp.mpf(radius))
    return at, radii


def disks_of(box, at, radii):
    return Disks([(p.real, p.imag) for p in at], box, radii, BITS)


def points(disks):
    return [mp.mpc(x, y) for x, y in disks.positions]


def first_collision(box, at, radii, active, v, horizon):
    hits = [(mp.inf, None)]
    for other in set(range(len(at))) - {active}:
        contact = radii[active] + radii[other]
        for start in range(0, int(horizon * abs(v)) + 10, 10):
            ahead = v / abs(v) * start
            for image in images(box, at[other] - at[active] - ahead, 12):
                r = (image + ahead) * abs(v) / v
                if r.real > 0 and abs(r.imag) < contact:
                    hits.append(((r.real - mp.sqrt(contact**2 - r.imag**2)) / abs(v), other))
    return min(hits)


def check_measurements(box, disks, radii):
    at, disk_numbers = points(disks), range(len(radii))
    pairs = {
        (i, j): (distance(box, at[i], at[j]), radii[i] + radii[j])
        for i, j in itertools.permutations(disk_numbers, 2)
    }
    ratios = [min(2 * r / s for (k, _), (r, s) in pairs.items() if k == i) for i in disk_numbers]
    assert abs(disks.max_nearest_distance() - max(ratios)) < ROUNDING
    assert abs(ratios[disks.loneliest()] - max(ratios)) < ROUNDING
    assert disks.has_isolated_disk(max(ratios) - ROUNDING)
    assert not disks.has_isolated_disk(max(ratios) + ROUNDING)
    assert abs(disks.smallest_gap() - min(r * r - s * s for r, s in pairs.values())) < ROUNDING
    apart = at[0] - at[1] + 7 * mp.mpc(*box[1])
    assert (
        abs(abs(mp.mpc(*disks.shortest_image(apart.real, apart.imag))) - pairs[0, 1][0]) < ROUNDING
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("box", BOXES)
def test_events_match_a_search_over_all_images(box, kind):
    at, radii = mixture(box, KINDS.index(kind))
    disks, turn = disks_of(box, at, radii), "random" if kind == "straight" else None
    chain = EventChain(disks, kind, random.Random(1).random, 20, turn)
    for _ in range(20):
        before, v, to_end = points(disks), mp.mpc(*chain.velocity), chain.time_to_end
        event = chain.step()
        time, target = first_collision(box, before, radii, event.active, v, event.time + 1)
        assert event.target == (target if time < to_end else None)
        assert abs(event.time - min(time, to_end)) < ROUNDING
        moved = points(disks)[event.active]
        assert distance(box, before[event.active] + v * event.time, moved) < ROUNDING
    check_measurements(box, disks, radii)


@pytest.mark.parametrize("delta", [0.5, 40])
@pytest.mark.parametrize("box", BOXES)
def test_trials_match_a_search_over_all_pairs(box, delta):
    (at, radii), twin = mixture(box, 5), random.Random(2).random
    disks = disks_of(box, at, radii)
    chain = Metropolis(disks, "square", delta, random.Random(2).random)
    for _ in range(80):
        disk = int(twin() * len(at))
        to = at[disk] + delta * mp.mpc(2 * mp.mpf(twin()) - 1, 2 * mp.mpf(twin()) - 1)
        others = set(range(len(at))) - {disk}
        free = all(distance(box, to, at[j]) >= radii[disk] + radii[j] for j in others)
        assert chain.step() == (disk, free)
        at[disk] = to if free else at[disk]
    assert all(distance(box, p, q) < ROUNDING for p, q in zip(at, points(disks), strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_measurements_in_dilute_boxes(seed):
    box = [(23, 0), (seed - 6, 20)]
    at, radii = mixture(box, seed, attempts=seed)
    check_measurements(box, disks_of(box, at, radii), radii)


@pytest.mark.parametrize("seed", range(6))
def test_labels_orientation_scale_and_cell_vectors_change_nothing(seed):
    rng, box = random.Random(seed), BOXES[seed]
    at, radii = mixture(box, seed)
    order = rng.sample(range(len(at)), len(at))
    factor = mp.expjpi(2 * rng.random()) * rng.choice([1e-30, 0.7, 1e20])
    a, b = (mp.mpc(*row) * factor for row in box)
    a += rng.randint(-999, 999) * b
    b += rng.randint(-9, 9) * a
    other_box = [(z.real, z.imag) for z in (b, a)]
    other = disks_of(
        other_box, [at[i] * factor for i in order], [radii[i] * abs(factor) for i in order]
    )
    v = mp.mpc(0.6, 0.7)
    first, second = (
        EventChain(disks, "reflective", None, state=State(active, (w.real, w.imag)))
        for disks, active, w in [
            (disks_of(box, at, radii), 0, v),
            (other, order.index(0), v * factor),
        ]
    )
    for _ in range(25):
        one, two = first.step(), second.step()
        assert one.target == order[two.target] and abs(one.time - two.time) < 1e-20
    assert (
        abs(other.max_nearest_distance() / abs(factor) - first.disks.max_nearest_distance()) < 1e-20
    )


@pytest.mark.parametrize("box", [[(20, 0), (7, 18)], [(-9, 23), (24, 6)], [(40, 0), (-3, 14)]])
@pytest.mark.parametrize(("m", "n"), [(1, 0), (0, -1), (-1, 1)])
def test_channels_in_tilted_boxes(box, m, n):
    a, b = (mp.mpc(*row) for row in box)
    along, radii = m * a + n * b, [mp.mpf(1), mp.mpf(2.5)]
    at = [mp.mpc(0), (a if n else b) / 2 + along * 0.375]

    def chain(v, chain_time=None):
        state = State(0, (v.real, v.imag))
        return EventChain(
            disks_of(box, at, radii), "straight", lambda: 0.0, chain_time, state=state
        )

    with pytest.raises(InputError, match="empty channel"):
        chain(along).step()
    long = chain(along, 10**30 + Fraction(1, 4))
    assert long.step().target is None
    assert distance(box, points(long.disks)[0], along / 4) < 1e-20
    for angle in (0.003, -0.004):
        v = along * mp.expj(angle)
        event = chain(v).step()
        assert event.time * abs(v) > 5 * math.sqrt(abs((a * b.conjugate()).imag))
        time, _ = first_collision(box, at, radii, 0, v, event.time + 1)
        assert abs(event.time - time) < ROUNDING


@pytest.mark.parametrize(
    "box", [pytest.param([(9, 0), (4, 8.5)], marks=pytest.mark.slow), [(12, 0), (0, 8.25)]]
)
def test_two_disks_have_their_exact_pressure(box):
    """βPV/N is the mean of the chain's advance, jumps to the targets included, over its length."""
    disks, length = Disks([(0, 0), (4.5, 4)], box, [1, 3], 64), 5
    chain, advances = EventChain(disks, "straight", random.Random(1).random, length, "random"), []
    for _ in range(20_000):
        (vx, vy), advance = chain.velocity, length
        while (event := chain.step()).target is not None:
            (x, y), (x0, y0) = disks.position(event.target), disks.position(event.active)
            dx, dy = disks.shortest_image(x - x0, y - y0)
            advance += float(dx * vx + dy * vy)
        advances.append(advance / length)
    blocks, area = np.reshape(advances, (50, -1)).mean(axis=1), box[0][0] * box[1][1]
    exact, error = (1 + area / (area - math.pi * 4**2)) / 2, blocks.std(ddof=1) / math.sqrt(50)
    assert abs(blocks.mean() - exact) < 4 * error < 0.05 * exact


@pytest.mark.parametrize(
    ("length", "radius", "words"),
    [
        ([(10, 0), (20, 0)], 1, "parallel"),
        ([10, 10, 10], 1, "not a box"),
        ([(10, 0), 10], 1, "not a box"),
        ((10, -1), 1, "must be positive"),
        ([(10, 0), (9, 2)], [1, 1.2], "do not fit"),
        (10, [1, 1, 1], "2 radii, not 3"),
        (10, [1, 0], "must be positive"),
    ],
)
def test_refusals(length, radius, words):
    with pytest.raises(InputError, match=words):
        Disks([(0, 0), (3, 0)], length, radius, 64)


def test_one_length_and_one_radius_exist_only_where_they_describe_the_system():
    square = Disks([(0, 0), (3, 0)], [(10, 0), (30, 10)], [1, 1], 64)
    assert (square.length, square.radius) == (10, 1)
    other = Disks([(0, 0), (3, 0)], (10, 11), [1, 2.5], 64)
    assert (other.box, other.radii) == (((10, 0), (0, 11)), [1, 2.5])
    for name in "length", "radius":
        with pytest.raises(InputError, match=f"no single {name}"):
            getattr(other, name)
    with pytest.raises(InputError, match="overlap"):
        other.refuse_overlap()


@pytest.mark.parametrize("box", BOXES)
def test_displacements_add_up_the_flights_and_the_moves(box):
    def pair():
        return Disks([(0, 0), (3, 2)], box, [1, "1.4"], BITS)

    def check(disks, expected):
        assert max(map(abs, expected)) > 20
        for found, wanted in zip(disks.displacements, expected, strict=True):
            assert abs(mp.mpc(*found) - wanted) < 1000 * ROUNDING
        assert abs(disks.farthest_moved()[1] - abs(expected[0] - expected[1]) / 2) < 1000 * ROUNDING

    # The last direction is nearly that of a cell vector, so that the disk flies along a channel.
    for state in None, State(0, (box[0][0], box[0][1] + 1e-3)):
        disks, expected = pair(), [0, 0]
        if state:
            expected[1] = mp.mpc(*box[1]) / 2 - mp.mpc(3, 2)
            disks.displace(1, expected[1].real, expected[1].imag)
        chain = EventChain(disks, "forward", random.Random(0).random, state=state)
        for _ in range(100):
            velocity, event = mp.mpc(*chain.velocity), chain.step()
            expected[event.active] += velocity * event.time
        check(disks, expected)
    disks, expected, twin = pair(), [0, 0], random.Random(0).random
    chain = Metropolis(disks, "square", 40, random.Random(0).random)
    for _ in range(50):
        trial, (_, a, b) = chain.step(), (2 * mp.mpf(twin()) - 1 for _ in range(3))
        expected[trial.disk] += trial.accepted * 40 * mp.mpc(a, b)
    check(disks, expected)
