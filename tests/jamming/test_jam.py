"""`jam` and `thin`, checked by calculations that share no code with them."""

import itertools
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import bigboro_jax as bb
from bigboro_jax.geometry.backbone import subset
from bigboro_jax.geometry.forces import contact_forces
from bigboro_jax.jamming import compression
from precise.contacts import contacts, deficit_angle

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parents[1] / "geometry" / "cases"


@pytest.fixture(scope="module")
def mixture():
    return bb.jam(disks=32, radii=(1, 1.4), aspect=1.25, seed=1)


def check_jammed(packing):
    """No overlap in exact fractions, and positive forces that balance at the exact contacts."""
    xy, box, radii = (
        np.frompyfunc(Fraction, 1, 1)(np.array(x))
        for x in (packing.positions, packing.box, packing.radii)
    )
    touching, found = [], bb.inspect(packing)
    for i, j in itertools.combinations(range(packing.disks), 2):
        for image in itertools.product((-1, 0, 1), repeat=2):
            rough = packing.xy[j] - packing.xy[i] + image @ packing.float_box
            if np.hypot(*rough) < 1.01 * float(touch := radii[i] + radii[j]):
                apart = xy[j] - xy[i] + np.array(image, object) @ box
                gap = (apart @ apart - touch**2) / (2 * touch) * 10**packing.digits
                assert gap > -3
                touching += [(i, j, rough / float(touch))] * (gap < 3)
    assert [pair[:2] for pair in touching] == [pair[:2] for pair in contacts(packing)]
    total = np.zeros((packing.disks, 2))
    for (i, j, direction), force in zip(touching, contact_forces(packing), strict=True):
        assert force > 0
        total[i] -= force * direction
        total[j] += force * direction
    assert np.abs(total).max() < 1e-8
    assert (found.backbone_stable, found.opens) == (True, False)
    return found


def test_a_mixture_is_isostatic(mixture):
    found = check_jammed(mixture)
    assert found.contacts == 2 * (32 - len(found.rattlers)) - 1
    assert (mixture.digits, mixture.radii) == (50, (1, Decimal("1.4")) * 16)
    (width, _), (tilt, height) = mixture.box
    assert tilt == 0
    assert abs(Fraction(height) - Fraction(width) * 5 / 4) < 2e-50


def test_the_seed_decides_the_packing_and_the_precision_does_not(mixture):
    arguments = {"disks": 32, "radii": "1,1.4", "aspect": "1.25"}
    assert bb.jam(**arguments, seed=1) == mixture
    assert bb.jam(**arguments, seed=2).density != pytest.approx(mixture.density, rel=1e-9)
    for precision in (8, 120):
        other = bb.jam(**arguments, seed=1, precision=precision)
        assert other.digits == precision
        np.testing.assert_allclose(other.xy, mixture.xy, atol=1e-8)
    check_jammed(other)


def test_a_precision_that_hides_gaps_gets_a_notice():
    """Four equal disks have ten contacts, of which a tiny change of the radii opens some."""
    radii = "1,1.0001,1.0003,1.0007"
    exact = check_jammed(bb.jam(4, radii=radii)).contacts
    with pytest.warns(bb.Notice, match=f"has {exact} contacts, .* so 10 pairs"):
        assert len(contacts(bb.jam(4, radii=radii, precision=3))) == 10


@pytest.mark.parametrize(("disks", "density"), [(2, np.pi / 4), (4, np.pi * (2 - 3**0.5))])
def test_a_few_equal_disks_reach_the_known_optimum(disks, density):
    assert check_jammed(bb.jam(disks)).density == pytest.approx(density, rel=1e-14)


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_equal_disks_have_redundant_contacts(seed):
    packing = bb.jam(disks=36, seed=seed)
    found = check_jammed(packing)
    assert packing.equal_disks_in_square
    assert found.contacts >= 2 * (36 - len(found.rattlers)) - 1


def test_the_largest_size_ratio():
    check_jammed(bb.jam(disks=24, radii=[0.01, 0.02, 0.03], seed=3, precision=20))


@pytest.mark.parametrize(("swelling", "scale"), [(1, 1), (1 + 1e-11, 1e-3), (1.00002, 70)])
def test_a_slightly_soft_packing_returns_to_its_jam_in_any_units_order_and_cell(
    mixture, swelling, scale
):
    order, turn = (
        np.random.default_rng(0).permutation(32),
        scale * np.array([[0.6, 0.8], [-0.8, 0.6]]),
    )
    cell, radii = [[1, 0], [1, 1]] @ mixture.float_box, swelling * scale * mixture.float_radii
    start = bb.Packing.from_positions(mixture.xy[order] @ turn, cell @ turn, radii[order])
    packing = bb.jam(start)
    assert packing.radii == start.radii
    assert packing.density == pytest.approx(mixture.density, rel=1e-12)
    assert sorted(order[bb.inspect(packing).rattlers]) == bb.inspect(mixture).rattlers


def test_quenched_disks_are_taken_as_they_are():
    start = bb.read_packing(CASES / "quenched.txt")
    packing = bb.jam(start)
    assert check_jammed(packing).contacts == 111
    np.testing.assert_allclose(packing.xy, start.xy, atol=1e-8)


def test_a_dilute_fluid_in_a_tilted_box_and_a_heap():
    box = np.array([[90, 0], [30, 80]])
    for xy in (np.random.default_rng(0).random((16, 2)) @ box, np.zeros((16, 2))):
        packing = bb.jam(bb.Packing.from_positions(xy, box, [1, 1.4] * 8))
        assert check_jammed(packing).density > 0.7
        np.testing.assert_allclose(packing.float_box / packing.float_box[0, 0], box / 90)


def test_a_square_lattice_is_not_passed_off_as_jammed(monkeypatch):
    square = bb.Packing.from_positions(2 * np.array(list(np.ndindex(6, 6))), 12)
    with pytest.warns(bb.Notice, match="shaken") as notices:
        density = check_jammed(bb.jam(square)).density
    assert density > np.pi / 4
    assert f"0.7853982, and the result has {density:.7f}" in str(notices[0].message)
    monkeypatch.setattr(compression, "_ATTEMPTS", 1)
    with pytest.raises(bb.InputError, match=r"no jammed packing .* no positive forces"):
        bb.jam(square)


def triangular(places, spacing, vacancies, height=3**0.5):
    sites = [(2 * x + y % 2, height * y) for x in range(6) for y in range(6)][vacancies:]
    xy, sides = (np.round(spacing * np.array(x), places) for x in (sites, (12, 6 * height)))
    return bb.Packing.from_positions(xy, sides, digits=places)


@pytest.mark.parametrize(
    ("places", "spacing", "vacancies"),
    [
        (14, 1, 0),
        (6, 1, 1),  # The interior-point method cycles on one of its programs.
        pytest.param(8, 1.1, 1, marks=pytest.mark.slow),
    ],
)
def test_a_crystal_in_a_rounded_box_jams_as_that_crystal(places, spacing, vacancies):
    packing = bb.jam(triangular(places, spacing, vacancies), precision=20)
    found = check_jammed(packing)
    assert (found.contacts, found.rattlers, found.digits) == (108 - 6 * vacancies, [], 20)
    assert found.density == pytest.approx(np.pi / 12**0.5 * (36 - vacancies) / 36, rel=1e-14)


def test_a_strain_that_the_start_resolves_is_not_removed():
    with pytest.warns(bb.Notice, match="jammed to 11 decimal places"):
        packing = bb.jam(triangular(14, 1, 0, height=3**0.5 + 2e-13))
    assert (packing.digits, len(contacts(packing))) == (11, 108)


def test_a_jammed_start_is_returned_as_it_is(mixture):
    assert bb.jam(mixture) == mixture
    start = bb.read_packing(CASES / "compact_binary.txt")
    with pytest.warns(bb.Notice, match="jammed to 14 decimal places"):
        assert bb.jam(start) == start
    assert bb.jam(start, precision=10).density == pytest.approx(0.9201512, abs=1e-7)


A = 1 + 3**0.5
KAHLE = bb.Packing.from_positions([(1, 1), (1, -1), (-1, 1), (-1, -1), (A, 0), (0, A)], 2 * A)


@pytest.mark.parametrize("start", [bb.read_packing(CASES / "two_vacancies.txt"), KAHLE])
def test_a_jammed_crystal_of_any_density_only_gains_digits(start):
    packing = bb.jam(start)
    assert (packing.digits, len(contacts(packing))) == (50, len(contacts(start)))
    assert bb.inspect(packing).collectively_stable
    assert packing.density == pytest.approx(start.density, rel=1e-13)
    moves = (packing.xy - start.xy) @ np.linalg.inv(start.float_box)
    assert np.abs(moves - np.rint(moves)).max() < 1e-13


@pytest.mark.parametrize(
    ("kind", "scale"), [(np.float32, 1), (float, 1 + 1e-12), (float, 0.9999), (float, 1.02)]
)
def test_a_compact_packing_that_is_rounded_loose_or_soft_is_not_shaken(kind, scale):
    exact = bb.read_packing(CASES / "compact_binary.txt")
    given = scale * exact.xy, scale * exact.float_box, exact.float_radii
    with pytest.warns(bb.Notice, match="the result has only those"):
        packing = bb.jam(bb.Packing.from_positions(*(x.astype(kind) for x in given)))
    assert len(contacts(packing)) == 24
    assert packing.density == pytest.approx(exact.density, rel=1e-6)


def test_gaps_that_a_coarse_start_takes_for_contacts_open_again():
    exact = bb.jam(4, radii="1,1.0001,1.0003,1.0007")
    start = replace(exact, digits=3)
    assert len(contacts(start)) > len(contacts(exact))
    packing = bb.jam(start)
    assert (packing.digits, check_jammed(packing).contacts) == (50, len(contacts(exact)))


def test_the_minimiser_runs_on_one_thread_and_leaves_the_setting_as_it_was(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def minimize(*arguments, real=optimize.minimize, **named):
        seen.update(threads())
        return real(*arguments, **named)

    seen = set()
    monkeypatch.setattr(optimize, "minimize", minimize)
    with threadpool_limits(2, "blas"):
        before = threads()
        bb.jam(4)
        assert (seen, threads()) == ({1}, before)


def test_progress_never_goes_back_and_ends_at_its_total():
    calls = []
    bb.jam(8, radii=(1, 1.4), progress=lambda *call: calls.append(call))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert len(set(done)) > 8
    assert set(totals) == {done[-1]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs a start"),
        ({"start": "a.txt"}, "read_packing"),
        ({"start": bb.construct(), "radii": 1}, "its own"),
        ({"disks": 1}, "from 2"),
        ({"disks": 10**9}, "to 4096"),
        ({"disks": 8, "radii": (1, 3.5)}, "size ratio"),
        ({"disks": 8, "radii": "1,x"}, "radius"),
        ({"disks": 2, "radii": (1, 2, 3)}, "3 radii"),
        ({"disks": 8, "aspect": 0}, "aspect"),
        ({"disks": 8, "aspect": 100}, "too narrow"),
        ({"disks": 8, "precision": 1}, "precision"),
        ({"disks": 8, "radii": 1e-6, "precision": 5}, "do not resolve"),
        ({"disks": 8, "seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(bb.InputError, match=words):
        bb.jam(**arguments)


@pytest.mark.parametrize("seed", range(3))
def test_thinning_leaves_a_locally_stable_packing_from_which_no_disk_can_go(mixture, seed):
    thinned = bb.thin(mixture, seed)
    found = bb.inspect(thinned)
    assert (found.locally_stable, found.opens, found.backbone_stable) == (True, True, False)
    disks = list(zip(mixture.positions, mixture.radii, strict=True))
    kept = [disks.index(disk) for disk in zip(thinned.positions, thinned.radii, strict=True)]
    assert kept == sorted(kept)
    assert (thinned.box, thinned.digits) == (mixture.box, 50)
    assert all(deficit_angle(subset(mixture, set(kept) - {disk})) < 0 for disk in kept)


@pytest.mark.slow
def test_the_seed_decides_which_disks_go():
    """In a small packing the few disks that can go often do not compete."""
    packing = bb.jam(disks=100, radii=(1, 1.4), precision=20)
    assert bb.thin(packing, 1) == bb.thin(packing, seed=1)
    assert len({bb.thin(packing, seed) for seed in range(5)}) > 1


def test_what_cannot_be_thinned():
    thinned = bb.thin(bb.construct())
    assert (thinned.recipe, bb.inspect(thinned).locally_stable) == (None, True)
    with pytest.warns(bb.Notice, match="none was removed"):
        assert bb.thin(thinned) == thinned
    with pytest.raises(bb.InputError, match="Jam it first"):
        bb.thin(replace(bb.construct(), radius=Decimal("0.9")))
    with pytest.raises(bb.InputError, match="not a packing"):
        bb.thin(None)
