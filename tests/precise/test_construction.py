import decimal
import runpy
import warnings
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import mpmath
import numpy as np
import pytest

from precise import InputError, Notice, Packing, construct, construction, refine
from precise.contacts import check_no_overlap, contacts, deficit_angle
from precise.decimals import arithmetic, unit, wrap
from precise.pairs import close_pairs

TABLE = runpy.run_path(str(Path(__file__).parents[2] / "experiments" / "table1.py"))


def largest_difference(first, second, length):
    with arithmetic():
        pairs = zip(first, second, strict=True)
        errors = [a - b for p, q in pairs for a, b in zip(p, q, strict=True)]
        return max(abs(error.remainder_near(length)) for error in errors)


@pytest.mark.parametrize(
    "name", ["boro_circle_20", "boro_geometric_5", "kahle_circle_10", "kahle_geometric_5"]
)
def test_matches_the_published_packing_to_95_digits(reference, name):
    lines = (reference / "packings" / f"{name}.txt").read_text().splitlines()
    theirs = [tuple(map(Decimal, line.split())) for line in lines if line[0] != "#"]
    core, chain, layers = name.split("_")
    ours = construct(core, chain, int(layers), precision=120)

    def place(point):
        return [round((float(x) + 0.5) % float(ours.length), 6) for x in point]

    points = sorted(ours.positions, key=place), sorted(theirs, key=place)
    assert largest_difference(*points, ours.length) < unit(95)
    assert abs(Decimal(lines[9].split()[-1]) - ours.length) < unit(95)


@pytest.mark.parametrize("layers", [5, 6, 10, 20])
def test_rows_of_table_1(layers):
    assert TABLE["row"](layers) == TABLE["PUBLISHED"][layers].split()


@pytest.mark.slow
def test_deficit_angle_of_1000_layers():
    assert f"{deficit_angle(construct(layers=1000, phi='0.8')):.1e}" == "7.4e-98"


@pytest.mark.filterwarnings("ignore:this packing is not locally stable")
@pytest.mark.parametrize("seed", range(12))
def test_every_disk_of_a_random_recipe(seed):
    random = np.random.default_rng(seed)
    core, chain = ("kahle", "boro")[seed % 2], ("geometric", "circle")[seed % 3 == 0]
    layers, phi = int(random.integers(3, 15)), float(random.uniform(0, 1) ** 3)
    packing = construct(core, chain, layers, phi)
    bare = replace(packing, recipe=None)  # Measured disk by disk, without the symmetry.
    assert packing.disks == 20 * layers + (12 if core == "boro" else -4)
    assert len(contacts(bare)) == 32 * layers + (20 if core == "boro" else 4)
    assert float(deficit_angle(bare) / deficit_angle(packing)) == pytest.approx(1, rel=1e-12)
    assert all(0 <= x < packing.length for point in packing.positions for x in point)


@pytest.mark.parametrize("digits", [3, 15, 80])
@pytest.mark.parametrize("phi", ["1e-6", "0.7", "0." + "9" * 30])
def test_digits_are_honest_and_the_order_is_fixed(digits, phi):
    rough, fine = (construct(layers=8, phi=phi, precision=p) for p in (digits, 200))
    assert rough.digits == digits
    assert largest_difference(rough.positions, fine.positions, fine.length) <= unit(digits)


@pytest.mark.parametrize(
    ("core", "disks", "touching", "half"),
    [("kahle", 8, 14, 2 + 3**0.5), ("boro", 20, 32, 3 + 6**0.5 / 2 + 0.5**0.5)],
)
def test_a_core_alone_is_locally_stable_in_the_papers_box(core, disks, touching, half):
    packing = construct(core, layers=0, precision=12)
    assert refine(packing, 80) == construct(core, layers=0, precision=80)
    bare = replace(packing, recipe=None)
    assert (bare.disks, len(contacts(bare))) == (disks, touching)
    assert float(bare.length) == pytest.approx(2 * half, abs=1e-12)
    assert (bare.xy.min(), bare.xy.max()) == pytest.approx((1, 2 * half - 1), abs=1e-12)
    assert deficit_angle(bare) > 1


def test_a_flat_packing_knows_its_contacts_at_any_precision():
    packing = construct(layers=40, phi="1e-9", precision=10)
    assert len(contacts(packing)) == 32 * 40 + 4
    # The chain turns by φ^(k−2) (g₃ − g₂)/2 radians at A_k, to first order in φ.
    turn = float(deficit_angle(packing).scaleb(9 * 38))
    assert turn == pytest.approx(np.degrees(2 - 3**0.5) / 2, rel=1e-7)


@pytest.mark.parametrize("arguments", [{"layers": 3}, {"layers": 20, "phi": "0.25"}])
def test_a_steep_chain_on_the_boro_core_is_reported_as_unstable(arguments):
    with pytest.warns(Notice, match="not locally stable"):
        assert deficit_angle(construct("boro", **arguments)) < 0
    assert deficit_angle(construct("boro", layers=20, phi="0.26")) > 0


def test_verification_catches_a_branch_that_does_not_close(monkeypatch):
    monkeypatch.setattr(mpmath.MPContext, "findroot", lambda self, f, guess, **_: guess[0])
    with pytest.raises(InputError, match="gives no Böröczky packing"):
        construct(layers=7, phi="0.123")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layers": 2}, "at least 3"),
        ({"layers": -1}, "at least 3"),
        ({"layers": 4.5}, "whole number"),
        ({"layers": 10**9}, "10000"),
        ({"layers": 9000, "phi": "0.1"}, "limit"),
        ({"precision": 10**9}, "10000"),
        ({"phi": 0}, "between 0 and 1"),
        ({"phi": "1"}, "between 0 and 1"),
        ({"phi": float("nan")}, "finite"),
        ({"phi": "1e-999999999"}, "out of range"),
        ({"core": "square"}, "kahle or boro"),
        ({"chain": "line"}, "geometric or circle"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        construct(**arguments)


def test_counts_are_read_as_on_the_command_line():
    assert construct(layers="1e1", precision=6e1) == construct(layers=10, precision=60)


def test_the_callers_precision_neither_matters_nor_changes():
    expected = construct(precision=70)
    construction._build.cache_clear()
    with decimal.localcontext(prec=3, traps=[decimal.Inexact]) as context, mpmath.workdps(5):
        packing = refine(construct(precision=20), 70)
        assert len(contacts(replace(packing, recipe=None))) == 164
        assert (context.prec, mpmath.mp.dps) == (3, 5)
    assert packing == expected


@pytest.mark.parametrize("shift", ["0", "3.25", "half"])
def test_refine_keeps_order_and_origin(shift):
    order = np.random.default_rng(0).permutation(96)

    def moved(digits):
        packing = construct(precision=digits)
        with arithmetic():
            by = packing.length * Decimal("0.5") if shift == "half" else Decimal(shift)
            points = [tuple(wrap(x + by, packing.length) for x in p) for p in packing.positions]
        return replace(packing, positions=tuple(points[i] for i in order))

    fine = refine(moved(12), 90)
    # A free shift is known only to the digits that it was given with.
    bound = unit(12 if shift == "3.25" else 89)
    assert largest_difference(fine.positions, moved(100).positions, fine.length) < bound
    assert len(contacts(replace(fine, recipe=None))) == 164


def test_refine_notices_and_refusals():
    packing = construct(precision=14)
    assert refine(packing, 14) is packing
    with warnings.catch_warnings(action="error"):
        assert refine(packing, 60) == construct(precision=60)
    with pytest.warns(Notice, match="a.txt has 14 .* rebuilt"):
        refine(replace(packing, source="a.txt"), 60)
    with pytest.raises(InputError, match="not those of its recipe"):
        refine(replace(packing, recipe=replace(packing.recipe, phi="0.7000001")), 60)


@pytest.mark.parametrize(("disks", "length"), [(1, 2), (2, 1), (3, 4), (40, 12)])
def test_close_pairs_against_all_pairs(disks, length):
    xy = np.random.default_rng(disks).uniform(0, length, (disks, 2))
    xy[0] = 0
    packing = Packing(tuple(tuple(map(Decimal, p)) for p in xy), Decimal(length), 14)
    images = [(m, n) for m in range(-4, 5) for n in range(-4, 5)]
    expected = sorted(
        (i, j, *vector)
        for j in range(disks)
        for i in range(j + 1)
        for image in images
        if np.hypot(*(vector := xy[j] - xy[i] + np.multiply(image, length))) <= 2.9
        and (i < j or image > (0, 0))
    )
    found = np.array(sorted(close_pairs(packing, 2.9)), dtype=float)
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_an_overlap_far_below_double_precision_is_found():
    packing = replace(construct(precision=100), recipe=None)
    check_no_overlap(packing)
    with arithmetic():
        swollen = replace(packing, radius=1 + unit(95))
    with pytest.raises(InputError, match=r"overlap by 2\.00e-95"):
        check_no_overlap(swollen)
    with pytest.raises(InputError, match="disk 1 and its image"):
        check_no_overlap(Packing(((Decimal(0), Decimal(0)),), Decimal("1.9"), 10))
    with pytest.raises(InputError, match="disks 1 and 2"):
        check_no_overlap(Packing(((Decimal(1), Decimal(1)),) * 50_000, Decimal(1000), 10))
