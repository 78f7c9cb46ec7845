"""Unequal radii, and rectangular and tilted boxes."""

import itertools
import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from precise import InputError, Packing, boxes, pairs, proximity
from precise.decimals import arithmetic
from precise.units import in_radii, magnified, own_radius, with_smallest_radius

CELLS = [(9, 14), [[11, 0], [4, 9]], [[11, 0], [-37, 9]], [[40, 0], [17, 3]], [[3, 9], [8, -2]]]


def scattered(cell, disks=25, seed=0):
    random = np.random.default_rng(seed)
    xy, radii = random.uniform(-30, 30, (disks, 2)), random.uniform(0.05, 0.15, disks)
    return Packing.from_positions(xy, cell, radii)


def all_pairs(packing):
    """Rows (i, j, distance, sum of radii), by brute force."""
    shifts = np.array(list(itertools.product(range(-12, 13), repeat=2))) @ packing.float_box
    rows = []
    for i, j in itertools.combinations_with_replacement(range(packing.disks), 2):
        own = shifts[len(shifts) // 2 + 1 :] if i == j else shifts
        distances = np.hypot(*(packing.xy[j] - packing.xy[i] + own).T)
        touch = packing.float_radii[[i, j]].sum()
        rows += [(i, j, distance, touch) for distance in distances[distances < 15]]
    return np.array(sorted(rows))


def test_radii_and_box_are_always_there():
    square = Packing.from_positions([[1, 1], [4, 4]], [[7, 0], [0, 7]], [1.5, "1.50"])
    assert square == Packing.from_positions([[1, 1], [4, 4]], 7, 1.5)
    assert square.equal_disks_in_square
    assert (square.radii, square.box) == ((1.5, 1.5), ((7, 0), (0, 7)))
    mixed = Packing.from_positions([[1, 1], [4, 4]], (7, 8), np.array([1, 1.4]))
    assert (mixed.radii, mixed.box) == ((1, Decimal("1.4")), ((7, 0), (0, 8)))
    assert mixed.density == pytest.approx(np.pi * 2.96 / 56)
    assert replace(mixed, digits=5).radii == mixed.radii
    assert pickle.loads(pickle.dumps(mixed)) == mixed != square
    assert Packing.from_positions(mixed.xy, mixed.length, mixed.radius) == mixed


@pytest.mark.parametrize(
    "use",
    [
        float,
        lambda x: 2 * x,
        lambda x: x < 1,
        lambda x: x != 1,
        lambda x: f"{x:f}",
        lambda x: x.scaleb(1),
    ],
)
def test_one_radius_or_length_is_refused_where_there_is_none(use):
    mixed = scattered((9, 14))
    with pytest.raises(InputError, match="equal disks"):
        use(mixed.radius)
    with pytest.raises(InputError, match="square box"):
        use(mixed.length)


@pytest.mark.parametrize(
    ("length", "radius", "words"),
    [
        (9, [1, 3.01], "size ratio of 3.01"),
        (9, [1, 1, 1], "2 disks"),
        (9, [1, -1], "radius of disk 1"),
        ((9, 9, 9), 1, "shape"),
        ((9, 0), 1, "positive"),
        ([[9, 3], [3, 1]], 1, "no area"),
        ([[9, 3], [3]], 1, "length"),
    ],
)
def test_bad_sizes_are_refused(length, radius, words):
    with pytest.raises(InputError, match=words):
        Packing.from_positions([[1, 1], [5, 5]], length, radius)


@pytest.mark.parametrize("few", [500, 0])
@pytest.mark.parametrize("cell", CELLS)
def test_pairs_against_brute_force(cell, few, monkeypatch):
    monkeypatch.setattr(proximity, "_FEW", few)
    packing = scattered(cell, seed=few)
    fractions = packing.xy @ np.linalg.inv(packing.float_box)
    assert ((fractions >= 0) & (fractions < 1)).all()
    i, j, distance, touch = all_pairs(packing).T
    for found, wanted in (
        (pairs.close_pairs(packing, 7.3), distance <= 7.3),
        (pairs.narrow_pairs(packing, 1.1), distance - touch <= 1.1),
    ):
        rows = sorted((pair.i, pair.j, float(pair.squared) ** 0.5) for pair in found)
        np.testing.assert_allclose(rows, np.column_stack([i, j, distance])[wanted])
    assert float(pairs.closest_pair(packing).squared) == pytest.approx(distance.min() ** 2)
    assert float(pairs.smallest_gap(packing)) == pytest.approx((distance - touch).min())
    ratio = distance / touch
    assert pairs.narrowest_pair(packing, True)[:2] == (i[ratio.argmin()], j[ratio.argmin()])
    d = 2 * max(ratio[(i == k) != (j == k)].min() for k in range(packing.disks))
    assert pairs.largest_nearest_distance(in_radii(packing)) == pytest.approx(d)


@pytest.mark.parametrize("cell", CELLS)
def test_the_reduced_cell_spans_the_same_lattice(cell):
    packing = scattered(cell)
    vectors, whole = packing.reduced_cell
    assert boxes.area(vectors) == boxes.area(packing.box)
    a, b = reduced = np.array(vectors, float)
    np.testing.assert_allclose(whole @ packing.float_box, reduced, atol=1e-12)
    assert 2 * abs(a @ b) <= min(a @ a, b @ b)


@pytest.mark.parametrize("degrees", [90, 180, 270, 17, 200])
@pytest.mark.parametrize("hand", [1, -1])
def test_a_turned_square_is_a_square_again(degrees, hand):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[cos, sin], [-sin, cos]])
    xy = np.random.default_rng(1).uniform(0, 12, (9, 2))
    packing = Packing.from_positions(xy @ turn, np.diag([12, 12 * hand]) @ turn)
    assert float(packing.length) == pytest.approx(12, abs=1e-13)
    np.testing.assert_allclose(packing.xy, xy, atol=1e-13)


def test_the_unit_of_length_is_the_smallest_radius():
    xy = [[0, 0], [3, 0], [0, 4], [3, 4]]
    unit = Packing.from_positions(xy, (6, 8), [1, 2, 1, 2], digits=30)
    double = magnified(unit, Decimal(2))
    assert own_radius(double) == 2
    assert replace(in_radii(double), digits=30) == unit
    with arithmetic():
        relaxed = with_smallest_radius(unit, 1 - Decimal("1e-20"))
    assert pairs.smallest_gap(relaxed) == Decimal("3e-20")
    assert own_radius(relaxed) == 1
