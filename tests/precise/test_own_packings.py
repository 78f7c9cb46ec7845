"""Packings from arrays, and their refinement without a recipe."""

import decimal
import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bigboro_jax as bb
from precise import InputError, Notice, Packing, construct, refine
from precise.contacts import contacts, deficit_angle
from precise.decimals import arithmetic, parse_any_size, unit
from precise.elimination import solve
from precise.units import in_radii

pytestmark = pytest.mark.filterwarnings("error")
STANDARD = construct()
SIDE = float(STANDARD.length)
KAHLE = [(1, 1), (1, -1), (-1, 1), (-1, -1), (1 + 3**0.5, 0), (0, 1 + 3**0.5)], 2 + 2 * 3**0.5


def disguised(xy, length, radius, seed=0, kind=float):
    """In other units, another order and another origin."""
    random = np.random.default_rng(seed)
    moved = (random.permutation(np.array(xy)) + random.uniform(-0.5, 0.5, 2) * length) * radius
    return Packing.from_positions(moved.astype(kind), float(length) * radius, radius)


def moves(rough, fine):
    with arithmetic():
        pairs = zip(fine.positions, rough.positions, strict=True)
        apart = [a - b for p, q in pairs for a, b in zip(p, q, strict=True)]
        return np.array([x.remainder_near(fine.length) for x in apart], dtype=float)


def check_refined(rough, digits):
    fine = refine(rough, digits)
    assert (fine.digits, fine.radius, fine.recipe) == (digits, rough.radius, None)
    assert sorted(p[:2] for p in contacts(fine)) == sorted(p[:2] for p in contacts(rough))
    assert max(pair.gap(fine.radius).copy_abs() for pair in contacts(fine)) < 3 * unit(digits)
    assert np.abs(moves(rough, fine)).max() < rough.tolerance
    return fine


@pytest.mark.parametrize(
    ("xy", "digits"),
    [
        (STANDARD.xy, 14),
        (STANDARD.xy.tolist(), 14),
        (STANDARD.xy - SIDE / 2, 14),
        (STANDARD.xy.astype(np.float32), 5),
        (STANDARD.xy.round(8), 8),
    ],
)
def test_an_array_is_trusted_to_its_own_digits(xy, digits):
    packing = Packing.from_positions(xy, SIDE)
    assert (packing.digits, len(contacts(packing))) == (digits, 164)
    assert all(0 <= x < packing.length for point in packing.positions for x in point)


def test_text_keeps_every_digit_and_short_numbers_are_exact():
    text = [(str(x), str(y)) for x, y in STANDARD.positions]
    assert Packing.from_positions(text, STANDARD.length) == replace(STANDARD, recipe=None)
    assert Packing.from_positions(text, SIDE).digits == 14
    assert Packing.from_positions(text, SIDE, digits=9).digits == 9
    assert Packing.from_positions([[0, 0], [2.0, 0]], 4).digits == 1000
    assert not contacts(Packing.from_positions([[0.001, 0.001], [2.002, 0.001]], 9))
    assert len(contacts(Packing.from_positions([[0, 0], [1, 1]], 2, 0.5**0.5))) == 4


def test_the_constructor_takes_an_array_too():
    assert Packing(STANDARD.xy, SIDE, 14) == Packing.from_positions(STANDARD.xy, SIDE)
    with pytest.raises(InputError, match="overlap"):
        contacts(Packing(STANDARD.xy, 25.45, 14))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((4, 3)), 9), r"shape \(4, 3\)"),
        ((np.zeros((0, 2)), 9), "shape"),
        (("packing.txt", 9), "shape"),
        (([[1, 1], [3]], 9), "differ in length"),
        (([[1, 1], [3, np.nan]], 9), "y of disk 1"),
        (([[1j, 1]], 9), "x of disk 0"),
        ((np.ma.masked_equal([[1, 2]], 2), 9), "masked"),
        (([[1, 1]], -9), "length"),
        (([[1, 1]], (9, 8, 7)), "shape"),
        (([[1, 1]], 9, 0), "radius"),
    ],
)
def test_bad_arrays_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        Packing.from_positions(*arguments)
    with pytest.raises(InputError, match=message):
        Packing(*arguments[:2], 14, *arguments[2:])


@pytest.mark.parametrize("radius", [1, 0.5, 1 / SIDE, 3.7e-9, 1234.5])
def test_refining_doubles_in_any_units_and_order(radius):
    rough = disguised(STANDARD.xy, SIDE, radius)
    with decimal.localcontext(prec=3, traps=[decimal.Inexact]):
        fine = check_refined(rough, 60)
    assert len(contacts(fine)) == 164
    assert float(deficit_angle(fine)) == pytest.approx(float(deficit_angle(STANDARD)), rel=1e-10)


def test_refining_single_precision_and_to_many_digits():
    check_refined(disguised(STANDARD.xy, SIDE, 1, kind=np.float32), 200)


def test_the_refined_packing_is_the_nearest():
    rough = disguised(STANDARD.xy, SIDE, 1)
    fine = refine(rough, 40)
    pairs = contacts(rough)
    slopes = np.zeros((len(pairs), 193))
    for row, (i, j, *vector) in enumerate(pairs):
        vector = np.array(vector, dtype=float)
        slopes[row, 2 * i : 2 * i + 2], slopes[row, 2 * j : 2 * j + 2] = -vector / 2, vector / 2
        slopes[row, -1] = np.rint((vector - rough.xy[j] + rough.xy[i]) / SIDE) @ vector / 2
    shortest = np.linalg.pinv(slopes) @ [-float(pair.gap(rough.radius)) for pair in pairs]
    found = np.append(moves(rough, fine), float(fine.length - rough.length))
    np.testing.assert_allclose(found, shortest, atol=1e-9 * np.abs(shortest).max(), rtol=0)


def test_redundant_contacts_fix_the_box():
    fine = check_refined(disguised(*KAHLE, 1), 100)
    with arithmetic(120):
        assert abs(fine.length - 2 - 2 * Decimal(3).sqrt()) < unit(100)


@pytest.mark.parametrize("seed", range(3))
def test_straight_rows_make_the_equations_singular(seed):
    xy = 2.0 * np.array(list(np.ndindex(4, 4)))
    xy += np.random.default_rng(seed).uniform(-2e-15, 2e-15, xy.shape)
    assert len(contacts(check_refined(disguised(xy, 8, math.pi, seed), 60))) == 32


def test_a_radius_that_is_already_relaxed_is_kept():
    fine = refine(Packing.from_positions(STANDARD.xy, SIDE, "0.999"), 50)
    assert fine.radius == Decimal("0.999")
    assert len(contacts(replace(fine, radius=Decimal(1)))) == 164


def test_equations_without_a_solution_are_refused():
    # A triangular lattice of 7 by 8 has the sides 14 and 13.86. With two places it seems square.
    xy = [(2 * i + j % 2, 1.75 * j) for i in range(7) for j in range(8)]
    with pytest.raises(InputError, match=r"168 contacts .* no solution"):
        refine(Packing.from_positions(xy, 14, 1.004, digits=2), 50)


def test_what_cannot_be_refined_or_is_in_doubt():
    with pytest.raises(InputError, match=r"no contacts to solve: its smallest gap is 0\.0"):
        refine(Packing.from_positions(STANDARD.xy * 1.01, SIDE * 1.01), 50)
    with pytest.raises(InputError, match="overlap by"):
        refine(Packing.from_positions(STANDARD.xy, 25.45), 50)
    with pytest.raises(InputError, match="10000"):
        refine(Packing.from_positions(STANDARD.xy, SIDE), 10**9)
    with pytest.warns(Notice, match="do not hold 2 of its disks"):
        check_refined(Packing.from_positions([[0, 0], [2**0.5, 2**0.5]], 9), 50)
    nearly = [[0, 0], [2, 0], [4, 0], [6, 0], [0, 2.00001]]
    with pytest.warns(Notice, match="do not hold"), pytest.warns(Notice, match="1 gaps"):
        refine(Packing.from_positions(nearly, 8, digits=6), 50)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_elimination_against_numpy(seed):
    random = np.random.default_rng(seed)
    half = random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.08)
    matrix, right = half @ half.T + np.eye(30), random.normal(size=30)
    rows = [{n: Decimal(x) for n, x in enumerate(row) if x} for row in matrix.tolist()]
    with arithmetic(30):
        found = solve(rows, list(map(Decimal, right.tolist())))
    np.testing.assert_allclose(np.array(found, float), np.linalg.solve(matrix, right), atol=1e-13)


def test_remembered_answers_tell_sources_and_radii_apart():
    half = Packing.from_positions([[0, 0], [1, 0]], 9, 0.5)
    assert [in_radii(replace(half, source=name)).source for name in "aba"] == list("aba")
    assert [in_radii(replace(half, radius=r)).length for r in (0.5, 0.25)] == [18, 36]
    assert in_radii(half) is in_radii(replace(half))


def test_a_notebook_shows_the_disks_with_their_images():
    picture = ElementTree.fromstring(Packing.from_positions([[0, 1], [5, 8]], 10)._repr_svg_())
    circles = [
        [float(c.get(key)) for key in ("cx", "cy", "r")] for c in picture.findall(".//{*}circle")
    ]
    assert sorted(circles) == [[0, 324, 36], [180, 72, 36], [360, 324, 36]]
    assert Packing(((Decimal(1), Decimal(1)),) * 20_001, Decimal(9), 9)._repr_svg_() is None


@pytest.mark.parametrize("factor", ["2.5", "4", "0.37", "1234.5", "0.123456789", "1000"])
def test_exact_arithmetic_adds_no_trusted_places(factor):
    with arithmetic():
        xy = np.array(STANDARD.positions) * Decimal(factor)
        packing = Packing.from_positions(xy, STANDARD.length * Decimal(factor), float(factor))
    assert len(contacts(packing)) == 164
    assert 48 <= packing.digits + Decimal(factor).adjusted() <= 50


@pytest.mark.parametrize("radius", ["1." + "0" * 29 + "1", "0." + "9" * 30])
def test_a_slightly_wrong_radius_is_not_taken_for_rounding(radius):
    assert Packing.from_positions(STANDARD.positions, STANDARD.length, radius).digits == 50


def test_fractions_are_exact():
    third = Fraction(1, 3)
    for start in (third, Fraction(1, 8), Fraction(0)):
        xy = [(start + 2 * i * third, start) for i in range(3)]
        packing = Packing.from_positions(xy, Fraction(2), third)
        assert packing.digits >= 1000
        assert len(contacts(packing)) == 3
    assert construct(phi=Fraction(7, 10), layers=Fraction(5)) == STANDARD
    assert parse_any_size(Fraction(1, 2**300), "") == Decimal(2.0**-300)


@pytest.mark.parametrize(
    ("given", "remedy"),
    [("a.txt", "read_packing"), (Path("a"), "read_packing"), (STANDARD.xy, "from_pos"), (None, "")],
)
def test_what_is_no_packing_is_refused(given, remedy):
    calls = bb.inspect, bb.escape_modes, bb.critical_range, contacts, deficit_angle
    for call in (*calls, lambda x: refine(x, 20), lambda x: bb.constraint_graph(x, 0.1)):
        with pytest.raises(InputError, match=f"is not a packing.*{remedy}"):
            call(given)
